"""The pulls of other bodies, as point masses whose places are the first groups of signals."""

import math
from typing import NamedTuple

import numpy as np

from ..dynamics.rows import CLEARANCE, set_row, signals
from ..jit.decorators import inlined
from ..jit.elementary import smaller
from ..jit.lanes import Real
from ..jit.vectors import Vector, add, dot, scale, subtract
from . import OFF


class ThirdBodies(NamedTuple):
    mus: np.ndarray = np.empty(0)
    radii: np.ndarray = np.empty(0)
    sun: int = OFF  # which of them is the Sun, unless that is the centre


@inlined
def inverse_square(mu: Real, towards: Vector) -> Vector:
    square = dot(towards, towards)
    return scale(mu / (square * math.sqrt(square)), towards)


@inlined
def third_body_acceleration(work: np.ndarray, bodies: ThirdBodies, x: Real, r: Vector) -> tuple[Vector, Vector]:
    """Their pull on the craft less that on the centre, and the Sun's place. This sets CLEARANCE."""
    zero = 0.0 * r[0]
    total, sun, clearance = (zero, zero, zero), (zero, zero, zero), zero + math.inf
    for index in range(len(bodies.mus)):
        body, mu = signals(work, index, x), bodies.mus[index]
        towards = subtract(body, r)
        total = add(total, subtract(inverse_square(mu, towards), inverse_square(mu, body)))
        clearance = smaller(clearance, dot(towards, towards) * (1.0 / bodies.radii[index] ** 2))
        if index == bodies.sun:
            sun = body
    set_row(work, CLEARANCE, clearance)
    return total, sun
