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
    reach: float = math.inf  # about twice the Hill radius: a craft beyond it has escaped

    @property
    def system(self) -> int | None:
        """The NAIF id of the planetary system that it belongs to, or None for the Sun and small bodies."""
        return self.naif_id if 1 <= self.naif_id <= 9 else self.naif_id // 100 if 100 <= self.naif_id <= 999 else None

    @property
    def is_moon(self) -> bool:
        return 100 <= self.naif_id <= 999 and self.naif_id % 100 != 99

    def __str__(self) -> str:
        return self.name


SUN = Body("sun", 10, 132712440041.27942, 695700.0)
EARTH = Body("earth", 399, 398600.435507, 6378.137, 3.0e6)
MOON = Body("moon", 301, 4902.800118, 1737.4, 1.3e5)

BODIES = {
    body.name: body
    for body in (
        SUN,
        Body("mercury", 199, 22031.868551, 2440.53, 4.4e5),
        Body("venus", 299, 324858.592, 6051.8, 2.0e6),
        EARTH,
        MOON,
        Body("earth-moon-barycenter", 3, 403503.235625),
        Body("mars", 4, 42828.375816, 3396.19, 2.2e6),
        Body("jupiter", 5, 126712764.1, 71492.0, 1.1e8),
        Body("saturn", 6, 37940584.8418, 60268.0, 1.3e8),
        Body("uranus", 7, 5794556.4, 25559.0, 1.4e8),
        Body("neptune", 8, 6836527.10058, 24764.0, 2.3e8),
        Body("pluto", 9, 975.5, 1188.3, 1.5e7),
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
