"""Frames that turn with a pair of bodies: x from the larger to the smaller, and z along their orbit's normal."""

import functools

import numpy as np

from ..batches import cross, lengths
from ..bodies import EARTH, MOON, SUN, Body
from ..sky.ephemeris import Ephemeris
from . import axes as frames

PAIRS = {"earth-moon": (EARTH, MOON), "sun-earth": (SUN, EARTH)}
ROTATING = {
    f"{pair}{(point and f'-l{point}') or ''}": (*bodies, point) for pair, bodies in PAIRS.items() for point in range(6)
}
"""Each frame's bodies, and the libration point at its origin; 0 is the larger body."""

_DIFFERENCE_STEP = 60.0  # seconds on either side, for the pair's acceleration


@functools.cache
def libration_point(share: float, point: int) -> tuple[float, float]:
    """Its x and y from the larger body, in separations, when the smaller has this share of the mass."""
    if point not in (1, 2, 3):
        return {0: (0.0, 0.0), 4: (0.5, 0.75**0.5), 5: (0.5, -(0.75**0.5))}[point]
    x = (1.0 - (share / 3.0) ** (1 / 3), 1.0 + (share / 3.0) ** (1 / 3), -1.0)[point - 1]
    for _ in range(20):  # Newton's method on the balance of gravity and centrifugal force, from Hill's radius
        near, far = share / abs(x - 1.0) ** 3, (1.0 - share) / abs(x) ** 3
        x -= (x - share - far * x - near * (x - 1.0)) / (1.0 + 2.0 * far + 2.0 * near)
    return x, 0.0


def into_turning(axes: np.ndarray, spin: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """States (n, 6) on axes that turn at `spin`, which is given on those axes."""
    position = frames.onto(axes, relative[:, :3])
    return np.hstack([position, frames.onto(axes, relative[:, 3:6]) - cross(spin, position)])


def orbital_spin(states: np.ndarray) -> np.ndarray:
    """How fast RTN axes turn in two-body motion, on those axes."""
    rate = lengths(cross(states[:, :3], states[:, 3:6])) / np.sum(states[:, :3] ** 2, axis=1)
    return rate[:, None] * np.array([0.0, 0.0, 1.0])


def in_rotating_frame(name: str, sky: Ephemeris, center: Body, dates: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Positions from the frame's moving origin, and their rates of change."""
    larger, smaller, point = ROTATING[name]
    before, pair, after = sky.states(smaller, larger, dates + _DIFFERENCE_STEP * np.array([[-1.0], [0.0], [1.0]]))
    axes, spin, distance = frames.rtn_axes(pair), orbital_spin(pair), lengths(pair[:, :3])
    acceleration = (after[:, 3:] - before[:, 3:]) / (2.0 * _DIFFERENCE_STEP)
    spin[:, 0] = np.vecdot(acceleration, axes[:, 2]) / (distance * spin[:, 2])  # the orbit's plane turns about x
    turned = into_turning(axes, spin, states[:, :6] + sky.states(center, larger, dates))
    place = np.append(libration_point(smaller.mu / (larger.mu + smaller.mu), point), 0.0)
    return turned - np.hstack([np.outer(distance, place), np.outer(np.vecdot(pair[:, 3:], axes[:, 0]), place)])


def at_rest_beside(states: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The states of a point that keeps this offset on the RTN axes of states (n, 6)."""
    return states + frames.from_rtn(states, np.hstack(np.broadcast_arrays(offset, cross(orbital_spin(states), offset))))
