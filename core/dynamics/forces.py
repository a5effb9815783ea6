"""The rates of a state, for lanes of cases.

A workspace has a row of WIDTH numbers for each column of the table of cases, then the rows named here.
"""

import math

import numpy as np

from ..jit.decorators import inlined, kernel
from ..jit.elementary import atan2, exp, larger, sincos, smaller
from ..jit.lanes import Real, any_lane, lane_access, where
from ..jit.vectors import Vector, add, combine, cross, dot, norm, scale, subtract, unit
from ..sky.bodies import SUN
from . import setting
from .harmonics import harmonic_acceleration
from .setting import OFF, Physics
from .signals import TERMS

WIDTH = 8
load, store = lane_access(WIDTH)

TRIAL = setting.COLUMNS  # the state whose rates are wanted
SLOPES = TRIAL + 7  # the rates at each of the integrator's stages
SUNLIT = SLOPES + 16 * 7  # the share of the Sun in view at each stage
FULL_SUN = SUNLIT + 16  # the acceleration that all of it would give
PIECE_START = FULL_SUN + 1  # the seconds from the middle of the signals' piece to the epoch
CLEARANCE = PIECE_START + 1  # the least of each third body's distance over its radius, squared
COEFFICIENTS = CLEARANCE + 1  # of the signals, to the end

_SUN_RADIUS = SUN.radius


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
def _signals(work: np.ndarray, group: int, x: Real) -> Vector:
    first = COEFFICIENTS + 3 * TERMS * group
    total = row(work, first), row(work, first + TERMS), row(work, first + 2 * TERMS)
    for k in range(first + 1, first + TERMS):
        total = add(scale(x, total), (row(work, k), row(work, k + TERMS), row(work, k + 2 * TERMS)))
    return total


@inlined
def _inverse_square(mu: Real, towards: Vector) -> Vector:
    square = dot(towards, towards)
    return scale(mu / (square * math.sqrt(square)), towards)


@inlined
def _earth_axes(orientation: Vector) -> tuple[Vector, Vector, Vector]:
    """The Earth's axes on the ICRF's (IERS Conventions 2010, equation 5.10)."""
    x, y, angle = orientation
    a = 0.5 + 0.125 * (x * x + y * y)
    first, second = (1.0 - a * x * x, -a * x * y, -x), (-a * x * y, 1.0 - a * y * y, -y)
    sine, cosine = sincos(angle)
    return (
        combine(cosine, first, sine, second),
        combine(cosine, second, -sine, first),
        (x, y, 1.0 - a * (x * x + y * y)),
    )


@inlined
def _sunlit_share(shadow: int, radius: float, r: Vector, sun: Vector) -> Real:
    """How much of the Sun's disc shows past the central body."""
    to_sun = subtract(sun, r)
    if shadow == setting.CYLINDER:
        along = dot(r, unit(sun))
        return where((along < 0.0) & (dot(r, r) - along * along < radius * radius), 0.0, 1.0)
    a = atan2(0.0 * r[0] + _SUN_RADIUS, math.sqrt(dot(to_sun, to_sun) - _SUN_RADIUS * _SUN_RADIUS))
    b = atan2(0.0 * r[0] + radius, math.sqrt(larger(dot(r, r) - radius * radius, 0.0)))
    c = atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    share = where(c >= a + b, 1.0, larger(1.0 - b * b / (a * a), 0.0))
    partial = (c < a + b) & (c > abs(a - b))
    if any_lane(partial):  # two discs overlap (Montenbruck and Gill, equation 3.92)
        x = (c * c + a * a - b * b) / (2.0 * c)
        y = math.sqrt(larger(a * a - x * x, 0.0))
        hidden = a * a * atan2(y, x) + b * b * atan2(y, c - x) - c * y
        share = where(partial, 1.0 - hidden / (math.pi * a * a), share)
    return share


@inlined
def _on_axes(axes: int, r: Vector, v: Vector, components: Vector) -> Vector:
    if axes == setting.ICRF:
        return components
    normal = unit(cross(r, v))
    if axes == setting.VNC:
        return add(combine(components[0], unit(v), components[1], normal), scale(components[2], cross(unit(v), normal)))
    return add(combine(components[0], unit(r), components[2], normal), scale(components[1], cross(normal, unit(r))))


@kernel
def rates(work: np.ndarray, physics: Physics, per_reach: float, elapsed: Real, stage: int) -> None:
    """Fill a stage's SLOPES from the TRIAL state. `per_reach` turns seconds into the signals' variable."""
    r, v, mass = rows(work, TRIAL), rows(work, TRIAL + 3), row(work, TRIAL + 6)
    x = (row(work, PIECE_START) + elapsed) * per_reach
    zero = 0.0 * mass
    extra, force, sun, flow = (zero, zero, zero), (zero, zero, zero), (zero, zero, zero), zero

    if physics.degree:
        axes, fixed = (extra, extra, extra), r
        if physics.turning:
            axes = _earth_axes(_signals(work, len(physics.body_mus), x))
            fixed = dot(axes[0], r), dot(axes[1], r), dot(axes[2], r)
        extra = harmonic_acceleration(
            physics.terms, physics.degree, physics.order, physics.mu, physics.field_radius, fixed
        )
        if physics.turning:
            extra = add(combine(extra[0], axes[0], extra[1], axes[1]), scale(extra[2], axes[2]))

    clearance = zero + math.inf
    for index in range(len(physics.body_mus)):
        body, mu = _signals(work, index, x), physics.body_mus[index]
        towards = subtract(body, r)
        extra = add(extra, subtract(_inverse_square(mu, towards), _inverse_square(mu, body)))
        clearance = smaller(clearance, dot(towards, towards) * (1.0 / physics.body_radii[index] ** 2))
        if index == physics.sun:
            sun = body
    set_row(work, CLEARANCE, clearance)

    if physics.shadow != OFF:
        push = row(work, setting.RADIATION)
        if physics.shadow != setting.NO_SHADOW:
            share = _sunlit_share(physics.shadow, physics.surface, r, sun)
            set_row(work, SUNLIT + stage, share)
            set_row(work, FULL_SUN, push / (mass * dot(sun, sun)))
            push = push * share
        force = _inverse_square(push, subtract(r, sun))
    if physics.scale_height:
        wind = v[0] + physics.air_spin * r[1], v[1] - physics.air_spin * r[0], v[2]
        thinning = exp((physics.air_radius - norm(r)) * (1.0 / physics.scale_height))
        force = add(force, scale(-row(work, setting.DRAG) * thinning * norm(wind), wind))
    if physics.thrust_axes != OFF:
        thrust = add(rows(work, setting.THRUST), scale(elapsed, rows(work, setting.THRUST_RATE)))
        force = add(force, _on_axes(physics.thrust_axes, r, v, thrust))
        flow = -norm(thrust) / row(work, setting.EXHAUST_SPEED)
    if physics.shadow != OFF or physics.scale_height or physics.thrust_axes != OFF:
        extra = add(extra, scale(1.0 / mass, force))

    first = SLOPES + 7 * stage
    set_rows(work, first, v)
    set_rows(work, first + 3, add(_inverse_square(-physics.mu, r), scale(row(work, setting.STRENGTH), extra)))
    set_row(work, first + 6, flow)
