"""Dates as job files write them."""

import re
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.sky import timescales
from .units import shown

_SCALED = re.compile(rf"(.*?)\s*({'|'.join(timescales.SCALES)})?", re.IGNORECASE | re.DOTALL)
_JULIAN = re.compile(r"(M?JD)\s*(-?\d{1,9}(?:\.\d*)?)", re.IGNORECASE)
_SPELT = (
    re.compile(r"(?P<year>\d{4})[-/ ](?P<month>[a-z]{3,9}|\d\d?)[-/ ](?P<day>\d\d?)(?P<rest>[ T].*)?", re.IGNORECASE),
    re.compile(r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})(?P<rest> .*)?", re.IGNORECASE),
)
"""Forms that can be read one way only: 2028/11/30, Horizons' 2028-Nov-30 and GMAT's 30 Nov 2028."""
_MONTHS = "january february march april may june july august september october november december"
_LEAP_SECOND = re.compile(r"(?<=23:59:)60")
_FIRST, _LAST = ((datetime(year, 1, 1) - timescales.J2000).total_seconds() for year in (2, 9999))


class Date(NamedTuple):
    """A reading of one time scale's clock, in seconds."""

    reading: float
    scale: str

    @property
    def tdb(self) -> float:
        return float(timescales.to_tdb(self.reading, self.scale))

    def reading_in(self, scale: str) -> float:
        return self.reading if scale == self.scale else float(timescales.from_tdb(self.tdb, scale))


def read_date(raw: Any) -> Date:
    """ISO 8601, a TOML date, "MJD 58849" or "JD 2461041.5": in UTC, unless it ends in another scale."""
    match = _SCALED.fullmatch((raw.isoformat() if isinstance(raw, date) else raw).strip()) if _is_text(raw) else None
    try:
        if match is None:
            raise ValueError
        found = _read(match[1], (match[2] or "UTC").upper())
    except InputError:
        raise
    except (ValueError, OverflowError):
        forms = '"2028-11-30", "2028-11-30T12:00:00 TDB", "MJD 62105" or "JD 2462105.5"'
        raise InputError(f"{shown(raw)} is not a date. Write it as {forms}.") from None
    if not _FIRST <= found.reading <= _LAST:
        raise InputError(f"{shown(raw)} is outside the years 2 to 9998. Check for JD written as MJD, or the reverse.")
    return found


def _is_text(raw: Any) -> bool:
    return isinstance(raw, str | date)


def _as_iso(text: str) -> str:
    for match in filter(None, (form.fullmatch(text) for form in _SPELT)):
        word = match["month"].lower()
        month = next((k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), word)
        return f"{match['year']}-{int(month):02}-{int(match['day']):02}{match['rest'] or ''}"
    return text


def _read(text: str, scale: str) -> Date:
    if julian := _JULIAN.fullmatch(text):
        origin = timescales.J2000_MJD if julian[1].upper() == "MJD" else timescales.J2000_JD
        return Date(float((Decimal(julian[2]) - Decimal(origin)) * 86400), scale)
    if scale == "UTC" and _LEAP_SECOND.search(text):
        before = _read(_LEAP_SECOND.sub("59", text), scale)
        if Date(before.reading + 1.0, scale).tdb - before.tdb < 1.5:
            raise InputError(f'"{text}" names a leap second that UTC does not have. Write 23:59:59 or the next day.')
        return Date(before.reading_in("TAI") + 1.0, "TAI")
    moment = datetime.fromisoformat(_as_iso(text).upper())
    if moment.tzinfo is not None:
        if scale != "UTC":
            raise InputError(f'"{text}" has a time zone, which only UTC can have. Remove the zone or "{scale}".')
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return Date((moment - timescales.J2000).total_seconds(), scale)
