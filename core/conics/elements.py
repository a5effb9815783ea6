"""Classical elements and states, for arrays of cases.

The size is the periapsis radius, which every conic has. An equatorial orbit has its node on the x axis and a
circular one its periapsis at the node, so that every state has elements that lead back to it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..batches import cross
from ..jit.lanes import Real
from .kepler import coast_states

_ROUNDING = 1e-14
"""An eccentricity, or the sine of an inclination, below this is rounding error and has no direction."""

_NEARLY_PARABOLIC = 1e-6  # |1 - e|, below which Kepler's equation loses six digits or more near periapsis
_SERIES_BELOW, _SERIES_TERMS = 1e-3, 6  # the variable of the series that serves there, and enough terms for that
_MOST_TANGENT = 1e5  # of half the true anomaly: farther out, the rounding of e spoils that variable


class Elements(NamedTuple):
    periapsis: Real
    e: Real
    i: Real
    raan: Real
    argp: Real
    true_anomaly: Real

    @property
    def a(self) -> Real:
        """The semi-major axis: negative for a hyperbola, infinite for a parabola."""
        with np.errstate(divide="ignore"):
            return np.divide(self.periapsis, 1.0 - self.e)


def state_from_elements(mu: Real, elements: Elements) -> np.ndarray:
    """States (..., 6); NaN where the elements describe no point of a conic."""
    periapsis, e, i, raan, argp, anomaly = np.broadcast_arrays(*elements)
    node = np.stack([np.cos(raan), np.sin(raan), np.zeros(raan.shape)])
    ahead = np.stack([-node[1] * np.cos(i), node[0] * np.cos(i), np.sin(i)])
    cosine, sine = np.cos(argp + anomaly), np.sin(argp + anomaly)
    outward, along = cosine * node + sine * ahead, cosine * ahead - sine * node
    closeness = 1.0 + e * np.cos(anomaly)
    semilatus = np.where((periapsis > 0) & (e >= 0) & (closeness > 0), periapsis * (1.0 + e), np.nan)
    velocity = np.sqrt(mu / semilatus) * (e * np.sin(anomaly) * outward + closeness * along)
    return np.moveaxis(np.concatenate([semilatus / closeness * outward, velocity]), 0, -1)


def state_from_mean_anomaly(mu: Real, at_periapsis: Elements, mean_anomaly: Real) -> np.ndarray:
    """States (..., 6) of an ellipse or a hyperbola, reached from its periapsis."""
    start = state_from_elements(mu, at_periapsis)
    with np.errstate(invalid="ignore"):
        since_periapsis = mean_anomaly * np.sqrt(np.abs(at_periapsis.a) ** 3 / mu)
    return coast_states(mu, start[..., :3], start[..., 3:], since_periapsis)


def elements_from_state(mu: Real, states: ArrayLike) -> Elements:
    """The elements of states (..., 6), with the inclination in 0 to pi and the other angles in 0 to 2 pi."""
    states = np.asarray(states, dtype=float)
    r, v = states[..., :3], states[..., 3:]
    momentum = cross(r, v)
    h, radius = np.linalg.norm(momentum, axis=-1), np.linalg.norm(r, axis=-1)
    tilt = np.hypot(momentum[..., 0], momentum[..., 1])
    raan = np.where(tilt > _ROUNDING * h, np.arctan2(momentum[..., 0], -momentum[..., 1]), 0.0)
    node = np.stack([np.cos(raan), np.sin(raan), np.zeros(raan.shape)], axis=-1)
    latitude = np.arctan2(np.vecdot(r, cross(momentum, node)), h * np.vecdot(r, node))
    semilatus = h * h / mu
    e_cosine, e_sine = semilatus / radius - 1.0, h * np.vecdot(r, v) / (mu * radius)
    e = np.hypot(e_cosine, e_sine)
    anomaly = np.where(e > _ROUNDING, np.arctan2(e_sine, e_cosine), latitude)
    angles = (angle % (2 * np.pi) for angle in (raan, latitude - anomaly, anomaly))
    return Elements(semilatus / (1.0 + e), e, np.arctan2(tilt, momentum[..., 2]), *angles)


def eccentric_anomaly_of(orbit: Elements) -> np.ndarray:
    """From 0 to 2 pi on an ellipse; NaN on any other conic."""
    with np.errstate(invalid="ignore"):
        flat = np.sqrt(np.where(orbit.e < 1.0, 1.0 - orbit.e**2, np.nan))
    return np.arctan2(flat * np.sin(orbit.true_anomaly), orbit.e + np.cos(orbit.true_anomaly)) % (2 * np.pi)


def mean_anomaly_of(orbit: Elements) -> np.ndarray:
    eccentric = eccentric_anomaly_of(orbit)
    return eccentric - orbit.e * np.sin(eccentric)


def time_to_periapsis(mu: float, orbit: Elements) -> np.ndarray:
    """To the nearest one, and so negative after it."""
    e, tangent = orbit.e, np.tan(0.5 * orbit.true_anomaly)
    ratio = (1.0 - e) / (1.0 + e)
    half = tangent * np.sqrt(np.abs(ratio))
    eccentric, hyperbolic = 2.0 * np.arctan(half), 2.0 * np.arctanh(np.where(e > 1.0, half, 0.0))
    mean_anomaly = np.where(e > 1.0, e * np.sinh(hyperbolic) - hyperbolic, eccentric - e * np.sin(eccentric))
    with np.errstate(invalid="ignore"):
        since = mean_anomaly * np.sqrt(np.abs(orbit.a) ** 3 / mu)
    near = (np.abs(1.0 - e) < _NEARLY_PARABOLIC) & (half * half < _SERIES_BELOW) & (np.abs(tangent) < _MOST_TANGENT)
    if np.any(near):  # Barker's equation is the first term
        x = np.where(near, -ratio * tangent * tangent, 0.0)
        series = sum((k + 1) * x**k * (tangent / (2 * k + 1) + tangent**3 / (2 * k + 3)) for k in range(_SERIES_TERMS))
        since = np.where(near, 2.0 * np.sqrt(orbit.periapsis**3 / (mu * (1.0 + e))) * series, since)
    return -since


def true_anomaly_of(e: np.ndarray, mean_anomaly: np.ndarray) -> np.ndarray:
    state = state_from_mean_anomaly(1.0, Elements(1.0, e, 0.0, 0.0, 0.0, 0.0), mean_anomaly)
    return np.arctan2(state[..., 1], state[..., 0])
