"""The roots of the time equation with whole revolutions, for lanes.

T(x) has one minimum, with a root on each side. The axis is s / (2 (1 - x^2)), so the right root has the larger one.
"""

import math
from typing import NamedTuple

from ..jit.decorators import inlined
from ..jit.elementary import smaller
from ..jit.lanes import Real, Truth, where
from .direct import SETTLED, fitted_time, least_energy_time
from .geometry import householder_step, time_derivatives, y_of


class Minimum(NamedTuple):
    """The quickest arc with some number of revolutions."""

    x: Real
    time: Real
    curvature: Real
    doubt: Real  # a bound on the error of that time; infinite if it cannot be trusted


@inlined
def _time(x: Real, y: Real, lam: Real, k: Real, revolutions: Real) -> tuple[Real, Truth]:
    direct, trusted = fitted_time(x, y, lam, k)
    u = (1.0 - x) * (1.0 + x)
    return direct + revolutions * math.pi / (u * math.sqrt(u)), trusted


@inlined
def minimum_guess(lam: Real, revolutions: Real) -> Real:
    """Newton's step from x = 0, where the slope is -2 and the curvature near 3 T."""
    return 2.0 / (3.0 * (least_energy_time(lam) + revolutions * math.pi))


@inlined
def towards_minimum(x: Real, lam: Real, k: Real, revolutions: Real) -> Minimum:
    """One step of Halley's method on the slope."""
    y = y_of(x, lam, k)
    here, trusted = _time(x, y, lam, k, revolutions)
    first, second, third = time_derivatives(x, y, lam, k, here)
    step = first * second / (second * second - 0.5 * first * third)
    fall = 0.5 * first * step
    near = trusted & (second > 0.0) & (abs(step) < 0.05 * smaller(y, x))
    return Minimum(x - step, here - fall, second, where(near, abs(fall) + 1e-9 * here, math.inf))


@inlined
def _two_thirds_power(z: Real) -> Real:
    """Exact at 1, and within 1 % down to 0.1."""
    half = math.sqrt(z)
    quarter = math.sqrt(half)
    return half * quarter * (2.0 + quarter) / (1.0 + 2.0 * quarter)


@inlined
def branch_guess(least: Minimum, time: Real, revolutions: Real, side: Real) -> Real:
    """x to about two digits, on the way from the minimum to `side`, which is 1 or -1.

    The share of that way is a cubic Hermite in sqrt(1 - (least T / T)^(2/3)). Its slopes come from the parabola at the
    minimum, and from T (1 - x^2)^(3/2) tending to whole half turns at the end.
    """
    way, per_least = abs(side - least.x), 1.0 / least.time
    r = math.sqrt(1.0 - _two_thirds_power(least.time / time))
    at_minimum = math.sqrt(3.0 / (least.curvature * per_least))
    at_end = _two_thirds_power((revolutions + 0.5 - 0.5 * side) * math.pi * per_least)
    return least.x + side * r * (way * r * (3.0 - 2.0 * r) + (1.0 - r) * (at_minimum * (1.0 - r) - at_end * r))


@inlined
def improve(x: Real, lam: Real, k: Real, time: Real, revolutions: Real, divide: Real, side: Real) -> tuple[Real, Truth]:
    """One Householder step, and whether it ends on the right side of `divide` to full precision."""
    y = y_of(x, lam, k)
    here, trusted = _time(x, y, lam, k, revolutions)
    step = householder_step(x, y, lam, k, here, here - time)
    beyond = side * (x - divide)
    return x - step, trusted & (beyond > 0.005) & (abs(step) < SETTLED * smaller(smaller(y, 1.0 - abs(x)), beyond))
