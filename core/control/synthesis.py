"""Low-thrust flight by motion synthesis, for lanes of cases.

A step is the sum of three motions: the Kepler arc, by its series; the thrust alone; and the change in gravity that the
thrust's displacement brings. The acceleration is a parabola through the step's ends and middle, so that a changing mass
does not spoil the fourth order.
"""

import math

import numpy as np

from ..jit.decorators import entry, inlined
from ..jit.lanes import Real, lane_access
from ..jit.vectors import Vector, add, combine, dot, scale, subtract

WIDTH = 8
load, store = lane_access(WIDTH)

_MASS, _DURATION, _FLOW, _THRUST = 6, 7, 8, 9


def synthesize(
    mu: float, start: np.ndarray, duration: Real, thrust: np.ndarray, exhaust_speed: Real, substeps: int, rounding: Real
) -> np.ndarray:
    """Rows of the final position, velocity and share of the mass left, from states (n, 6).

    `thrust` (nodes, 3, n) is over the first mass, and linear between evenly spaced nodes. The mass flow goes by
    sqrt(thrust^2 + rounding^2), which has no kink at zero.
    """
    count = len(start)
    table = np.ones((_THRUST + 1 + thrust[..., 0].size, -(-count // WIDTH) * WIDTH))
    rows = table[:, :count]
    rows[:_MASS], rows[_DURATION], rows[_FLOW] = start.T, duration, 1.0 / exhaust_speed
    rows[_THRUST:-1], rows[-1] = thrust.reshape(-1, count), np.square(rounding)
    _synthesize(float(mu), table.ravel(), table.shape[1], len(thrust) - 1, int(substeps))
    return rows[: _MASS + 1].T


@inlined
def _vector(table: np.ndarray, at: int, stride: int) -> Vector:
    return load(table, at), load(table, at + stride), load(table, at + 2 * stride)


@inlined
def _gravity(mu: float, r: Vector) -> Vector:
    square = dot(r, r)
    return scale(-mu / (square * math.sqrt(square)), r)


@inlined
def _kepler_series(mu: float, r: Vector, v: Vector, h: Real) -> tuple[Vector, Vector, Vector]:
    """The position half way, and the position and velocity at the end, by the f and g series to fifth order."""
    per_square = 1.0 / dot(r, r)
    u = mu * per_square * math.sqrt(per_square) * h * h
    p = dot(r, v) * per_square * h
    w = dot(v, v) * per_square * h * h
    f2, f3 = -0.5 * u, 0.5 * u * p
    f4, f5 = -u * (2.0 * u - 3.0 * w + 15.0 * p * p) * (1.0 / 24.0), u * p * (2.0 * u - 3.0 * w + 7.0 * p * p) * 0.125
    g3, g4, g5 = -u * (1.0 / 6.0), 0.25 * u * p, -u * (8.0 * u - 9.0 * w + 45.0 * p * p) * (1.0 / 120.0)
    middle = combine(
        1.0 + f2 / 4.0 + f3 / 8.0 + f4 / 16.0 + f5 / 32.0, r, h * (0.5 + g3 / 8.0 + g4 / 16.0 + g5 / 32.0), v
    )
    end = combine(1.0 + f2 + f3 + f4 + f5, r, h * (1.0 + g3 + g4 + g5), v)
    return (
        middle,
        end,
        combine((2.0 * f2 + 3.0 * f3 + 4.0 * f4 + 5.0 * f5) / h, r, 1.0 + 3.0 * g3 + 4.0 * g4 + 5.0 * g5, v),
    )


@inlined
def _step(mu: float, r: Vector, v: Vector, h: Real, a0: Vector, a1: Vector, a2: Vector) -> tuple[Vector, Vector]:
    """One step, under thrust accelerations at its start, middle and end."""
    middle, end, velocity = _kepler_series(mu, r, v, h)
    push_middle = scale(h * h * (1.0 / 96.0), subtract(combine(7.0, a0, 6.0, a1), a2))
    push_end = scale(h * h * (1.0 / 6.0), combine(1.0, a0, 2.0, a1))
    pull_middle = subtract(_gravity(mu, add(middle, push_middle)), _gravity(mu, middle))
    pull_end = subtract(_gravity(mu, add(end, push_end)), _gravity(mu, end))
    gained = add(add(a0, add(a2, pull_end)), scale(4.0, add(a1, pull_middle)))
    moved = combine(1.0, push_end, h * h * (1.0 / 3.0), pull_middle)
    return add(end, moved), add(velocity, scale(h * (1.0 / 6.0), gained))


@entry
def _synthesize(mu: float, table: np.ndarray, stride: int, segments: int, substeps: int) -> None:
    for at in range(0, stride, WIDTH):
        r = _vector(table, at, stride)
        v = _vector(table, at + 3 * stride, stride)
        mass = load(table, at + _MASS * stride)
        h = load(table, at + _DURATION * stride) * (1.0 / (segments * substeps))
        spend, rounding = h * load(table, at + _FLOW * stride), load(table, len(table) - stride + at)
        for segment in range(segments):
            thrust = _vector(table, at + (_THRUST + 3 * segment) * stride, stride)
            half = scale(
                0.5 / substeps, subtract(_vector(table, at + (_THRUST + 3 * segment + 3) * stride, stride), thrust)
            )
            flow, a0 = math.sqrt(dot(thrust, thrust) + rounding), scale(1.0 / mass, thrust)
            for _ in range(substeps):
                between = add(thrust, half)
                thrust = add(between, half)
                flow_middle = math.sqrt(dot(between, between) + rounding)
                flow_end = math.sqrt(dot(thrust, thrust) + rounding)
                mass_middle = mass - spend * (5.0 * flow + 8.0 * flow_middle - flow_end) * (1.0 / 24.0)
                mass = mass - spend * (flow + 4.0 * flow_middle + flow_end) * (1.0 / 6.0)
                a2 = scale(1.0 / mass, thrust)
                r, v = _step(mu, r, v, h, a0, scale(1.0 / mass_middle, between), a2)
                flow, a0 = flow_end, a2
        for axis in range(3):
            store(table, at + axis * stride, r[axis])
            store(table, at + (axis + 3) * stride, v[axis])
        store(table, at + _MASS * stride, mass)
