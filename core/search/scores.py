"""How points compare: the lesser violation wins, and then the lesser cost (Deb's feasibility rules, 2000)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ON_A_BOUND = 1e-6  # of a variable's range


class Scores(NamedTuple):
    """One row for each point. Cost and violation are infinite where there is no answer."""

    cost: np.ndarray
    violation: np.ndarray
    residuals: np.ndarray  # must be zero
    margins: np.ndarray  # must not be negative


Scorer = Callable[[np.ndarray], Scores]


def ranking(cost: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Indices along the last axis, the best first."""
    return np.lexsort((cost, violation))


def cluster(points: np.ndarray, radius: float) -> np.ndarray:
    """For points in order of merit, the index of the first that lies within `radius` of each on every axis."""
    leaders, first_axis = np.full(len(points), -1), points[:, :1].sum(axis=1)
    for index in range(len(points)):
        if leaders[index] < 0:
            near = np.flatnonzero((leaders < 0) & (np.abs(first_axis - first_axis[index]) <= radius))
            leaders[near[np.abs(points[near] - points[index]).max(axis=1, initial=0.0) <= radius]] = index
    return leaders


def on_bounds(point: np.ndarray) -> np.ndarray:
    """For each variable of a point in the unit cube: -1 on its lower bound, 1 on its upper, and else 0."""
    return (point > 1.0 - _ON_A_BOUND).astype(int) - (point < _ON_A_BOUND)
