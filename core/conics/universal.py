"""Two-body motion for every conic, in the universal anomaly s with ds = dt / r.

Gn = s^n cn(beta s^2), with Stumpff's cn and beta = mu / a. Kepler's equation is solved by Laguerre's method of degree 5
(Conway, 1986).
"""

import math

import numpy as np

from ..jit.decorators import inlined, kernel
from ..jit.elementary import larger, nearest_whole, polynomial, smaller
from ..jit.lanes import Real, Truth, any_lane, rough_power, where
from ..jit.vectors import Vector, combine, dot, norm

_C2_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 2) for k in range(11, -1, -1))
_C3_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 3) for k in range(11, -1, -1))
_NOWHERE = (math.nan, math.nan, math.nan)

_SERIES_BELOW = 4.0  # |beta s^2| under which the series are used, since the closed form of G3 cancels
_DOUBLING_BELOW = 200.0  # |beta s^2| under which the series still hold at s / 8
_LAST_STEP, _LAST_STEP_IN_LANES = 1e-8, 1e-6  # of s. Convergence is cubic, so such a step leaves only rounding error


@inlined
def _laguerre(mu: Real, radius: Real, radial: Real, beta: Real, duration: Real, g: Vector) -> tuple[Real, Real]:
    """The time by which G1, G2 and G3 overshoot, and what Laguerre's method takes from s."""
    g1, g2, g3 = g
    excess = radius * g1 + radial * g2 + mu * g3 - duration
    slope = radius + radial * g1 + (mu - beta * radius) * g2
    bend = radial * (1.0 - beta * g2) + (mu - beta * radius) * g1
    return excess, 5.0 * excess / (slope + math.sqrt(abs(16.0 * slope * slope - 20.0 * excess * bend)))


@inlined
def _moved(mu: Real, r: Vector, v: Vector, radius: Real, beta: Real, g: Vector) -> tuple[Vector, Vector]:
    radial, (g1, g2, _) = dot(r, v), g
    end_radius = radius + radial * g1 + (mu - beta * radius) * g2
    position = combine(1.0 - mu * g2 / radius, r, radius * g1 + radial * g2, v)
    return position, combine(-mu * g1 / (radius * end_radius), r, 1.0 - mu * g2 / end_radius, v)


@inlined
def _universal_functions(beta: float, s: float) -> tuple[float, float, float]:
    """G1, G2 and G3."""
    z = beta * s * s
    if abs(z) < _SERIES_BELOW:
        g3 = s * s * s * polynomial(_C3_SERIES, z)
        return s - beta * g3, s * s * polynomial(_C2_SERIES, z), g3
    root = math.sqrt(abs(beta))
    half = 0.5 * root * s
    sine, cosine = (math.sin(half), math.cos(half)) if z > 0.0 else (math.sinh(half), math.cosh(half))
    g1 = 2.0 * sine * cosine / root
    return g1, 2.0 * sine * sine / abs(beta), (s - g1) / beta


@kernel
def _anomaly(mu: float, radius: float, radial: float, beta: float, duration: float) -> float:
    """s after a positive duration (under a period), by Laguerre's method inside a bracket."""
    low, high = 0.0, math.inf
    s = min(duration / radius, (6.0 * duration / mu) ** (1.0 / 3.0))
    if beta > 0.0:
        high = 2.0 * math.pi / math.sqrt(beta)
        s = min(max(s, duration * beta / mu), high)
    elif -beta * s * s > 1.0:  # time grows as exp(root s), and Newton's method creeps down an exponential
        root = math.sqrt(-beta)
        s = min(s, math.log(math.e - 2.0 * duration * beta * root / (mu - beta * radius + radial * root)) / root)
    for _ in range(200):
        excess, step = _laguerre(mu, radius, radial, beta, duration, _universal_functions(beta, s))
        if excess < 0.0:
            low = s
        else:
            high = s
        if abs(step) <= _LAST_STEP * s or high - low <= 4e-16 * s:
            return s - step
        # Near a close periapsis the slope is small, and a free step can land where the hyperbolic functions overflow.
        s = min(s - step, 2.0 * s)
        if not low < s < high:
            s = 0.5 * (low + high) if high < math.inf else 2.0 * low
    return math.nan


@kernel
def coast(mu: float, r: Vector, v: Vector, duration: float) -> tuple[Vector, Vector]:
    """The position and velocity `duration` seconds later or earlier; NaN for a meaningless input."""
    radius, radial = norm(r), dot(r, v)
    beta = 2.0 * mu / radius - dot(v, v)
    if not (mu > 0.0 and math.isfinite(beta + radial + duration)):
        return _NOWHERE, _NOWHERE
    if beta > 0.0:
        period = 2.0 * math.pi * mu / (beta * math.sqrt(beta))
        duration -= period * np.rint(duration / period)
    if duration == 0.0:
        return r, v
    sense = math.copysign(1.0, duration)
    s = sense * _anomaly(mu, radius, sense * radial, beta, abs(duration))
    return _moved(mu, r, v, radius, beta, _universal_functions(beta, s))


@inlined
def _doubled_functions(beta: Real, s: Real) -> Vector:
    """G1, G2 and G3 by their series at s / 8, and three doublings."""
    part = 0.125 * s
    z = beta * part * part
    g2, g3 = part * part * polynomial(_C2_SERIES, z), part * part * part * polynomial(_C3_SERIES, z)
    g1 = part - beta * g3
    for _ in range(3):
        g1, g2, g3 = 2.0 * (1.0 - beta * g2) * g1, 2.0 * g1 * g1, 2.0 * (g3 + g1 * g2)
    return g1, g2, g3


@inlined
def _rough_log(x: Real) -> Real:
    root = math.sqrt(math.sqrt(math.sqrt(x)))
    return 16.0 * (root - 1.0) / (root + 1.0)


@inlined
def coast_lanes(mu: Real, r: Vector, v: Vector, duration: Real) -> tuple[Vector, Vector, Truth]:
    """`coast` without its bracket, and which lanes it settled."""
    radius = norm(r)
    beta = 2.0 * mu / radius - dot(v, v)
    root = math.sqrt(abs(beta))
    period = 2.0 * math.pi * mu / (beta * root)
    turns = where(beta > 0.0, nearest_whole(duration / period), 0.0)
    duration = where(turns == 0.0, duration, duration - period * turns)
    sense, time = where(duration < 0.0, -1.0, 1.0), abs(duration)
    radial = sense * dot(r, v)
    s = smaller(time / radius, rough_power(6.0 * time / mu, 1.0 / 3.0))
    escaping = _rough_log(math.e - 2.0 * time * beta * root / (mu - beta * radius + radial * root)) / root
    s = where(beta > 0.0, larger(s, time * beta / mu), smaller(escaping, s))
    moving = (mu > 0.0) & (s > 0.0) & (abs(turns) < 1e9)
    sound = moving
    for _ in range(8):
        step = _laguerre(mu, radius, radial, beta, time, _doubled_functions(beta, s))[1]
        s = where(moving, s - step, s)
        moving = moving & ~(abs(step) <= _LAST_STEP_IN_LANES * s)
        if not any_lane(moving):
            break
    position, velocity = _moved(mu, r, v, radius, beta, _doubled_functions(beta, sense * s))
    return position, velocity, sound & ~moving & (abs(beta * s * s) < _DOUBLING_BELOW)
