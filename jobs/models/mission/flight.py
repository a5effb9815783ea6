"""A batch of cases part of the way through a mission."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....core import status
from ....core.bodies import Body
from ....core.dynamics.passes import NearPass
from ....core.dynamics.propagation import propagate
from ....core.dynamics.setting import Dynamics, FinalStates
from ....core.jit.lanes import Real
from ....core.sky.ephemeris import Ephemeris
from ...schema.forces import Forces, Spacecraft
from ...schema.orbits import Orbit
from ...schema.sections import Section
from ..common.trajectories import Burn, Path
from .other_craft import OtherCraft

Table = TypeVar("Table", bound=Section)

PROPERTIES = ("mass", "dry_mass", "drag_area", "cd", "radiation_area", "cr")


@dataclass(frozen=True)
class Craft:
    """A value for each case. A property is NaN until a segment sets it."""

    center: Body
    date: np.ndarray
    state: np.ndarray
    dv: np.ndarray  # spent so far
    began: np.ndarray
    properties: Mapping[str, np.ndarray]
    forces: Forces | None = None  # under which it last coasted about this centre

    @classmethod
    def nowhere(cls, center: Body, count: int) -> "Craft":
        blank = np.full(count, np.nan)
        return cls(center, blank, np.full((count, 6), np.nan), np.zeros(count), blank, dict.fromkeys(PROPERTIES, blank))

    def take(self, rows: np.ndarray) -> "Craft":
        properties = {name: values[rows] for name, values in self.properties.items()}
        date, state, dv, began = (each[rows] for each in (self.date, self.state, self.dv, self.began))
        return Craft(self.center, date, state, dv, began, properties, self.forces)

    def about(self, body: Body, sky: Ephemeris) -> "Craft":
        if body == self.center:
            return self
        return replace(self, center=body, state=self.state + sky.states(self.center, body, self.date), forces=None)

    def having(self, **properties: Any) -> "Craft":
        return replace(
            self,
            properties={**self.properties, **{k: np.full(len(self.date), v, float) for k, v in properties.items()}},
        )


class Nominal(NamedTuple):
    """What the nominal flight found, by each segment's name and the number of times that it had been flown."""

    answers: dict[tuple[str, int], np.ndarray]  # of targets
    passes: dict[tuple[str, int, int], NearPass]  # and by the place of the stop condition in its list


class World(NamedTuple):
    """What stays the same through a mission."""

    segments: Mapping[str, Any]
    forces: Forces
    others: Mapping[str, OtherCraft]
    home: Body
    sky: Ephemeris
    oblate: Mapping[Body, Forces]  # the first forces about each body that have its J2
    nominal: Nominal
    seed: int


@dataclass
class Log:
    """One case in detail."""

    paths: list[Path] = field(default_factory=list)
    burns: list[Burn] = field(default_factory=list)
    segments: list[tuple[str, str, Craft, Craft]] = field(default_factory=list)
    iterations: list[tuple[str, int, str, float, bool]] = field(default_factory=list)
    found: Nominal = field(default_factory=lambda: Nominal({}, {}))
    seeks_passes: bool = False


