"""The keys of a mission, its outputs and its tables."""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
import pyarrow as pa

from ....core.bodies import Body
from ....core.errors import InputError
from ....core.frames import rotating
from ....results.parts import make_table
from ...details import Detail, dated, table
from ...model import EndState, Outcome
from ...optimizable import Goal, Optimizable
from ...schema import units
from ...schema.files import Folder
from ...schema.forces import Forces
from ...schema.outputs import Output
from ...schema.paths import measured_fields
from ...schema.sections import Ignored, choose, inside, one_of, read_by, read_key
from ...statuses import Statuses
from ..common.propagated import Propagated
from ..common.trajectories import (
    IMPACT_OUTPUTS,
    STATE_COLUMNS,
    STATE_OUTPUTS,
    Path,
    burn_table,
    in_parts,
    trajectory_table,
)
from . import maneuvers, segments
from .flight import Craft, Flight, Log, Nominal, World
from .other_craft import AnyCraft
from .outline import Outline, require_coasting
from .quantities import Asked
from .segments import Segment
from .targeting import Target
from .usage import Usage

SEGMENTS: dict[str, type[segments.Segment]] = {
    "initial": segments.Initial,
    "propagate": segments.Propagate,
    "maneuver": maneuvers.Maneuver,
    "update": segments.Update,
    "target": Target,
    "sequence": segments.Sequence,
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
    return Output(f"dv_{name}", units.SPEED, headline=True, better="less")


class Mission(Optimizable, Propagated):
    sequence: list[str]
    segments: dict[str, Annotated[segments.Segment, read_by(_read_segment, with_folder=True)]]
    craft: dict[str, AnyCraft] = {}
    report: dict[str, Asked] = {}
    views: list[Annotated[str, one_of(*rotating.ROTATING)]] = []
    _nominal: Nominal = Nominal({}, {})

    @functools.cached_property
    def _outline(self) -> tuple[Outline, Body]:
        outline = Outline(self.segments, self.craft, self.sky())
        outline.walk(self.sequence, "sequence")
        if outline.home is None:
            raise InputError("has no initial segment. Put one first.", "sequence")
        return outline, outline.home

    def check(self) -> None:
        for key in ("segments", "craft", "report"):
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
        columns = ["case", "status", *(output.column for output in self.outputs())]
        for column in (column for column in columns if columns.count(column) > 1):
            raise InputError(f"would have two columns called {column}. Rename a report or a burn.")

    def _usage(self) -> Usage:
        return Usage(self.sequence, self.segments, self.forces, self.craft, self.report, self._outline[1])

    def ignored(self) -> Iterator[Ignored]:
        return self._usage().ignored()

    def warnings(self, varied: set[str]) -> list[str]:
        usage = self._usage()
        return super().warnings(varied) + [
            f"model.craft.{name} coasts under model.forces, and not under model.{usage.own_forces[0]} as the mission's "
            "own craft does. If both should feel the same forces, write them in model.forces."
            for name in sorted(usage.craft)
            if usage.own_forces
        ]

    def _oblate(self) -> dict[Body, Forces]:
        outline, home = self._outline
        return outline.oblate | ({home: self.forces} if self.forces.is_oblate else {})

    def has_j2(self, center: Body) -> bool:
        return center in self._oblate()

    def flown_segments(self) -> dict[str, Segment]:
        return {name: self.segments[name] for name in self._outline[0].flown}

    def _burning(self) -> list[str]:
        return [name for name, segment in self.flown_segments().items() if isinstance(segment, maneuvers.Burning)]

    def _reported(self) -> dict[Output, Asked]:
        return {Output(name, each.definition.dimension, headline=True): each for name, each in self.report.items()}

    def _impact_outputs(self) -> list[Output]:
        """A report may have taken one's name."""
        return [output for output in IMPACT_OUTPUTS if output.name not in self.report]

    def outputs(self) -> list[Output]:
        spent = map(_dv_output, ("total", *self._burning()))
        return [*spent, *self._reported(), _DURATION, _FINAL_MASS, *STATE_OUTPUTS, *self._impact_outputs()]

    def end_state(self) -> EndState:
        return EndState(STATE_OUTPUTS, at_fixed_time=False)

    def seconds_per_case(self) -> float:
        return float(f"{2e-5 + 1e-4 * self._outline[0].effort:.1g}")

    @property
    def is_random(self) -> bool:
        return any(isinstance(segment, Target) and segment.is_random for segment in self.flown_segments().values())

    def goal(self) -> Goal:
        return Goal("dv_total", noun="mission", method="sqp", starts=4, polished=1)

    def as_nominal(self, dispersed: bool) -> Self:
        """With its targets' answers, from which other cases' solvers start, and the passes that they stop at."""
        log = Log(seeks_passes=dispersed)
        flown = self._fly(1, log).reasons[0] == ""
        nominal = log.found if flown else log.found._replace(answers={})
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
            self.segments, self.forces, self.craft, home, self.sky(), self._oblate(), self._nominal, self.job_seed
        )
        flight = Flight(world, values, Craft.nowhere(home, count), np.full(count, "", object), log=log)
        with np.errstate(all="ignore"):
            flight.run(self.sequence)
        return flight

    def evaluate(self, count: int) -> Outcome:
        flight, found = self._fly(count), {}
        for output, asked in self._reported().items():
            with np.errstate(all="ignore"):
                found[output] = asked.definition.value(asked.view(flight))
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
        columns = {
            each.column: each.in_column_unit(
                np.where(hit, impact[each], np.nan) if each.of_failure else np.where(statuses.ok, found[each], np.nan)
            )
            for each in self.outputs()
        }
        exceeded = {} if statuses.ok.all() else dict.fromkeys(self._clocks(), np.full(count, flight.failed_after))
        return Outcome(columns, statuses, doubts=flight.doubts, exceeded=exceeded)

    def _clocks(self) -> list[str]:
        """The columns that hold the time at the mission's end, if time only ever runs on."""
        kinds = [segment.kind for segment in self.flown_segments().values()]
        if "backward" in kinds or kinds.count("initial") > 1:
            return []
        at_end = (None, self.sequence[-1])
        asked = [each for each, a in self._reported().items() if a.quantity.lower() == "elapsed" and a.at in at_end]
        return [output.column for output in (_DURATION, *asked)]

    def details(self) -> dict[str, Detail]:
        log = Log()
        self._fly(1, log)
        tables = {"burns": burn_table(log.burns), "segments": _segment_table(log)}
        if log.iterations:
            titles = "target", "iteration", "item", "value", "kept"
            tables["iterations"] = table(
                dict(zip(titles, zip(*log.iterations, strict=True), strict=True)), "iterations"
            )
        if log.paths:
            tables["trajectory"] = trajectory_table(log.paths, with_mass=True)
        if log.paths and self.views:
            tables["views"] = Detail(in_parts(self._seen_in_views(log.paths)), "views")
        return tables

    def _seen_in_views(self, paths: list[Path]) -> Iterator[pa.Table]:
        for frame, path in itertools.product(self.views, paths):
            for times, states in path.samples():
                points = rotating.in_rotating_frame(frame, self.sky(), path.center, path.epoch + times, states)
                labels = {"frame": pa.repeat(frame, len(times)), "segment": pa.repeat(path.segment, len(times))}
                yield make_table(labels | dict(zip(STATE_COLUMNS, points.T, strict=True)))


def _segment_table(log: Log) -> Detail:
    names, kinds, starts, ends = zip(*log.segments, strict=True)
    dates = np.concatenate([end.date for end in ends])
    columns = {"segment": list(names), "kind": list(kinds), **dated("end", dates)}
    columns["duration_s"] = np.nan_to_num(dates - np.concatenate([start.date for start in starts]))
    columns["center"] = [end.center.name for end in ends]
    columns["mass_kg"] = np.concatenate([end.properties["mass"] for end in ends])
    states = np.concatenate([end.state for end in ends])
    return table(columns | dict(zip(STATE_COLUMNS, states.T, strict=True)), "segments")
