"""Earth-fixed and geodetic coordinates: IAU 2000B precession and nutation, UT1 = UTC, no polar motion, WGS 84."""

import math

import erfa
import numpy as np
from numpy.typing import ArrayLike

from .timescales import DAY, J2000_JD, from_tdb

EARTH_RATE = 2.0 * math.pi * 1.00273781191135448 / DAY  # of the Earth rotation angle, IERS 2010


def orientation(tdb: np.ndarray, later: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pole's X and Y on ICRF axes, and the angle turned about it, at dates `later` seconds after these.

    The angle runs on smoothly from each date, through whole turns and leap seconds.
    """
    x, y, s = erfa.xys00b(J2000_JD, (tdb + later) / DAY)
    whole, part = np.divmod(from_tdb(tdb, "UTC"), DAY)
    elapsed = from_tdb(tdb + later, "TT") - from_tdb(tdb, "TT")
    return x, y, erfa.era00(J2000_JD + whole, part / DAY) + EARTH_RATE * elapsed - s


def earth_fixed_axes(tdb: ArrayLike) -> np.ndarray:
    """Matrices (..., 3, 3) that turn ICRF vectors into Earth-fixed ones."""
    dates, places = np.unique(np.nan_to_num(tdb), return_inverse=True)
    x, y, angle = orientation(dates)
    return erfa.rz(angle, erfa.c2ixys(x, y, 0.0))[places].reshape(*np.shape(tdb), 3, 3)


def geodetic(tdb: ArrayLike, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, east longitude and height above the ellipsoid of ICRF positions (..., 3)."""
    with np.errstate(invalid="ignore"):
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, 1e3 * erfa.rxp(earth_fixed_axes(tdb), positions))
    known = np.where(np.isfinite(positions).all(axis=-1), 1.0, np.nan)
    return known * latitude, known * longitude, known * 1e-3 * height
