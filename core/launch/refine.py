"""Polishing many two-dimensional minima at once, without derivatives, since limits make the costs jump."""

import math
from collections.abc import Callable

import numpy as np

Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A cost for each pair of a problem's number and a point x + iy; infinite outside the limits."""

_GOLDEN_ANGLE = math.pi * (3.0 - math.sqrt(5.0))
_DIRECTIONS = np.exp(2j * math.pi * np.arange(8) / 8)
_FINEST = 1e-3  # of a grid's step: the search ends when its reach is shorter
_MOST_ROUNDS = 40
_EXPANSION, _CONTRACTION = 1.2, 0.3  # of the reach, after a round that gains and after one that does not
_LEAST_GAIN = 1e-11  # of the cost: less is rounding error


def refine(cost: Cost, values: np.ndarray) -> np.ndarray:
    """Compass search from the origin, whose costs are `values`, in units of a grid's steps.

    The compass turns every round, and also tries the way it last went, so that it follows a narrow valley.
    Each problem's path depends on its own costs alone.
    """
    points, values = np.zeros(len(values), complex), values.copy()
    reach, heading = np.full(len(points), 0.5), np.ones(len(points), complex)
    for turn in range(_MOST_ROUNDS):
        active = np.flatnonzero(reach > _FINEST)
        if not len(active):
            break
        compass = np.broadcast_to(_DIRECTIONS * np.exp(1j * _GOLDEN_ANGLE * turn), (len(active), len(_DIRECTIONS)))
        moves = reach[active, None] * np.concatenate(
            [compass, heading[active, None] * np.exp([0, 0.1j, -0.1j])], axis=1
        )
        costs = cost(np.repeat(active, moves.shape[1]), (points[active, None] + moves).ravel()).reshape(moves.shape)
        stuck = costs.min(axis=1) >= values[active]
        _reach_limits(cost, active, points[active], moves, costs, stuck)
        best = np.arange(len(active)), costs.argmin(axis=1)
        better = costs[best] < values[active] - _LEAST_GAIN * np.abs(values[active])
        moved, move = active[better], moves[best][better]
        points[moved], values[moved], heading[moved] = points[moved] + move, costs[best][better], move / np.abs(move)
        reach[active] *= np.where(better, _EXPANSION, _CONTRACTION)
    return points


def _reach_limits(
    cost: Cost, problems: np.ndarray, centres: np.ndarray, moves: np.ndarray, costs: np.ndarray, stuck: np.ndarray
) -> None:
    """Swing each stuck compass's last feasible arms up to the limit beside them, to search along it."""
    arms = len(_DIRECTIONS)
    feasible = np.isfinite(costs[:, :arms])
    row, arm = np.nonzero(stuck[:, None] & (feasible != np.roll(feasible, -1, axis=1)))
    if not len(row):
        return
    inside, swing = np.where(feasible[row, arm], arm, (arm + 1) % arms), np.where(feasible[row, arm], 1j, -1j)
    move, value = moves[row, inside], costs[row, inside]
    for cut in 5.0 ** np.arange(1, 5):
        trials = move[:, None] * np.exp(swing[:, None] * 2.0 * math.pi / arms * np.arange(1, 5) / cut)
        found = cost(np.repeat(problems[row], 4), (centres[row, None] + trials).ravel()).reshape(-1, 4)
        last = np.arange(len(row)), np.isfinite(found).cumprod(axis=1).sum(axis=1)
        move, value = np.column_stack([move, trials])[last], np.column_stack([value, found])[last]
    moves[row, inside], costs[row, inside] = move, value
