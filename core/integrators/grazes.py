"""The closest approach to each third body inside a step, whose two ends may both be clear of the body."""

import math

import numpy as np

from ..dynamics.columns import ELAPSED, STATE
from ..dynamics.rows import PIECE_START, TRIAL, row, rows, signals
from ..forces.third_bodies import ThirdBodies
from ..jit.decorators import kernel
from ..jit.elementary import smaller
from ..jit.lanes import Real, where
from ..jit.vectors import add, combine, dot, scale, subtract


@kernel
def _squared_distance(work: np.ndarray, body: int, per_reach: float, h: Real, share: Real) -> Real:
    """From a body, at this share of the step from STATE to TRIAL. The craft's path is Hermite's cubic."""
    start, rest = rows(work, STATE), 1.0 - share
    chord = scale(share * share * (3.0 - 2.0 * share), subtract(rows(work, TRIAL), start))
    bend = scale(h * share * rest, combine(rest, rows(work, STATE + 3), -share, rows(work, TRIAL + 3)))
    seconds = row(work, PIECE_START) + row(work, ELAPSED) + share * h
    apart = subtract(add(start, add(chord, bend)), signals(work, body, seconds * per_reach))
    return dot(apart, apart)


@kernel
def clearance_in_step(work: np.ndarray, bodies: ThirdBodies, per_reach: float, h: Real) -> Real:
    """As CLEARANCE, but at the vertex of a parabola through the squared distance at the step's ends and middle."""
    zero = 0.0 * h
    least = zero + math.inf
    for body in range(len(bodies.mus)):
        start = _squared_distance(work, body, per_reach, h, zero)
        middle = _squared_distance(work, body, per_reach, h, zero + 0.5)
        end = _squared_distance(work, body, per_reach, h, zero + 1.0)
        vertex = (3.0 * start - 4.0 * middle + end) / (4.0 * (start - 2.0 * middle + end))
        nearest = _squared_distance(work, body, per_reach, h, where((vertex > 0.0) & (vertex < 1.0), vertex, 0.5))
        least = smaller(least, nearest * (1.0 / bodies.radii[body] ** 2))
    return least
