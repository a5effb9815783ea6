"""Mean elements under J2, by averaging the flown orbit over one period on either side with triangular weights.

A *mean state* is the position and velocity that the mean elements would give as a conic's.
"""

from typing import NamedTuple

import numpy as np

from ..bodies import Body
from ..bodies.rotation import Rotation
from ..conics.elements import Elements, elements_from_state, mean_anomaly_of, state_from_elements, true_anomaly_of
from ..forces.total import Physics
from ..forces.zonal import Zonal
from ..frames.named import ICRF, OfDate
from ..jit.lanes import Real
from ..sky.ephemeris import Ephemeris
from .propagation import propagate
from .setting import Dynamics, Rules
from .signals import Sources

_LEAST_SAMPLES = 48  # in a period, which is enough up to an eccentricity of 0.6
_MOST_DOUBLINGS = 8
_MOST_SAMPLES_AT_ONCE = 1 << 18
_MOST_ITERATIONS, _CLOSE_ENOUGH = 30, 1e-11  # of the osculating state, over the radius
_NO_SOURCES = Sources(Ephemeris([]), Body("", 0))
_UPSIDE_DOWN = np.array([1.0, -1.0, -1.0] * 2)


class Oblateness(NamedTuple):
    mu: float
    radius: float
    j2: float = 0.0
    rotation: Rotation | None = None  # whose pole of date J2 is about; or else the ICRF's z axis

    def mean_states(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        """Of osculating states (n, 6) on ICRF axes. NaN unless the orbit is an ellipse."""
        if not self.j2:
            return states
        equator = OfDate(self.rotation.equator) if self.rotation else ICRF
        states = equator.onto(tdb, states)
        # A retrograde orbit is turned over, since the averaged elements are singular at 180 degrees.
        turn = np.where((states[:, 0] * states[:, 4] < states[:, 1] * states[:, 3])[:, None], _UPSIDE_DOWN, 1.0)
        with np.errstate(invalid="ignore"):
            return equator.out_of(tdb, turn * state_from_elements(self.mu, _mean_elements(self, turn * states)))

    def osculating_states(self, tdb: Real, mean: np.ndarray) -> np.ndarray:
        """The states (n, 6) that have these mean states; NaN where there is none."""
        states, dates, rows = mean.copy(), np.broadcast_to(tdb, len(mean)), np.arange(len(mean) * bool(self.j2))
        for _ in range(_MOST_ITERATIONS):
            if not len(rows):
                break
            miss = mean[rows] - self.mean_states(dates[rows], states[rows])
            states[rows] += miss
            shares = np.linalg.norm(miss.reshape(-1, 2, 3), axis=2) / np.linalg.norm(
                mean[rows].reshape(-1, 2, 3), axis=2
            )
            rows = rows[shares.max(axis=1) > _CLOSE_ENOUGH]
        states[rows] = np.nan
        return states


def _mean_elements(body: Oblateness, states: np.ndarray) -> Elements:
    e = elements_from_state(body.mu, states).e
    # The time spent near periapsis, where the elements swing, goes as (1 - e) to the power 1.5.
    shortness = np.where(e < 1.0, 0.4 / np.maximum(1.0 - e, 1e-9), 1.0)
    doublings = np.clip(np.ceil(1.5 * np.log2(shortness)), 0, _MOST_DOUBLINGS)
    found = np.empty((6, len(states)))
    for level in np.unique(doublings):
        rows, samples = np.flatnonzero(doublings == level), _LEAST_SAMPLES << int(level)
        for some in np.array_split(rows, -(-len(rows) * samples // _MOST_SAMPLES_AT_ONCE)):
            found[:, some] = _averaged(body, states[some], samples)
    return Elements(*found)


def _averaged(body: Oblateness, states: np.ndarray, samples: int) -> Elements:
    """Equinoctial elements are averaged, which stay regular."""
    mu, shares = body.mu, np.arange(1 - samples, samples) / samples
    now = elements_from_state(mu, states)
    times = (2.0 * np.pi * np.sqrt(now.a**3 / mu))[:, None] * shares
    oblate = Dynamics(
        Physics(mu, body.radius, zonal=Zonal.of(body.radius, [body.j2], False)), _NO_SOURCES, Rules(floor=0.0)
    )
    flown = propagate(oblate, np.repeat(states, len(shares), axis=0), 0.0, times.ravel()).states
    orbit = elements_from_state(mu, flown.reshape(*times.shape, 6))

    def average(values: np.ndarray) -> np.ndarray:
        return np.sum(values * (1.0 - np.abs(shares)), axis=1) / samples

    drift = -3.0 * np.pi * body.j2 * (body.radius / (now.periapsis * (1.0 + now.e))) ** 2 * np.cos(now.i)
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
