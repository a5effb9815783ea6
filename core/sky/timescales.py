"""UTC, TAI, TT and TDB.

A *reading* is what a scale's clock shows, as seconds past its own 2000-01-01T12:00:00 with 86400 in every day.
Dynamics use the TDB reading. UTC keeps its last known offset into the future, and is taken as TAI before 1960.
"""

import functools
from datetime import datetime, timedelta

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..batches import dense
from ..jit.decorators import entry

DAY = 86400.0
J2000 = datetime(2000, 1, 1, 12)
J2000_JD = 2451545.0
J2000_MJD = 51544.5
SCALES = ("UTC", "TAI", "TT", "TDB")

_TT_MINUS_TAI = 32.184
_J2000_UNIX_MICROSECONDS = 946_728_000_000_000
_NOT_A_TIME = -(2**63)
_PAGE_DAYS = 256
_PAGE = _PAGE_DAYS * DAY


def to_tdb(reading: ArrayLike, scale: str) -> np.ndarray:
    """The TDB reading when `scale` reads this."""
    seconds = np.asarray(reading, dtype=float)
    if scale == "TDB":
        return seconds
    if scale == "UTC":
        seconds = seconds + _tai_minus_utc(seconds)
    if scale != "TT":
        seconds = seconds + _TT_MINUS_TAI
    return seconds + _tdb_minus_tt(seconds)


def from_tdb(tdb: ArrayLike, scale: str) -> np.ndarray:
    """What `scale` reads at a TDB reading. A UTC leap second reads as the second after it."""
    seconds = np.asarray(tdb, dtype=float)
    if scale == "TDB":
        return seconds
    seconds = seconds - _tdb_minus_tt(seconds)
    if scale != "TT":
        seconds = seconds - _TT_MINUS_TAI
    if scale == "UTC":
        # The microsecond keeps rounding from putting the midnight after a leap second on its other side.
        seconds = seconds - _tai_minus_utc(seconds - _tai_minus_utc(seconds) + 1e-6)
    return seconds


def mjd(reading: ArrayLike) -> np.ndarray:
    return np.asarray(reading) / DAY + J2000_MJD


def from_mjd(days: ArrayLike) -> np.ndarray:
    return (np.asarray(days) - J2000_MJD) * DAY


def utc_timestamps(tdb: ArrayLike) -> np.ndarray:
    """UTC as numpy datetimes, to the microsecond."""
    seconds = np.asarray(tdb, dtype=float)
    first, last = ends = _ends(seconds)
    behind = _tai_minus_utc(from_tdb(ends, "UTC") + np.array([-2.0, 2.0]))
    stamps = np.empty(seconds.shape, np.int64)
    if seconds.size > 1000 and np.ptp(behind) == 0 and last - first < seconds.size * _PAGE:  # no leap second: one pass
        days, offsets = _series_over(seconds)
        daily = offsets[np.unique(days, return_index=True)[1]] + _TT_MINUS_TAI + np.min(behind)
        _stamp(dense(seconds.ravel()), days[0], daily, stamps.ravel())
    else:
        _stamp(dense(from_tdb(seconds, "UTC").ravel()), 0.0, np.zeros(2), stamps.ravel())
    return stamps.view("datetime64[us]")


@entry
def _stamp(seconds: np.ndarray, first_day: float, daily_offsets: np.ndarray, stamps: np.ndarray) -> None:
    """Microseconds since 1970, once an offset that is linear within each day is taken off."""
    for index in range(len(seconds)):
        if not abs(seconds[index]) < 2.5e11:
            stamps[index] = _NOT_A_TIME
            continue
        days = (seconds[index] - first_day) * (1.0 / DAY)
        day = min(max(int(days), 0), len(daily_offsets) - 2)
        offset = daily_offsets[day] + (days - day) * (daily_offsets[day + 1] - daily_offsets[day])
        stamps[index] = _J2000_UNIX_MICROSECONDS + int(np.rint((seconds[index] - offset) * 1e6))


def format_date(tdb: float, scale: str = "TDB") -> str:
    """A date to the second, such as "2028-11-30 TDB" or "2021-04-01T12:15:00 UTC"."""
    moment = J2000 + timedelta(seconds=round(float(from_tdb(tdb, scale))))
    return f"{moment.isoformat().removesuffix('T00:00:00')} {scale}"


def _tai_minus_utc(utc: np.ndarray) -> np.ndarray | float:
    if utc.size > 2 and np.ptp(ends := _tai_minus_utc(_ends(utc))) == 0:
        return np.min(ends)
    # The bare ufuncs return their "dubious year" flag where erfa's wrappers warn.
    year, month, day, fraction, _ = erfa.ufunc.jd2cal(J2000_JD, np.clip(np.nan_to_num(utc), -4e11, 4e11) / DAY)
    return erfa.ufunc.dat(year, month, day, fraction)[0]


def _tdb_minus_tt(seconds: np.ndarray) -> np.ndarray:
    """ERFA's series at the geocentre, interpolated between whole days, which keeps it to 0.1 microsecond."""
    return np.interp(seconds, *_series_over(seconds))


def _series_over(seconds: np.ndarray) -> np.ndarray:
    """Whole days around these dates, and TDB - TT at each."""
    first, last = (np.clip(end / _PAGE, -2e4, 2e4) // 1 for end in _ends(seconds))
    pages = np.arange(first, last + 1)
    if len(pages) > seconds.size > 0:
        pages = np.unique(np.clip(np.nan_to_num(seconds / _PAGE), first, last) // 1)
    return np.concatenate([_daily_series(page) for page in pages], axis=1)


def _ends(seconds: np.ndarray) -> np.ndarray:
    """The least and the greatest that is not NaN, or zeros."""
    if seconds.size == 0:
        return np.zeros(2)
    return np.nan_to_num([np.fmin.reduce(seconds, axis=None), np.fmax.reduce(seconds, axis=None)])


@functools.lru_cache(maxsize=4096)
def _daily_series(page: float) -> np.ndarray:
    days = page * _PAGE_DAYS + np.arange(_PAGE_DAYS + 1.0)
    return np.stack([days * DAY, erfa.dtdb(J2000_JD, days, 0.0, 0.0, 0.0, 0.0)])
