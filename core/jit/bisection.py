"""A binary search that compiles and loads far sooner than numba's searchsorted."""

import numpy as np

from .decorators import inlined


@inlined
def last_not_above(rising: np.ndarray, value: float) -> int:
    """Its index, or 0 if all are above."""
    low, high = 0, len(rising)
    while high - low > 1:
        middle = (low + high) >> 1
        if rising[middle] <= value:
            low = middle
        else:
            high = middle
    return low
