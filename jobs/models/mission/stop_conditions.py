"""The conditions that end a coast or a burn."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ....core.dynamics.events import Crossings, Event, propagate_until
from ....core.dynamics.passes import crossings_behind, near_pass
from ....core.dynamics.propagation import propagate, time_impacts
from ....core.dynamics.setting import Dynamics
from ....core.errors import InputError
from ....core.forces import OFF
from ....core.jit.lanes import Real
from ...schema import units
from ...schema.measures import Epoch, Measure, count
from ...schema.sections import Ignored, inside, one_of
from ..common.propagated import flight_doubts
from ..common.trajectories import flown_path
from .flight import Flight
from .quantities import QUANTITIES, Quantity, find_quantity, wrapped
from .tallies import STATION_CHECKS, follow
from .views import View, Viewpoint

Duration = Annotated[Real, Measure(units.SECONDS, least=0)]
Passes = Annotated[int, count(1, 100_000)]


class Crossing(NamedTuple):
    """A quantity that passes a value: zero, in a fixed direction, unless the job gives the value."""

    quantity: Quantity | None
    direction: int = 0
    valued: bool = False


def _rate(value: Callable[[View], np.ndarray]) -> Quantity:
    """Its zeros are points of an orbit, half a revolution apart."""
    return Quantity(units.NUMBER, value, turns_back=False)


_CLOSING = _rate(lambda view: np.vecdot(view.r, view.v))
_NORTHING = _rate(lambda view: view.v[:, 2] - view.r[:, 2] * np.vecdot(view.r, view.v) / np.vecdot(view.r, view.r))
_NODE = QUANTITIES["z"]._replace(turns_back=False)
_VALUED = ("altitude", "radius", "longitude", "latitude", "true_anomaly", "mean_anomaly", "argument_of_latitude")
EVENTS = {
    **{name: Crossing(QUANTITIES[name], valued=True) for name in _VALUED},
    "periapsis": Crossing(_CLOSING, 1),
    "apoapsis": Crossing(_CLOSING, -1),
    "ascending_node": Crossing(_NODE, 1),
    "descending_node": Crossing(_NODE, -1),
    "xy_plane": Crossing(QUANTITIES["z"]),
    "xz_plane": Crossing(QUANTITIES["y"]),
    "yz_plane": Crossing(QUANTITIES["x"]),
    "northmost": Crossing(_NORTHING, -1),
    "southmost": Crossing(_NORTHING, 1),
    "eclipse_entry": Crossing(QUANTITIES["penumbra_margin"], -1),
    "eclipse_exit": Crossing(QUANTITIES["penumbra_margin"], 1),
    "umbra_entry": Crossing(QUANTITIES["umbra_margin"], -1),
    "umbra_exit": Crossing(QUANTITIES["umbra_margin"], 1),
    "contact_start": Crossing(QUANTITIES["contact_margin"], 1),
    "contact_end": Crossing(QUANTITIES["contact_margin"], -1),
    "quantity": Crossing(None, valued=True),
}
ON_AN_EQUATOR = ("ascending_node", "descending_node", "northmost", "southmost")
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

    def check_combination(self) -> None:
        if sum(given is not None for given in (self.duration, self.epoch, self.event or self.quantity)) != 1:
            raise InputError("needs exactly one of duration, epoch and event. For several conditions, write a list.")
        if self.quantity and self.event not in (None, "quantity"):
            raise InputError('goes only with the event "quantity". Remove one.', "quantity")
        crossing = self.crossing
        if crossing and crossing.quantity and crossing.quantity.is_total:
            raise InputError("is a total, which is known only where a segment ends. Stop on an event.", "quantity")
        if (self.value is not None) != bool(crossing and crossing.valued):
            raise InputError(
                "is missing. Add it." if self.value is None else "is not for this condition. Remove it.", "value"
            )

    @model_validator(mode="after")
    def _read_value(self) -> Self:
        if measure := self.measure_of("value"):
            with inside("value"):
                vars(self)["value"] = measure.read_field(self.value)
        return self

    @property
    def is_timed(self) -> bool:
        return not (self.event or self.quantity)

    @property
    def label(self) -> str:
        return self.quantity or self.event or ("epoch" if self.duration is None else "duration")

    @property
    def reads(self) -> tuple[str, ...]:
        return crossing.quantity.reads if (crossing := self.crossing) and crossing.quantity else ()

    def ignored(self) -> Iterator[Ignored]:
        crossing = self.crossing
        if crossing is None or crossing.quantity is None:
            for key in (*Viewpoint.model_fields, "direction", "count", "interval"):
                yield Ignored(key, "this condition is a time, not an event")
            return
        yield from self.unread_by(self.reads, self.quantity or str(self.event))
        if crossing.direction:
            yield Ignored("direction", f"{self.event} has its own")

    @property
    def crossing(self) -> Crossing | None:
        if self.is_timed:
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
            beyond = quantity.value(View(flight, rows, craft.flown_to(rows, dates, states), self)) - wanted[rows]
            return wrapped(beyond) if quantity.wraps else beyond

        direction = crossing.direction or _DIRECTIONS[self.direction]
        interval = min(self.interval, STATION_CHECKS) if quantity.sight == "contact" else self.interval
        jump = np.pi if quantity.wraps else np.inf
        grazes, is_distance = quantity.turns_back, quantity.dimension == units.LENGTH
        return Event(function, direction, int(self.count), interval, jump, grazes=grazes, is_distance=is_distance)


Until = Annotated[list[Stop], BeforeValidator(lambda raw: raw if isinstance(raw, list) and raw else [raw])]


def fly_to_stop(flight: Flight, name: str, dynamics: Dynamics, stops: list[Stop], longest: Real = np.inf) -> None:
    """Move the craft on to whichever condition comes first. A case fails if none has come after `longest`."""
    before, date, sense = flight.craft, flight.craft.date, flight.sense
    times = np.array([np.full(len(flight), _time_to(stop, date, sense)) for stop in stops])
    limit, flight.stopped_by = times.min(axis=0), times.argmin(axis=0)
    flight.fail(limit < 0, f"stop_never_comes in {name}: its time has passed")
    start, overdue, limit = flight.craft.state, limit > longest, np.minimum(limit, longest)
    events = [event for stop in stops if (event := stop.as_event(flight))]
    if events:
        matched, behind = _match_nominal_passes(flight, name, dynamics, events)
        if len(stops) == 1 and stops[0].event == "periapsis" and stops[0].count == 1 and sense > 0:
            matched[0], behind = _back_to_a_flyby(flight, name, dynamics, stops[0], matched[0], behind)
        duration = np.where(np.isnan(behind), sense * limit, behind)
        end, by, crossings = propagate_until(dynamics, start, date, duration, matched)
        overdue &= (by < 0) & np.isnan(behind)
        flight.stopped_by = np.where(by < 0, flight.stopped_by, np.flatnonzero([not s.is_timed for s in stops])[by])
        if flight.log and flight.log.seeks_passes and end.ok[0]:
            _note_passes(flight, name, dynamics, events, end.elapsed[0], crossings)
    else:
        end = propagate(dynamics, start, date, sense * limit)
    end = end if flight.planning else time_impacts(dynamics, start, date, end)
    flight.arrive(end, name)
    if not flight.planning and (forces := flight.craft.forces):
        for text, cases in flight_doubts(forces, dynamics, start, flight.craft.began, flight.craft.date).items():
            flight.doubt(cases, text)
    flight.fail(overdue, f"stop_never_comes in {name}: not within max_duration")
    if flight.lookout:
        flight.lookout.along(flight, dynamics, replace(before, state=start), end.elapsed)
    if flight.watches and sense > 0:
        follow(flight, dynamics, replace(before, state=start), end.elapsed, name)
    if flight.log:
        flight.stop_label = stops[flight.stopped_by[0]].label
        if np.isfinite(start[0]).all() and abs(end.elapsed[0]) > 0:
            flight.log.paths.append(flown_path(name, dynamics, start[0], date[0], end.elapsed[0], bool(events)))


def _time_to(stop: Stop, date: np.ndarray, sense: float) -> Real:
    if stop.epoch is not None:
        return sense * (stop.epoch - date)
    return np.inf if stop.duration is None else stop.duration


def _back_to_a_flyby(
    flight: Flight, name: str, dynamics: Dynamics, stop: Stop, event: Event, behind: np.ndarray
) -> tuple[Event, np.ndarray]:
    """A hyperbola has one periapsis. Where the nominal flight comes in to it, a sample that is past it coasts back."""
    if not (flight.found or name in flight.world.nominal.flybys) or dynamics.physics.thrust_axes != OFF:
        return event, behind
    view = View(flight, np.arange(len(flight)), flight.craft, stop)
    ahead = np.where(QUANTITIES["c3"].value(view) > 0, QUANTITIES["time_to_periapsis"].value(view), np.nan)
    if flight.found and ahead[0] > 0:
        flight.found.flybys.add(name)
    if flight.found or not (is_past := (ahead < 0) & np.isnan(behind)).any():
        return event, behind
    reach = np.where(is_past, 1.0 - 2.0 * ahead, 0.0)
    times, ways = crossings_behind(dynamics, flight.craft.state, flight.craft.date, event, 1.0, reach)
    is_past &= ways != 0
    flight.doubt(
        is_past, f"{name} starts past the periapsis of its flyby, and so coasts back to it, in a negative time"
    )
    return event._replace(stop_at=event.stop_at * ~is_past), np.where(is_past, times, behind)


def _note_passes(
    flight: Flight, name: str, dynamics: Dynamics, events: list[Event], flown: float, crossings: Crossings
) -> None:
    """Of the nominal flight, before it moves on from the segment's start."""
    for number, event in enumerate(events):
        met = Crossings(*(column[crossings.event == number] for column in crossings))
        near = near_pass(dynamics, flight.craft.state[0], flight.craft.date[0], event, flown, met)
        if near and flight.log:
            flight.log.found.passes[name, flight.passes[name], number] = near


