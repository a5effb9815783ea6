"""A point mass and J2 by Taylor series, for lanes of cases. It is several times as fast as DOP853.

Each step is worked in units of the body's radius with mu = 1. With K = 3/2 J2, the series are those of

    s = r^2,  u = s^(-7/2),  m = s u,  g = z^2 u,  b = s m,  F = 5 K g - K m - b,  G = F - 2 K m,

and the acceleration is (x F, y F, z G).
"""

import math

import numpy as np

from .. import status
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import smaller
from ..jit.lanes import Real, any_lane, lane_access, rough_power, where
from ..jit.vectors import Vector, add, dot, norm, scale
from ..jit.workspace import workspace
from .driver import FLYING
from .setting import DURATION, ELAPSED, LOWEST, STATE, STRENGTH, Dynamics

WIDTH = 4  # wider lanes overflow the registers in the convolutions
ORDER = 18
load, store = lane_access(WIDTH)

# The workspace has a block of these rows for each order, and then the lanes' own rows.
_X, _Y, _Z, _S, _ZZ, _U, _M, _F, _G, _BLOCK = (k * WIDTH for k in range(10))
_LEFT, _K, _LOWEST, _CODE, _SIZE = ((ORDER + 1) * _BLOCK + k * WIDTH for k in range(5))

_POWER_RULE = np.array([[(-3.5 * (n - j) - j) / max(n, 1) for j in range(ORDER)] for n in range(ORDER)])
_TWICE_INTEGRATED = np.array([1.0 / ((n + 1) * (n + 2)) for n in range(ORDER)])
_TIGHTENING = 0.025
"""The last terms bound the position's error, but the velocity's is larger, and DOP853's estimate is cautious."""


