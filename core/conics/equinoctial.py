"""Modified equinoctial elements (Walker, Ireland and Owens, 1985), in units where mu is 1.

They are p, f, g, h, k and the true longitude L. They are singular only on an equatorial retrograde orbit.
"""

import numpy as np

from ..batches import cross
from .kepler import coast_states

TURN = 2.0 * np.pi
NEARLY_WHOLE = 1e-6
"""A sweep that lacks this many radians of a whole turn counts as one."""


def equinoctial_from_state(states: np.ndarray) -> np.ndarray:
    """Elements (..., 6) of states (..., 6), with L in -pi to pi."""
    r, v = states[..., :3], states[..., 3:]
    momentum = cross(r, v)
    normal = momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)
    h, k = -normal[..., 1] / (1.0 + normal[..., 2]), normal[..., 0] / (1.0 + normal[..., 2])
    square = (1.0 + h * h + k * k)[..., None]
    first = np.stack([1.0 + h * h - k * k, 2.0 * h * k, -2.0 * k], axis=-1) / square
    second = cross(normal, first)
    eccentricity = cross(v, momentum) - r / np.linalg.norm(r, axis=-1, keepdims=True)
    f, g = np.vecdot(eccentricity, first), np.vecdot(eccentricity, second)
    longitude = np.arctan2(np.vecdot(r, second), np.vecdot(r, first))
    return np.stack([np.vecdot(momentum, momentum), f, g, h, k, longitude], axis=-1)


def state_from_equinoctial(elements: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """States (..., 6), from the first five elements."""
    p, f, g, h, k = np.moveaxis(elements[..., :5, None], -2, 0)
    square, cosine, sine = 1.0 + h * h + k * k, np.cos(longitude)[..., None], np.sin(longitude)[..., None]
    first = np.concatenate([1.0 + h * h - k * k, 2.0 * h * k, -2.0 * k], axis=-1) / square
    second = np.concatenate([2.0 * h * k, 1.0 - h * h + k * k, 2.0 * h], axis=-1) / square
    position = p / (1.0 + f * cosine + g * sine) * (cosine * first + sine * second)
    return np.concatenate([position, ((cosine + f) * second - (sine + g) * first) / np.sqrt(p)], axis=-1)


def time_on_ellipse(elements: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The mean longitude over the mean motion. It counts whole turns as the longitude does."""
    p, f, g = np.moveaxis(elements[..., :3], -1, 0)
    cosine, sine, flat = np.cos(longitude), np.sin(longitude), np.sqrt(1.0 - f * f - g * g)
    e_sine, e_cosine = f * sine - g * cosine, f * cosine + g * sine
    mean = longitude - 2.0 * np.arctan2(e_sine, 1.0 + flat + e_cosine) - flat * e_sine / (1.0 + e_cosine)
    return mean * (p / flat**2) ** 1.5


def wrapped(angle: np.ndarray) -> np.ndarray:
    """Into -pi to pi."""
    return angle - TURN * np.rint(angle / TURN)


def mean_motion(elements: np.ndarray) -> np.ndarray:
    """Zero on a hyperbola."""
    p, f, g = np.moveaxis(elements[..., :3], -1, 0)
    return (np.maximum(1.0 - f * f - g * g, 0.0) / p) ** 1.5


def axes_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Rows of axes (..., 3, 3) whose pole lies midway between the normals of two states, and so suits both."""
    one, other = (cross(each[..., :3], each[..., 3:]) for each in (first, second))
    one, other = (each / np.linalg.norm(each, axis=-1, keepdims=True) for each in (one, other))
    outward = first[..., :3] / np.linalg.norm(first[..., :3], axis=-1, keepdims=True)
    are_opposite = np.linalg.norm(one + other, axis=-1, keepdims=True) < 1e-6
    pole = np.where(are_opposite, cross(one, outward), one + other)
    pole = pole / np.linalg.norm(pole, axis=-1, keepdims=True)
    x = cross(one, pole) + 1e-3 * outward - 1e-3 * pole * np.vecdot(pole, outward)[..., None]
    x = x / np.linalg.norm(x, axis=-1, keepdims=True)
    return np.stack([x, cross(pole, x), pole], axis=-2)


def on_axes(axes: np.ndarray, states: np.ndarray) -> np.ndarray:
    """States (..., 6) on rows of axes (..., 3, 3)."""
    return np.concatenate([np.vecdot(axes, states[..., None, k : k + 3]) for k in (0, 3)], axis=-1)


def longitude_swept(nodes: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Along states (nodes, cases, 6) that are `durations` apart, each of which would coast to near the next."""
    elements = equinoctial_from_state(nodes)
    coasted = equinoctial_from_state(coast_states(1.0, nodes[:-1, :, :3], nodes[:-1, :, 3:], durations))[..., 5]
    periods, ahead = mean_motion(elements[:-1]) * durations / TURN, (coasted - elements[:-1, :, 5]) % TURN
    near_a_whole_turn = np.abs(wrapped(ahead)) < 1e-9
    whole = np.where(near_a_whole_turn, np.rint(periods - ahead / TURN), np.floor(periods))
    return np.sum(TURN * whole + ahead + wrapped(elements[1:, :, 5] - coasted), axis=0)
