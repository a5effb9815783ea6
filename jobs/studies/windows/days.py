"""The first stage of a survey: each departure's best feasible arrival."""

import functools
from collections import Counter

import numpy as np
import pyarrow as pa

from ....core import transfers
from ....results.parts import make_table
from ...models.legs import Legs, concatenate
from ...statuses import OUTSIDE_LIMITS, Statuses
from ...study import Product
from ..date_grid import DateGrid, Tile
from .judge import Judge, Scored

_CELLS_AT_ONCE = 1 << 17


def score_tile(judge: Judge, tile: Tile, target: int) -> Scored:
    grid = tile.grid(functools.partial(judge.targets.at, judge.model, target))
    return judge.best_family(judge.model.solve(grid, tile.departs), target)


def tiles(judge: Judge, grid: DateGrid, rows: range) -> list[Tile]:
    height = max(1, _CELLS_AT_ONCE // grid.across.size)
    return [grid.tile(judge.model, rows[k : k + height], range(grid.across.size)) for k in range(0, len(rows), height)]


def scan_days(judge: Judge, grid: DateGrid, targets: list[int], rows: range, keep_cells: bool) -> Product:
    """A row for each target and departure, in that order."""
    winners, notes, cells, statuses = [], [], [], Counter[str]()
    pieces = tiles(judge, grid, rows)
    for target in targets:
        for tile in pieces:
            scored = score_tile(judge, tile, target)
            legs, note = _reduce(scored, len(tile.departs))
            winners.append(legs)
            notes.append(note)
            feasible = scored.broken == 0
            statuses += Statuses(scored.legs.codes).counts_within(int(np.count_nonzero(feasible)))
            if keep_cells:
                cells.append((target, scored.legs.take(np.flatnonzero(feasible))))
    least_c3, binding, feasible = np.concatenate(notes, axis=1) if notes else np.empty((3, 0))
    legs, which = concatenate(winners), np.repeat(np.array(targets, int), len(rows))
    outcome = Statuses(legs.codes.copy())
    outcome.fail(feasible == 0, OUTSIDE_LIMITS)
    patterns, codes = np.unique(binding, return_inverse=True)
    extra = {"least_c3_km2_s2": least_c3, "binding": labels(codes, [judge.name_rules(int(bits)) for bits in patterns])}
    tables = {"days": leg_table(judge, which, legs.blanked(feasible == 0), extra, outcome)}
    if keep_cells:
        which = np.repeat(np.array([target for target, _ in cells], int), [len(legs) for _, legs in cells])
        tables["cells"] = leg_table(judge, which, concatenate([legs for _, legs in cells]))
    return Product(tables, statuses)


def _reduce(scored: Scored, days: int) -> tuple[Legs, np.ndarray]:
    """Each day's winner; and rows of its least C3 whatever the limits, the rules that bind, and whether it is feasible.

    A rule binds on an infeasible day if lifting that one alone would make the day feasible.
    """
    cost, broken = scored.cost.reshape(days, -1), scored.broken.reshape(days, -1)
    best = cost.argmin(axis=1)
    feasible = cost[np.arange(days), best] < np.inf
    binding, stuck = np.zeros(days), broken[~feasible]
    binding[~feasible] = np.bitwise_or.reduce(stuck * (np.bitwise_count(stuck) == 1), axis=1)
    best[~feasible] = stuck.argmin(axis=1)  # a cell with an arc, if the day has one
    least_c3 = np.fmin.reduce(scored.legs.costs[transfers.DEPART_SQUARED].reshape(days, -1), axis=1)
    return scored.legs.take(np.arange(days) * cost.shape[1] + best), np.stack([least_c3, binding, feasible])


def labels(codes: np.ndarray, names: list[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(names, pa.string()))


def target_labels(judge: Judge, which: np.ndarray) -> pa.Array:
    distinct, codes = np.unique(which, return_inverse=True)
    return labels(codes, [judge.targets.names[target] for target in distinct])


def leg_table(
    judge: Judge, which: np.ndarray, legs: Legs, extra: dict | None = None, statuses: Statuses | None = None
) -> pa.Table:
    scored = judge.score(legs, which)
    columns = {name: scored.column(name) for name in judge.column_names()}
    outcome = (statuses or Statuses(legs.codes)).column()
    return make_table({"target": target_labels(judge, which), **columns, **(extra or {}), "status": outcome})
