"""Flybys, as instant turns of the velocity relative to a planet."""

import math

import numpy as np

from ..jit.blocks import WIDTH, load, store
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import atan2, larger, sincos, smaller
from ..jit.lanes import Real, any_lane, where
from ..jit.vectors import Vector, add, combine, cross, dot, norm, scale, subtract, unit


@kernel
def powered_flyby(mu: float, incoming: Vector, outgoing: Vector) -> tuple[Real, Real]:
    """The periapsis radius at which two hyperbolas join these excess velocities, and the burn there.

    Each turns the path by asin(1 / e). Newton's method on the slower one's share closes in from above.
    """
    squares = dot(incoming, incoming), dot(outgoing, outgoing)
    slow, fast = smaller(squares[0], squares[1]), larger(squares[0], squares[1])
    ratio, turn = fast / slow, atan2(norm(cross(incoming, outgoing)), dot(incoming, outgoing))
    share = smaller(turn * ratio / (1.0 + ratio), 0.5 * math.pi)
    moving = share > 0.0
    for _ in range(40):
        sine, cosine = sincos(share)
        other = sine + ratio * cosine * cosine / (1.0 + sine)
        root = math.sqrt(ratio * (other + sine) / (1.0 + sine))
        step = (share + atan2(sine, cosine * root) - turn) / (1.0 + ratio / (root * other))
        share = where(moving, share - step, share)
        moving = moving & (abs(step) > 1e-7 * share)
        if not any_lane(moving):
            break
    sine, cosine = sincos(share)
    periapsis = mu * cosine * cosine / ((1.0 + sine) * sine * slow)
    escape = 2.0 * mu / periapsis
    return periapsis, (fast - slow) / (math.sqrt(fast + escape) + math.sqrt(slow + escape))


@inlined
def unpowered_flyby(mu: float, velocity: Vector, planet: Vector, periapsis: Real, angle: Real) -> Vector:
    """The velocity afterwards. `angle` turns the flyby's plane about the incoming excess velocity."""
    excess = subtract(velocity, planet)
    sine = 1.0 / (1.0 + periapsis * dot(excess, excess) / mu)  # of half the turn
    ahead = unit(excess)
    side = unit(cross(ahead, planet))
    upward, sideways = sincos(angle)
    across = combine(sideways, side, upward, cross(ahead, side))
    turned = combine(1.0 - 2.0 * sine * sine, ahead, 2.0 * sine * math.sqrt(1.0 - sine * sine), across)
    return add(planet, scale(norm(excess), turned))


@inlined
def launch_velocity(r: Vector, v: Vector, speed: Real, u: Real, w: Real) -> Vector:
    """The planet's velocity plus an excess whose direction is uniform on the sphere for u and w in 0 to 1."""
    ahead, normal = unit(v), unit(cross(r, v))
    sine = 1.0 - 2.0 * w
    sideways, forward = sincos(2.0 * math.pi * u)
    flat = combine(forward, ahead, sideways, cross(normal, ahead))
    return add(v, combine(speed * math.sqrt(1.0 - sine * sine), flat, speed * sine, normal))


def powered_flybys(mu: float, incoming: np.ndarray, outgoing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`powered_flyby` for arrays (..., 3)."""
    shape = np.broadcast_shapes(incoming.shape, outgoing.shape)[:-1]
    count = math.prod(shape)
    table = np.ones((6, -(-count // WIDTH) * WIDTH))
    for row, values in zip(table, (*np.moveaxis(incoming, -1, 0), *np.moveaxis(outgoing, -1, 0)), strict=True):
        row[:count].reshape(shape)[...] = values
    _powered_flybys(float(mu), table.ravel(), table.shape[1])
    return table[0, :count].reshape(shape), table[1, :count].reshape(shape)


@entry
def _powered_flybys(mu: float, table: np.ndarray, stride: int) -> None:
    for at in range(0, stride, WIDTH):
        incoming = load(table, at), load(table, at + stride), load(table, at + 2 * stride)
        outgoing = load(table, at + 3 * stride), load(table, at + 4 * stride), load(table, at + 5 * stride)
        periapsis, burn = powered_flyby(mu, incoming, outgoing)
        store(table, at, periapsis)
        store(table, at + stride, burn)
