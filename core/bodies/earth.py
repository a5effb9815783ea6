"""The Earth's rotation: IAU 2000B precession and nutation, with the measured UT1 and polar motion of the IERS."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np

from ..jit.lanes import Real
from ..sky.timescales import DAY, J2000_JD, format_date, from_mjd, from_tdb, to_tdb
from .rotation import Orientation, Rotation

EARTH_RATE = 2.0 * math.pi * 1.00273781191135448 / DAY  # of the Earth rotation angle, IERS 2010


class Record(NamedTuple):
    """A value for each day."""

    tdb: np.ndarray
    x: np.ndarray  # of the pole, in radians
    y: np.ndarray
    ut1_ahead: np.ndarray  # of TT, in seconds


def _columns(path: str, places: tuple[tuple[int, int], ...]) -> np.ndarray:
    """Of the lines that have all of these."""
    lines = (line for line in Path(path).read_text("ascii", "ignore").splitlines() if not line.startswith("#"))
    cells = ([line[first:stop].strip() for first, stop in places] for line in lines)
    return np.array([row for row in cells if all(row)], float)


@functools.cache
def record() -> Record:
    """The IERS's series C04 from 1962, and after it Bulletin A with its year of predictions."""
    from astropy_iers_data import IERS_A_FILE, IERS_B_FILE

    final = _columns(IERS_B_FILE, ((16, 26), (26, 38), (38, 50), (50, 62)))
    rapid = _columns(IERS_A_FILE, ((7, 15), (18, 27), (37, 46), (58, 68)))
    mjd, x, y, ahead_of_utc = np.vstack([final, rapid[rapid[:, 0] > final[-1, 0]]]).T
    tdb = to_tdb(utc := from_mjd(mjd), "UTC")
    return Record(tdb, x * erfa.DAS2R, y * erfa.DAS2R, utc - from_tdb(tdb, "TT") + ahead_of_utc)


def beyond_record(first: Real, last: Real) -> dict[str, np.ndarray]:
    """What is assumed where the Earth's orientation is needed between these dates, and for which of them."""
    start, end = record().tdb[[0, -1]]
    days = " to ".join(format_date(each, "UTC")[:10] for each in (start, end))
    text = (
        f"a date is outside the record of Earth orientation ({days}), so UT1 and the pole keep its nearest values, "
        "which may turn the Earth's axes by some hundreds of metres"
    )
    outside = (np.minimum(first, last) < start) | (np.maximum(first, last) > end)
    return {text: outside} if np.any(outside) else {}


def rotation_angle(ut1: Real, later: Real = 0.0) -> np.ndarray:
    whole, part = np.divmod(ut1, DAY)
    return erfa.era00(J2000_JD + whole, part / DAY) + EARTH_RATE * later


@dataclass(frozen=True)
class EarthRotation(Rotation):
    is_measured: bool = True  # or else UT1 is UTC, and the pole does not move

    @property
    def rate(self) -> float:
        return EARTH_RATE

    def equator(self, tdb: Real) -> np.ndarray:
        """The true equator and equinox."""
        return erfa.pnm00b(J2000_JD, np.nan_to_num(tdb) / DAY)

    def of_field(self, tdb: Real, later: Real = 0.0) -> Orientation:
        dates = np.nan_to_num(tdb)
        then, terrestrial = dates + later, from_tdb(dates, "TT")
        equator, elapsed = erfa.c2i00b(J2000_JD, then / DAY), from_tdb(then, "TT") - terrestrial
        if not self.is_measured:
            return Orientation(equator, rotation_angle(from_tdb(dates, "UTC"), elapsed), np.zeros((*np.shape(then), 2)))
        x, y, ahead = (np.interp(then, record().tdb, values) for values in record()[1:])
        return Orientation(equator, rotation_angle(terrestrial, elapsed + ahead), np.stack([x, y], axis=-1))
