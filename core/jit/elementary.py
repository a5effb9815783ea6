"""Elementary functions for lanes, where a call to the C library would take one lane at a time."""

import math

from .decorators import inlined
from .lanes import Real, fma, where

# (atan(t) / t - 1) / t^2 as a polynomial in t^2, highest power first: a Chebyshev fit for |t| <= tan(pi / 8).
_ATAN = (
    -0.01917688711906226,
    0.03923165829558719,
    -0.0508544973794026,
    0.0585814891280221,
    -0.06664511447381948,
    0.07692183190826087,
    -0.09090904578123903,
    0.11111111015256361,
    -0.14285714284666542,
    0.1999999999999552,
    -0.3333333333333333,
)
_TAN_EIGHTH = math.tan(math.pi / 8)
_SINE = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE = tuple((-1.0) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
_EXPONENTIAL = tuple(1.0 / math.factorial(k) for k in range(13, -1, -1))
_ARTANH = tuple(1.0 / (2 * k + 1) for k in range(11, -1, -1))
_QUARTER_TURN_REST = 6.123233995736766e-17  # pi / 2 less its nearest double
_ROUNDER = 1.5 * 2.0**52


@inlined
def smaller(a: Real, b: Real) -> Real:
    return where(a < b, a, b)


@inlined
def larger(a: Real, b: Real) -> Real:
    return where(a > b, a, b)


@inlined
def polynomial(coefficients: tuple[float, ...], x: Real) -> Real:
    """Horner's rule, highest power first."""
    total = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def atan2(y: Real, x: Real) -> Real:
    """The angle of (x, y) in -pi to pi, to two units in the last place; 0 at the origin."""
    steep = abs(y) > abs(x)
    low, high = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    shifted = low > _TAN_EIGHTH * high
    t = where(shifted, low - high, low) / where(shifted, low + high, where(high == 0.0, 1.0, high))
    angle = where(shifted, 0.25 * math.pi, 0.0) + (t + t * t * t * polynomial(_ATAN, t * t))
    angle = where(steep, 0.5 * math.pi - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


@inlined
def nearest_whole(x: Real) -> Real:
    return (x + _ROUNDER) - _ROUNDER


@inlined
def sincos(angle: Real) -> tuple[Real, Real]:
    """The sine and cosine, to a unit or two in the last place for angles up to a million."""
    quarters = nearest_whole(angle * (2.0 / math.pi))
    x = fma(quarters, -_QUARTER_TURN_REST, fma(quarters, -0.5 * math.pi, angle))
    sine, cosine = x * polynomial(_SINE, x * x), polynomial(_COSINE, x * x)
    quadrant = quarters - 4.0 * nearest_whole(0.25 * quarters)  # -2 to 2
    odd, flip = abs(quadrant) == 1.0, 1.0 - abs(quadrant)
    return where(odd, quadrant * cosine, flip * sine), where(odd, -quadrant * sine, flip * cosine)


@inlined
def exp(x: Real) -> Real:
    """To 13 digits, with x held within -200 to 200."""
    power = polynomial(_EXPONENTIAL, smaller(larger(x, -200.0), 200.0) * (1.0 / 512.0))
    for _ in range(9):
        power = power * power
    return power


@inlined
def log(x: Real) -> Real:
    """To 12 digits, for x from 0.05 to 20."""
    root = math.sqrt(math.sqrt(x))
    t = (root - 1.0) / (root + 1.0)
    return 8.0 * t * polynomial(_ARTANH, t * t)
