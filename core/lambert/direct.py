"""The root of the zero-revolution time equation, without a branch or a library call, for lanes."""

import math

from ..jit.decorators import inlined
from ..jit.elementary import polynomial, smaller
from ..jit.lanes import Real, Truth, where
from ..jit.newton import quotient, square_root
from .geometry import householder_step, y_of

# For every conic T = eta^3 q(cos psi) + 2 lambda eta, with q(cos a) = (a - sin a cos a) / sin^3 a.
# With h = cos(psi / 2), q(cos psi) = q(h) / (4 h^3) + 1 / (2 h^2), and q(h) is this ratio to 1e-15 on [0, 3]:
# a rational interpolant at Chebyshev points in log(1 + h), highest power first.
_ABOVE = (
    0.0009315204063077907,
    0.031169915210970796,
    0.3330530836240486,
    1.5647949034388122,
    3.5660119638814916,
    3.8498121774010556,
    1.570796326794898,
)
_BELOW = (
    0.0009314011929644102,
    0.031185946243960882,
    0.336806743600026,
    1.644344304706189,
    4.125607467730416,
    5.511872875892417,
    3.7241060967704125,
    1.0,
)
_FITTED_UP_TO = 3.0

# (acos a + a sqrt(1 - a^2)) / sqrt(1 - a) on [0, 1], to four digits.
_LEAST_ENERGY = (0.02251, -0.1229293, 0.570161, 0.7878856, 1.5707288)

SETTLED = 3e-4
"""A fourth-order step this small, relative to the nearest singularity, leaves an error near 1e-14."""


@inlined
def least_energy_time(lam: Real) -> Real:
    """T at x = 0, to four digits."""
    rough = square_root(1.0 - abs(lam)) * polynomial(_LEAST_ENERGY, abs(lam))
    return where(lam > 0.0, rough, math.pi - rough)


@inlined
def first_guess(lam: Real, time: Real) -> Real:
    """x to about two digits: all three regimes are computed, and one is chosen."""
    at_zero, cube = least_energy_time(lam), lam * lam * lam
    at_one, slope = 2.0 / 3.0 * (1.0 - cube), 0.4 * (1.0 - cube * lam * lam)
    gap = at_zero - at_one
    shared = 1.0 / (time * slope * gap)
    per_time, per_slope, per_gap = shared * slope * gap, shared * time * gap, shared * time * slope

    root = square_root(at_zero * per_time)
    power = quotient(root * (1.0 + 2.0 * root), 2.0 + root)  # near (at_zero / time)^(2/3)
    slow = (power - 1.0) * (1.0 + (0.75 * at_zero - 1.0) * power)

    share = (at_zero - time) * per_time * at_one * per_gap  # a cubic Hermite in 1 / T from x = 0 to x = 1
    ends = 0.5 * at_zero * at_zero * (1.0 - share) - at_one * at_one * per_slope * share
    middle = share * (share * (3.0 - 2.0 * share) + (1.0 - share) * ends * gap / (at_zero * at_one))

    hyperbolic = 1.0 + at_one * (at_one - time) * per_time * per_slope
    return where(time >= at_zero, slow, where(time < at_one, hyperbolic, middle))


@inlined
def fitted_time(x: Real, y: Real, lam: Real, k: Real) -> tuple[Real, Truth]:
    """T(x) without whole revolutions, and whether this form of it holds to full precision there."""
    eta = y - lam * x
    h = math.sqrt(0.5 + 0.5 * (x * eta + lam))
    below = polynomial(_BELOW, h)
    q = (polynomial(_ABOVE, h) + 2.0 * h * below) / (4.0 * h * h * h * below)
    return eta * (eta * eta * q + 2.0 * lam), (h < _FITTED_UP_TO) & (h > 0.03) & (k > 1e-3) & (eta > 0.004 * y)


@inlined
def improve(x: Real, lam: Real, k: Real, time: Real) -> tuple[Real, Truth]:
    """One Householder step, and whether its result can be trusted to full precision."""
    y = y_of(x, lam, k)
    here, trusted = fitted_time(x, y, lam, k)
    step = householder_step(x, y, lam, k, here, here - time)
    from_parabola = abs(1.0 - x * x)
    settled = abs(step) < smaller(SETTLED * smaller(y, 1.0 + x), 0.02 * from_parabola)
    return x - step, settled & trusted & (from_parabola > 1e-5)
