"""The workspace of the forces: a row of WIDTH numbers for each column of the table of cases, then those named here."""

import numpy as np

from ..jit.decorators import inlined
from ..jit.lanes import Real, lane_access
from ..jit.vectors import Vector, add, scale
from .columns import COLUMNS, MEMORY

WIDTH = 8
TERMS = 9  # of the polynomial of each signal
load, store = lane_access(WIDTH)

TRIAL = COLUMNS + MEMORY  # the state whose rates are wanted
SLOPES = TRIAL + 7  # the rates at each of the integrator's stages
SUNLIT = SLOPES + 16 * 7  # the share of the Sun in view at each stage
FULL_SUN = SUNLIT + 16  # the acceleration that all of it would give
TO_SHADOW = FULL_SUN + 1  # the distance to the shadow, which is negative inside it
PIECE_START = TO_SHADOW + 1  # the seconds from the middle of the signals' piece to the epoch
CLEARANCE = PIECE_START + 1  # the least of each third body's distance over its radius, squared
OWN = CLEARANCE + 1  # the integrator's
AIR = OWN + 64  # the thermosphere's
COEFFICIENTS = AIR + 112  # of the signals, to the end


@inlined
def row(work: np.ndarray, number: int) -> Real:
    return load(work, number * WIDTH)


@inlined
def set_row(work: np.ndarray, number: int, value: Real) -> None:
    store(work, number * WIDTH, value)


@inlined
def rows(work: np.ndarray, first: int) -> Vector:
    return row(work, first), row(work, first + 1), row(work, first + 2)


@inlined
def set_rows(work: np.ndarray, first: int, vector: Vector) -> None:
    set_row(work, first, vector[0])
    set_row(work, first + 1, vector[1])
    set_row(work, first + 2, vector[2])


@inlined
def signal_row(group: int) -> int:
    """Where the coefficients of a group of three signals start."""
    return COEFFICIENTS + 3 * TERMS * group


@inlined
def signals(work: np.ndarray, group: int, x: Real) -> Vector:
    first = signal_row(group)
    total = row(work, first), row(work, first + TERMS), row(work, first + 2 * TERMS)
    for k in range(first + 1, first + TERMS):
        total = add(scale(x, total), (row(work, k), row(work, k + TERMS), row(work, k + 2 * TERMS)))
    return total
