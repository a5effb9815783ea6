"""From two positions to Izzo's non-dimensional problem, and from its root x back to velocities.

Everything here compiles for floats and for lanes. The forms differ from the paper's where those cancel
near 0, 180 and 360 degrees.
"""

import math
from typing import NamedTuple

from .. import status
from ..jit.decorators import inlined
from ..jit.lanes import Real, where
from ..jit.newton import quotient, square_root
from ..jit.vectors import Vector, add, combine, cross, dot, exact_cross, norm, scale, subtract

LEAST_SINE = 1e-11
"""Positions whose angle has a smaller sine lie on one line, which fixes no plane."""


class Triangle(NamedTuple):
    """The centre and the two positions."""

    r1: Vector
    r2: Vector
    plane: Vector  # r1 x r2
    radius1: Real
    radius2: Real
    chord: Real
    gamma: Real  # sqrt(mu s / 2), with s the semiperimeter
    lam: Real  # the paper's lambda: negative beyond 180 degrees
    lam_s: Real  # lambda s
    k: Real  # 1 - lambda^2 = chord / s
    time: Real  # the non-dimensional flight time T


@inlined
def triangle(mu: Real, r1: Vector, r2: Vector, tof: Real, normal: Vector, way: Real) -> Triangle:
    """`way` is 1 for the short way, -1 for the long way, or 0 for prograde about `normal`."""
    radius1, radius2, chord = square_root(dot(r1, r1)), square_root(dot(r2, r2)), norm(subtract(r1, r2))
    s = 0.5 * (radius1 + radius2 + chord)
    plane = exact_cross(r1, r2)
    along = dot(r1, r2)
    wide = radius1 * radius2 + abs(along)
    lam_s = math.sqrt(0.5 * where(along > 0.0, wide, dot(plane, plane) / wide))
    lam_s = where(where(way == 0.0, dot(plane, normal), way) < 0.0, -lam_s, lam_s)
    gamma = square_root(0.5 * mu * s)
    per_s = quotient(1.0, s)
    time = 2.0 * tof * gamma * per_s * per_s
    return Triangle(r1, r2, plane, radius1, radius2, chord, gamma, lam_s * per_s, lam_s, chord * per_s, time)


@inlined
def defect(shape: Triangle) -> Real:
    """The status of a problem that has no solution whatever its revolutions, or OK."""
    product = shape.radius1 * shape.radius2
    least = LEAST_SINE * product
    code = where(dot(shape.plane, shape.plane) > least * least, status.OK, status.UNDEFINED_PLANE)
    code = where(shape.k > LEAST_SINE, code, status.SAME_POSITION)
    code = where(shape.time > 0.0, code, status.NO_FLIGHT_TIME)
    return where((product > 0.0) & (shape.gamma > 0.0) & (abs(shape.time) < math.inf), code, status.INVALID_INPUT)


@inlined
def y_of(x: Real, lam: Real, k: Real) -> Real:
    return square_root(k + lam * lam * x * x)


@inlined
def householder_step(x: Real, y: Real, lam: Real, k: Real, time: Real, excess: Real) -> Real:
    """What to take from x to bring T(x) = `time` down by `excess`, to fourth order."""
    first, second, third = time_derivatives(x, y, lam, k, time)
    square = first * first
    denominator = first * (square - excess * second) + third * excess * excess * (1.0 / 6.0)
    return quotient(excess * (square - 0.5 * excess * second), denominator)


@inlined
def time_derivatives(x: Real, y: Real, lam: Real, k: Real, time: Real) -> tuple[Real, Real, Real]:
    """The first three derivatives of T(x), the paper's equation 22. They are 0 / 0 on the parabola."""
    u = 1.0 - x * x
    shared = 1.0 / (u * y)
    per_u, per_y = shared * y, shared * u
    ratio = lam * per_y
    bend = 2.0 * k * ratio * ratio * ratio
    first = (3.0 * time * x - 2.0 + 2.0 * lam * lam * ratio * x) * per_u
    second = (3.0 * time + 5.0 * x * first + bend) * per_u
    return first, second, (7.0 * x * second + 8.0 * first - 3.0 * bend * x * ratio * ratio) * per_u


@inlined
def velocities(shape: Triangle, x: Real) -> tuple[Vector, Vector]:
    """The velocities at both ends of the arc with root x."""
    lam, radius1, radius2 = shape.lam, shape.radius1, shape.radius2
    y = y_of(x, lam, shape.k)
    total = radius1 + radius2
    shared = 1.0 / (shape.chord * shape.lam_s * total)
    rho = dot(subtract(shape.r1, shape.r2), add(shape.r1, shape.r2)) * shared * shape.lam_s
    momentum = scale((y + lam * x) * shared * total, shape.plane)  # the angular momentum over gamma
    mean, spread = lam * y - x, rho * (lam * y + x)
    per_product = quotient(1.0, radius1 * radius2)
    common = shape.gamma * per_product * per_product
    factor1, factor2 = common * radius2 * radius2, common * radius1 * radius1
    v1 = combine(factor1 * (mean - spread), shape.r1, factor1, cross(momentum, shape.r1))
    v2 = combine(-factor2 * (mean + spread), shape.r2, factor2, cross(momentum, shape.r2))
    return v1, v2
