"""The keys of a mission, its outputs and its tables."""

import functools
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from ....core.bodies import SUN, Body
from ....core.errors import InputError
from ....core.frames import rotating
from ...binding import CASE
from ...details import Detail
from ...model import BPlane, EndState, Outcome, Redraw
from ...optimizable import Goal, Optimizable
from ...schema import units
from ...schema.files import Folder
from ...schema.forces import Forces
from ...schema.outputs import Output
from ...schema.paths import measured_fields
from ...schema.sections import Ignored, choose, inside, one_of, read_by, read_key
from ...statuses import Statuses
from ..common.elements import without_full_turn
from ..common.propagated import Propagated
from ..common.trajectories import IMPACT_OUTPUTS, STATE_OUTPUTS
from . import maneuvers, segments
from .flight import Craft, Flight, Log, Nominal, World
from .loops import Sequence
from .other_craft import AnyCraft
from .outline import Outline, require_coasting, viewpoints
from .quantities import Asked
from .segments import Segment
from .stations import Station
from .tables import case_tables
from .tallies import Watch
from .target_keys import Bounded
from .targeting import Target
from .usage import Usage
from .views import Viewpoint

SEGMENTS: dict[str, type[segments.Segment]] = {
    "initial": segments.Initial,
    "propagate": segments.Propagate,
    "maneuver": maneuvers.Maneuver,
    "update": segments.Update,
    "target": Target,
    "sequence": Sequence,
    "backward": segments.Backward,
    "stop": segments.Leave,
    "return": segments.Leave,
    "hold": segments.Hold,
    "lambert": maneuvers.Lambert,
}


def _read_segment(raw: Any, folder: Folder) -> segments.Segment:
    if not isinstance(raw, dict):
        raise InputError("must be a table with a kind.")
    kind = read_key(raw, "kind", lambda name: choose(name, SEGMENTS))
    return kind.read(raw | {"kind": raw["kind"].strip().lower()}, folder)


_DURATION = Output("duration", units.SECONDS)
_FINAL_MASS = Output("final_mass", units.MASS, better="more")


def _dv_output(name: str) -> Output:
    total = "" if name == "total" else units.SPEED.column("dv_total")
    return Output(f"dv_{name}", units.SPEED, headline=True, better="less", part_of=total)


