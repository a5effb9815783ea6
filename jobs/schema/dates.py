"""Dates as people and their tools write them. One grammar serves a single date and a whole column."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.sky import timescales
from .units import shown

SCALE_NAMES = {name + ending: name for name in timescales.SCALES for ending in ("", "G")}  # STK ends them in G
SCALE_NAMES |= {"UT": "UTC", "GMT": "UTC", "TDT": "TT", "TDTG": "TT", "ET": "TDB", "A1": "A1"}
ORIGINS = {"MJD2000": 0.5, "MJD": timescales.J2000_MJD, "JD": timescales.J2000_JD, "MODJULIAN": 21545.0}
"""What each count of days reads at J2000. The last is GMAT's, which follows a scale's name."""
A1_AHEAD_OF_TAI = 0.0343817  # seconds
DAY_FIRST, MONTH_FIRST = "day first", "month first"

_SCALE = "|".join(sorted(SCALE_NAMES, key=len, reverse=True))
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_YEAR, _NAME, _DAY = r"(?P<year>\d{4})", r"(?P<name>[A-Z]{3,9})\.?", r"(?P<day>\d\d?)"
_PART = r"(?:\.(?P<part>\d+))?"  # of a day
_COUNT = r"(?P<minus>-?)(?P<days>\d{1,9})(?:\.(?P<part>\d*))?"
_ORIGIN = rf"(?P<origin>MJD2000(?!\S)|M?JD|(?P<named>{_SCALE}) ?MODJULIAN)(?P<joined>{_SCALE})?"


def _forms(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(each, re.ASCII) for each in patterns]


_STARTS = _forms(rf"A\.D\. *|(?P<named>{_SCALE}) ?GREGORIAN *|")
_DAYS = _forms(
    rf"{_ORIGIN} *{_COUNT}",
    rf"{_COUNT} *{_ORIGIN}",
    rf"{_YEAR}[-/. ](?:(?P<month>\d\d?)|{_NAME})[-/. ] ?{_DAY}(?!\d){_PART}",
    rf"{_DAY}(?:ST|ND|RD|TH|\.)?[-/ ]?{_NAME},?[-/ ]?{_YEAR}(?!\d)",
    rf"{_NAME}[-/ ]{_DAY}(?:ST|ND|RD|TH)?,?[-/ ]{_YEAR}(?!\d)",
    rf"{_YEAR}[-/:](?P<ordinal>\d{{3}})(?!\d){_PART}",
    rf"(?P<ordinal>\d{{3}})/{_YEAR}(?!\d)",
    rf"(?P<first>\d\d?)[-/.](?P<then>\d\d?)[-/.]{_YEAR}(?!\d)",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?!\d){_PART}",
)
_FRACTION, _ZONE = (
    r"(?:[.,](?P<fraction>\d+))?",
    r" ?(?P<zone>Z|(?P<west>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?",
)
_END = rf" *\(?(?P<scale>{_SCALE})?\)?$"
_TIMES = _forms(
    _END,
    rf"(?:[T_/]|::?|,? +| *// *)(?P<hour>\d\d?):(?P<minute>\d\d)"
    rf"(?::(?P<second>\d\d?){_FRACTION})? ?(?P<half>[AP]M)?{_ZONE}{_END}",
    rf"[T_ ](?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d){_FRACTION})?)?{_ZONE}{_END}",
)
_WEEK = re.compile(r"\d{4}-?W\d\d(?:-?\d)?", re.ASCII)
_TWO_DIGIT_YEAR = re.compile(r"\d\d?[-/. ](?:\d\d?|[A-Z]{3,9})[-/. ]\d\d(?!\d)", re.ASCII)
_LEAP_SECOND = re.compile(r"(?<=23:59:)60")
_DAYS_TO_2000 = 10957  # from numpy's 1970
FIRST, LAST = ((datetime(year, 1, 1) - timescales.J2000).total_seconds() for year in (2, 9999))


class Date(NamedTuple):
    """A reading of one time scale's clock, in seconds."""

    reading: float
    scale: str

    @property
    def tdb(self) -> float:
        return float(timescales.to_tdb(self.reading, self.scale))

    def reading_in(self, scale: str) -> float:
        return self.reading if scale == self.scale else float(timescales.from_tdb(self.tdb, scale))


def on_scale(reading: Any, scale: str) -> tuple[Any, str]:
    """The same, or for GMAT's A1 that of TAI."""
    return (reading - A1_AHEAD_OF_TAI, "TAI") if scale == "A1" else (reading, scale)