@dataclass
class Flight:
    """A failed case keeps its first reason, and its state is NaN from there on."""

    world: World
    values: dict[str, np.ndarray]  # the fields that differ between cases, by their paths in the model
    craft: Craft
    reasons: np.ndarray
    marks: dict[str, Craft] = field(default_factory=dict)  # at the end of each segment
    spent: dict[str, np.ndarray] = field(default_factory=dict)  # dv, by segment
    passes: Counter[str] = field(default_factory=Counter)
    sense: float = 1.0  # -1 in a backward sequence
    planning: bool = False  # a solver's trial, which has no errors of execution and passes through bodies
    leaving: str = ""  # "stop" or "return", until a sequence has heeded it
    log: Log | None = None
    doubts: dict[str, np.ndarray] = field(default_factory=dict)
    failed_on: Real = np.nan  # the date of each case's failure
    failed_after: Real = np.nan  # and the time from its start

    def __len__(self) -> int:
        return len(self.reasons)

    def trial(self, rows: np.ndarray) -> "Flight":
        """A copy of these cases for a solver to try."""
        values, spent = ({name: array[rows] for name, array in each.items()} for each in (self.values, self.spent))
        marks = {name: mark.take(rows) for name, mark in self.marks.items()}
        return Flight(
            self.world,
            values,
            self.craft.take(rows),
            self.reasons[rows],
            marks,
            spent,
            self.passes.copy(),
            self.sense,
            True,
        )

    def varied(self, table: Table, path: str) -> Table:
        """The table at this path of the model, with each case's values."""
        own = {
            key.removeprefix(f"{path}."): values for key, values in self.values.items() if key.startswith(f"{path}.")
        }
        return table.with_values(own) if own else table

    def fail(self, rows: Any, reason: Any) -> None:
        failing = np.zeros(len(self), bool)
        failing[rows] = True
        if failing.any():
            new, craft = failing & (self.reasons == ""), self.craft
            self.reasons = np.where(new, np.asarray(reason, object), self.reasons)
            self.failed_on = np.where(new, craft.date, self.failed_on)
            self.failed_after = np.where(new, craft.date - craft.began, self.failed_after)
            self.craft = replace(self.craft, state=np.where(failing[:, None], np.nan, self.craft.state))

    def doubt(self, rows: Any, text: str) -> None:
        self.doubts.setdefault(text, np.zeros(len(self), bool))[rows] = True

    def fail_by_codes(self, codes: np.ndarray, segment: str) -> None:
        for code in np.unique(codes[codes != status.OK]):
            self.fail(codes == code, f"{status.NAMES[code]} in {segment}")

    def run(self, sequence: list[str]) -> None:
        for name in sequence:
            segment, before = self.varied(self.world.segments[name], f"segments.{name}"), self.craft
            segment.run(self, name)
            self.passes[name] += 1
            self.marks[name] = self.craft
            if self.log:
                self.log.segments.append((name, segment.kind, before, self.craft))
            if self.leaving:
                break
        self.leaving = self.leaving.replace("return", "")

    def forces_about(self, center: Body, own: Forces | None = None) -> Forces:
        """A segment's own forces; or else the mission's, which hold about its first centre only."""
        return own or (
            self.varied(self.world.forces, "forces") if center == self.world.home else Forces.model_construct()
        )

    def state_of(self, orbit: Orbit) -> np.ndarray:
        """Mean elements are under the first forces about its centre that have J2."""
        oblate = self.world.oblate.get(orbit.center) if orbit.mean else None
        mu = self.forces_about(orbit.center).mu_of(orbit.center)
        return orbit.state(mu, oblate.oblateness(orbit.center)._replace(mu=mu) if oblate else None)

    def dynamics(self, own: Forces | None) -> Dynamics:
        """For the craft as it is now."""
        given, forces = self.craft.properties, self.forces_about(self.craft.center, own)
        craft = Spacecraft(*(given[key] for key in Spacecraft._fields))
        dynamics = replace(forces.dynamics(self.craft.center, self.world.sky, craft), dry_mass=given["dry_mass"])
        return dynamics.ruled(floor=0.0 if self.planning else 1.0, escape_radius=np.inf)

    def arrive(self, end: FinalStates, segment: str) -> None:
        self.craft = replace(self.craft, date=self.craft.date + end.elapsed, state=end.states).having(mass=end.mass)
        self.fail_by_codes(end.codes, segment)

    def spend(self, segment: str, dv: np.ndarray) -> None:
        self.spent[segment] = self.spent.get(segment, 0.0) + dv
        self.craft = replace(self.craft, dv=self.craft.dv + dv)

    def other(self, name: str, rows: np.ndarray, dates: np.ndarray, center: Body) -> np.ndarray:
        """Another craft's states about a body, for these cases at these dates."""
        orbit, world = self.varied(self.world.others[name], f"craft.{name}"), self.world
        dynamics = self.forces_about(orbit.center).dynamics(orbit.center, world.sky, orbit.spacecraft())
        start = np.broadcast_to(self.state_of(orbit), (len(self), 6))
        epoch = np.full(len(self), orbit.epoch)
        states = propagate(dynamics.take(rows), start[rows], epoch[rows], dates - epoch[rows]).states
        return states + world.sky.states(orbit.center, center, dates)
