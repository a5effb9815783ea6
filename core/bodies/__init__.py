"""Bodies: their masses, shapes, poles and spins."""

from .body import AU, STANDARD_GRAVITY, Body
from .catalog import BODIES, EARTH, MOON, PLANETS, SUN, find_body

__all__ = ["AU", "BODIES", "EARTH", "MOON", "PLANETS", "STANDARD_GRAVITY", "SUN", "Body", "find_body"]
