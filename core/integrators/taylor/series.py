"""The series of a position, for lanes of cases: a sheet of the workspace, with the same rows for each term."""

import numpy as np

from ...jit.decorators import has_wide_registers, inlined
from ...jit.elementary import smaller
from ...jit.lanes import Real, any_lane, lane_access, where
from ...jit.vectors import Vector, add, dot, norm, scale

WIDTH = 8 if has_wide_registers() else 4  # lanes wider than a register overflow them in the convolutions
ORDER = 18
load, store = lane_access(WIDTH)

X, Y, Z, S, ZZ, U, M, F, G = (k * WIDTH for k in range(9))
TERM = 13 * WIDTH  # the higher zonal harmonics need the most rows
SHEET = (ORDER + 1) * TERM


def power_rule(power: float) -> np.ndarray:
    """Weights (n, j): for u = s^power, term n of u is the sum over j < n of these times s[n - j] u[j], over s[0]."""
    return np.array([[(power * (n - j) - j) / max(n, 1) for j in range(ORDER)] for n in range(ORDER)])


@inlined
def position(work: np.ndarray, at: int) -> Vector:
    return load(work, at + X), load(work, at + Y), load(work, at + Z)


@inlined
def set_position(work: np.ndarray, at: int, r: Vector) -> None:
    store(work, at + X, r[0])
    store(work, at + Y, r[1])
    store(work, at + Z, r[2])


@inlined
def squares(work: np.ndarray, sheet: int, n: int, zero: Real) -> tuple[Real, Real]:
    """Term n of r^2 and of z^2."""
    xx = yy = zz = zero
    for j in range((n + 1) // 2):
        a, b = position(work, sheet + j * TERM), position(work, sheet + (n - j) * TERM)
        xx, yy, zz = xx + a[0] * b[0], yy + a[1] * b[1], zz + a[2] * b[2]
    flat, zz = 2.0 * (xx + yy), 2.0 * zz
    if n % 2 == 0:
        x, y, z = position(work, sheet + n // 2 * TERM)
        flat, zz = flat + x * x + y * y, zz + z * z
    return flat + zz, zz


@inlined
def evaluate(work: np.ndarray, sheet: int, h: Real) -> tuple[Vector, Vector]:
    r = position(work, sheet + ORDER * TERM)
    v = r
    r = add(scale(h, r), position(work, sheet + (ORDER - 1) * TERM))
    for n in range(ORDER - 2, -1, -1):
        v, r = add(scale(h, v), r), add(scale(h, r), position(work, sheet + n * TERM))
    return r, v


@inlined
def least_radius(work: np.ndarray, sheet: int, h: Real, r: Vector, v: Vector) -> Real:
    """During a step that ends at r and v."""
    fall, rise = h * dot(position(work, sheet), position(work, sheet + TERM)), h * dot(r, v)
    turning, least = (fall < 0.0) & (rise > 0.0), norm(r)
    if not any_lane(turning):
        return least
    share = fall / (fall - rise)  # of the step, by false position; then once more on the side that has the root
    r, v = evaluate(work, sheet, h * share)
    slope = h * dot(r, v)
    share = share + where(slope < 0.0, (1.0 - share) * slope / (slope - rise), share * slope / (fall - slope))
    return where(turning, smaller(norm(evaluate(work, sheet, h * share)[0]), smaller(norm(r), least)), least)
