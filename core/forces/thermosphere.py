"""The density of NRLMSISE-00 (Picone and others, 2002), from a fit to it that runs in lanes.

It has that model's own form: gases in diffusive equilibrium under Bates's temperature profile (1959). Its three
parameters and each gas's amount are sums of products of a slow factor (solar flux, Ap and season) and a fast one
(latitude, local time, longitude and UT). tools/fit_thermosphere.py chooses those terms and their coefficients.
"""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..bodies import EARTH
from ..dynamics.columns import WEATHER
from ..dynamics.rows import AIR, WIDTH, load, row, rows, set_row, signal_row
from ..jit.decorators import inlined, kernel, unsigned
from ..jit.elementary import exp, larger, log, polynomial, sincos, smaller
from ..jit.lanes import Real, any_lane, where
from ..jit.vectors import Vector, norm, scale
from ..sky.timescales import DAY
from .space_weather import INDICES, MOST_FLUX, YEAR

BASE = 120.0  # km: where the profile of temperature starts
LEAST_SCALE_HEIGHT = 25.0  # km, at the heights where an orbit lasts
MASSES = (28.0, 32.0, 16.0, 4.0, 1.0, 40.0, 14.0, 0.0)
"""Of N2, O2, O, He, H, Ar and N. The last gas is anomalous oxygen, whose profile does not follow the temperature."""
TEMPERATURE_POWERS = (1.0, 1.0, 1.0, 0.62, 0.62, 1.0, 1.0, 0.0)  # with the thermal diffusion of the light gases
MIXING_HEIGHT = 76.0  # km: each gas's departure from equilibrium is a polynomial in exp(-height / this)

SLOW, SLOW_COUNT, FAST, DAILY_COUNT, FAST_COUNT = AIR, 28, AIR + 28, 37, 73
"""The rows of the factors. Of the fast ones, the first DAILY_COUNT are all that do not average out in a day."""

_DEGREE = 6  # of the Legendre functions of latitude
_RADIUS, _FLATTENING = EARTH.radius, EARTH.flattening
_GAS_CONSTANT = 8.314e-3  # km^2/s^2 a kelvin, for a molecular mass of 1
_MIDNIGHT_SECONDS = 3600.0  # in which one day's indices give way to the next day's, so that the drag is smooth
_SMOOTH_STEP = (-20.0, 70.0, -84.0, 35.0)  # times x^4: from 0 to 1, with three derivatives zero at both ends
_MIXED_BELOW = 85.0  # km: the height down to which the variation at BASE fades


class Thermosphere(NamedTuple):
    factors: np.ndarray  # (terms, 2): the places in the workspace of each term's slow and fast factor
    coefficients: np.ndarray
    spans: np.ndarray  # (parameters, 2): the first term of each, and the one after its last; they are even in number
    profiles: np.ndarray  # (gases, 8): the slope with geopotential height, then the polynomial of mixing
    lower: np.ndarray  # the mean density at BASE, then a polynomial for the logarithm of the density below, over that
    weather_row: int = 0


@functools.cache
def load_thermosphere(signal_groups: int, daily_mean: bool = False) -> Thermosphere:
    """The space weather follows this many groups of signals. The `daily_mean` is over longitude and UT."""
    with np.load(Path(__file__).with_name("data") / "nrlmsise-00.npz") as fit:
        factors, spans = (fit["factors"] + [SLOW, FAST]) * WIDTH, fit["spans"][:, [0, 1 if daily_mean else 2]].copy()
        tables = fit["coefficients"], spans, fit["profiles"], fit["lower"]
        return Thermosphere(factors.astype(np.uint32), *tables, signal_row(signal_groups))


@inlined
def _place(fixed: Vector) -> tuple[Real, Vector]:
    """The geodetic height and vertical, to the second order in the flattening."""
    radius = norm(fixed)
    x, y, z = scale(1.0 / radius, fixed)
    north, level, near = z * z, 1.0 - z * z, _RADIUS / radius
    height = radius - _RADIUS * (1.0 - _FLATTENING * north * (1.0 + 2.0 * _FLATTENING * level * (near - 0.25)))
    tilt = 2.0 * _FLATTENING * near
    return height, (x * (1.0 - tilt * north), y * (1.0 - tilt * north), z * (1.0 + tilt * level))


@inlined
def _indices(work: np.ndarray, first: int, since_midnight: Real) -> Vector:
    """F10.7, its mean over 81 days, and Ap, from the rows of the days before and after that midnight."""
    x = smaller(larger(since_midnight * (1.0 / _MIDNIGHT_SECONDS) + 0.5, 0.0), 1.0)
    later = x * x * x * x * polynomial(_SMOOTH_STEP, x)
    for k in range(INDICES):
        set_row(work, SLOW + k, (1.0 - later) * row(work, first + k) + later * row(work, first + INDICES + k))
    (flux, mean, ap), (more_flux, more_ap, more_cycle) = rows(work, SLOW), rows(work, WEATHER)
    flux = smaller(flux + more_flux + more_cycle * row(work, SLOW + 3), MOST_FLUX)
    return flux, smaller(mean + more_flux + more_cycle * row(work, SLOW + 4), MOST_FLUX), ap + more_ap


@inlined
def _set_seasonal(work: np.ndarray, first: int, value: Real, season: tuple[Real, Real]) -> None:
    set_row(work, first, value)
    set_row(work, first + 1, value * season[0])
    set_row(work, first + 2, value * season[1])


