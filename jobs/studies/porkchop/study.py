"""The `porkchop` study: every transfer on a grid of dates."""

import functools
from collections import Counter
from typing import Annotated, Any

import numpy as np

from ....core.errors import InputError, suggest
from ....core.sky.timescales import format_date, from_mjd
from ....results.parts import make_table
from ....results.run import Run
from ....results.text import counted, format_duration
from ...arcs import interleave
from ...model import Model
from ...models.common.endpoints import end_name
from ...models.transfer import Transfer
from ...schema.limits import read_limits, within
from ...schema.sections import inside, one_of
from ...statuses import OUTSIDE_LIMITS, Statuses
from ...study import Finding, Plan, Product, Tables, cases_per_shard, require_few_enough
from ..common.date_grid import DateGrid, OverDates
from ..common.overview import overview, pixel_axes

_MOST_ROWS_A_SHARD = 1 << 19


class Porkchop(OverDates):
    columns: list[str] | None = None
    branches: Annotated[str, one_of("best", "all")] = "best"

    def plan(self, model: Model, seed: int) -> Plan:
        return PorkchopPlan(self, *self.date_grid(model))


def choose_columns(wanted: list[str] | None, model: Transfer) -> list[str]:
    """The columns to store. Each may be named with or without its unit, and `status` is always there."""
    known = model.column_names()
    names = {name: name for name in [*known, "status"]} | {output.name: output.column for output in model.outputs()}
    for name in wanted or []:
        if name.lower() not in names:
            raise InputError(f'"{name}" is not a column. {suggest(name, known)}', "study.columns")
    if wanted == []:
        raise InputError("is empty. Name a column, or remove the key to keep them all.", "study.columns")
    return list(dict.fromkeys([*(names[name.lower()] for name in wanted or known), "status"]))


class PorkchopPlan(Plan):
    """A shard is a run of whole rows of the grid, or a piece of one very long row."""

    tables = ("cells", "overview")

    def __init__(self, study: Porkchop, model: Transfer, grid: DateGrid) -> None:
        self.model, self.grid, self.all_branches = model, grid, study.branches == "all"
        require_few_enough(grid.cells)
        with inside("model"):
            target = model.destination
        grid.require_covered(model, target)
        with inside("study.limits"):
            self.limits = read_limits(study.limits, model.outputs())
        self.columns = choose_columns(study.columns, model)
        rows_a_cell = len(model.families()) if self.all_branches else 1
        cells = cases_per_shard(grid.cells, model.seconds_per_case(), _MOST_ROWS_A_SHARD // rows_a_cell)
        self._width = min(cells, grid.across.size)
        self._height = cells // self._width
        self._pieces = -(-grid.across.size // self._width)
        self.shards = self._pieces * -(-grid.depart.size // self._height)
        self.cases, self.seconds = grid.cells, grid.cells * model.seconds_per_case()
        self.stored_bytes = grid.cells * rows_a_cell * 3.5 * len(self.columns)

    def _extent(self, shard: int) -> tuple[range, range]:
        band, piece = divmod(shard, self._pieces)
        rows = range(self.grid.depart.size)[band * self._height :][: self._height]
        return rows, range(self.grid.across.size)[piece * self._width :][: self._width]

    def size(self, shard: int) -> int:
        rows, columns = self._extent(shard)
        return len(rows) * len(columns)

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        model, extent = self.model, self._extent(shard)
        tile = self.grid.tile(model, *extent)
        grid = tile.grid(functools.partial(model.states, model.destination))
        if self.all_branches:
            arcs = interleave(list(model.solve(grid, tile.departs)))
        else:
            arcs = model.cheapest(grid, tile.departs)
        kept = np.flatnonzero(within(self.limits, arcs.column, len(arcs)) & arcs.ok) if self.limits else None
        statuses = Statuses(arcs.codes).counts() if kept is None else Statuses(arcs.codes).counts_within(len(kept))
        cells = make_table((arcs if kept is None else arcs.take(kept)).columns(self.columns))
        return Product({"cells": cells, "overview": overview(model, self.grid, *extent, arcs, kept)}, statuses)

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        cost, minima = self.model.cost_column, {}
        for batch in run.batches("overview"):
            kinds, costs = np.minimum(batch["type"].to_numpy(), 3), batch[cost].to_numpy()
            for kind in np.unique(kinds):
                index = int(np.argmin(np.where(kinds == kind, costs, np.inf)))
                name = f"type_{kind}" if kind < 3 else "multi_revolution"
                if name not in minima or costs[index] < minima[name][cost]:
                    row = batch.select(self.model.column_names()).slice(index, 1).to_pylist()[0]
                    minima[name] = row | {"status": "ok"}
        minima = dict(sorted(minima.items(), key=lambda item: item[1]["type"]))
        best = min(minima.values(), key=lambda row: row[cost], default=None)
        title = f"{end_name(self.model.origin, 'Origin')} to {end_name(self.model.destination, 'target')}"
        summary = {"title": title, "cost": cost, "best": best, "minima": minima}
        return Finding(self._answer(best, statuses), summary, {"axes": pixel_axes(self.grid)})

    def _answer(self, best: dict[str, Any] | None, statuses: Counter[str]) -> str:
        if best is None:
            reason = "is within the limits" if statuses[OUTSIDE_LIMITS] else "has a transfer"
            return f"None of the {counted(self.cases, 'cell')} {reason}."
        return describe_arc(best, self.grid.depart.scale, "Least")


def describe_arc(arc: dict[str, Any], scale: str, lead: str) -> str:
    depart, arrive = (format_date(float(from_mjd(arc[f"{end}_mjd_tdb"])), scale) for end in ("depart", "arrive"))
    days = arc["flight_time_d"]
    when = f"leaving {depart} for {f'{days:g} days' if days >= 3 else format_duration(days * 86400)}"
    when += f", arriving {arrive} (type {arc['type']})"
    if "c3_km2_s2" not in arc:
        burns = f"Burns: {arc['dv_depart_km_s']:.6f} and {arc['dv_arrive_km_s']:.6f} km/s."
        return f"{lead} total dv {arc['dv_total_km_s']:.6f} km/s, {when}.\n{burns}"
    angles = f"DLA {arc['dla_deg']:.3f} deg, RLA {arc['rla_deg']:.3f} deg"
    return (
        f"{lead} C3 {arc['c3_km2_s2']:.5f} km2/s2, {when}.\n{angles}, arrival speed {arc['vinf_arrive_km_s']:.5f} km/s."
    )
