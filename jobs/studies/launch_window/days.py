"""The first stage of a survey: each departure's best feasible arrival."""

import functools
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ....results.parts import make_table
from ...arcs import DLA, Arcs, concatenate
from ...statuses import OUTSIDE_LIMITS, Statuses
from ...study import Product
from ..common.date_grid import DateGrid, Tile
from ..common.labels import labels
from .scoring import Scored, Scoring
from .site import UNREACHABLE_DLA

_CELLS_AT_ONCE = 1 << 17


def families_of(scoring: Scoring, tile: Tile, target: int) -> Iterable[Arcs]:
    return scoring.model.solve(tile.grid(functools.partial(scoring.targets.at, scoring.model, target)), tile.departs)


def score_tile(scoring: Scoring, tile: Tile, target: int) -> Scored:
    return scoring.best_family(families_of(scoring, tile, target), target, tile.departs)


def tiles(scoring: Scoring, grid: DateGrid, rows: range) -> list[Tile]:
    height = max(1, _CELLS_AT_ONCE // grid.across.size)
    return [
        grid.tile(scoring.model, rows[k : k + height], range(grid.across.size)) for k in range(0, len(rows), height)
    ]


def scan_days(scoring: Scoring, grid: DateGrid, targets: list[int], rows: range, keep_cells: bool) -> Product:
    """A row for each target and departure, in that order."""
    winners, notes, cells, statuses = [], [], [], Counter[str]()
    pieces = tiles(scoring, grid, rows)
    for target in targets:
        for tile in pieces:
            scored = score_tile(scoring, tile, target)
            arcs, note = _reduce(scoring, scored, len(tile.departs))
            winners.append(arcs)
            notes.append(note)
            feasible = scored.broken == 0
            statuses += Statuses(scored.arcs.codes).counts_within(int(np.count_nonzero(feasible)))
            if keep_cells:
                cells.append((target, scored.arcs.take(np.flatnonzero(feasible))))
    least_c3, binding, feasible, unreachable = np.concatenate(notes, axis=1) if notes else np.empty((4, 0))
    arcs, which = concatenate(winners), np.repeat(np.array(targets, int), len(rows))
    outcome = Statuses(arcs.codes.copy())
    outcome.fail(feasible == 0, OUTSIDE_LIMITS)
    patterns, codes = np.unique(binding, return_inverse=True)
    extra = {
        "least_c3_km2_s2": least_c3,
        "binding": labels([scoring.name_rules(int(bits)) for bits in patterns], codes),
    }
    extra |= {UNREACHABLE_DLA: unreachable} if scoring.site else {}
    tables = {"days": arc_table(scoring, which, arcs.blanked(feasible == 0), extra, outcome)}
    if keep_cells:
        which = np.repeat(np.array([target for target, _ in cells], int), [len(arcs) for _, arcs in cells])
        tables["cells"] = arc_table(scoring, which, concatenate([arcs for _, arcs in cells]))
    return Product(tables, statuses)


def _reduce(scoring: Scoring, scored: Scored, days: int) -> tuple[Arcs, np.ndarray]:
    """Each day's winner; and rows of its least C3 whatever the limits, the rules that bind, whether it is feasible,
    and UNREACHABLE_DLA.

    The rules that bind are those that block an infeasible day. Relax any one of them, and the day has a transfer.
    """
    cost, broken = scored.cost.reshape(days, -1), scored.broken.reshape(days, -1)
    best = cost.argmin(axis=1)
    feasible = cost[np.arange(days), best] < np.inf
    binding, stuck = np.zeros(days), broken[~feasible]
    alone = scored.broken_alone(np.repeat(~feasible, cost.shape[1]))
    binding[~feasible] = np.bitwise_or.reduce(alone.reshape(stuck.shape), axis=1)
    best[~feasible] = stuck.argmin(axis=1)  # a cell with an arc, if the day has one
    least_c3, unreachable = np.fmin.reduce(scored.least_c3.reshape(days, -1), axis=1), np.full(days, np.nan)
    if scoring.site is not None and (but_for_site := stuck == 1 << scoring.rules.index("site")).any():
        costs, dla = (scored.column(each.column).reshape(days, -1)[~feasible] for each in (scoring.objective, DLA))
        chosen = np.arange(len(stuck)), np.where(but_for_site, scoring.sign * costs, np.inf).argmin(axis=1)
        unreachable[~feasible] = np.where(but_for_site[chosen], dla[chosen], np.nan)
    return scored.arcs.take(np.arange(days) * cost.shape[1] + best), np.stack(
        [least_c3, binding, feasible, unreachable]
    )


def target_labels(scoring: Scoring, which: np.ndarray) -> pa.Array:
    distinct, codes = np.unique(which, return_inverse=True)
    return labels([scoring.targets.names[target] for target in distinct], codes)


def arc_table(
    scoring: Scoring, which: np.ndarray, arcs: Arcs, extra: dict | None = None, statuses: Statuses | None = None
) -> pa.Table:
    scored = scoring.unjudged(arcs, which)
    columns = {name: scored.column(name) for name in scoring.column_names()}
    outcome = (statuses or Statuses(arcs.codes)).column()
    return make_table({"target": target_labels(scoring, which), **columns, **(extra or {}), "status": outcome})
