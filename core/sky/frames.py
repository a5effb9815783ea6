"""The ICRF, and the ecliptic frame of J2000 in which JPL gives elements."""

import math

import numpy as np

OBLIQUITY = math.radians(84381.448 / 3600.0)  # IAU 1976, as in SPICE's ECLIPJ2000
ECLIPTIC_POLE = (0.0, -math.sin(OBLIQUITY), math.cos(OBLIQUITY))


def ecliptic_to_icrf(vectors: np.ndarray) -> np.ndarray:
    """Rotate vectors (..., 3) or states (..., 6)."""
    return _about_x(vectors, OBLIQUITY)


def icrf_to_ecliptic(vectors: np.ndarray) -> np.ndarray:
    return _about_x(vectors, -OBLIQUITY)


def _about_x(vectors: np.ndarray, angle: float) -> np.ndarray:
    # Written out, since a matrix product's rounding may depend on the size of the batch.
    y, z = vectors[..., 1::3], vectors[..., 2::3]
    turned = np.array(vectors, dtype=float)
    turned[..., 1::3] = math.cos(angle) * y - math.sin(angle) * z
    turned[..., 2::3] = math.sin(angle) * y + math.cos(angle) * z
    return turned
