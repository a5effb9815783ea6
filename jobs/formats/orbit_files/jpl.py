"""JPL's answers: Horizons' tables of vectors or elements, and the Small-Body Database's JSON."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from ....core import frames
from ....core.bodies import AU, SUN
from ....core.conics.elements import Elements, state_from_elements
from ....core.conics.kepler import coast_states
from ....core.errors import InputError
from ....core.sky.timescales import DAY, J2000_JD, to_tdb
from ..catalog import catalog_of
from ..sheets import Sheet
from .found import Arc, Found, Request, refuse_another_epoch, state_at

_VECTORS, _ELEMENTS = ("X", "Y", "Z", "VX", "VY", "VZ"), ("QR", "EC", "IN", "OM", "W", "TA")
_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, DAY), "AU-D": (AU, DAY)}
_MARS = {"499": "mars"}  # which is within a metre of its barycentre


def read_horizons(text: str, request: Request) -> Found:
    if (tables := text.count("$$SOE")) > 1:
        raise InputError(f"holds {tables:,} of Horizons' tables. Save each in a file of its own.")
    head, _, rest = text.partition("$$SOE")
    said = {
        key.strip(): value.strip()
        for key, value in re.findall(r"^([A-Z][\w -]{3,20}?) *: *([^{\n]*)", head, re.MULTILINE)
    }
    center, units = (
        re.search(r"\((-?\d+)\)$", said.get("Center body name", "")),
        _UNITS.get(said.get("Output units", "")[:4]),
    )
    if not (center and units and "$$EOE" in rest):
        raise InputError(
            "needs Horizons' whole table of vectors or elements, with the header above it. Save all of it."
        )
    if "GEOMETRIC" not in said.get("Output type", "") or said.get("Center-site name", "BODY CENTER") != "BODY CENTER":
        raise InputError(
            "has light time or an observer's site in it. Ask Horizons for geometric states about a body's centre."
        )
    try:
        days, columns = _columns(head, rest.partition("$$EOE")[0])
        states = _states(columns, said, *units)
    except (ValueError, KeyError, IndexError):
        raise InputError(
            "needs a Julian date with X to VZ, or with the elements, in each row. Ask Horizons for those."
        ) from None
    dates = to_tdb((days - J2000_JD) * DAY, "UTC" if re.search(r"JD ?UT", head) else "TDB")
    _, tdb, state, notes = state_at([Arc(dates, states)], request.epoch)
    return Found(said.get("Target body name"), _MARS.get(center[1], center[1]), _frame(said), tdb, state, notes)


def _frame(said: dict[str, str]) -> str:
    named = f"{said.get('Reference frame', '')} {said.get('Coordinate systm', '')}".lower()
    if not re.search("icrf|j2000", named) or re.search("1950|fk4|body|of date|iau_", named):
        raise InputError(f'is in the frame "{named.strip()}". Ask Horizons for the ICRF, or the ecliptic of J2000.')
    return "ecliptic" if "ecliptic" in named else "icrf"


def _columns(head: str, body: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The Julian dates, and the other columns by name: from CSV, or from the blocks that label each number."""
    if "," in body:
        titles = [title.strip() for title in [line for line in head.split("\n") if line.strip(" *")][-1].split(",")]
        rows = [line.split(",") for line in body.strip().split("\n")]
        wanted = {name: titles.index(name) for name in (*_VECTORS, *_ELEMENTS) if name in titles}
        return np.array([float(row[0]) for row in rows]), {
            name: np.array([float(row[k]) for row in rows]) for name, k in wanted.items()
        }
    days = np.array(re.findall(r"^ *(\d{7}\.\d*) *=", body, re.MULTILINE), float)
    found = {name: np.array(re.findall(rf"\b{name} *= *([-+.\dE]+)", body), float) for name in (*_VECTORS, *_ELEMENTS)}
    return days, {name: values for name, values in found.items() if len(values) == len(days)}


def _states(columns: dict[str, np.ndarray], said: dict[str, str], length: float, time: float) -> np.ndarray:
    if "X" in columns:
        return np.column_stack([columns[name] for name in _VECTORS]) * np.repeat([length, length / time], 3)
    gm, unit = said["Keplerian GM"].split()[:2]
    periapsis, e, *angles = (columns[name] for name in _ELEMENTS)
    mu = float(gm) * (AU**3 if unit.lower().startswith("au") else 1.0) / (DAY**2 if "/d" in unit else 1.0)
    with np.errstate(all="ignore"):
        return state_from_elements(mu, Elements(periapsis * length, e, *np.radians(angles)))


def read_bare_vectors(text: str, request: Request) -> Found:
    """Horizons' rows without its header: a Julian date in TDB, then km and km/s."""
    if not (request.center and request.frame):
        raise InputError(
            "has rows of states, and no header that gives their centre and frame. Add `center` and `frame`."
        )
    try:
        rows = [re.split(r"[,;\s]+", line.strip()) for line in text.split("\n") if line.strip()[:1].isdigit()]
        table = np.array([row[:7] for row in rows], float).reshape(len(rows), 7)
    except ValueError:
        raise InputError("needs JDTDB, X, Y, Z, VX, VY and VZ in each row. Correct it.") from None
    _, tdb, state, notes = state_at([Arc((table[:, 0] - J2000_JD) * DAY, table[:, 1:])], request.epoch)
    return Found(None, request.center, request.frame, tdb, state, ["it is taken to be in km and km/s", *notes])


def read_small_body(answer: dict[str, Any], request: Request) -> Found:
    try:
        orbit = answer["orbit"]
        cells = {each["name"]: each["value"] for each in orbit["elements"]} | {
            key: orbit[key] for key in ("epoch", "equinox")
        }
        tdb, name = (float(orbit["epoch"]) - J2000_JD) * DAY, str(answer["object"]["fullname"])
    except (KeyError, TypeError, ValueError):
        raise InputError("is not the Small-Body Database's answer for one object. Save all of that.") from None
    found = catalog_of(
        Sheet(list(map(str, cells)), [pa.array([str(each or "")]) for each in cells.values()], np.ones(1, int), "orbit")
    )
    state = coast_states(SUN.mu, found.states[0, :3], found.states[0, 3:], tdb - found.epochs[0])
    return refuse_another_epoch(
        Found(name, SUN.name, "ecliptic", tdb, frames.icrf_to_ecliptic(state), found.warnings), request
    )
