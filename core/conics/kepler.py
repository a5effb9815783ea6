"""Two-body propagation for every conic, in the universal anomaly s with ds = dt / r."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..batches import as_cases
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import polynomial
from ..jit.vectors import Vector, combine, dot, norm, read, write

_C2_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 2) for k in range(11, -1, -1))
_C3_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 3) for k in range(11, -1, -1))
_NOWHERE = (math.nan, math.nan, math.nan)


@inlined
def _universal_functions(beta: float, s: float) -> tuple[float, float, float]:
    """G1, G2 and G3, where Gn = s^n cn(beta s^2) with Stumpff's cn."""
    z = beta * s * s
    if abs(z) < 4.0:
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
        g1, g2, g3 = _universal_functions(beta, s)
        excess = radius * g1 + radial * g2 + mu * g3 - duration
        if excess < 0.0:
            low = s
        else:
            high = s
        slope = radius + radial * g1 + (mu - beta * radius) * g2
        bend = radial * (1.0 - beta * g2) + (mu - beta * radius) * g1
        step = 5.0 * excess / (slope + math.sqrt(abs(16.0 * slope * slope - 20.0 * excess * bend)))
        if abs(step) <= 1e-8 * s or high - low <= 4e-16 * s:
            return s - step
        s -= step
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
    g1, g2, _ = _universal_functions(beta, sense * _anomaly(mu, radius, sense * radial, beta, abs(duration)))
    end_radius = radius + radial * g1 + (mu - beta * radius) * g2
    position = combine(1.0 - mu * g2 / radius, r, radius * g1 + radial * g2, v)
    return position, combine(-mu * g1 / (radius * end_radius), r, 1.0 - mu * g2 / end_radius, v)


@entry
def _kepler_cases(mu: np.ndarray, r: np.ndarray, v: np.ndarray, dt: np.ndarray, ends: np.ndarray) -> None:
    for case in range(len(ends)):
        position, velocity = coast(mu[case], read(r, case, 0), read(v, case, 0), dt[case])
        write(ends, case, 0, position)
        write(ends, case, 3, velocity)


def coast_states(mu: ArrayLike, r: ArrayLike, v: ArrayLike, dt: ArrayLike) -> np.ndarray:
    """`kepler`, with position and velocity in one row of six."""
    shape, (mus, positions, velocities, durations) = as_cases(mu=(mu, 0), r=(r, 3), v=(v, 3), dt=(dt, 0))
    ends = np.empty((len(mus), 6))
    _kepler_cases(mus, positions, velocities, durations, ends)
    return ends.reshape(*shape, 6)


def kepler(mu: ArrayLike, r: ArrayLike, v: ArrayLike, dt: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Position and velocity after `dt` seconds of two-body motion, for one case or arrays of cases.

    A case with a zero radius, a mu that is not positive or a number that is not finite gives NaN.

    >>> kepler(1.0, [1, 0, 0], [0, 1, 0], math.pi / 2)[0].round(12).tolist()[1]
    1.0
    """
    ends = coast_states(mu, r, v, dt)
    return ends[..., :3], ends[..., 3:]