class Mission(Optimizable, Propagated):
    sequence: list[str]
    segments: dict[str, Annotated[segments.Segment, read_by(_read_segment, with_folder=True)]]
    craft: dict[str, AnyCraft] = {}
    report: dict[str, Bounded] = {}
    stations: dict[str, Station] = {}
    views: list[Annotated[str, one_of(*rotating.ROTATING)]] = []
    _nominal: Nominal = Nominal({}, {}, {}, set())
    _redraw: Redraw | None = None
    _cases: np.ndarray | None = None
    details_failures: ClassVar[bool] = True

    @functools.cached_property
    def _outline(self) -> tuple[Outline, Body]:
        outline = Outline(self.segments, self.craft, self.sky(), self.stations)
        outline.walk(self.sequence, "sequence")
        if outline.home is None:
            raise InputError("has no initial segment. Put one first.", "sequence")
        return outline, outline.home

    def check(self) -> None:
        for key in ("segments", "craft", "report", "stations"):
            for name in (name for name in getattr(self, key) if not name.replace("-", "_").isidentifier()):
                raise InputError(f'"{name}" must be made of letters, digits, "_" and "-". Rename it.', key)
        outline, home = self._outline
        require_coasting(self.forces, home, self.sky())
        for name, asked in self.report.items():
            with inside(f"report.{name}"):
                outline.check_names(asked)
        for name in self._usage().craft:
            with inside(f"craft.{name}.center"):
                self.sky().span(self.craft[name].center, home)
            if self.craft[name].center == home:
                with inside(f"craft.{name}"):
                    self.craft[name].require_mass(self.forces)
        if self._totals and (unfollowed := self._unfollowed()):
            problem = f'cannot total eclipses or contacts through "{unfollowed[0]}". Fly the craft forwards instead.'
            raise InputError(problem, next(iter(self._totals)))
        columns = ["case", "status", *(output.column for output in self.outputs())]
        for column in (column for column in columns if columns.count(column) > 1):
            raise InputError(f"would have two columns called {column}. Rename a report or a burn.")

    def _usage(self) -> Usage:
        return Usage(
            self.sequence, self.segments, self.forces, self.craft, self.report, self._outline[1], self.stations
        )

    def _viewpoints(self) -> dict[str, Viewpoint]:
        """Each table that names a quantity or an event, by its path."""
        tables: dict[str, Viewpoint] = {f"report.{name}": asked for name, asked in self.report.items()}
        for name in self._outline[0].visited:
            tables |= {f"segments.{name}.{key}": keys for key, keys in viewpoints(self.segments[name])}
        return tables

    @functools.cached_property
    def _totals(self) -> dict[str, Watch]:
        """The sightline of each quantity that is a total, by the path of its table."""
        return {
            path: Watch(each.definition.sight, each.station if each.definition.sight == "contact" else None)
            for path, each in self._viewpoints().items()
            if isinstance(each, Asked) and each.definition.is_total
        }

    @property
    def _has_targets(self) -> bool:
        return any(isinstance(segment, Target) for segment in self.flown_segments().values())

    def _unfollowed(self) -> list[str]:
        return [name for name, segment in self.flown_segments().items() if segment.kind in ("hold", "backward")]

    def ignored(self) -> Iterator[Ignored]:
        return self._usage().ignored()

    def warnings(self, varied: set[str]) -> list[str]:
        usage, found = self._usage(), super().warnings(varied)
        for path, each in self._viewpoints().items():
            found += each.limit_warnings(path) if isinstance(each, Bounded) else []
        found += [
            f"The event {event} about {body} is taken on the ICRF's equator, which is the Earth's. Add "
            f'frame = "equator" for that of {body}, or frame = "icrf" to keep this one.'
            for event, body in self._outline[0].icrf_nodes
        ]
        return found + [
            f"model.craft.{name} coasts under model.forces, and not under model.{usage.own_forces[0]} as the mission's "
            "own craft does. If both should feel the same forces, write them in model.forces."
            for name in sorted(usage.craft)
            if usage.own_forces
        ]

    def force_centers(self) -> dict[str, Body]:
        return self._usage().force_centers

    def _oblate(self) -> dict[Body, Forces]:
        outline, home = self._outline
        return outline.oblate | ({home: self.forces} if self.forces.is_oblate else {})

    def has_j2(self, center: Body) -> bool:
        return center in self._oblate()

    def flown_segments(self) -> dict[str, Segment]:
        return {name: self.segments[name] for name in self._outline[0].flown}

    def _burning(self) -> list[str]:
        return [name for name, segment in self.flown_segments().items() if isinstance(segment, maneuvers.Burning)]

    def _reported(self) -> dict[Output, Bounded]:
        return {each.output(name): each for name, each in self.report.items()}

    def _impact_outputs(self) -> list[Output]:
        """A report may have taken one's name."""
        return [output for output in IMPACT_OUTPUTS if output.name not in self.report]

    def outputs(self) -> list[Output]:
        spent = map(_dv_output, ("total", *self._burning()))
        heading = [output for plane in self.b_planes() for output in plane[1:]]
        return [*spent, *self._reported(), _DURATION, _FINAL_MASS, *STATE_OUTPUTS, *self._impact_outputs(), *heading]

    def b_planes(self) -> list[BPlane]:
        """Of each target that aims in a B-plane, if any of them looks ahead."""
        targets = {
            k: each for k, each in self.flown_segments().items() if isinstance(each, Target) and each.b_plane_aim
        }
        return [
            BPlane(
                name,
                *(Output(f"{name}_{key}", units.LENGTH, optional=True, outlives=True) for key in BPlane._fields[1:]),
            )
            for name in (targets if any(each.fly for each in targets.values()) else ())
        ]

    def constraints(self) -> list[str]:
        return [name for name, asked in self.report.items() if asked.limits]

    def end_state(self) -> EndState:
        return EndState(STATE_OUTPUTS, at_fixed_time=False)

    def seconds_per_case(self) -> float:
        return float(f"{2e-5 + 1e-4 * self._outline[0].effort:.1g}")

    @property
    def is_random(self) -> bool:
        return any(getattr(self.segments[name], "is_random", False) for name in self._outline[0].visited)

    def goal(self) -> Goal:
        return Goal("dv_total", noun="mission", method="sqp", starts=4, polished=1)

    def repeated_errors(self) -> list[str]:
        outline, keys = self._outline[0], (*maneuvers.ERRORS, "navigation_error")
        repeated = (name for name in outline.flown if outline.times[name] > 1)
        return [f"segments.{name}.{key}" for name in repeated for key in keys if hasattr(self.segments[name], key)]

    def redrawing(self, redraw: Redraw) -> Self:
        return self.with_private(_redraw=redraw)

    def numbered(self, cases: np.ndarray) -> Self:
        return self.with_private(_cases=cases) if self._redraw else self

    def as_nominal(self, dispersed: bool) -> Self:
        """With its targets' answers, from which other cases' solvers start, and the passes that they stop at."""
        log = Log(seeks_passes=dispersed)
        flown = self._fly(1, log).reasons[0] == ""
        nominal = log.found if flown else log.found._replace(answers={}, slopes={})
        return self.with_private(_nominal=nominal) if any(nominal) else self

    @property
    def nominal(self) -> Nominal:
        return self._nominal

    def _fly(self, count: int, log: Log | None = None) -> Flight:
        home = self._outline[1]
        values = {
            path: field.value for path, field in measured_fields(self).items() if isinstance(field.value, np.ndarray)
        }
        world = World(
            self.segments,
            self.forces,
            self.craft,
            home,
            self.sky(),
            self._oblate(),
            self._nominal,
            self.job_seed,
            self.stations,
            tuple(dict.fromkeys(self._totals.values())),
            any(path.startswith("segments.") for path in self._totals),
            [plane.name for plane in self.b_planes()],
        )
        if self._cases is not None:
            world, values[CASE] = world._replace(redraw=self._redraw), self._cases
        flight = Flight(world, values, Craft.nowhere(home, count), np.full(count, "", object), log=log)
        flight.found = log.found if log and log.seeks_passes and self._has_targets else None
        with np.errstate(all="ignore"):
            flight.run(self.sequence)
        return flight

    def evaluate(self, count: int) -> Outcome:
        flight, found = self._fly(count), {}
        for output, asked in self._reported().items():
            with np.errstate(all="ignore"):
                found[output] = asked.definition.value(asked.view(flight))
            if output.wraps_from == 0.0:
                found[output] = without_full_turn(found[output])
            where = f"{asked.at or 'the last segment'}: {output.name} ({asked.quantity})"
            flight.fail(~np.isfinite(found[output]), f"undefined_quantity in {where}")
        end, statuses = flight.craft.about(flight.world.home, flight.world.sky), Statuses.all_ok(count)
        hit = np.zeros(count, bool)
        for row in np.flatnonzero(flight.reasons != ""):
            statuses.fail(row, flight.reasons[row])
            hit[row] = flight.reasons[row].startswith("impact")
        found |= {_dv_output(name): flight.spent.get(name, np.zeros(count)) for name in self._burning()}
        found |= {_dv_output("total"): end.dv, _DURATION: end.date - end.began, _FINAL_MASS: end.properties["mass"]}
        found |= dict(zip(STATE_OUTPUTS, end.state.T, strict=True))
        impact = dict(zip(IMPACT_OUTPUTS, (flight.failed_on, flight.failed_after), strict=True))
        known = {each: np.where(statuses.ok, values, np.nan) for each, values in found.items()}
        known |= {each: np.where(hit, values, np.nan) for each, values in impact.items()}
        for plane in self.b_planes():
            known |= dict(
                zip(plane[1:], flight.predictions.get(plane.name, np.full((count, 3), np.nan)).T, strict=True)
            )
        columns = {each.column: each.in_column_unit(known[each]) for each in self.outputs()}
        margins = {
            output.name: np.column_stack(
                [
                    side * (each.comparable(known[output]) - at) / np.where(at, np.abs(at), 1.0)
                    for side, at in each.limits
                ]
            )
            for output, each in self._reported().items()
            if each.limits
        }
        exceeded = {} if statuses.ok.all() else dict.fromkeys(self._clocks(), np.full(count, flight.failed_after))
        return Outcome(columns, statuses, margins, doubts=flight.doubts, exceeded=exceeded)

    def _clocks(self) -> list[str]:
        """The columns that hold the time at the mission's end, if time only ever runs on."""
        kinds = [segment.kind for segment in self.flown_segments().values()]
        if "backward" in kinds or kinds.count("initial") > 1:
            return []
        at_end = (None, self.sequence[-1])
        asked = [each for each, a in self._reported().items() if a.quantity.lower() == "elapsed" and a.at in at_end]
        return [output.column for output in (_DURATION, *asked)]

    def details(self) -> dict[str, Detail]:
        return case_tables(self._logged_flight(), self.views, self.sky())

    def _logged_flight(self) -> Log:
        """With its contacts and eclipses. A flight that leaves the ephemeris is flown again without eclipses."""

        def flown(*watches: Watch) -> Log:
            self._fly(1, log := Log(watches=watches))
            return log

        if any(segment.kind == "backward" for segment in self.flown_segments().values()):
            return flown()
        contacts = [Watch("contact", name) for name in self.stations]
        try:
            first, last = self.sky().span(SUN, self._outline[1])
        except InputError:
            return flown(*contacts)
        log = flown(Watch("penumbra"), Watch("umbra"), *contacts)
        dates = np.concatenate([each.end.date for each in log.segments])
        return flown(*contacts) if np.any((dates <= first) | (dates >= last)) else log
