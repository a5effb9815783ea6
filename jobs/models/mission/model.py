"""The keys of a mission, its outputs and its tables."""

from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....core.sky import rotating
from ....core.sky.bodies import Body
from ....results.parts import make_table
from ...model import Goal, Model, Outcome
from ...schema import units
from ...schema.files import Folder
from ...schema.limits import Output
from ...schema.orbits import Orbit
from ...schema.paths import measured_fields
from ...schema.sections import choose, inside, one_of, read_by, read_key
from ...statuses import Statuses
from ..common.propagated import Propagated
from ..common.trajectories import STATE_COLUMNS, STATE_OUTPUTS, burn_table, dated, trajectory_table
from . import maneuvers, segments
from .flight import Craft, Flight, Log, World
from .outline import Outline, require_coasting
from .quantities import Asked
from .targeting import Target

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


class Mission(Propagated):
    sequence: list[str]
    segments: dict[str, Annotated[segments.Segment, read_by(_read_segment, with_folder=True)]]
    craft: dict[str, Orbit] = {}
    report: dict[str, Asked] = {}
    views: list[Annotated[str, one_of(*rotating.ROTATING)]] = []
    _starts: dict[tuple[str, int], np.ndarray] | None = None

    def _outline(self) -> tuple[Outline, Body]:
        outline = Outline(self.segments, self.craft)
        outline.walk(self.sequence, "sequence")
        if outline.home is None:
            raise InputError("has no initial segment. Put one first.", "sequence")
        return outline, outline.home

    def check(self) -> None:
        for key in ("segments", "craft", "report"):
            for name in (name for name in getattr(self, key) if not name.replace("-", "_").isidentifier()):
                raise InputError(f'"{name}" must be made of letters, digits, "_" and "-". Rename it.', key)
        outline, home = self._outline()
        self.sky()
        require_coasting(self.forces, home)
        for name, asked in self.report.items():
            with inside(f"report.{name}"):
                outline.check_names(asked)
        columns = ["case", "status", *(output.column for output in self.outputs())]
        for column in (column for column in columns if columns.count(column) > 1):
            raise InputError(f"would have two columns called {column}. Rename a report or a burn.")

    def _burning(self) -> list[str]:
        return [name for name in self._outline()[0].flown if isinstance(self.segments[name], maneuvers.Burning)]

    def outputs(self) -> list[Output]:
        spent = [Output(f"dv_{name}", units.SPEED, headline=True) for name in ("total", *self._burning())]
        asked = [Output(name, each.definition.dimension, headline=True) for name, each in self.report.items()]
        return [*spent, *asked, Output("duration", units.SECONDS), Output("final_mass", units.MASS), *STATE_OUTPUTS]

    def seconds_per_case(self) -> float:
        return float(f"{2e-5 + 1e-4 * self._outline()[0].effort:.1g}")

    def goal(self) -> Goal:
        return Goal("dv_total", noun="mission", method="sqp", starts=4, polished=1)

    def prepared(self) -> Model:
        """With the nominal answers, from which every case's solvers then start."""
        flight = self._fly(1, Log())
        return self.with_private(_starts=flight.log.answers if flight.log and flight.reasons[0] == "" else None)

    def _fly(self, count: int, log: Log | None = None) -> Flight:
        home = self._outline()[1]
        values = {
            path: field.value for path, field in measured_fields(self).items() if isinstance(field.value, np.ndarray)
        }
        world = World(self.segments, self.forces, self.craft, home, self.sky(), self._starts or {})
        flight = Flight(world, values, Craft.nowhere(home, count), np.full(count, "", object), log=log)
        with np.errstate(all="ignore"):
            flight.run(self.sequence)
        return flight

    def evaluate(self, count: int) -> Outcome:
        flight, asked = self._fly(count), []
        for name, each in self.report.items():
            with np.errstate(all="ignore"):
                asked.append(each.definition.value(each.view(flight)) / each.definition.dimension.to_core)
            flight.fail(
                ~np.isfinite(asked[-1]),
                f"undefined_quantity in {each.at or 'the last segment'}: {name} ({each.quantity})",
            )
        end, statuses = flight.craft.about(flight.world.home, flight.world.sky), Statuses.all_ok(count)
        for row in np.flatnonzero(flight.reasons != ""):
            statuses.fail(row, flight.reasons[row])
        spent = [flight.spent.get(name, np.zeros(count)) for name in self._burning()]
        values = [end.dv, *spent, *asked, end.date - end.began, end.properties["mass"], *end.state.T]
        return Outcome(
            {each.column: np.where(statuses.ok, v, np.nan) for each, v in zip(self.outputs(), values, strict=True)},
            statuses,
        )

    def details(self) -> dict[str, pa.Table]:
        log = Log()
        world = self._fly(1, log).world
        names, kinds, starts, ends = zip(*log.segments, strict=True)
        table = {
            "segment": list(names),
            "kind": list(kinds),
            **dated("end", np.concatenate([end.date for end in ends])),
        }
        table["duration_s"] = np.concatenate(
            [np.nan_to_num(end.date - start.date) for start, end in zip(starts, ends, strict=True)]
        )
        table |= {
            "center": [end.center.name for end in ends],
            "mass_kg": np.concatenate([end.properties["mass"] for end in ends]),
        }
        table |= dict(zip(STATE_COLUMNS, np.concatenate([end.state for end in ends]).T, strict=True))
        tables = {"burns": burn_table(log.burns), "segments": make_table(table)}
        if log.iterations:
            titles = "target", "iteration", "item", "value", "kept"
            tables["iterations"] = make_table(dict(zip(titles, zip(*log.iterations, strict=True), strict=True)))
        if log.paths:
            tables["trajectory"] = trajectory_table(log.paths)
        if log.paths and self.views:
            seen = [(frame, path) for frame in self.views for path in log.paths]
            points = np.concatenate(
                [rotating.in_rotating_frame(frame, world.sky, p.center, p.dates, p.states) for frame, p in seen]
            )
            labels = np.repeat(
                [(frame, path.segment) for frame, path in seen], [len(path.dates) for _, path in seen], axis=0
            )
            tables["views"] = make_table(
                {"frame": labels[:, 0], "segment": labels[:, 1], **dict(zip(STATE_COLUMNS, points.T, strict=True))}
            )
        return tables