def advance(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> None:
    """Fly the cases that are FLYING to their ends, in place."""
    physics, rules = dynamics.physics, dynamics.rules
    length = physics.field_radius or physics.surface
    oblateness = -1.5 * math.sqrt(5.0) * physics.terms[2, 0] if physics.degree else 0.0
    limits = rules.tolerance * _TIGHTENING, rules.floor * physics.surface / length, rules.escape_radius / length
    speed, flying = math.sqrt(physics.mu / length), np.flatnonzero(codes == FLYING)
    _fly_cases(length, speed, oblateness, limits, int(rules.most_steps), flying, cases, codes, workspace(_SIZE))


@inlined
def _position(work: np.ndarray, at: int) -> Vector:
    return load(work, at + _X), load(work, at + _Y), load(work, at + _Z)


@inlined
def _set_position(work: np.ndarray, at: int, r: Vector) -> None:
    store(work, at + _X, r[0])
    store(work, at + _Y, r[1])
    store(work, at + _Z, r[2])


@inlined
def _squares(work: np.ndarray, n: int, zero: Real) -> tuple[Real, Real]:
    """Term n of r^2 and of z^2."""
    xx = yy = zz = zero
    for j in range((n + 1) // 2):
        a, b = _position(work, j * _BLOCK), _position(work, (n - j) * _BLOCK)
        xx, yy, zz = xx + a[0] * b[0], yy + a[1] * b[1], zz + a[2] * b[2]
    flat, zz = 2.0 * (xx + yy), 2.0 * zz
    if n % 2 == 0:
        x, y, z = _position(work, n // 2 * _BLOCK)
        flat, zz = flat + x * x + y * y, zz + z * z
    return flat + zz, zz


@inlined
def _expand(work: np.ndarray, k: Real) -> None:
    """Work out the position's terms up to ORDER from its first two."""
    x, y, z = r = _position(work, 0)
    zero, zz0, s0 = 0.0 * x, z * z, dot(r, r)
    per_s = 1.0 / s0
    b0 = per_s * per_s * math.sqrt(s0)
    m0 = b0 * per_s
    u0 = m0 * per_s
    f0 = k * (5.0 * zz0 * u0 - m0) - b0
    g0 = f0 - 2.0 * k * m0
    _set_position(work, 2 * _BLOCK, (0.5 * x * f0, 0.5 * y * f0, 0.5 * z * g0))
    for n in range(1, ORDER - 1):
        s, zz = _squares(work, n, zero)
        u = m = g = b = ax = ay = az = zero
        for j in range(1, n):  # seven convolutions at once, which share their loads
            low, high = j * _BLOCK, (n - j) * _BLOCK
            s_high, u_low, f_low = load(work, high + _S), load(work, low + _U), load(work, low + _F)
            product = s_high * u_low
            u, m = u + _POWER_RULE[n, j] * product, m + product
            g, b = g + load(work, high + _ZZ) * u_low, b + s_high * load(work, low + _M)
            ax, ay = ax + load(work, high + _X) * f_low, ay + load(work, high + _Y) * f_low
            az = az + load(work, high + _Z) * load(work, low + _G)
        product, at = s * u0, n * _BLOCK
        u = (u - 3.5 * product) * per_s
        m = m + product + s0 * u
        f = k * (5.0 * (g + zz * u0 + zz0 * u) - m) - (b + s * m0 + s0 * m)
        polar = f - 2.0 * k * m
        _set_position(work, at + _S, (s, zz, u))
        _set_position(work, at + _M, (m, f, polar))
        xn, yn, zn = _position(work, at)
        acceleration = ax + xn * f0 + x * f, ay + yn * f0 + y * f, az + zn * g0 + z * polar
        _set_position(work, at + 2 * _BLOCK, scale(_TWICE_INTEGRATED[n], acceleration))


@inlined
def _evaluate(work: np.ndarray, h: Real) -> tuple[Vector, Vector]:
    r = _position(work, ORDER * _BLOCK)
    v = r
    r = add(scale(h, r), _position(work, (ORDER - 1) * _BLOCK))
    for n in range(ORDER - 2, -1, -1):
        v, r = add(scale(h, v), r), add(scale(h, r), _position(work, n * _BLOCK))
    return r, v


@kernel
def _fly_lanes(work: np.ndarray, limits: tuple[float, float, float], most_steps: int) -> None:
    tolerance, floor, ceiling = limits
    left, k, lowest = load(work, _LEFT), load(work, _K), load(work, _LOWEST)
    code = where(left == 0.0, status.OK, FLYING)
    for _ in range(most_steps):
        flying = code == FLYING
        if not any_lane(flying):
            break
        r0, v0 = _position(work, 0), _position(work, _BLOCK)
        _expand(work, k)
        last, before = _position(work, ORDER * _BLOCK), _position(work, (ORDER - 1) * _BLOCK)
        weight = 1.0 / (tolerance * tolerance * dot(r0, r0))
        size = smaller(rough_power(dot(last, last) * weight, -0.5 / ORDER), abs(left))
        size = where(flying, smaller(rough_power(dot(before, before) * weight, -0.5 / (ORDER - 1)), size), 0.0)
        h = where(left < 0.0, -size, size)
        r, v = _evaluate(work, h)
        fall, rise = h * dot(r0, v0), h * dot(r, v)
        lowest = smaller(norm(r), lowest)
        turning = (fall < 0.0) & (rise > 0.0)
        if any_lane(turning):
            lowest = where(turning, smaller(norm(_evaluate(work, h * fall / (fall - rise))[0]), lowest), lowest)
        _set_position(work, 0, r)
        _set_position(work, _BLOCK, v)
        left = left - h
        verdict = where(norm(r) > ceiling, status.ESCAPE, where(left == 0.0, status.OK, FLYING))
        verdict = where(dot(r, r) + dot(v, v) < math.inf, verdict, status.NOT_CONVERGED)
        code = where(flying, where(lowest < floor, status.IMPACT, verdict), code)
    store(work, _LEFT, left)
    store(work, _LOWEST, lowest)
    store(work, _CODE, where(code == FLYING, status.STEP_BUDGET, code))


@entry
def _fly_cases(
    length: float,
    speed: float,
    oblateness: float,
    limits: tuple[float, float, float],
    most_steps: int,
    flying: np.ndarray,
    cases: np.ndarray,
    codes: np.ndarray,
    work: np.ndarray,
) -> None:
    for first in range(0, len(flying), WIDTH):
        for lane in range(WIDTH):
            case = flying[min(first + lane, len(flying) - 1)]
            for axis in range(3):
                work[axis * WIDTH + lane] = cases[case, STATE + axis] / length
                work[_BLOCK + axis * WIDTH + lane] = cases[case, STATE + 3 + axis] / speed
            work[_LEFT + lane] = cases[case, DURATION] * speed / length
            work[_K + lane], work[_LOWEST + lane] = oblateness * cases[case, STRENGTH], cases[case, LOWEST] / length
        _fly_lanes(work, limits, most_steps)
        for lane in range(min(WIDTH, len(flying) - first)):
            case = flying[first + lane]
            for axis in range(3):
                cases[case, STATE + axis] = work[axis * WIDTH + lane] * length
                cases[case, STATE + 3 + axis] = work[_BLOCK + axis * WIDTH + lane] * speed
            cases[case, ELAPSED] = cases[case, DURATION] - work[_LEFT + lane] * length / speed
            cases[case, LOWEST], codes[case] = work[_LOWEST + lane] * length, work[_CODE + lane]