class Layout(NamedTuple):
    """Where the parts of a date are in its text."""

    text: str
    spans: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, text: str) -> "Layout | None":
        """Of text in capitals."""
        spans, place = {}, 0
        for forms in (_STARTS, _DAYS, _TIMES):
            if not (match := next(filter(None, (form.match(text, place) for form in forms)), None)):
                return None
            spans |= {name: match.span(name) for name, found in match.groupdict().items() if found}
            place = match.end()
        layout = cls(text, spans)
        has_two_times = "hour" in spans and bool(spans.keys() & {"part", "days"})
        return None if has_two_times or len(layout.scales) > 1 or ("name" in spans and not layout.month) else layout

    def word(self, name: str) -> str:
        return self.text[slice(*self.spans.get(name, (0, 0)))]

    @property
    def scales(self) -> set[str]:
        """Those that it names. A time zone is of UTC."""
        named = {SCALE_NAMES[self.word(key)] for key in ("named", "joined", "scale") if key in self.spans}
        return named | ({"UTC"} if "zone" in self.spans else set())

    @property
    def month(self) -> int:
        return next((k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(self.word("name"))), 0)

    @property
    def origin(self) -> float:
        return ORIGINS.get(self.word("origin"), ORIGINS["MODJULIAN"])

    def digits(self, name: str, most: int) -> tuple[int, int]:
        """The span of at most this many of a fraction's digits."""
        first, stop = self.spans.get(name, (0, 0))
        return first, min(stop, first + most)

    def microseconds(self, number: Callable[[tuple[int, int]], Any], order: str) -> tuple[Any, Any]:
        """Past J2000 on its own clock, and whether the calendar has such a moment.

        `number` gives the whole number in a span: of this text, or as an array of all that are laid out alike.
        """

        def get(name: str) -> Any:
            return number(self.spans.get(name, (0, 0)))

        first, then = get("first"), get("then")
        is_day_first = (first > 12) | ((order == DAY_FIRST) & (then <= 12))
        month = get("month") + np.where(is_day_first, then, first) + (self.month if "name" in self.spans else 0)
        day, months = get("day") + np.where(is_day_first, first, then) + get("ordinal"), 1
        if "ordinal" in self.spans:
            month, months = 1, 12
        start = np.asarray((get("year") - 1970) * 12 + month - 1).astype("datetime64[M]")
        begins, ends = (each.astype("datetime64[D]").astype(np.int64) for each in (start, start + months))
        hour, minute, second = get("hour"), get("minute"), get("second")
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - begins) & (minute < 60) & (second < 60)
        exists &= ((hour < 24) | (hour * 3600 + minute + second == 86400)) & (get("zone_hour") < 24)
        if half := self.word("half"):
            exists, hour = exists & (hour >= 1) & (hour <= 12), hour % 12 + 12 * (half == "PM")
        zone = (60 * get("zone_hour") + get("zone_minute")) * (-1 if self.word("west") == "-" else 1)
        seconds = (begins + day - 1 - _DAYS_TO_2000) * 86400 + (hour - 12) * 3600 + (minute - zone) * 60 + second
        fraction, part = self.digits("fraction", 6), self.digits("part", 12)
        small = number(fraction) * 10 ** (6 - fraction[1] + fraction[0])
        return seconds * 10**6 + small + np.rint(number(part) * (864e8 / 10 ** (part[1] - part[0]))).astype(
            np.int64
        ), exists


def read_date(raw: Any, order: str = "", scale: str = "UTC") -> Date:
    """In `scale`, unless it names another. The `order` of a day and a month in numbers is needed where both fit."""
    if isinstance(raw, Date):
        return raw
    text = raw.isoformat() if isinstance(raw, date) else raw if isinstance(raw, str) and len(raw) < 100 else ""
    text = " ".join(unicodedata.normalize("NFKC", text).upper().split())
    try:
        found = _read(_WEEK.sub(lambda week: date.fromisoformat(week[0]).isoformat(), text), order, scale)
    except InputError as error:
        raise InputError(f"{shown(raw)} {error}") from None
    except ValueError:
        forms = '"2028-11-30", "2028-11-30T12:00:00 TDB", "MJD 62105" or "JD 2462105.5"'
        cause = ", since its year has two digits" * bool(_TWO_DIGIT_YEAR.match(text))
        raise InputError(f"{shown(raw)} is not a date{cause}. Write it as {forms}.") from None
    if not FIRST <= found.reading <= LAST:
        raise InputError(f"{shown(raw)} is outside the years 2 to 9998. Check for JD written as MJD, or the reverse.")
    return found


def _read(text: str, order: str, scale: str) -> Date:
    if not (layout := Layout.of(text)):
        raise ValueError
    scale = next(iter(layout.scales), scale)
    if "days" in layout.spans:
        days = Decimal(f"{layout.word('minus')}{layout.word('days')}.{layout.word('part')}")
        return Date(*on_scale(float((days - Decimal(layout.origin)) * 86400), scale))
    if scale == "UTC" and _LEAP_SECOND.search(text):
        before = _read(_LEAP_SECOND.sub("59", text), order, scale)
        if Date(before.reading + 1.0, scale).tdb - before.tdb < 1.5:
            raise InputError("names a leap second that UTC does not have. Write 23:59:59 or the next day.")
        return Date(before.reading_in("TAI") + 1.0, "TAI")
    microseconds, exists = layout.microseconds(lambda span: int(text[slice(*span)] or 0), order)
    if not exists:
        raise ValueError
    first, then = (int(layout.word(name) or 0) for name in ("first", "then"))
    if first != then and max(first, then) <= 12 and not order:
        raise InputError(
            "is not a date, since it may have its day or its month first. Write the year first, as in 2028-11-30."
        )
    return Date(*on_scale(int(microseconds) / 10**6, scale))
