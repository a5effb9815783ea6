"""The series of the acceleration, in units of the body's radius with mu = 1.

With K = 3/2 J2 alone, the acceleration is (x F, y F, z G), from the series of

    s = r^2,  u = s^(-7/2),  m = s u,  g = z^2 u,  b = s m,  F = 5 K g - K m - b,  G = F - 2 K m.

With J3 and J4 it is b A r + b B z, where z is the pole, from the series of

    s,  b,  d = 1 / s,  q = z d,  g = 15/2 q^2 - 3/2 d,  t = q (3 d - 7 q^2),  p = d^2 - 14 d q^2 + 21 q^4,
    A = J2 g - 5/2 J3 t + 15/8 J4 p - 1,  B = 5/2 J4 t - J3 g - 3 J2 q.
"""

import math

import numpy as np

from ...jit.decorators import inlined, kernel
from ...jit.lanes import Real
from ...jit.vectors import Vector, add, dot, scale
from . import third_bodies
from .series import (
    ORDER,
    SHEET,
    TERM,
    WIDTH,
    ZZ,
    F,
    G,
    M,
    S,
    U,
    X,
    Y,
    Z,
    load,
    position,
    power_rule,
    set_position,
    squares,
    store,
)
from .third_bodies import Bodies

STRENGTH = SHEET  # the row after the craft's sheet

_POWER_RULE, _CUBE_RULE = power_rule(-3.5), power_rule(-1.5)
_TWICE_INTEGRATED = np.array([1.0 / ((n + 1) * (n + 2)) for n in range(ORDER)])
_D, _Q, _CUBE, _OF_T, _OF_P, _OTHER_OF_P, _A, _B, _F = (S + k * WIDTH for k in range(1, 10))
_ROOT, _OTHER_ROOT = 7.0 + math.sqrt(28.0), 7.0 - math.sqrt(28.0)  # p = (d - one q^2) (d - the other q^2)


@inlined
def _integrate(work: np.ndarray, bodies: Bodies, pulled: bool, n: int, acceleration: Vector) -> None:
    """From term n of the centre's pull to term n + 2 of the position."""
    if pulled:
        acceleration = add(acceleration, scale(load(work, STRENGTH), third_bodies.pull(work, bodies, n)))
    set_position(work, (n + 2) * TERM, scale(_TWICE_INTEGRATED[n], acceleration))


@inlined
def expand_j2(work: np.ndarray, k: Real, bodies: Bodies, pulled: bool) -> None:
    """Work out the position's terms up to ORDER from its first two."""
    x, y, z = r = position(work, 0)
    zero, zz0, s0 = 0.0 * x, z * z, dot(r, r)
    per_s = 1.0 / s0
    b0 = per_s * per_s * math.sqrt(s0)
    m0 = b0 * per_s
    u0 = m0 * per_s
    f0 = k * (5.0 * zz0 * u0 - m0) - b0
    g0 = f0 - 2.0 * k * m0
    _integrate(work, bodies, pulled, 0, (x * f0, y * f0, z * g0))
    for n in range(1, ORDER - 1):
        s, zz = squares(work, 0, n, zero)
        u = m = g = b = ax = ay = az = zero
        for j in range(1, n):  # seven convolutions at once, which share their loads
            low, high = j * TERM, (n - j) * TERM
            s_high, u_low, f_low = load(work, high + S), load(work, low + U), load(work, low + F)
            product = s_high * u_low
            u, m = u + _POWER_RULE[n, j] * product, m + product
            g, b = g + load(work, high + ZZ) * u_low, b + s_high * load(work, low + M)
            ax, ay = ax + load(work, high + X) * f_low, ay + load(work, high + Y) * f_low
            az = az + load(work, high + Z) * load(work, low + G)
        product, at = s * u0, n * TERM
        u = (u - 3.5 * product) * per_s
        m = m + product + s0 * u
        f = k * (5.0 * (g + zz * u0 + zz0 * u) - m) - (b + s * m0 + s0 * m)
        polar = f - 2.0 * k * m
        set_position(work, at + S, (s, zz, u))
        set_position(work, at + M, (m, f, polar))
        xn, yn, zn = position(work, at)
        _integrate(work, bodies, pulled, n, (ax + xn * f0 + x * f, ay + yn * f0 + y * f, az + zn * g0 + z * polar))


@inlined
def _factors(d: Real, q2: Real) -> Vector:
    """That of t, and the two of p."""
    return 3.0 * d - 7.0 * q2, d - _ROOT * q2, d - _OTHER_ROOT * q2


@inlined
def _along_both(js: Vector, d: Real, q: Real, q2: Real, t: Real, p: Real) -> tuple[Real, Real]:
    """A but for its constant, and B."""
    g, t = 7.5 * q2 - 1.5 * d, 2.5 * t
    return js[0] * g - js[1] * t + 1.875 * js[2] * p, js[2] * t - js[1] * g - 3.0 * js[0] * q


@kernel
def expand_j2_to_j4(work: np.ndarray, js: Vector, bodies: Bodies) -> None:
    x, y, z = r = position(work, 0)
    zero, d0, pulled = 0.0 * x, 1.0 / dot(r, r), len(bodies.mus) > 0
    q0, b0 = z * d0, d0 * math.sqrt(d0)
    factors0 = _factors(d0, q0 * q0)
    outward0, polar0 = _along_both(js, d0, q0, q0 * q0, q0 * factors0[0], factors0[1] * factors0[2])
    outward0 = outward0 - 1.0
    f0 = b0 * outward0
    _integrate(work, bodies, pulled, 0, (x * f0, y * f0, z * f0 + b0 * polar0))
    for n in range(1, ORDER - 1):
        d = q = b = q2 = t = p = f = ax = ay = az = polar_pull = zero
        for j in range(1, n):
            low, high = j * TERM, (n - j) * TERM
            s_high, q_low, q_high = load(work, high + S), load(work, low + _Q), load(work, high + _Q)
            b_high, f_low = load(work, high + _CUBE), load(work, low + _F)
            d, q = d + s_high * load(work, low + _D), q + s_high * q_low
            b = b + _CUBE_RULE[n, j] * s_high * load(work, low + _CUBE)
            q2, t = q2 + q_high * q_low, t + q_high * load(work, low + _OF_T)
            p = p + load(work, high + _OF_P) * load(work, low + _OTHER_OF_P)
            f, polar_pull = f + b_high * load(work, low + _A), polar_pull + b_high * load(work, low + _B)
            ax, ay, az = add((ax, ay, az), scale(f_low, position(work, high)))
        at, s = n * TERM, squares(work, 0, n, zero)[0]
        xn, yn, zn = position(work, at)
        d, q, b = -d0 * (d + s * d0), d0 * (zn - q - s * q0), d0 * (b - 1.5 * s * b0)
        q2 = q2 + 2.0 * q0 * q
        factors = _factors(d, q2)
        t, p = t + q * factors0[0] + q0 * factors[0], p + factors[1] * factors0[2] + factors0[1] * factors[2]
        outward, polar = _along_both(js, d, q, q2, t, p)
        f, az = f + b * outward0 + b0 * outward, az + (polar_pull + b * polar0 + b0 * polar)
        store(work, at + S, s)
        set_position(work, at + _D, (d, q, b))
        set_position(work, at + _OF_T, factors)
        set_position(work, at + _A, (outward, polar, f))
        _integrate(work, bodies, pulled, n, (ax + xn * f0 + x * f, ay + yn * f0 + y * f, az + zn * f0 + z * f))
