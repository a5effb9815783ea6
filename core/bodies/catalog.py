"""The named bodies, whose constants are in constants.toml."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from .body import Body
from .earth import EarthRotation
from .rotation import IauRotation, Term

_HORIZONS_ASTEROIDS, _OLDER_ASTEROIDS = 20_000_000, 2_000_000  # an asteroid's NAIF id is its number plus either


def _read(name: str, table: dict[str, Any]) -> Body:
    rotation = EarthRotation() if name == "earth" else None
    if "pole_ra" in table:
        terms = tuple(Term(ra, dec, meridian, tuple(phase)) for ra, dec, meridian, *phase in table.get("terms", ()))
        ra, dec, meridian = (tuple(table[key]) for key in ("pole_ra", "pole_dec", "meridian"))
        rotation = IauRotation(ra, dec, meridian, terms, tuple(table.get("field_offset", (0.0, 0.0, 0.0))))
    radius, polar = table.get("radii", (math.nan, math.nan))
    return Body(name, table["id"], table["mu"], radius, table.get("reach", math.inf), 1.0 - polar / radius, rotation)


def _read_all() -> dict[str, Body]:
    tables, bodies = tomllib.loads(Path(__file__).with_name("constants.toml").read_text("utf-8")), {}
    for name, table in tables.items():
        body = bodies[name] = _read(name, table)
        if "own_mu" in table:
            center = f"{name}-center"
            bodies[center] = replace(body, name=center, naif_id=100 * body.naif_id + 99, mu=table["own_mu"])
    return bodies


BODIES = _read_all()
SUN, EARTH, MOON = BODIES["sun"], BODIES["earth"], BODIES["moon"]
PLANETS = [
    BODIES[name] for name in ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
]

_NAMED_BY_NUMBER = {body.naif_id for body in (SUN, MOON, BODIES["earth-moon-barycenter"], *PLANETS)}
"""The ids that results spell as names. Any other id stays as the job writes it."""


def twin_id(naif_id: int) -> int:
    """A numbered asteroid's other NAIF id; of any other body, its own."""
    for this, other in ((_HORIZONS_ASTEROIDS, _OLDER_ASTEROIDS), (_OLDER_ASTEROIDS, _HORIZONS_ASTEROIDS)):
        if this < naif_id < this + 1_000_000:
            return naif_id - this + other
    return naif_id


def find_body(name: str | int, known: Mapping[str, Body] = BODIES) -> Body:
    """The body with this name, in any letter case, or with this NAIF id."""
    text = str(name).strip().lower()
    if text in known:
        return known[text]
    try:
        naif_id = int(text)
    except ValueError:
        names = [each for each in known if not each.lstrip("-").isdigit()]
        raise InputError(f'"{name}" is not a known body. {suggest(text, names)} A NAIF id works too.') from None
    body = next((body for body in known.values() if body.naif_id in (naif_id, twin_id(naif_id))), Body("", naif_id))
    return body if naif_id in _NAMED_BY_NUMBER else replace(body, name=str(naif_id), naif_id=naif_id)
