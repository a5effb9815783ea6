"""Elements as outputs. On a nearly radial orbit e is 1 to within its rounding, so these come from the state."""

import numpy as np

from ....core.conics import elements
from ....core.conics.elements import Elements
from ....core.conics.equinoctial import TURN
from ....core.jit.lanes import Real

_NEARLY_RADIAL = 1e-4  # |1 - e|, below which the elements alone lose four digits or more
_NEARLY_PARABOLIC = 1e-6  # |r / a|, below which the energy is the worse guide
_ROUNDING = 1e-11  # radians


def without_full_turn(angles: Real) -> np.ndarray:
    """Angles from 0 to 2 pi, with 0 for one that only rounding took below it."""
    return np.where(np.greater(angles, TURN - _ROUNDING), 0.0, angles)


def semi_major_axis(mu: float, states: np.ndarray) -> np.ndarray:
    """By the vis-viva equation: negative for a hyperbola, infinite for a parabola."""
    r, v = states[..., :3], states[..., 3:]
    with np.errstate(divide="ignore"):
        return 1.0 / (2.0 / np.sqrt(np.vecdot(r, r)) - np.vecdot(v, v) / mu)


def _from_state(mu: float, states: np.ndarray, orbit: Elements) -> tuple[np.ndarray, ...]:
    """Where the elements will not do; the eccentric or hyperbolic anomaly and the mean one, signed; and a."""
    a, r = semi_major_axis(mu, states), states[..., :3]
    with np.errstate(invalid="ignore", divide="ignore"):
        share, e_sine = np.linalg.norm(r, axis=-1) / a, np.vecdot(r, states[..., 3:]) / np.sqrt(mu * np.abs(a))
        anomaly = np.where(a > 0, np.arctan2(e_sine, 1.0 - share), np.arcsinh(e_sine / orbit.e))
    is_radial = (np.abs(1.0 - orbit.e) < _NEARLY_RADIAL) & (np.abs(share) > _NEARLY_PARABOLIC)
    return is_radial, anomaly, np.sign(a) * (anomaly - e_sine), a


def elliptic_anomalies(mu: float, states: np.ndarray, orbit: Elements) -> tuple[np.ndarray, np.ndarray]:
    """The eccentric and the mean anomaly, from 0 to 2 pi; NaN unless the orbit is an ellipse."""
    is_radial, *own, a = _from_state(mu, states, orbit)
    eccentric, mean = (np.where(a > 0, each % TURN, np.nan) for each in own)
    return (
        np.where(is_radial, eccentric, elements.eccentric_anomaly_of(orbit)),
        np.where(is_radial, mean, elements.mean_anomaly_of(orbit)),
    )


def hyperbolic_mean_anomaly(mu: float, states: np.ndarray, orbit: Elements) -> np.ndarray:
    """e sinh H - H, which is negative before periapsis; NaN unless the orbit is a hyperbola."""
    *_, mean, a = _from_state(mu, states, orbit)
    return np.where(a < 0, mean, np.nan)


def time_to_periapsis(mu: float, states: np.ndarray) -> np.ndarray:
    """To the nearest one, and so negative after it."""
    orbit = elements.elements_from_state(mu, states)
    is_radial, _, mean, a = _from_state(mu, states, orbit)
    return np.where(is_radial, -mean * np.sqrt(np.abs(a) ** 3 / mu), elements.time_to_periapsis(mu, orbit))
