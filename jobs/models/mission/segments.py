"""The segments that set, coast, hold and group."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from ....core import frames
from ....core.batches import any_nonzero, stacked
from ....core.bodies import EARTH, Body
from ....core.bodies.earth import EARTH_RATE
from ....core.errors import InputError
from ....core.frames import rotating
from ....core.frames.named import EARTH_FIXED
from ....core.jit.lanes import Real
from ....core.sky.timescales import DAY
from ...schema import units
from ...schema.bodies import Center
from ...schema.forces import Coefficient, Forces
from ...schema.measures import Mass, Measure, Offset
from ...schema.orbits import AnyOrbit
from ...schema.sections import Ignored, Section, read_by
from ..common.trajectories import known_path
from .flight import PROPERTIES, Craft, Flight
from .other_craft import Area
from .stop_conditions import Duration, Until, fly_to_stop

Load = Annotated[Real, Measure(units.MASS, least=0)]

_DEFAULT_MASS = 1000.0  # kg


class Segment(Section):
    kind: str

    @abstractmethod
    def run(self, flight: Flight, name: str) -> None:
        """Move `flight.craft` to the segment's end."""


class Placed(Segment):
    """A segment that is worked about a body: its own, or else the mission's."""

    center: Center | None = None
    forces: Forces | None = None

    def central_body(self, home: Body, latest: Body) -> Body:
        return self.center or home

    @property
    def coasts(self) -> bool:
        """Whether time passes in it, under its forces."""
        return True

    def enter(self, flight: Flight) -> None:
        craft = flight.craft.about(self.central_body(flight.world.home, flight.craft.center), flight.world.sky)
        if self.coasts or self.forces:
            craft = replace(craft, forces=flight.forces_about(craft.center, self.forces))
        flight.craft = craft


class Update(Segment):
    mass: Mass | None = None
    dry_mass: Load | None = None
    propellant: Load | None = None
    drag_area: Area | None = None
    cd: Coefficient | None = None
    radiation_area: Area | None = None
    cr: Coefficient | None = None

    def ignored(self) -> Iterator[Ignored]:
        if self.mass is not None and self.propellant is not None:
            yield Ignored("dry_mass", "it follows from mass and propellant")

    def run(self, flight: Flight, name: str) -> None:
        craft = flight.craft.having(**{key: getattr(self, key) for key in PROPERTIES if getattr(self, key) is not None})
        if self.propellant is not None:
            mass, dry = craft.properties["mass"], craft.properties["dry_mass"]
            on_dry_mass = ((dry > 0) | (self.dry_mass is not None)) & (self.mass is None)
            craft = craft.having(
                mass=np.where(on_dry_mass, dry + self.propellant, mass),
                dry_mass=np.where(on_dry_mass, dry, mass - self.propellant),
            )
        flight.craft = craft
        flight.fail(
            (craft.properties["mass"] < craft.properties["dry_mass"]) | (craft.properties["dry_mass"] < 0),
            f"out_of_propellant in {name}",
        )


class Initial(Update):
    orbit: AnyOrbit
    injection_error: Annotated[Offset, read_by(Offset.read)] = Offset([0.0] * 6)

    def run(self, flight: Flight, name: str) -> None:
        center, dates = self.orbit.center, np.full(len(flight), self.orbit.epoch, float)
        state = np.broadcast_to(flight.state_of(self.orbit), (len(flight), 6))
        if not flight.planning and any_nonzero(self.injection_error):
            state = state + frames.from_rtn(state, stacked(self.injection_error))
        blank = Craft.nowhere(center, len(flight)).having(mass=_DEFAULT_MASS, dry_mass=0.0)
        flight.craft = replace(blank, date=dates, state=state, began=dates, dv=flight.craft.dv)
        flight.fail(~np.isfinite(state).all(axis=1), f"invalid_input in {name}")
        super().run(flight, name)


class Propagate(Placed):
    until: Until
    max_duration: Duration = 100 * DAY

    @property
    def is_capped(self) -> bool:
        """Whether max_duration is written beside a duration or an epoch. Its default bounds only a wait for events."""
        return "max_duration" in self.model_fields_set and any(stop.is_timed for stop in self.until)

    def differs_from_default(self, key: str) -> bool:
        return super().differs_from_default(key) or (key == "max_duration" and self.is_capped)

    def run(self, flight: Flight, name: str) -> None:
        self.enter(flight)
        stops = [*self.until, *flight.interrupts]
        bounded = "max_duration" in self.model_fields_set or not any(stop.is_timed for stop in stops)
        fly_to_stop(flight, name, flight.dynamics(self.forces), stops, self.max_duration if bounded else np.inf)


class Hold(Segment):
    """Keeps the craft still on another craft's RTN axes, over the turning Earth, or beside any other body."""

    duration: Duration
    craft: str | None = None
    body: Center | None = None

    def check_combination(self) -> None:
        if (self.craft is None) == (self.body is None):
            raise InputError("needs either a craft or a body to hold to. Give exactly one.")

    def _anchor(
        self, flight: Flight, center: Body, rows: np.ndarray, dates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The anchor's state, its axes, and their spin on themselves."""
        if self.body is None:
            state = flight.other(self.craft or "", rows, dates, center)
            return state, frames.rtn_axes(state), rotating.orbital_spin(state)
        axes = EARTH_FIXED.axes(dates) if self.body == EARTH else np.eye(3)
        return (
            flight.world.sky.states(self.body, center, dates),
            axes,
            np.array([0.0, 0.0, EARTH_RATE * (self.body == EARTH)]),
        )

    def run(self, flight: Flight, name: str) -> None:
        craft, rows = flight.craft, np.arange(len(flight))
        state, axes, _ = self._anchor(flight, craft.center, rows, craft.date)
        offset, ends = frames.onto(axes, (craft.state - state)[:, :3]), craft.date + flight.sense * self.duration

        def held(rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
            state, axes, spin = self._anchor(flight, craft.center, rows, dates)
            return state + np.hstack(
                [frames.out_of(axes, offset[rows]), frames.out_of(axes, np.cross(spin, offset[rows]))]
            )

        flight.craft = replace(craft, date=ends, state=held(rows, ends))
        flight.fail(
            ~np.isfinite(flight.craft.state).all(axis=1), f"invalid_input in {name}: nothing to hold to at that date"
        )

        def sampled(times: np.ndarray) -> np.ndarray:
            states = held(np.zeros(len(times), int), craft.date[0] + times)
            return np.column_stack([states, np.full(len(times), craft.properties["mass"][0])])

        if flight.log and ends[0] != craft.date[0]:
            flight.log.paths.append(known_path(name, craft.center, craft.date[0], ends[0] - craft.date[0], sampled))


class Group(Segment):
    sequence: list[str]


class Backward(Group):
    def run(self, flight: Flight, name: str) -> None:
        sense, flight.sense = flight.sense, -1.0
        flight.run(self.sequence)
        flight.sense = sense


class Leave(Segment):
    """`stop` ends the mission, and `return` the sequence that holds it."""

    def run(self, flight: Flight, name: str) -> None:
        flight.leaving = self.kind
