"""The `porkchop` study: every transfer on a grid of dates."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError, suggest
from ....results.coded_parquet import expanded
from ....results.run import Run
from ....results.text import counted
from ...arcs import DEPART, FLIGHT_TIME, TYPE, ArcModel, interleave
from ...binding import review
from ...model import Model
from ...schema.limits import Preference, limit_warnings, read_limits, within
from ...schema.orbits import endpoint_name
from ...schema.paths import unread_warnings
from ...schema.sections import Ignored, inside, one_of
from ...statuses import OUTSIDE_LIMITS, Statuses
from ...study import (
    CASES_A_SHARD,
    Finding,
    NumberedPlan,
    Plan,
    Product,
    Tables,
    cases_per_shard,
    joined,
    require_few_enough,
)
from ..common.date_grid import DateGrid, OverDates, on_an_edge
from ..common.overview import overview, pixel_axes
from .cells import cells_table

_MOST_ROWS_AT_ONCE = 1 << 19
_MOST_ROWS_A_SHARD = 1 << 21
_GAVE_UP = ("not_converged", "step_budget")


class Porkchop(OverDates):
    columns: list[str] | None = None
    branches: Annotated[str, one_of("best", "all")] = "best"

    def plan(self, model: Model, seed: int) -> Plan:
        arcs, grid = self.date_grid(model)
        plan = PorkchopPlan(self, arcs, grid)
        plan.variants, plan.warnings = [model], review(model, [model], []) + limit_warnings(plan.limits)
        if len(arcs.families()) == 1:
            plan.warnings += unread_warnings(self, [Ignored("branches", "each cell has only one arc")], "study")
        elif self.branches == "all":
            plan.warnings += unread_warnings(model, [Ignored("choose_by", "the study keeps every arc")], "model")
        return plan


def choose_columns(wanted: list[str] | None, model: ArcModel) -> list[str]:
    """The columns to store. Each may be named with or without its unit, and `status` is always there."""
    known = model.column_names()
    names = {name: name for name in [*known, "status"]} | {output.name: output.column for output in model.outputs()}
    for name in wanted or []:
        if name.lower() not in names:
            raise InputError(f'"{name}" is not a column. {suggest(name, known)}', "study.columns")
    if wanted == []:
        raise InputError("is empty. Name a column, or remove the key to keep them all.", "study.columns")
    return list(dict.fromkeys([*(names[name.lower()] for name in wanted or known), "status"]))


def _pieces(whole: range, most: int) -> list[range]:
    size = -(-len(whole) // -(-len(whole) // most))
    return [whole[first : first + size] for first in range(0, len(whole), size)]


def _minima(cost: str, overview: Iterator[pa.Table]) -> dict[str, dict[str, Any]]:
    """The first of the cheapest rows of each type."""
    minima: dict[str, dict[str, Any]] = {}
    for batch in overview:
        kinds, costs = np.minimum(batch[TYPE.column].to_numpy(), 3), batch[cost].to_numpy()
        for kind in np.unique(kinds):
            index = int(np.argmin(np.where(kinds == kind, costs, np.inf)))
            name = f"type_{kind}" if kind < 3 else "multi_revolution"
            if name not in minima or costs[index] < minima[name][cost]:
                row = batch.drop_columns(["pixel_x", "pixel_y"]).slice(index, 1).to_pylist()[0]
                minima[name] = row | {"status": "ok"}
    return minima


class PorkchopPlan(NumberedPlan):
    """A shard is a run of whole rows of the grid, or a piece of one very long row."""

    tables = ("cells", "overview")
    suits_threads = True

    def __init__(self, study: Porkchop, model: ArcModel, grid: DateGrid) -> None:
        self.model, self.grid, self.all_branches = model, grid, study.branches == "all"
        self.outputs, self.variants, self.warnings = model.outputs(), [], []
        require_few_enough(grid.cells)
        with inside("model"):
            target = model.destination
        grid.require_covered(model, target)
        with inside("study.limits"):
            self.limits = read_limits(study.limits, model.outputs())
        self.columns = choose_columns(study.columns, model)
        self._rows_a_cell = rows_a_cell = len(model.families()) if self.all_branches else 1
        cells = cases_per_shard(grid.cells, model.seconds_per_case(), _MOST_ROWS_A_SHARD // rows_a_cell)
        self.adopt({CASES_A_SHARD: cells})
        self.cases, self.seconds = grid.cells, grid.cells * model.seconds_per_case()
        self.stored_bytes = grid.cells * rows_a_cell * 3.5 * len(self.columns)

    @property
    def layout(self) -> dict[str, int]:
        return {"shards": self.shards, CASES_A_SHARD: self._width * self._height}

    def adopt(self, layout: Mapping[str, int]) -> None:
        self._width = min(layout[CASES_A_SHARD], self.grid.across.size)
        self._height = layout[CASES_A_SHARD] // self._width
        self._pieces = -(-self.grid.across.size // self._width)
        self.shards = self._pieces * -(-self.grid.depart.size // self._height)

    def _extent(self, shard: int) -> tuple[range, range]:
        band, piece = divmod(shard, self._pieces)
        rows = range(self.grid.depart.size)[band * self._height :][: self._height]
        return rows, range(self.grid.across.size)[piece * self._width :][: self._width]

    def size(self, shard: int) -> int:
        rows, columns = self._extent(shard)
        return len(rows) * len(columns)

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        rows, columns = self._extent(shard)
        at_once = _MOST_ROWS_AT_ONCE // self._rows_a_cell
        tiles = itertools.product(_pieces(rows, max(1, at_once // len(columns))), _pieces(columns, at_once))
        products = [self._solve(extent) for extent in tiles]
        if len({each.tables["cells"].schema for each in products}) > 1:  # not every tile's dates repeat
            for each in products:
                each.tables["cells"] = expanded(each.tables["cells"])
        return joined(products)

    def _solve(self, extent: tuple[range, range]) -> Product:
        model = self.model
        tile = self.grid.tile(model, *extent)
        grid = tile.grid(functools.partial(model.states, model.destination))
        if self.all_branches:
            arcs, doubts = interleave(list(model.solve(grid, tile.departs))), {}
        else:
            arcs, doubts = model.choose(model.solve(grid, tile.departs), Preference(self.limits))
        kept = np.flatnonzero(within(self.limits, arcs.column, len(arcs)) & arcs.ok) if self.limits else None
        statuses = Statuses(arcs.codes).counts() if kept is None else Statuses(arcs.codes).counts_within(len(kept))
        cells = cells_table(tile, arcs, kept, self.columns)
        tables = {"cells": cells, "overview": overview(model, self.grid, *extent, arcs, kept)}
        stored = slice(None) if kept is None else kept
        counts = {text: int(np.count_nonzero(cases[stored])) for text, cases in (doubts | model.doubts(arcs)).items()}
        return Product(tables, statuses, +Counter(counts))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        cost, minima = self.model.cost.column, {}
        for found in run.map_parts("overview", functools.partial(_minima, cost)):
            minima |= {name: row for name, row in found.items() if name not in minima or row[cost] < minima[name][cost]}
        minima = dict(sorted(minima.items(), key=lambda item: item[1][TYPE.column]))
        best = min(minima.values(), key=lambda row: row[cost], default=None)
        title = f"{endpoint_name(self.model.origin, 'Origin')} to {endpoint_name(self.model.destination, 'target')}"
        summary = {"title": title, "cost": cost, "best": best, "minima": minima, "picture": self.model.picture()}
        return Finding(
            self._answer(best, statuses),
            summary,
            {"axes": pixel_axes(self.grid)},
            warnings=self._warnings(best, statuses),
        )

    def _warnings(self, best: dict[str, Any] | None, statuses: Counter[str]) -> list[str]:
        warnings = []
        if best:
            dates = (np.array([best[each.column]]) for each in (DEPART, FLIGHT_TIME))
            warnings += on_an_edge(self.grid, "The best cell", *dates)
        if lost := sum(statuses[cause] for cause in _GAVE_UP):
            warnings.append(f"The solver gave up on {counted(lost, 'cell')}, so the best leaves out any arc there.")
        return warnings

    def _answer(self, best: dict[str, Any] | None, statuses: Counter[str]) -> str:
        if best is None:
            reason = "is within the limits" if statuses[OUTSIDE_LIMITS] else "has a transfer"
            return f"None of the {counted(self.cases, 'cell')} {reason}."
        return self.model.describe(best, self.grid.depart.scale)