@inlined
def set_slow_factors(work: np.ndarray, indices: Vector, season_angle: Real) -> None:
    daily, mean, ap = 0.01 * (indices[0] - indices[1]), 0.01 * (indices[1] - 150.0), indices[2]
    season, calm = sincos(season_angle), exp(ap * (-1.0 / 128.0))
    calmer = calm * calm * calm * calm
    seasonal = (0.0 * ap + 1.0, mean, daily, daily * daily, 0.01 * ap, calm, calmer, calmer * calmer * calmer)
    for k in range(8):
        _set_seasonal(work, SLOW + 3 * k, seasonal[k], season)
    others = (mean * mean, mean * daily, 2.0 * season[0] * season[1], 1.0 - 2.0 * season[0] * season[0])
    for k in range(4):
        set_row(work, SLOW + 24 + k, others[k])


@inlined
def _set_waves(work: np.ndarray, first: int, order: int, z: Real, wave: tuple[Real, Real]) -> None:
    """Both parts of a wave, times the Legendre functions of an order over cos^order."""
    value, before = 0.0 * z + 1.0, 0.0 * z
    for n in range(order + 1, _DEGREE + 2):
        set_row(work, first + 2 * (n - order - 1), value * wave[0])
        set_row(work, first + 2 * (n - order) - 1, value * wave[1])
        value, before = (2 * n - 1) / (n - order) * z * value - (n + order - 1) / (n - order) * before, value


@inlined
def _times(a: tuple[Real, Real], b: tuple[Real, Real]) -> tuple[Real, Real]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def set_fast_factors(work: np.ndarray, up: Vector, ut_angle: Real) -> None:
    (sine, cosine), z = sincos(ut_angle), up[2]
    value, before = 0.0 * z + 1.0, 0.0 * z
    for n in range(1, _DEGREE + 2):
        set_row(work, FAST + n - 1, value)
        value, before = (2 * n - 1) / n * z * value - (n - 1) / n * before, value
    east, ut = (up[0], up[1]), (cosine, sine)
    local = _times(east, ut)
    twice = _times(local, local)
    _set_waves(work, FAST + 7, 1, z, local)
    _set_waves(work, FAST + 19, 2, z, twice)
    _set_waves(work, FAST + 29, 3, z, _times(twice, local))
    _set_waves(work, FAST + 37, 1, z, east)
    _set_waves(work, FAST + 49, 0, z, ut)
    _set_waves(work, FAST + 63, 2, z, _times(east, local))


@inlined
def _parameter(work: np.ndarray, fit: Thermosphere, number: int) -> Real:
    one = other = 0.0 * row(work, SLOW)
    for pair in range(fit.spans[number, 0] // 2, fit.spans[number, 1] // 2):
        k, after = unsigned(2 * pair), unsigned(2 * pair + 1)
        one = one + fit.coefficients[k] * load(work, fit.factors[k, 0]) * load(work, fit.factors[k, 1])
        other = other + fit.coefficients[after] * load(work, fit.factors[after, 0]) * load(work, fit.factors[after, 1])
    return one + other


@inlined
def geopotential(height: Real, sine: Real) -> tuple[Real, Real]:
    """The geopotential height over BASE, and the gravity there over the gas constant, at a latitude of this sine."""
    swing = 1.0 - 2.0 * sine * sine
    radius = 6356.23 - 21.44 * swing  # for which an inverse square fits the fall of gravity with height
    at_base = radius / (radius + BASE)
    gravity = 9.80616e-3 / _GAS_CONSTANT * (1.0 - 0.0026373 * swing) * at_base * at_base
    return (height - BASE) * (radius + BASE) / (radius + height), gravity


@inlined
def _upper_density(work: np.ndarray, fit: Thermosphere, height: Real, sine: Real) -> Real:
    exosphere, base, gradient = _parameter(work, fit, 0), _parameter(work, fit, 1), _parameter(work, fit, 2)
    (above, gravity), rise = geopotential(height, sine), exosphere - base
    cooler = log(base / (exosphere - rise * exp(-gradient / rise * above)))
    per_mass = gravity / exosphere * (cooler * rise / gradient - above)
    mixing, total = exp((BASE - height) * (1.0 / MIXING_HEIGHT)), 0.0 * height
    for gas in range(len(MASSES)):
        shape = 0.0 * height
        for k in range(1, 8):
            shape = (shape + fit.profiles[gas, k]) * mixing
        shape = shape + fit.profiles[gas, 0] * above + TEMPERATURE_POWERS[gas] * cooler + MASSES[gas] * per_mass
        total = total + exp(_parameter(work, fit, 3 + gas) + shape)
    return total


@kernel
def density(work: np.ndarray, fit: Thermosphere, seconds: Real, fixed: Vector) -> Real:
    """In kg/km^3, at a position on the Earth's axes, `seconds` from the middle of the signals' piece."""
    (height, up), since_midnight = _place(fixed), seconds - row(work, fit.weather_row)
    season = row(work, fit.weather_row + 1) + seconds * (math.tau / YEAR)
    set_slow_factors(work, _indices(work, fit.weather_row + 2, since_midnight), season)
    set_fast_factors(work, up, since_midnight * (math.tau / DAY))
    found = _upper_density(work, fit, larger(height, BASE), up[2])
    if any_lane(height < BASE):
        x, growth = larger(height, 0.0) * (2.0 / BASE) - 1.0, 0.0 * height
        for k in range(1, len(fit.lower)):
            growth = growth * x + fit.lower[k]
        varying = larger((height - _MIXED_BELOW) * (1.0 / (BASE - _MIXED_BELOW)), 0.0)
        level = fit.lower[0] + varying * varying * (found - fit.lower[0])
        found = where(height < BASE, level * exp(growth * (1.0 - x)), found)
    return found
