"""The named bodies.

Gravitational parameters are DE440's (Park and others, 2021); radii are equatorial, from the IAU's 2015 report
(the Earth's from WGS 84). From Mars outwards a name means the planet's system barycentre, as in DE440.
"""

import math
from typing import NamedTuple

from ..errors import InputError, suggest

AU = 149597870.7
STANDARD_GRAVITY = 9.80665e-3


class Body(NamedTuple):
    name: str
    naif_id: int
    mu: float = math.nan
    radius: float = math.nan

    def __str__(self) -> str:
        return self.name


SUN = Body("sun", 10, 132712440041.27942, 695700.0)
EARTH = Body("earth", 399, 398600.435507, 6378.137)
MOON = Body("moon", 301, 4902.800118, 1737.4)

BODIES = {
    body.name: body
    for body in (
        SUN,
        Body("mercury", 199, 22031.868551, 2440.53),
        Body("venus", 299, 324858.592, 6051.8),
        EARTH,
        MOON,
        Body("earth-moon-barycenter", 3, 403503.235625),
        Body("mars", 4, 42828.375816, 3396.19),
        Body("jupiter", 5, 126712764.1, 71492.0),
        Body("saturn", 6, 37940584.8418, 60268.0),
        Body("uranus", 7, 5794556.4, 25559.0),
        Body("neptune", 8, 6836527.10058, 24764.0),
        Body("pluto", 9, 975.5, 1188.3),
    )
}


def find_body(name: str | int) -> Body:
    """The body with this name, in any letter case, or with this NAIF id."""
    text = str(name).strip().lower()
    if text in BODIES:
        return BODIES[text]
    try:
        naif_id = int(text)
    except ValueError:
        raise InputError(f'"{name}" is not a known body. {suggest(text, BODIES)} A NAIF id works too.') from None
    return next((body for body in BODIES.values() if body.naif_id == naif_id), Body(str(naif_id), naif_id))
