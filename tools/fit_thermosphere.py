"""python tools/fit_thermosphere.py: fit core/forces/thermosphere.py to pymsis's NRLMSISE-00, and write its data.

At random places, dates and indices, the temperatures at three heights give the parameters of Bates's profile, and
each gas's density at one height then gives its amount. Terms join each parameter's sum one at a time, the most
useful first, until its error is well within what is allowed. Then the least useful leave again.
"""

from pathlib import Path

import numba
import numpy as np
import pymsis

from orbitsweep.core.dynamics.rows import COEFFICIENTS, WIDTH, row, rows
from orbitsweep.core.forces import thermosphere as air
from orbitsweep.core.forces.space_weather import YEAR

SAMPLES = 24_000
HEIGHTS = np.array([120.0, 125, 130, 135, 140, 150, 160, 170, 185, 200, 225, 250, 300, 350, 400, 500, 600, 800, 1000])
GASES = [1, 2, 3, 4, 5, 6, 7, 8]  # pymsis's columns, in the order of air.MASSES
TEMPERATURE, ATOMIC_MASS = 10, 1.66e-27
LOWEST = [120, 120, 120, 120, 300, 120, 120, 300]  # km: from which each gas's profile matters
ALLOWED = [0.7, 0.5, 0.03, 0.004, 0.04, 0.003, 0.008, 0.05, 0.2, 0.08, 0.03]
"""The rms error of each parameter: two temperatures in K, the gradient in K/km, and the logarithms of the amounts."""

random = np.random.default_rng(0)


def conditions() -> dict[str, np.ndarray]:
    mean = random.uniform(62, 290, SAMPLES)
    return {
        "dates": np.datetime64("2001-01-01") + random.integers(0, 365 * 86400, SAMPLES).astype("timedelta64[s]"),
        "lons": random.uniform(0, 360, SAMPLES),
        "lats": np.degrees(np.arcsin(random.uniform(-1, 1, SAMPLES)) + random.uniform(-np.pi, np.pi, SAMPLES) / 2) / 2,
        "f107s": np.clip(mean + random.normal(0, 0.2, SAMPLES) * (mean - 50), 60, 400),
        "f107as": mean,
        "aps": np.repeat(np.minimum(random.lognormal(2.3, 1.2, SAMPLES), 300)[:, None], 7, axis=1),
    }


def msis(given: dict[str, np.ndarray], height: float) -> np.ndarray:
    return pymsis.calculate(alts=np.full(SAMPLES, height), version=0, **given).astype(float)


@numba.njit
def _set_factors(work: np.ndarray) -> None:
    air.set_slow_factors(work, rows(work, 0), row(work, 3))
    air.set_fast_factors(work, rows(work, 4), row(work, 7))


