"""Telling the formats of orbits apart, by what is in a file."""

import json
from typing import Any

import numpy as np

from ....core.bodies import SUN, Body
from ....core.errors import InputError
from ....core.frames.named import frame_about
from ....core.sky.ephemeris import open_ephemeris
from . import ccsds, jpl, sp3, tle
from .found import SOLAR_SYSTEM_BARYCENTER, Found, Request, choose_object

_MARK_WITHIN = 10_000  # characters from the start, in which a format must show itself


def read_orbit_file(text: str, request: Request) -> Found:
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        found = _read(text, request)
    if found.center == SOLAR_SYSTEM_BARYCENTER:  # which no orbit goes round
        sun = open_ephemeris().states(SUN, Body("", 0), found.tdb)
        found.center, found.state = SUN.name, found.state - frame_about(found.frame, SUN).onto(found.tdb, sun)
    return found


def _read(text: str, request: Request) -> Found:
    if text.lstrip()[:1] in ("{", "["):
        return _read_json(text, request)
    if "$$SOE" in text:
        return jpl.read_horizons(text, request)
    if ccsds.MARK.search(text, 0, _MARK_WITHIN):
        return ccsds.read_message(text, request)
    if sp3.MARK.match(text):
        return sp3.read_sp3(text, request)
    if tle.FIRST_LINE.search(text, 0, _MARK_WITHIN):
        return tle.read_tle(text.split("\n"), request)
    if "JDTDB" in text[:_MARK_WITHIN]:
        return jpl.read_bare_vectors(text, request)
    raise InputError(
        "is not an OPM, OMM, OEM, TLE or SP3 file, a table from Horizons, or the Small-Body Database's JSON."
    )


def _read_json(text: str, request: Request) -> Found:
    try:
        answer: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}. Save all of it.") from None
    if isinstance(answer, dict) and isinstance(answer.get("result"), str):
        return jpl.read_horizons(answer["result"], request)
    if isinstance(answer, dict) and "MEAN_MOTION" not in answer:
        return jpl.read_small_body(answer, request)
    sets = [each for each in (answer if isinstance(answer, list) else [answer]) if isinstance(each, dict)]
    objects: dict[str, list[dict[str, Any]]] = {}
    for each in sets:  # by its number, since an object is often renamed after its first sets
        objects.setdefault(str(each.get("NORAD_CAT_ID") or each.get("OBJECT_NAME")), []).append(each)
    named = {(*dict.fromkeys(str(each.get("OBJECT_NAME")) for each in own), key): own for key, own in objects.items()}
    own = choose_object(named, request.name)
    return tle.from_mean_elements(own[tle.nearest_set([each.get("EPOCH") for each in own], request)], request)
