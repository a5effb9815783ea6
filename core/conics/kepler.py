"""`orbitsweep.kepler`: two-body propagation of blocks of cases."""

import numpy as np
from numpy.typing import ArrayLike

from ..batches import as_cases
from ..jit.blocks import BLOCK, WIDTH, fill, fill_vector, get, load, load_vector, put, store, store_vector
from ..jit.decorators import entry, kernel
from ..jit.lanes import where
from ..jit.vectors import write
from ..jit.workspace import workspace
from .universal import coast, coast_lanes

R, V, END_R, END_V, MU, DURATION, _SETTLED, SIZE = (BLOCK * row for row in (0, 3, 6, 9, 12, 13, 14, 15))


@kernel
def coast_block(work: np.ndarray, count: int) -> None:
    """Fill END_R and END_V: in lanes, and then one by one for the few that those leave unsettled."""
    for i in range(0, count, WIDTH):
        r, v = load_vector(work, R + i), load_vector(work, V + i)
        r, v, settled = coast_lanes(load(work, MU + i), r, v, load(work, DURATION + i))
        store_vector(work, END_R + i, r)
        store_vector(work, END_V + i, v)
        store(work, _SETTLED + i, where(settled, 1.0, 0.0))
    for i in range(count):
        if not work[_SETTLED + i]:
            position, velocity = coast(work[MU + i], get(work, R + i), get(work, V + i), work[DURATION + i])
            put(work, END_R + i, position)
            put(work, END_V + i, velocity)


@entry
def _kepler_cases(
    mu: np.ndarray, r: np.ndarray, v: np.ndarray, dt: np.ndarray, work: np.ndarray, ends: np.ndarray
) -> None:
    for first in range(0, len(ends), BLOCK):
        count = min(BLOCK, len(ends) - first)
        fill(work, MU, mu, first, count)
        fill(work, DURATION, dt, first, count)
        fill_vector(work, R, r, first, count)
        fill_vector(work, V, v, first, count)
        coast_block(work, count)
        for i in range(count):
            write(ends, first + i, 0, get(work, END_R + i))
            write(ends, first + i, 3, get(work, END_V + i))


def coast_states(mu: ArrayLike, r: ArrayLike, v: ArrayLike, dt: ArrayLike) -> np.ndarray:
    """`kepler`, with position and velocity in one row of six."""
    shape, (mus, positions, velocities, durations) = as_cases(mu=(mu, 0), r=(r, 3), v=(v, 3), dt=(dt, 0))
    ends = np.empty((len(mus), 6))
    _kepler_cases(mus, positions, velocities, durations, workspace(SIZE), ends)
    return ends.reshape(*shape, 6)


def kepler(mu: ArrayLike, r: ArrayLike, v: ArrayLike, dt: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Position and velocity after `dt` seconds of two-body motion, for one case or arrays of cases.

    A case with a zero radius, a mu that is not positive or a number that is not finite gives NaN.

    >>> kepler(1.0, [1, 0, 0], [0, 1, 0], np.pi / 2)[0].round(12).tolist()[1]
    1.0
    """
    ends = coast_states(mu, r, v, dt)
    return ends[..., :3], ends[..., 3:]