def factors(given: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    days, seconds = np.divmod((given["dates"] - np.datetime64("2001-01-01")).astype(float), 86400)
    latitude, longitude = np.radians(given["lats"]), np.radians(given["lons"])
    up = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    season, ut = 2 * np.pi * (days + 1) * 86400 / YEAR, 2 * np.pi * seconds / 86400
    inputs = np.array([given["f107s"], given["f107as"], given["aps"][:, 0], season, *up, ut])
    work, found = np.zeros((COEFFICIENTS, WIDTH)), np.empty((air.SLOW_COUNT + air.FAST_COUNT, SAMPLES))
    for first in range(0, SAMPLES, WIDTH):
        work[: len(inputs)] = inputs[:, first : first + WIDTH]
        _set_factors(work.ravel())
        found[:, first : first + WIDTH] = work[air.SLOW : air.FAST + air.FAST_COUNT]
    return found[: air.SLOW_COUNT], found[air.SLOW_COUNT :]


def parameters(given: dict[str, np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Each one's value in each sample, and the gases' profiles."""
    found, sine = np.array([msis(given, height) for height in HEIGHTS]), np.sin(np.radians(given["lats"]))
    above, gravity = air.geopotential(HEIGHTS[:, None], sine)
    exosphere, low, high = msis(given, 5000.0)[:, TEMPERATURE], *HEIGHTS.searchsorted([130, 170])
    lacking = exosphere - found[..., TEMPERATURE]
    steepness = np.log(lacking[low] / lacking[high]) / (above[high] - above[low])
    rise = lacking[low] * np.exp(steepness * above[low])
    cooler = np.log((exosphere - rise) / (exosphere - rise * np.exp(-steepness * above)))
    per_mass = gravity / exosphere * (cooler / steepness - above)

    values, profiles = [exosphere, exosphere - rise, steepness * rise], np.zeros((len(GASES), 8))
    mixing = np.exp((air.BASE - HEIGHTS[:, None]) / air.MIXING_HEIGHT) ** np.arange(7, 0, -1)
    for gas, (column, mass, power) in enumerate(zip(GASES, air.MASSES, air.TEMPERATURE_POWERS, strict=True)):
        used = (LOWEST[gas] if mass else 250) <= HEIGHTS
        amounts = np.log(found[used, :, column] * (mass or 16) * ATOMIC_MASS * 1e9 + 1e-300)
        amounts -= (power * cooler + mass * per_mass)[used]
        terms = np.arange(1, 8) if LOWEST[gas] == air.BASE else np.array([6, 7] if mass else [0, 7])
        basis = np.column_stack([above.mean(axis=1), mixing])[used][:, terms]
        fitted = np.linalg.lstsq(np.column_stack([basis, np.ones(len(basis))]), np.median(amounts, axis=1))[0]
        profiles[gas, terms] = fitted[:-1]
        level = HEIGHTS.searchsorted(250 if mass > 20 else 500)
        shape = profiles[gas, 0] * above[level] + mixing[level] @ profiles[gas, 1:]
        values.append(amounts[np.flatnonzero(used).searchsorted(level)] - shape)
    return values, profiles


def _add_terms(gram: np.ndarray, moments: np.ndarray, square: float, allowed: float) -> list[int]:
    chosen, left, overlap, found = [], np.diag(gram).copy(), moments.copy(), np.empty((0, len(gram)))
    while square > allowed**2:
        gain = overlap**2 / np.maximum(left, 1e-12) * (left > 1e-6 * np.diag(gram))
        best = int(gain.argmax()) if chosen else 0
        if gain[best] < 1e-3 * square:  # what is left lies outside these terms
            break
        direction = (gram[best] - found[:, best] @ found) / np.sqrt(left[best])
        square, overlap = square - gain[best], overlap - direction * overlap[best] / np.sqrt(left[best])
        chosen, left, found = [*chosen, best], left - direction**2, np.vstack([found, direction])
    return chosen


def sparse_fit(gram: np.ndarray, moments: np.ndarray, square: float, allowed: float) -> dict[int, float]:
    """From the mean products of the terms with each other and with the values."""
    chosen = _add_terms(gram, moments, square, 0.5 * allowed)
    while True:
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        coefficients = inverse @ moments[chosen]
        left, losses = square - coefficients @ moments[chosen], coefficients**2 / np.diag(inverse)
        if left + losses.min() > allowed**2:
            print(f"{len(chosen)} terms, with an error of {np.sqrt(max(left, 0)):.2g}")
            return dict(zip(chosen, coefficients, strict=True))
        del chosen[losses.argmin()]


def lower_profile(given: dict[str, np.ndarray]) -> np.ndarray:
    heights = np.linspace(0, air.BASE, 41)
    means, x = (
        np.array([np.log(msis(given, height)[:, 0] * 1e9).mean() for height in heights]),
        2 * heights / air.BASE - 1,
    )
    return np.append(np.exp(means[-1]), np.linalg.lstsq(np.vander(x, 13) * (1 - x)[:, None], means - means[-1])[0])


def main() -> None:
    given = conditions()
    (slow, fast), (values, profiles) = factors(given), parameters(given)
    terms = (slow[:, None] * fast).reshape(-1, SAMPLES)
    gram, pairs, coefficients, spans = terms @ terms.T / SAMPLES, [], [], []
    for value, allowed in zip(values, ALLOWED, strict=True):
        fit, span = sparse_fit(gram, terms @ value / SAMPLES, np.mean(value**2), allowed), [len(pairs)]
        for is_daily in (True, False):
            some = sorted(term for term in fit if (term % air.FAST_COUNT < air.DAILY_COUNT) == is_daily)
            pairs += [divmod(term, air.FAST_COUNT) for term in some] + [(0, 0)] * (len(some) % 2)
            coefficients += [fit[term] for term in some] + [0.0] * (len(some) % 2)
            span.append(len(pairs))
        spans.append(span)
    tables = {"factors": pairs, "coefficients": coefficients, "spans": spans, "profiles": profiles}
    np.savez(Path(air.__file__).with_name("data") / "nrlmsise-00", lower=lower_profile(given), **tables)


if __name__ == "__main__":
    main()
