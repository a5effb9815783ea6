"""Reductions that workers apply where the data is made."""

import numpy as np

from .batches import dense
from .jit.decorators import entry


def least_in_groups(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each group from 0 to count - 1, where its least finite value is (the first, in a tie), or -1."""
    winners = np.full(count, -1, np.int64)
    _find_least(dense(groups, np.int64), dense(values, float), np.full(count, np.inf), winners)
    return winners


@entry
def _find_least(groups: np.ndarray, values: np.ndarray, least: np.ndarray, winners: np.ndarray) -> None:
    for index in range(len(values)):
        group = groups[index]
        if values[index] < least[group]:
            least[group], winners[group] = values[index], index
