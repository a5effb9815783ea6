"""Lines of sight, without light time: past a body's limb, and from a ground station."""

import erfa
import numpy as np

from ..bodies import Body


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def past_limb(
    body: Body, tdb: np.ndarray, to_body: np.ndarray, to_far: np.ndarray, far_radius: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The angle by which a far sphere's centre clears the body's limb, and that sphere's apparent radius.

    The vectors are from the observer. Space is stretched along the body's pole until its ellipsoid is a sphere, which
    keeps every contact of the two discs and changes other angles by up to the flattening.
    """
    stretch, pole = 0.0, np.zeros(3)
    if body.flattening and body.rotation:
        stretch, pole = body.flattening / (1.0 - body.flattening), body.rotation.equator(tdb)[..., 2, :]
    near, far = (each + stretch * np.vecdot(each, pole)[..., None] * pole for each in (to_body, to_far))
    distance, far_distance = np.linalg.norm(near, axis=-1), np.linalg.norm(far, axis=-1)
    near, far = _unit(near), _unit(far)
    along = np.vecdot(near, far)
    aside = far - along[..., None] * near
    across = np.linalg.norm(aside, axis=-1)
    limb = np.arcsin(np.minimum(body.radius / distance, 1.0))
    outward = np.cos(limb) * np.vecdot(aside, pole) / np.maximum(across, 1e-300) - np.sin(limb) * np.vecdot(near, pole)
    # The stretched sphere's radius, towards the limb.
    reach = far_radius * np.sqrt(1.0 + stretch * (2.0 + stretch) * outward**2)
    is_nearer = far_distance < distance * np.cos(limb)
    apparent_radius = np.arcsin(np.minimum(reach / far_distance, 1.0))
    return np.where(is_nearer, np.pi, np.arctan2(across, along) - limb), apparent_radius


def site_position(body: Body, latitude: np.ndarray, longitude: np.ndarray, height: np.ndarray) -> np.ndarray:
    """On the body's own axes, of a geodetic place."""
    return erfa.gd2gce(body.radius, body.flattening, longitude, latitude, height)


def azimuth_and_elevation(latitude: np.ndarray, longitude: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Of offsets (n, 3) from a site, on its body's axes. The azimuth runs from north through east."""
    x, y, z = offset.T
    outward, east = x * np.cos(longitude) + y * np.sin(longitude), y * np.cos(longitude) - x * np.sin(longitude)
    up, north = outward * np.cos(latitude) + z * np.sin(latitude), z * np.cos(latitude) - outward * np.sin(latitude)
    return np.array([np.arctan2(east, north) % (2.0 * np.pi), np.arctan2(up, np.hypot(east, north))])
