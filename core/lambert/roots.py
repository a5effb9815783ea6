"""The root of the time equation for one case, bracketed so that it converges for any geometry."""

import math

from .. import status
from ..jit.decorators import kernel
from .geometry import householder_step, time_derivatives, y_of

MOST_ITERATIONS = 100


@kernel
def flight_time(x: float, y: float, lam: float, k: float, revolutions: int) -> float:
    """T(x): Battin's series where the anomaly difference psi is small, and the closed form elsewhere."""
    u = (1.0 - x) * (1.0 + x)
    eta = k / (y + lam * x) if lam * x > 0.0 else y - lam * x
    cosine = x * eta + lam
    root = math.sqrt(abs(u))
    turns = revolutions * math.pi / (u * root) if revolutions else 0.0
    if abs(1.0 - cosine) < 0.2:
        haversine = 0.5 * u * eta * eta / (1.0 + cosine)
        series = 1.0
        for j in range(18, -1, -1):
            series = 1.0 + series * haversine * ((3.0 + j) / (2.5 + j))
        return turns + eta * (2.0 / 3.0 * eta * eta * series + 2.0 * lam)
    psi = math.atan2(eta * root, cosine) if u > 0.0 else math.asinh(eta * root)
    return turns + (psi / root - x + lam * y) / u


@kernel
def _root_between(x: float, low: float, high: float, lam: float, k: float, time: float, revolutions: int) -> float:
    """Solve T(x) = `time`, where T is above it at `high` and below it at `low`, in either order."""
    for _ in range(MOST_ITERATIONS):
        y = y_of(x, lam, k)
        here = flight_time(x, y, lam, k, revolutions)
        excess = here - time
        if excess > 0.0:
            high = x
        else:
            low = x
        from_parabola = abs(1.0 - x * x)
        if revolutions == 0 and x > 0.0 and from_parabola < 1e-5:
            step = excess / (-0.4 * (1.0 - lam**5))
            settled = abs(step) < 1e-12
        else:
            step = householder_step(x, y, lam, k, here, excess)
            settled = abs(step) < 1e-6 * min(y, from_parabola) and abs(excess) < 1e-9 * time
        if settled:
            return x - step
        if abs(excess) <= 4e-16 * time or abs(high - low) <= 4e-16 * abs(x):
            return x
        x -= step
        if not min(low, high) < x < max(low, high):
            x = 0.5 * (low + high) if low < math.inf else 2.0 * abs(high) + 1.0
    return math.nan


@kernel
def _direct_root(lam: float, k: float, time: float) -> float:
    """x of the arc with no whole revolution, or NaN."""
    least_energy = math.atan2(math.sqrt(k), lam) + lam * math.sqrt(k)
    parabolic = 2.0 / 3.0 * (1.0 - lam**3)
    if time >= least_energy:
        x = (least_energy / time) ** (2.0 / 3.0) - 1.0
    elif time < parabolic:
        x = 2.5 * parabolic * (parabolic - time) / (time * (1.0 - lam**5)) + 1.0
    else:  # the paper's equation 30 misprints this guess: it must be 0 and 1 at the two ends
        x = (time / least_energy) ** (math.log(2.0) / math.log(parabolic / least_energy)) - 1.0
    return _root_between(x, math.inf, -1.0, lam, k, time, 0)


@kernel
def _divide_branches(lam: float, k: float, time: float, revolutions: int) -> float:
    """An x between the two roots with this many revolutions, or NaN if the time is too short for them.

    It walks towards the least T by Halley's method, and stops at the first x that is quick enough.
    """
    if time < revolutions * math.pi:
        return math.nan
    x, left, right = 0.0, 0.0, 1.0  # T falls at x = 0
    for _ in range(MOST_ITERATIONS):
        y = y_of(x, lam, k)
        here = flight_time(x, y, lam, k, revolutions)
        if here <= time:
            return x
        first, second, third = time_derivatives(x, y, lam, k, here)
        if first < 0.0:
            left = x
        else:
            right = x
        step = first * second / (second * second - 0.5 * first * third)
        if abs(first) < 1e-8 * here or right - left < 1e-15:
            break
        x = x - step if left < x - step < right else 0.5 * (left + right)
    return math.nan


@kernel
def _branch_root(lam: float, k: float, time: float, revolutions: int, divide: float, large: bool) -> float:
    """x of one of the two arcs on either side of `divide`.

    The axis is s / (2 (1 - x^2)), and T(-x) > T(x) for x > 0, so the right root always has the larger axis.
    """
    ratio = 8.0 * time / (revolutions * math.pi) if large else (revolutions + 1) * math.pi / (8.0 * time)
    guess = ratio ** (2.0 / 3.0)
    x, end = (guess - 1.0) / (guess + 1.0), 1.0 if large else -1.0
    if not min(divide, end) < x < max(divide, end):
        x = 0.5 * (divide + end)
    return _root_between(x, divide, end, lam, k, time, revolutions)


@kernel
def root(lam: float, k: float, time: float, revolutions: int, large: bool) -> tuple[float, int]:
    """x, or NaN; and OK, unless the time is too short for the revolutions."""
    if revolutions == 0:
        return _direct_root(lam, k, time), status.OK
    divide = _divide_branches(lam, k, time, revolutions)
    if math.isnan(divide):
        return divide, status.TOO_SHORT
    return _branch_root(lam, k, time, revolutions, divide, large), status.OK
