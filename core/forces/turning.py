"""The central body's own axes, from the signals."""

from typing import NamedTuple

import numpy as np

from ..dynamics.rows import signals
from ..jit.decorators import inlined
from ..jit.elementary import sincos
from ..jit.lanes import Real
from ..jit.vectors import Vector, add, combine, cross, dot, scale

Axes = tuple[Vector, Vector, Vector]

STILL, POLE, SPINNING = 0, 1, 3
"""Groups of signals that the forces need: none; the pole; or also the equator's x axis, the angle and the wobble."""


class Turning(NamedTuple):
    first: int = 0  # group of signals
    groups: int = STILL


@inlined
def body_axes(work: np.ndarray, turning: Turning, x: Real) -> Axes:
    """Those that are not needed are the ICRF's."""
    zero = 0.0 * x
    first, second, pole = (zero + 1.0, zero, zero), (zero, zero + 1.0, zero), (zero, zero, zero + 1.0)
    if turning.groups:
        pole = signals(work, turning.first, x)
    if turning.groups == SPINNING:
        node, (angle, wobble_x, wobble_y) = signals(work, turning.first + 1, x), signals(work, turning.first + 2, x)
        (sine, cosine), ahead = sincos(angle), cross(pole, node)
        first, second = combine(cosine, node, sine, ahead), combine(cosine, ahead, -sine, node)
        first, second, pole = (  # IERS Conventions 2010, equation 5.3, to the first order
            add(first, scale(wobble_x, pole)),
            add(second, scale(-wobble_y, pole)),
            add(pole, combine(-wobble_x, first, wobble_y, second)),
        )
    return first, second, pole


@inlined
def onto(axes: Axes, vector: Vector) -> Vector:
    return dot(axes[0], vector), dot(axes[1], vector), dot(axes[2], vector)


@inlined
def out_of(axes: Axes, components: Vector) -> Vector:
    return add(combine(components[0], axes[0], components[1], axes[1]), scale(components[2], axes[2]))
