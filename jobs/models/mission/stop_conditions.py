"""The conditions that end a coast or a burn."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ....core.dynamics.events import Event, propagate_until
from ....core.dynamics.propagation import propagate, sample_path
from ....core.dynamics.setting import Dynamics
from ....core.errors import InputError
from ....core.jit.lanes import Real
from ...schema import units
from ...schema.measures import Epoch, Measure, count
from ...schema.sections import inside, one_of
from ..common.trajectories import Path, sample_times
from .flight import Flight
from .quantities import QUANTITIES, Quantity, find_quantity, wrapped
from .views import View, Viewpoint

Duration = Annotated[Real, Measure(units.SECONDS, least=0)]
Passes = Annotated[int, count(1, 100_000)]


class Crossing(NamedTuple):
    """A quantity that passes a value: zero, in a fixed direction, unless the job gives the value."""

    quantity: Quantity | None
    direction: int = 0
    valued: bool = False


def _rate(value: Callable[[View], np.ndarray]) -> Quantity:
    return Quantity(units.NUMBER, value)


_CLOSING = _rate(lambda view: np.vecdot(view.r, view.v))
_NORTHING = _rate(lambda view: view.v[:, 2] - view.r[:, 2] * np.vecdot(view.r, view.v) / np.vecdot(view.r, view.r))
_VALUED = ("altitude", "radius", "longitude", "latitude", "true_anomaly", "mean_anomaly", "argument_of_latitude")
EVENTS = {
    **{name: Crossing(QUANTITIES[name], valued=True) for name in _VALUED},
    "periapsis": Crossing(_CLOSING, 1),
    "apoapsis": Crossing(_CLOSING, -1),
    "ascending_node": Crossing(QUANTITIES["z"], 1),
    "descending_node": Crossing(QUANTITIES["z"], -1),
    "xy_plane": Crossing(QUANTITIES["z"]),
    "xz_plane": Crossing(QUANTITIES["y"]),
    "yz_plane": Crossing(QUANTITIES["x"]),
    "northmost": Crossing(_NORTHING, -1),
    "southmost": Crossing(_NORTHING, 1),
    "quantity": Crossing(None, valued=True),
}
_DIRECTIONS = {"either": 0, "rising": 1, "falling": -1}


class Stop(Viewpoint):
    duration: Duration | None = None
    epoch: Epoch | None = None
    event: Annotated[str, one_of(*EVENTS)] | None = None
    quantity: str | None = None
    value: Any = None
    direction: Annotated[str, one_of(*_DIRECTIONS)] = "either"
    count: Passes = 1
    interval: Annotated[float, Measure(units.SECONDS, above=0, batched=False)] = math.inf

    @model_validator(mode="after")
    def _read_value(self) -> Self:
        if sum(given is not None for given in (self.duration, self.epoch, self.event or self.quantity)) != 1:
            raise InputError("needs exactly one of duration, epoch and event. For several conditions, write a list.")
        if self.quantity and self.event not in (None, "quantity"):
            raise InputError('goes only with the event "quantity". Remove one.', "quantity")
        crossing = self.crossing
        if (self.value is not None) != bool(crossing and crossing.valued):
            raise InputError(
                "is missing. Add it." if self.value is None else "is not for this condition. Remove it.", "value"
            )
        if measure := self.measure_of("value"):
            with inside("value"):
                vars(self)["value"] = measure.read_field(self.value)
        return self

    @property
    def crossing(self) -> Crossing | None:
        if not (self.event or self.quantity):
            return None
        crossing = EVENTS[self.event or "quantity"]
        find_quantity("x", self)
        return crossing if crossing.quantity else crossing._replace(quantity=find_quantity(self.quantity, self))

    def measure_of(self, key: str) -> Measure | None:
        crossing = self.crossing if key == "value" else None
        return Measure(crossing.quantity.dimension) if crossing and crossing.valued and crossing.quantity else None

    def as_event(self, flight: Flight) -> Event | None:
        crossing, craft = self.crossing, flight.craft
        if crossing is None or crossing.quantity is None:
            return None
        quantity, wanted = crossing.quantity, np.full(len(flight), self.value if crossing.valued else 0.0)

        def function(rows: np.ndarray, dates: np.ndarray, states: np.ndarray) -> np.ndarray:
            seen = replace(craft.take(rows), date=dates, state=states[:, :6]).having(mass=states[:, 6])
            beyond = quantity.value(View(flight, rows, seen, self)) - wanted[rows]
            return wrapped(beyond) if quantity.wraps else beyond

        direction = crossing.direction or _DIRECTIONS[self.direction]
        return Event(function, direction, int(self.count), self.interval, np.pi if quantity.wraps else np.inf)


Until = Annotated[list[Stop], BeforeValidator(lambda raw: raw if isinstance(raw, list) and raw else [raw])]


def fly_to_stop(flight: Flight, name: str, dynamics: Dynamics, stops: list[Stop], longest: Real) -> None:
    """Move the craft on to whichever condition comes first."""
    craft, sense = flight.craft, flight.sense
    times = [
        sense * (stop.epoch - craft.date) if stop.duration is None else stop.duration
        for stop in stops
        if not stop.crossing
    ]
    limit = np.min([np.full(len(flight), time) for time in times or [longest]], axis=0)
    flight.fail(limit < 0, f"stop_never_comes in {name}: its time has passed")
    events = [event for stop in stops if (event := stop.as_event(flight))]
    if events:
        end, by, _ = propagate_until(dynamics, flight.craft.state, craft.date, sense * limit, events)
    else:
        end, by = propagate(dynamics, flight.craft.state, craft.date, sense * limit), np.zeros(len(flight))
    flight.arrive(end, name)
    if not times:
        flight.fail(by < 0, f"stop_never_comes in {name}: not within max_duration")
    _log_path(flight, name, dynamics, craft.state, craft.date)


def _log_path(flight: Flight, name: str, dynamics: Dynamics, start: np.ndarray, began: np.ndarray) -> None:
    if flight.log and flight.reasons[0] == "" and flight.craft.date[0] != began[0]:
        times = sample_times(dynamics.physics.mu, start[0], flight.craft.date[0] - began[0])
        path = sample_path(dynamics.ruled(floor=0.0), start[0], began[0], times)
        flight.log.paths.append(Path(name, flight.craft.center, began[0] + times, path))
