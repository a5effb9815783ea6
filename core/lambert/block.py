"""Lambert problems in blocks: fill a workspace, solve it, read the velocities.

A workspace is a flat array with one row of BLOCK numbers for each name below. The loops are short so that
the processor overlaps the square roots and divisions of neighbouring lanes.
"""

import math

import numpy as np

from .. import status
from ..jit.decorators import inlined, kernel, unsigned
from ..jit.elementary import atan2
from ..jit.lanes import Real, any_lane, lane_access, where
from ..jit.vectors import Vector, dot, norm
from .direct import first_guess, improve
from .geometry import Triangle, defect, triangle, velocities
from .roots import branch_root, direct_root, divide_branches

BLOCK = 64
WIDTH = 8
load, store = lane_access(WIDTH)

R1, R2, NORMAL, V1, V2, _PLANE = (3 * BLOCK * row for row in range(6))
MU, TOF, WAY, STATUS, _DEFECT, _X, _SETTLED = (BLOCK * row for row in range(18, 25))
_RADIUS1, _RADIUS2, _CHORD, _GAMMA, _LAM, _LAM_S, _K, _TIME = (BLOCK * row for row in range(25, 33))
SIZE = 33 * BLOCK
"""A caller may keep rows of its own after this."""


@inlined
def put(work: np.ndarray, at: int, vector: Vector) -> None:
    """Write one case's vector, where `at` is its first row plus the case's place in the block."""
    work[unsigned(at)], work[unsigned(at + BLOCK)], work[unsigned(at + 2 * BLOCK)] = vector


@inlined
def get(work: np.ndarray, at: int) -> Vector:
    return work[unsigned(at)], work[unsigned(at + BLOCK)], work[unsigned(at + 2 * BLOCK)]


@inlined
def load_vector(work: np.ndarray, at: int) -> Vector:
    return load(work, at), load(work, at + BLOCK), load(work, at + 2 * BLOCK)


@inlined
def store_vector(work: np.ndarray, at: int, vector: Vector) -> None:
    store(work, at, vector[0])
    store(work, at + BLOCK, vector[1])
    store(work, at + 2 * BLOCK, vector[2])


@kernel
def prepare(work: np.ndarray, count: int) -> None:
    """Work out the geometry from MU, R1, R2, TOF, NORMAL and WAY. Any number of solves may follow."""
    for i in range(0, count, WIDTH):
        r1, r2, normal = load_vector(work, R1 + i), load_vector(work, R2 + i), load_vector(work, NORMAL + i)
        shape = triangle(load(work, MU + i), r1, r2, load(work, TOF + i), normal, load(work, WAY + i))
        store_vector(work, _PLANE + i, shape.plane)
        store_vector(work, _RADIUS1 + i, (shape.radius1, shape.radius2, shape.chord))
        store_vector(work, _GAMMA + i, (shape.gamma, shape.lam, shape.lam_s))
        store(work, _K + i, shape.k)
        store(work, _TIME + i, shape.time)
        store(work, _DEFECT + i, defect(shape))


@kernel
def _finish(work: np.ndarray, count: int) -> None:
    """Turn the roots into V1 and V2, which are NaN where STATUS is not OK."""
    for i in range(0, count, WIDTH):
        radius1, radius2, chord = load_vector(work, _RADIUS1 + i)
        gamma, lam, lam_s = load_vector(work, _GAMMA + i)
        r1, r2, plane = load_vector(work, R1 + i), load_vector(work, R2 + i), load_vector(work, _PLANE + i)
        k, time = load(work, _K + i), load(work, _TIME + i)
        shape = Triangle(r1, r2, plane, radius1, radius2, chord, gamma, lam, lam_s, k, time)
        code = load(work, STATUS + i)
        solvable = code == status.OK
        v1, v2 = velocities(shape, where(solvable, load(work, _X + i), math.nan))
        store_vector(work, V1 + i, v1)
        store_vector(work, V2 + i, v2)
        store(work, STATUS + i, where(solvable & ~(abs(v1[0] + v2[0]) < math.inf), status.NOT_CONVERGED, code))


@kernel
def _direct_roots(work: np.ndarray, count: int) -> None:
    """The arcs with no whole revolution: two steps in lanes, a third where needed, then any rest one by one."""
    for i in range(0, count, WIDTH):
        store(work, _X + i, first_guess(load(work, _LAM + i), load(work, _TIME + i)))
        store(work, STATUS + i, load(work, _DEFECT + i))
    for _ in range(2):
        for i in range(0, count, WIDTH):
            x, settled = improve(load(work, _X + i), load(work, _LAM + i), load(work, _K + i), load(work, _TIME + i))
            store(work, _X + i, x)
            store(work, _SETTLED + i, where(settled, 1.0, 0.0))
    for i in range(0, count, WIDTH):
        unsettled = load(work, _SETTLED + i) == 0.0
        if any_lane(unsettled):
            x, settled = improve(load(work, _X + i), load(work, _LAM + i), load(work, _K + i), load(work, _TIME + i))
            store(work, _X + i, where(unsettled, x, load(work, _X + i)))
            store(work, _SETTLED + i, where(unsettled & ~settled, 0.0, 1.0))
            for j in range(i, min(i + WIDTH, count)):
                if work[_SETTLED + j] == 0.0 and work[STATUS + j] == status.OK:
                    work[_X + j] = direct_root(work[_LAM + j], work[_K + j], work[_TIME + j])


@kernel
def _branch_roots(work: np.ndarray, count: int, revolutions: int, large: bool) -> None:
    """The arcs with one or more whole revolutions, on the branch with the larger or the smaller axis."""
    for i in range(count):
        work[STATUS + i] = work[_DEFECT + i]
        if work[STATUS + i] == status.OK:
            lam, k, time = work[_LAM + i], work[_K + i], work[_TIME + i]
            divide = divide_branches(lam, k, time, revolutions)
            if math.isnan(divide):
                work[STATUS + i] = status.TOO_SHORT
            else:
                work[_X + i] = branch_root(lam, k, time, revolutions, divide, large)


@kernel
def solve(work: np.ndarray, count: int, revolutions: int, large: bool) -> None:
    """Fill V1, V2 and STATUS for the prepared problems."""
    if revolutions == 0:
        _direct_roots(work, count)
    else:
        _branch_roots(work, count, revolutions, large)
    _finish(work, count)


@inlined
def transfer_angle(work: np.ndarray, i: int) -> Real:
    """The angle from R1 to R2 along the motion, 0 to 2 pi, of the lanes from i."""
    short = atan2(norm(load_vector(work, _PLANE + i)), dot(load_vector(work, R1 + i), load_vector(work, R2 + i)))
    return where(load(work, _LAM + i) < 0.0, 2.0 * math.pi - short, short)
