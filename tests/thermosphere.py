"""Our thermosphere's density and pymsis's, at the same points on the recorded space weather."""

import csv
import io

import erfa
import numba
import numpy as np
import pymsis
from ssa_data_core import read_text

from orbitsweep.core.dynamics.rows import COEFFICIENTS, WIDTH, row, rows, set_row
from orbitsweep.core.forces.space_weather import weather_signals
from orbitsweep.core.forces.thermosphere import density, load_thermosphere
from orbitsweep.core.sky.timescales import DAY, J2000, to_tdb
from orbitsweep.jobs.formats.space_weather import built_in_weather


@numba.njit(error_model="numpy")
def _density(work, fit):
    set_row(work, 4, density(work, fit, row(work, 3), rows(work, 0)))


def errors(heights, seed=0):
    """Relative ones, at random places and dates from 1958 to 2025. The half hours about midnight are left out."""
    random, count = np.random.default_rng(seed), len(heights)
    days = list(csv.DictReader(io.StringIO(read_text("environment/space_weather/SW-All.csv"))))
    chosen = random.integers(100, 24_900, count)
    dates = np.array([days[k]["DATE"] for k in chosen], "datetime64[s]") + random.integers(1800, 84_600, count)
    latitude, longitude = np.arcsin(random.uniform(-1, 1, count)), random.uniform(-np.pi, np.pi, count)

    def index(name, before=0):
        return np.array([float(days[k - before][name]) for k in chosen])

    flux = np.where(index("F10.7_OBS", 1) > 400, index("F10.7_OBS_CENTER81", 1), index("F10.7_OBS", 1))
    indices = flux, index("F10.7_OBS_CENTER81"), np.repeat(index("AP_AVG")[:, None], 7, axis=1)
    true = pymsis.calculate(dates, np.degrees(longitude), np.degrees(latitude), heights, *indices, version=0)[:, 0]

    tdb = to_tdb((dates - np.datetime64(J2000, "s")).astype(float), "UTC")
    middles = (tdb // DAY + 0.5) * DAY
    inputs = np.column_stack([1e-3 * erfa.gd2gc(erfa.WGS84, longitude, latitude, 1e3 * heights), tdb - middles])
    weather, ours = weather_signals(built_in_weather(), middles), np.empty(count)
    work = np.zeros((COEFFICIENTS + weather.shape[1], WIDTH))
    for lanes in np.arange(count).reshape(-1, WIDTH):
        work[:4], work[COEFFICIENTS:] = inputs[lanes].T, weather[lanes].T
        _density(work.ravel(), load_thermosphere(0))
        ours[lanes] = work[4] * 1e-9
    return ours / true - 1
