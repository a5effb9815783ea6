"""Two-line element sets, and the same elements in an OMM, through SGP4.

The `sgp4` package is the code of Vallado and others, "Revisiting Spacetrack Report #3" (2006).
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sgp4 import earth_gravity, io
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from ....core.errors import InputError
from ....core.sky.timescales import DAY, J2000_JD, from_tdb, to_tdb
from ...schema.dates import read_date
from .found import Found, Request, choose_object

FIRST_LINE = re.compile(r"^\s*1 +[0-9A-Z]{1,5}[A-Z ] .*\n\s*2 ", re.MULTILINE)
_FRESH_DAYS = 7.0  # farther from its epoch, a set gets a warning
_MINUTES_A_DAY = 1440.0
_SGP4_EPOCH = 2433281.5  # the Julian date from which it counts days
THEORIES = ("SGP4", "SGP/SGP4", "TLE")
_SGP4_ASSUMES = {
    "MEAN_ELEMENT_THEORY": THEORIES,
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
}


def read_tle(lines: Sequence[str], request: Request) -> Found:
    """Of several sets for one object, that nearest to the epoch asked for, or else the latest."""
    lines = [line.replace("\xa0", " ").strip() for line in lines if line.strip()]
    objects, titles = defaultdict[str, list[tuple[str, str]]](list), {}
    for place in (k for k in range(len(lines) - 1) if lines[k].startswith("1 ") and lines[k + 1].startswith("2 ")):
        objects[number := lines[place][2:7].strip().lstrip("0")].append((lines[place], lines[place + 1]))
        has_title = place > 0 and not (lines[place - 1].startswith("2 ") and len(lines[place - 1]) > 60)
        titles[number] = lines[place - 1].removeprefix("0 ") if has_title else titles.get(number, number)
    if not objects:
        raise InputError('needs two lines that start with "1 " and "2 ". Give them whole.')
    title, pairs = choose_object(
        {(titles[key], key): (titles[key], each) for key, each in objects.items()}, request.name
    )
    sets, wanted = [_parsed(*pair) for pair in pairs], request.epoch.tdb if request.epoch else 1e12
    return _propagated(min(sets, key=lambda each: abs(_utc(each) - wanted)), title, request)


def _parsed(first: str, second: str) -> Satrec:
    """SGP4's own reader takes whatever is in its columns, so a stricter one goes first."""
    try:
        io.twoline2rv(first, second, earth_gravity.wgs72)
        elements = Satrec.twoline2rv(first, second)
    except (ValueError, ArithmeticError, TypeError, AttributeError):
        raise InputError(
            "is not in the fixed columns of a two-line element set. Copy it again, with all its spaces."
        ) from None
    for line in (
        line for line in (first, second) if line[68:69].isdigit() and int(line[68]) != io.compute_checksum(line)
    ):
        raise InputError(
            f"fails the checksum of line {line[0]}, which would end in {io.compute_checksum(line)}. Copy it again."
        )
    _refuse_sgp4_xp(first[62:63])
    return elements


def _refuse_sgp4_xp(ephemeris_type: Any) -> None:
    if str(ephemeris_type).strip() == "4":
        raise InputError("is for SGP4-XP, which is not known. Give a plain SGP4 set, or a state.")


def _utc(elements: Satrec) -> float:
    return (elements.jdsatepoch - J2000_JD + elements.jdsatepochF) * DAY


def nearest_set(epochs: Sequence[Any], request: Request) -> int:
    """The place of the OMM whose EPOCH is nearest to the one asked for, or else the latest. Of equals, the last."""
    if len(epochs) == 1:
        return 0
    if not all(isinstance(each, str) for each in epochs):
        raise InputError("has a set without a date as its EPOCH. Correct it.")
    dates = np.array([read_date(each).tdb for each in epochs])
    distances = np.abs(dates - (request.epoch.tdb if request.epoch else dates.max()))
    return int(np.flatnonzero(distances == distances.min())[-1])


def from_mean_elements(keys: Mapping[str, Any], request: Request) -> Found:
    """By the keywords of an OMM."""
    _refuse_sgp4_xp(keys.get("EPHEMERIS_TYPE"))
    for key, known in _SGP4_ASSUMES.items():
        if keys.get(key) and str(keys[key]).strip().upper() not in known:
            raise InputError(
                f"has the {key} {keys[key]}, and SGP4 needs {known[0]}. Give a plain SGP4 set, or a state."
            )
    angles = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    try:
        argp, i, anomaly, raan = (math.radians(float(keys[name])) for name in angles)
        drag, e, motion = (float(keys[name]) for name in ("BSTAR", "ECCENTRICITY", "MEAN_MOTION"))
        utc = read_date(keys["EPOCH"]).reading_in("UTC")
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"needs EPOCH, MEAN_MOTION, ECCENTRICITY, BSTAR and {', '.join(angles)} for SGP4. Correct it."
        ) from None
    elements, days = Satrec(), utc / DAY + (J2000_JD - _SGP4_EPOCH)
    elements.sgp4init(
        WGS72, "i", 0, days, drag, 0.0, 0.0, e, argp, i, anomaly, motion * math.tau / _MINUTES_A_DAY, raan
    )
    return _propagated(elements, keys.get("OBJECT_NAME"), request)


def _propagated(elements: Satrec, name: str | None, request: Request) -> Found:
    tdb = request.epoch.tdb if request.epoch else float(to_tdb(_utc(elements), "UTC"))
    days = float(from_tdb(tdb, "UTC") - _utc(elements)) / DAY if request.epoch else 0.0
    code, position, velocity = elements.sgp4_tsince(_MINUTES_A_DAY * days)
    if code or not np.isfinite([*position, *velocity]).all():
        raise InputError(
            f"gives no state at that date: {SGP4_ERRORS.get(code, 'it is not finite')}. Use a set nearer to it."
        )
    stale = f"the set is used {abs(days):.0f} days from its own epoch, and SGP4 loses some km a day"
    return Found(name, "earth", "teme", tdb, np.array([*position, *velocity]), [stale] * (abs(days) > _FRESH_DAYS))
