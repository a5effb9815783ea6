"""The primer vector (Lawden, 1963) along a trajectory with impulses.

It obeys the same equation as a small change of position, and is a unit vector along each burn. Where its length passes
1, one more burn there would lower the total.
"""

import itertools
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ..dynamics.propagation import propagate
from ..dynamics.setting import Dynamics
from .shooting import REFERENCE_FLOOR

_LEAST_SAMPLES, _MOST_SAMPLES = 80, 1000
_NEARLY_SINGULAR = 0.05  # about the radians from a half turn
_DIRECTION_WITHIN = 0.02  # radians between the vector and a burn, which hide a saving of at most 0.02 %
_DIFFERENCE_STEP = 1e-6  # of the radius and the speed: far above the integrator's error, and still linear
_NEGLIGIBLE = 1e-3
"""A burn this small a share of the total has no meaningful direction."""


def real_burns(dv: np.ndarray, least_share: float = _NEGLIGIBLE) -> np.ndarray:
    sizes = np.linalg.norm(dv, axis=1)
    return np.flatnonzero(sizes > least_share * sizes.sum())


def primer(
    dynamics: Dynamics, dates: np.ndarray, after: np.ndarray, dv: np.ndarray, window: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Dates across the window, and the vector at each, for one case's burns and its states after them."""
    sizes, real, found = np.linalg.norm(dv, axis=1), real_burns(dv), []
    radian = np.sqrt(np.linalg.norm(after[:, :3], axis=1).min() ** 3 / dynamics.physics.mu)

    def sampled(duration: float) -> np.ndarray:
        count = int(np.clip(3.0 * abs(duration) / radian, _LEAST_SAMPLES, _MOST_SAMPLES))
        return np.linspace(0.0, duration, count if abs(duration) > 1.0 else 2)

    burns: list[int] = [int(burn) for burn in real]
    for first, second in itertools.pairwise(burns):
        times = sampled(dates[second] - dates[first])
        state, ends = after[first], (dv[first] / sizes[first], dv[second] / sizes[second])
        slopes = _transitions(dynamics, state, dates[first], times)
        if not np.isfinite(slopes).all():
            continue
        coasts = [(first, state - np.append(np.zeros(3), dv[first]), slopes[0], window[0])] * int(first == real[0])
        coasts += [(second, after[second], slopes[-1], window[1])] * int(second == real[-1])
        when, path = [dates[first] + times], [slopes]
        for burn, start, so_far, until in coasts:
            times = sampled(until - dates[burn])
            when.append(dates[burn] + times)
            path.append(_transitions(dynamics, start, dates[burn], times) @ so_far)
        everywhere = np.concatenate(path)[:, :3]
        rate = _first_rate(slopes[-1, :3], np.nan_to_num(everywhere), *ends)
        found.append((np.concatenate(when), everywhere @ np.append(ends[0], rate)))
    if not found:
        return np.array(window), np.full((2, 3), np.nan)
    when, vectors = (np.concatenate(each) for each in zip(*found, strict=True))
    return np.sort(when), vectors[np.argsort(when)]


def _first_rate(at_end: np.ndarray, slopes: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The rate with which the vector goes from one burn's direction to the next's.

    Near a half turn or a whole one, the arc's end hardly depends on some part of the rate. Very different vectors
    then all arrive almost along the burn, and the shortest is taken, since any one of them bounds what can be saved.
    """
    steered, carried = slopes[..., 3:], slopes[..., :3] @ first
    exact = rate = np.linalg.lstsq(at_end[:, 3:], last - at_end[:, :3] @ first, rcond=1e-7)[0]

    def peak(shift: float, start: np.ndarray, axis: np.ndarray) -> float:
        return float(np.linalg.norm(carried + steered @ (start + shift * axis), axis=1).max())

    _, singular_values, axes = np.linalg.svd(at_end[:, 3:])
    on_the_way = np.linalg.norm(steered @ axes.T, axis=1).max(axis=0)
    weak = np.flatnonzero(singular_values < _NEARLY_SINGULAR * on_the_way).tolist()
    for k in weak * len(weak):
        reach = min(_DIRECTION_WITHIN / singular_values[k], 2.0 * peak(0.0, exact, axes[k]) / on_the_way[k])
        others = rate - axes[k] * ((rate - exact) @ axes[k])
        found: Any = minimize_scalar(
            peak, bounds=(-reach, reach), args=(others, axes[k]), options={"xatol": 1e-7 * reach}
        )
        rate = others + found.x * axes[k]
    return rate


def _transitions(dynamics: Dynamics, state: np.ndarray, epoch: float, times: np.ndarray) -> np.ndarray:
    """State transition matrices (times, 6, 6), by central differences."""
    steps = _DIFFERENCE_STEP * np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
    starts = np.tile(state + np.concatenate([np.diag(steps), -np.diag(steps)]), (len(times), 1))
    flown = propagate(dynamics.ruled(floor=REFERENCE_FLOOR), starts, epoch, np.repeat(times, 12))
    ends = flown.states.reshape(-1, 2, 6, 6)
    return (ends[:, 0] - ends[:, 1]).swapaxes(1, 2) / (2.0 * steps)
