"""Lagrange interpolation, as the reader of an ephemeris file does it."""

import numpy as np

from .batches import dense
from .jit.decorators import entry

DEGREE = 7


def lagrange(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rows of `values` at the wanted times, each from the DEGREE + 1 points around it. `times` must increase."""
    count = min(DEGREE + 1, len(times))
    firsts = np.clip(np.searchsorted(times, wanted) - count // 2, 0, len(times) - count)
    found = np.zeros((len(wanted), values.shape[1]))
    _interpolate(dense(times), dense(values), dense(wanted), firsts, count, found)
    return found


@entry
def _interpolate(
    times: np.ndarray, values: np.ndarray, wanted: np.ndarray, firsts: np.ndarray, count: int, found: np.ndarray
) -> None:
    for row in range(len(wanted)):
        for point in range(firsts[row], firsts[row] + count):
            above = below = 1.0
            for other in range(firsts[row], firsts[row] + count):
                if other != point:
                    above *= wanted[row] - times[other]
                    below *= times[point] - times[other]
            for column in range(values.shape[1]):
                found[row, column] += above / below * values[point, column]
