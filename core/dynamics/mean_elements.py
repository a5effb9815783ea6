"""Mean elements under J2, by averaging the flown orbit over one period on either side with triangular weights."""

import numpy as np

from ..conics.elements import Elements, elements_from_state, mean_anomaly_of, true_anomaly_of
from .propagation import propagate
from .setting import Dynamics

_LEAST_SAMPLES = 48  # in a period, which is enough up to an eccentricity of 0.6
_MOST_DOUBLINGS = 8


def mean_elements(oblate: Dynamics, states: np.ndarray) -> Elements:
    """For states (n, 6) on ICRF axes, under a point mass and J2."""
    now = elements_from_state(oblate.physics.mu, states)
    if oblate.is_keplerian:
        return now
    # The time spent near periapsis, where the elements swing, goes as (1 - e) to the power 1.5.
    shortness = np.where(now.e < 1.0, 0.4 / np.maximum(1.0 - now.e, 1e-9), 1.0)
    doublings = np.clip(np.ceil(1.5 * np.log2(shortness)), 0, _MOST_DOUBLINGS)
    found = np.empty((6, len(states)))
    for level in np.unique(doublings):
        found[:, doublings == level] = _averaged(oblate, states[doublings == level], _LEAST_SAMPLES << int(level))
    return Elements(*found)


def _averaged(oblate: Dynamics, states: np.ndarray, samples: int) -> Elements:
    """Equinoctial elements are averaged, which stay regular."""
    mu, shares = oblate.physics.mu, np.arange(1 - samples, samples) / samples
    now = elements_from_state(mu, states)
    times = (2.0 * np.pi * np.sqrt(now.a**3 / mu))[:, None] * shares
    flown = propagate(oblate.ruled(floor=0.0), np.repeat(states, len(shares), axis=0), 0.0, times.ravel()).states
    orbit = elements_from_state(mu, flown.reshape(*times.shape, 6))

    def average(values: np.ndarray) -> np.ndarray:
        return np.sum(values * (1.0 - np.abs(shares)), axis=1) / samples

    j2 = -np.sqrt(5.0) * oblate.physics.terms[2, 0]
    drift = -3.0 * np.pi * j2 * (oblate.physics.field_radius / (now.periapsis * (1.0 + now.e))) ** 2 * np.cos(now.i)
    node = average(np.tan(orbit.i / 2.0) * np.exp(1j * (orbit.raan - drift[:, None] * shares)))
    apse = average(orbit.e * np.exp(1j * (orbit.raan + orbit.argp)))
    longitude = average(np.unwrap(orbit.raan + orbit.argp + mean_anomaly_of(orbit), axis=1))
    e, raan, turn = np.abs(apse), np.angle(node), 2.0 * np.pi
    anomaly = true_anomaly_of(e, longitude - np.angle(apse))
    return Elements(
        average(orbit.a) * (1.0 - e),
        e,
        2.0 * np.arctan(np.abs(node)),
        raan % turn,
        (np.angle(apse) - raan) % turn,
        anomaly % turn,
    )
