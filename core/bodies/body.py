"""What is known of one body."""

import math
from dataclasses import dataclass

from .rotation import Rotation

AU = 149597870.7
STANDARD_GRAVITY = 9.80665e-3


@dataclass(frozen=True, eq=False)
class Body:
    """Two with one NAIF id are the same body, whatever a job calls them."""

    name: str
    naif_id: int
    mu: float = math.nan
    radius: float = math.nan  # the greatest, at the equator
    reach: float = math.inf  # about twice the Hill radius: a craft beyond it has escaped
    flattening: float = 0.0
    rotation: Rotation | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self.naif_id == other.naif_id

    def __hash__(self) -> int:
        return self.naif_id

    def __str__(self) -> str:
        return self.name

    @property
    def system(self) -> int | None:
        """The NAIF id of the planetary system that it belongs to, or None for the Sun and small bodies."""
        return self.naif_id if 1 <= self.naif_id <= 9 else self.naif_id // 100 if 100 <= self.naif_id <= 999 else None

    @property
    def is_moon(self) -> bool:
        return 100 <= self.naif_id <= 999 and self.naif_id % 100 != 99

    @property
    def is_barycenter(self) -> bool:
        """Of a planet and its moons, whose masses it includes."""
        return 3 <= self.naif_id <= 9