def _match_nominal_passes(
    flight: Flight, name: str, dynamics: Dynamics, events: list[Event]
) -> tuple[list[Event], np.ndarray]:
    """The events, counted as the nominal flight counts them; and for a case that starts just past its stop, the
    time back to it, or else NaN. A burn cannot be taken back, so it then lasts no time.
    """
    matched, behind, craft = [], np.full(len(flight), np.nan), flight.craft
    for number, event in enumerate(events):
        if near := flight.world.nominal.passes.get((name, flight.passes[name], number)):
            text = (
                f"the nominal flight starts {name} on or beside its stop condition, so each stops at the nominal's pass"
            )
            flight.doubt(slice(None), f"{text}, which need not be its own first")
            reach = near.reach(craft.state)
            if near.ahead:
                times, ways = crossings_behind(dynamics, craft.state, craft.date, event, flight.sense, reach)
                event = event._replace(stop_at=event.stop_at - (ways == near.way))
                coasting = dynamics.physics.thrust_axes == OFF
                behind = np.where(event.stop_at == 0, times * coasting, behind)
                then = "coasts back to it, in a negative time" if coasting else "does not burn"
                flight.doubt(event.stop_at == 0, f"{name} starts just past its stop condition, and so {then}")
            else:
                event = event._replace(skipped_way=near.way, skipped_until=reach)
        matched.append(event)
    if not np.isnan(behind).all():
        matched = [event._replace(stop_at=event.stop_at * np.isnan(behind)) for event in matched]
    return matched, behind
