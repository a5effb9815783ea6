"""Lambert problems in blocks: fill a workspace, solve it, read the velocities.

The loops are short so that the processor overlaps the square roots and divisions of neighbouring lanes.
"""

import math

import numpy as np

from .. import status
from ..jit.blocks import BLOCK, WIDTH, get, load, load_vector, store, store_vector
from ..jit.decorators import inlined, kernel
from ..jit.elementary import atan2
from ..jit.lanes import Real, Truth, any_lane, where
from ..jit.vectors import dot, norm
from . import branches, direct
from .geometry import Triangle, defect, triangle, velocities
from .roots import root

R1, R2, NORMAL, V1, V2, _PLANE = (3 * BLOCK * row for row in range(6))
MU, TOF, WAY, REVOLUTIONS, SIDE, STATUS = (BLOCK * row for row in range(18, 24))  # SIDE is 1 for the larger axis, or -1
_RADIUS1, _RADIUS2, _CHORD, _LAM, _K, _TIME, _GAMMA, _LAM_S = (BLOCK * row for row in range(24, 32))
_DEFECT, _X, _SETTLED, _DIVIDE = (BLOCK * row for row in range(32, 36))
SIZE = 36 * BLOCK
"""A caller may keep rows of its own after this."""


@kernel
def prepare(work: np.ndarray, count: int) -> None:
    """Work out the geometry from MU, R1, R2, TOF, NORMAL and WAY. Any number of solves may follow."""
    for i in range(0, count, WIDTH):
        r1, r2, normal = load_vector(work, R1 + i), load_vector(work, R2 + i), load_vector(work, NORMAL + i)
        shape = triangle(load(work, MU + i), r1, r2, load(work, TOF + i), normal, load(work, WAY + i))
        store_vector(work, _PLANE + i, shape.plane)
        store_vector(work, _RADIUS1 + i, (shape.radius1, shape.radius2, shape.chord))
        store_vector(work, _LAM + i, (shape.lam, shape.k, shape.time))
        store_vector(work, _GAMMA + i, (shape.gamma, shape.lam_s, defect(shape)))


@kernel
def _finish(work: np.ndarray, count: int) -> None:
    """Turn the roots into V1 and V2, which are NaN where STATUS is not OK."""
    for i in range(0, count, WIDTH):
        radius1, radius2, chord = load_vector(work, _RADIUS1 + i)
        lam, k, time = load_vector(work, _LAM + i)
        r1, r2, plane = load_vector(work, R1 + i), load_vector(work, R2 + i), load_vector(work, _PLANE + i)
        gamma, lam_s = load(work, _GAMMA + i), load(work, _LAM_S + i)
        shape = Triangle(r1, r2, plane, radius1, radius2, chord, gamma, lam, lam_s, k, time)
        code = load(work, STATUS + i)
        solvable = code == status.OK
        v1, v2 = velocities(shape, where(solvable, load(work, _X + i), math.nan))
        store_vector(work, V1 + i, v1)
        store_vector(work, V2 + i, v2)
        store(work, STATUS + i, where(solvable & ~(abs(v1[0] + v2[0]) < math.inf), status.NOT_CONVERGED, code))


@kernel
def _direct_roots(work: np.ndarray, count: int) -> None:
    """The arcs with no whole revolution: two steps, and a third where needed."""
    for i in range(0, count, WIDTH):
        store(work, _X + i, direct.first_guess(load(work, _LAM + i), load(work, _TIME + i)))
        store(work, _SETTLED + i, 0.0)
    for _ in range(3):
        for i in range(0, count, WIDTH):
            if any_lane(load(work, _SETTLED + i) == 0.0):
                lam, k, time = load_vector(work, _LAM + i)
                _take_step(work, i, direct.improve(load(work, _X + i), lam, k, time))


