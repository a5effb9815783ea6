"""A batch of cases part of the way through a mission."""

import functools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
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
from ...binding import CASE
from ...model import Redraw
from ...schema.forces import Forces, Spacecraft
from ...schema.orbits import Orbit
from ...schema.sections import Section
from ..common.trajectories import Burn, Path
from .other_craft import OtherCraft
from .stations import Station

Table = TypeVar("Table", bound=Section)

PROPERTIES = ("mass", "dry_mass", "drag_area", "cd", "radiation_area", "cr")


def _with_rows(count: int, rows: np.ndarray, whole: Any, values: Any, kind: type = float) -> np.ndarray:
    """A copy for `count` cases of one value or of an array, with these rows replaced."""
    (whole := np.full((count, *np.shape(values)[1:]), whole, kind))[rows] = values
    return whole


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

    def flown_to(self, rows: np.ndarray, dates: np.ndarray, states: np.ndarray) -> "Craft":
        """These cases at other dates, from rows of position, velocity and mass. Every check of an event needs one."""
        properties = {name: states[:, 6] if name == "mass" else each[rows] for name, each in self.properties.items()}
        return Craft(self.center, dates, states[:, :6], self.dv[rows], self.began[rows], properties, self.forces)

    def merged(self, rows: np.ndarray, part: "Craft", sky: Ephemeris) -> "Craft":
        """With these cases replaced."""
        part, put = part.about(self.center, sky), functools.partial(_with_rows, len(self.date), rows)
        properties = {name: put(self.properties.get(name, 0.0), each) for name, each in part.properties.items()}
        date, state, dv, began = (put(getattr(self, k), getattr(part, k)) for k in ("date", "state", "dv", "began"))
        return Craft(self.center, date, state, dv, began, {**self.properties, **properties}, self.forces or part.forces)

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
    slopes: dict[tuple[str, int], np.ndarray]  # of the errors of targets, by their scaled fields
    flybys: set[str]  # the coasts that come in on a hyperbola, to its periapsis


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
    stations: Mapping[str, Station]
    watches: tuple[Any, ...] = ()  # the sightlines whose totals are asked for
    aims_at_totals: bool = False  # so that solvers' trials follow them too
    predicting: Collection[str] = ()  # the targets that say where the craft heads after their burns
    redraw: Redraw | None = None


class Switch(NamedTuple):
    """A sightline's state from a date on, or None where a segment ends."""

    date: float
    is_clear: bool | None
    cause: str
    segment: str


class Flown(NamedTuple):
    segment: str
    kind: str
    start: Craft
    end: Craft
    stopped_by: str


@dataclass
class Log:
    """One case in detail."""

    paths: list[Path] = field(default_factory=list)
    burns: list[Burn] = field(default_factory=list)
    segments: list[Flown] = field(default_factory=list)
    iterations: list[tuple[str, int, str, float, bool]] = field(default_factory=list)
    found: Nominal = field(default_factory=lambda: Nominal({}, {}, {}, set()))
    watches: tuple[Any, ...] = ()  # the sightlines to follow for its tables
    switches: dict[Any, list[Switch]] = field(default_factory=dict)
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
    found: Nominal | None = None  # where a nominal flight and its solvers' trials note what they meet
    interrupts: Sequence[Any] = ()  # the stop conditions of a loop, which end its coasts too
    lookout: Any = None  # of a loop, which is shown each coast and the end of each segment
    stopped_by: Any = -1  # each case's place among the latest segment's stop conditions and those, or -1
    stop_label: str = ""  # the same in words, for the log
    predictions: dict[str, np.ndarray] = field(default_factory=dict)  # by target: B.T, B.R and the impact radius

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
            found=self.found,
        )

    def part(self, rows: np.ndarray) -> "Flight":
        """These cases, to be flown on by themselves and then `rejoin`."""
        return replace(self.trial(rows), planning=self.planning, log=self.log, passes=self.passes)

    def rejoin(self, rows: np.ndarray, part: "Flight") -> None:
        """The cases keep their centre."""
        put = functools.partial(_with_rows, len(self), rows)
        sky, failed = self.world.sky, (part.reasons != "") & (self.reasons[rows] == "")
        self.craft, self.reasons = self.craft.merged(rows, part.craft, sky), put(self.reasons, part.reasons, object)
        if failed.any():
            self.failed_on, self.failed_after = (
                put(self.failed_on, part.failed_on),
                put(self.failed_after, part.failed_after),
            )
        for name, mark in part.marks.items():
            earlier = self.marks.get(name) or Craft.nowhere(mark.center, len(self))
            self.marks[name] = earlier.about(mark.center, sky).merged(rows, mark, sky)
        self.spent |= {name: put(self.spent.get(name, 0.0), dv) for name, dv in part.spent.items()}
        self.predictions |= {name: put(self.predictions.get(name, np.nan), b) for name, b in part.predictions.items()}
        for text, cases in part.doubts.items():
            self.doubt(rows[cases], text)

    @property
    def watches(self) -> list[Any]:
        asked = self.world.watches if self.world.aims_at_totals or not self.planning else ()
        return list(dict.fromkeys([*asked, *(self.log.watches if self.log else ())]))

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
            if (self.reasons != "").all():  # every case has failed
                self.marks |= dict.fromkeys(self.world.segments.keys() - self.marks.keys(), self.craft)
                break
            if self.world.redraw and self.passes[name] and not self.planning:
                self.values = self.values | self.world.redraw(f"segments.{name}.", self.passes[name], self.values[CASE])
            segment, before = self.varied(self.world.segments[name], f"segments.{name}"), self.craft
            self.stopped_by, self.stop_label = -1, ""
            segment.run(self, name)
            self.passes[name] += 1
            self.marks[name] = self.craft
            if self.lookout:
                self.lookout.after_segment(self)
            if self.log:
                ending = self.reasons[0] or self.stop_label
                self.log.segments.append(Flown(name, segment.kind, before, self.craft, ending))
            self.stop_label = ""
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
        return dynamics.ruled(floor=0.0 if self.planning else dynamics.rules.floor, escape_radius=np.inf)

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
