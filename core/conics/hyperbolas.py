"""Hyperbolas about a planet: C3, the asymptotes, the B-plane, and the delta-v of an escape or a capture."""

import numpy as np

from ..batches import cross, lengths
from ..jit.lanes import Real
from .elements import Elements

_Z_AXIS = np.array([0.0, 0.0, 1.0])


def characteristic_energy(mu: float, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    """C3, the square of the excess speed, for rows of position and velocity. It is negative on an ellipse."""
    return np.vecdot(v, v) - 2.0 * mu / lengths(r)


def _asymptote(mu: float, r: np.ndarray, v: np.ndarray, way: float) -> np.ndarray:
    momentum, excess = cross(r, v), np.sqrt(characteristic_energy(mu, r, v))[:, None]
    apse = cross(v, momentum) / mu - r / lengths(r)[:, None]
    return (cross(momentum, apse) * excess / mu - way * apse) / np.vecdot(apse, apse)[:, None]


def outgoing_asymptote(mu: float, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Its direction. NaN on an ellipse."""
    return _asymptote(mu, r, v, 1.0)


def b_plane(mu: float, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    """B . T and B . R (Kizner, 1961), with T in the xy plane of the vectors' axes. NaN on an ellipse."""
    momentum, excess = cross(r, v), np.sqrt(characteristic_energy(mu, r, v))[:, None]
    incoming = _asymptote(mu, r, v, -1.0)
    aim, t = cross(incoming, momentum) / excess, cross(incoming, _Z_AXIS)
    return np.array([np.vecdot(aim, t), np.vecdot(aim, cross(incoming, t))]) / lengths(t)


def periapsis_burn(mu: Real, periapsis: Real, e: Real, c3: Real) -> Real:
    """The delta-v between a hyperbola and a bound orbit of eccentricity `e`, at the periapsis that they share."""
    depth = mu / periapsis
    return np.sqrt(c3 + 2.0 * depth) - np.sqrt(depth * (1.0 + e))


def impact_radius(mu: float, radius: float, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The length of B at which a hyperbola of this energy grazes a sphere."""
    return radius * np.sqrt(1.0 + 2.0 * mu / (radius * characteristic_energy(mu, r, v)))


def departure_elements(mu: Real, c3: Real, dla: Real, rla: Real, periapsis: Real, i: Real, northward: bool) -> Elements:
    """At periapsis. Two planes of that inclination hold the asymptote: it lies in their northward or southward half."""
    e, sine = 1.0 + periapsis * c3 / mu, np.sin(dla) / np.maximum(np.sin(i), 1e-300)
    beyond_node = np.arcsin(np.where(np.abs(sine) < 1.0 + 1e-12, np.clip(sine, -1.0, 1.0), np.nan))
    beyond_node = beyond_node if northward else np.pi - beyond_node
    raan = rla - np.arctan2(np.cos(i) * np.sin(beyond_node), np.cos(beyond_node))
    return Elements(periapsis, e, i, raan, beyond_node - np.arccos(-1.0 / e), 0.0)