@kernel
def _branch_roots(work: np.ndarray, count: int) -> None:
    """The arcs with whole revolutions: two steps to the quickest arc, and up to three from there."""
    for i in range(0, count, WIDTH):
        lam, k, time = load_vector(work, _LAM + i)
        revolutions = load(work, REVOLUTIONS + i)
        store(work, _SETTLED + i, where(revolutions > 0.0, 0.0, load(work, _SETTLED + i)))
        _rule_out(work, i, time < revolutions * math.pi)
        if any_lane(_wants_branch(work, i)):
            start = branches.minimum_guess(lam, revolutions)
            store(work, _DIVIDE + i, branches.towards_minimum(start, lam, k, revolutions).x)
    for i in range(0, count, WIDTH):
        if any_lane(_wants_branch(work, i)):
            lam, k, time = load_vector(work, _LAM + i)
            revolutions, side = load(work, REVOLUTIONS + i), load(work, SIDE + i)
            least = branches.towards_minimum(load(work, _DIVIDE + i), lam, k, revolutions)
            _rule_out(work, i, (revolutions > 0.0) & (time < least.time - least.doubt))
            guess = where(least.doubt < math.inf, branches.branch_guess(least, time, revolutions, side), math.nan)
            store(work, _X + i, where(revolutions > 0.0, guess, load(work, _X + i)))
            store(work, _DIVIDE + i, least.x)
    for _ in range(3):
        for i in range(0, count, WIDTH):
            if any_lane(_wants_branch(work, i)):
                lam, k, time = load_vector(work, _LAM + i)
                x, revolutions, side = load(work, _X + i), load(work, REVOLUTIONS + i), load(work, SIDE + i)
                moved, settled = branches.improve(x, lam, k, time, revolutions, load(work, _DIVIDE + i), side)
                _take_step(work, i, (moved, settled & (revolutions > 0.0)))


@inlined
def _wants_branch(work: np.ndarray, i: int) -> Truth:
    return (load(work, REVOLUTIONS + i) > 0.0) & (load(work, _SETTLED + i) == 0.0)


@inlined
def _rule_out(work: np.ndarray, i: int, too_short: Truth) -> None:
    code = load(work, STATUS + i)
    store(work, STATUS + i, where(too_short & (code == status.OK), status.TOO_SHORT, code))
    store(work, _SETTLED + i, where(too_short, 1.0, load(work, _SETTLED + i)))


@inlined
def _take_step(work: np.ndarray, i: int, step: tuple[Real, Truth]) -> None:
    """Move the lanes that have not settled yet."""
    moving = load(work, _SETTLED + i) == 0.0
    store(work, _X + i, where(moving, step[0], load(work, _X + i)))
    store(work, _SETTLED + i, where(moving & ~step[1], 0.0, 1.0))


@kernel
def _stragglers(work: np.ndarray, count: int) -> None:
    """Whatever the lanes left unsettled, one by one."""
    for first in range(0, count, WIDTH):
        if any_lane(load(work, _SETTLED + first) == 0.0):
            for i in range(first, min(first + WIDTH, count)):
                if work[_SETTLED + i] == 0.0 and work[STATUS + i] == status.OK:
                    lam, k, time = get(work, _LAM + i)
                    work[_X + i], work[STATUS + i] = root(lam, k, time, int(work[REVOLUTIONS + i]), work[SIDE + i] > 0)


@kernel
def solve(work: np.ndarray, count: int) -> None:
    """Fill V1, V2 and STATUS for the prepared problems, with their REVOLUTIONS and SIDE."""
    some_direct = some_branch = False
    for i in range(0, count, WIDTH):
        store(work, STATUS + i, load(work, _DEFECT + i))
        some_direct |= any_lane(load(work, REVOLUTIONS + i) == 0.0)
        some_branch |= any_lane(load(work, REVOLUTIONS + i) > 0.0)
    if some_direct:
        _direct_roots(work, count)
    if some_branch:
        _branch_roots(work, count)
    _stragglers(work, count)
    _finish(work, count)


@inlined
def transfer_angle(work: np.ndarray, i: int) -> Real:
    """The angle from R1 to R2 along the motion, 0 to 2 pi, of the lanes from i."""
    short = atan2(norm(load_vector(work, _PLANE + i)), dot(load_vector(work, R1 + i), load_vector(work, R2 + i)))
    return where(load(work, _LAM + i) < 0.0, 2.0 * math.pi - short, short)
