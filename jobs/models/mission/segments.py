"""The segments that set, coast, hold and group."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from ....core.errors import InputError
from ....core.jit.lanes import Real
from ....core.sky import frames, rotating
from ....core.sky.bodies import EARTH, Body
from ....core.sky.earth import EARTH_RATE, earth_fixed_axes
from ...schema import units
from ...schema.forces import Coefficient, Forces
from ...schema.measures import Mass, Measure, count
from ...schema.orbits import Center, Orbit
from ...schema.sections import Section
from ..common.trajectories import Path
from .flight import PROPERTIES, Craft, Flight
from .stop_conditions import Duration, Until, fly_to_stop

Area = Annotated[Real, Measure(units.AREA, least=0)]
Load = Annotated[Real, Measure(units.MASS, least=0)]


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

    def enter(self, flight: Flight) -> None:
        flight.craft = flight.craft.about(self.central_body(flight.world.home, flight.craft.center), flight.world.sky)


class Update(Segment):
    mass: Mass | None = None
    dry_mass: Load | None = None
    propellant: Load | None = None
    drag_area: Area | None = None
    cd: Coefficient | None = None
    radiation_area: Area | None = None
    cr: Coefficient | None = None

    def run(self, flight: Flight, name: str) -> None:
        craft = flight.craft.having(**{key: getattr(self, key) for key in PROPERTIES if getattr(self, key) is not None})
        if self.propellant is not None:
            mass, dry = craft.properties["mass"], craft.properties["dry_mass"]
            craft = (
                craft.having(mass=dry + self.propellant)
                if self.mass is None and dry.any()
                else craft.having(dry_mass=mass - self.propellant)
            )
        flight.craft = craft
        flight.fail(
            (craft.properties["mass"] < craft.properties["dry_mass"]) | (craft.properties["dry_mass"] < 0),
            f"out_of_propellant in {name}",
        )


class Initial(Update):
    orbit: Orbit

    def run(self, flight: Flight, name: str) -> None:
        center, dates = self.orbit.center, np.full(len(flight), self.orbit.epoch, float)
        state = np.broadcast_to(self.orbit.state(flight.forces_about(center).mu_of(center)), (len(flight), 6))
        blank = Craft.nowhere(center, len(flight)).having(mass=1000.0, dry_mass=0.0)
        flight.craft = replace(blank, date=dates, state=state, began=dates, dv=flight.craft.dv)
        flight.fail(~np.isfinite(state).all(axis=1), f"invalid_input in {name}")
        super().run(flight, name)


class Propagate(Placed):
    until: Until
    max_duration: Duration = 100 * 86400.0

    def run(self, flight: Flight, name: str) -> None:
        self.enter(flight)
        fly_to_stop(flight, name, flight.dynamics(self.forces), self.until, self.max_duration)


class Hold(Segment):
    """Keeps the craft still on another craft's RTN axes, over the turning Earth, or beside any other body."""

    duration: Duration
    craft: str | None = None
    body: Center | None = None

    @model_validator(mode="after")
    def _check_anchor(self) -> Self:
        if (self.craft is None) == (self.body is None):
            raise InputError("needs either a craft or a body to hold to. Give exactly one.")
        return self

    def _anchor(self, flight: Flight, rows: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The anchor's state, its axes, and their spin on themselves."""
        center = flight.craft.center
        if self.body is None:
            state = flight.other(self.craft or "", rows, dates, center)
            return state, frames.rtn_axes(state), rotating.orbital_spin(state)
        axes = earth_fixed_axes(dates) if self.body == EARTH else np.eye(3)
        return (
            flight.world.sky.states(self.body, center, dates),
            axes,
            np.array([0.0, 0.0, EARTH_RATE * (self.body == EARTH)]),
        )

    def run(self, flight: Flight, name: str) -> None:
        craft, rows = flight.craft, np.arange(len(flight))
        state, axes, _ = self._anchor(flight, rows, craft.date)
        offset, ends = frames.onto(axes, (craft.state - state)[:, :3]), craft.date + flight.sense * self.duration

        def held(rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
            state, axes, spin = self._anchor(flight, rows, dates)
            return state + np.hstack(
                [frames.out_of(axes, offset[rows]), frames.out_of(axes, np.cross(spin, offset[rows]))]
            )

        flight.craft = replace(craft, date=ends, state=held(rows, ends))
        flight.fail(
            ~np.isfinite(flight.craft.state).all(axis=1), f"invalid_input in {name}: nothing to hold to at that date"
        )
        if flight.log:
            dates = np.linspace(craft.date[0], ends[0], 100)
            path = np.column_stack([held(np.zeros(100, int), dates), np.full(100, craft.properties["mass"][0])])
            flight.log.paths.append(Path(name, craft.center, dates, path))


class Group(Segment):
    sequence: list[str]


class Sequence(Group):
    repeat: Annotated[int, count(1, 10_000)] = 1

    def run(self, flight: Flight, name: str) -> None:
        for _ in range(self.repeat):
            if not flight.leaving:
                flight.run(self.sequence)


class Backward(Group):
    def run(self, flight: Flight, name: str) -> None:
        sense, flight.sense = flight.sense, -1.0
        flight.run(self.sequence)
        flight.sense = sense


class Leave(Segment):
    """`stop` ends the mission, and `return` the sequence that holds it."""

    def run(self, flight: Flight, name: str) -> None:
        flight.leaving = self.kind
