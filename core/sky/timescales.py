"""UTC, TAI, GPS time, TT and TDB.

A *reading* is what a scale's clock shows, as seconds past its own 2000-01-01T12:00:00 with 86400 in every day.
Dynamics use the TDB reading. UTC keeps its last known offset into the future, and is taken as TAI before 1960.
"""

import functools
from datetime import datetime, timedelta

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..batches import dense
from ..jit.bisection import last_not_above
from ..jit.decorators import entry

DAY = 86400.0
J2000 = datetime(2000, 1, 1, 12)
J2000_JD = 2451545.0
J2000_MJD = 51544.5
PRINTABLE = -6e10, 2e11  # seconds from J2000: about the years 100 to 8300, which `format_date` can write
SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")

_TT_MINUS_TAI, _TAI_MINUS_GPS = 32.184, 19.0
_J2000_UNIX_MICROSECONDS = 946_728_000_000_000
_NOT_A_TIME = -(2**63)
_PAGE_DAYS = 256
_FEW_PAGES = 16  # of more, only those that hold a date are computed
_PAGE = _PAGE_DAYS * DAY


def to_tdb(reading: ArrayLike, scale: str) -> np.ndarray:
    """The TDB reading when `scale` reads this."""
    seconds = np.asarray(reading, dtype=float)
    if scale == "TDB":
        return seconds
    if scale == "UTC":
        seconds = seconds + _tai_minus_utc(seconds)
    if scale != "TT":
        seconds = seconds + (_TT_MINUS_TAI + _TAI_MINUS_GPS * (scale == "GPS"))
    return seconds + _tdb_minus_tt(seconds)


def from_tdb(tdb: ArrayLike, scale: str) -> np.ndarray:
    """What `scale` reads at a TDB reading. A UTC leap second reads as the second after it."""
    seconds = np.asarray(tdb, dtype=float)
    if scale == "TDB":
        return seconds
    seconds = seconds - _tdb_minus_tt(seconds)
    if scale != "TT":
        seconds = seconds - (_TT_MINUS_TAI + _TAI_MINUS_GPS * (scale == "GPS"))
    return seconds - _utc_behind(seconds) if scale == "UTC" else seconds


def _utc_behind(tai: np.ndarray) -> np.ndarray | float:
    """The microsecond keeps rounding from putting the midnight after a leap second on its other side."""
    return _tai_minus_utc(tai - _tai_minus_utc(tai) + 1e-6)


def mjd(reading: ArrayLike) -> np.ndarray:
    return np.asarray(reading) / DAY + J2000_MJD


def from_mjd(days: ArrayLike) -> np.ndarray:
    return (np.asarray(days) - J2000_MJD) * DAY


def utc_timestamps(tdb: ArrayLike) -> np.ndarray:
    """UTC as numpy datetimes, to the microsecond. Each is rounded alike, whatever other dates come with it."""
    seconds = np.asarray(tdb, dtype=float)
    behind = _tai_minus_utc(from_tdb(_ends(seconds), "UTC") + np.array([-2.0, 2.0]))
    behind = np.min(behind) if np.ptp(behind) == 0 else _utc_behind(from_tdb(seconds, "TAI"))
    days, offsets = _series_over(seconds)
    days, distinct = np.unique(days, return_index=True)
    stamps = np.empty(seconds.shape, np.int64)
    _stamp(dense(seconds.ravel()), days, offsets[distinct] + _TT_MINUS_TAI, dense(np.ravel(behind)), stamps.ravel())
    return stamps.view("datetime64[us]")


@entry
def _stamp(seconds: np.ndarray, days: np.ndarray, offsets: np.ndarray, behind: np.ndarray, stamps: np.ndarray) -> None:
    """Microseconds since 1970. TDB - TAI is linear between `days`; TAI - UTC is one value, or one for each date."""
    last = len(days) - 2
    has_gaps = days[-1] - days[0] > (last + 1) * DAY
    for index in range(len(seconds)):
        second = seconds[index]
        if not abs(second) < 2.5e11:
            stamps[index] = _NOT_A_TIME
            continue
        day = last_not_above(days, second) if has_gaps else int((second - days[0]) * (1.0 / DAY))
        day = min(max(day, 0), last)
        offset = offsets[day] + (second - days[day]) * (1.0 / DAY) * (offsets[day + 1] - offsets[day])
        offset += behind[min(index, len(behind) - 1)]
        stamps[index] = _J2000_UNIX_MICROSECONDS + int(np.rint((second - offset) * 1e6))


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
    if len(pages) > _FEW_PAGES:
        used = np.clip(np.nan_to_num(seconds / _PAGE), first, last).ravel() - first
        pages = first + np.flatnonzero(np.bincount(used.astype(int)))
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
