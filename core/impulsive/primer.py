"""Lawden's primer vector along a trajectory with impulses.

It obeys the same equation as a small change of position, and is a unit vector along each burn. Where its length passes
1, one more burn there would lower the total.
"""

import itertools

import numpy as np

from ..dynamics.propagation import propagate
from ..dynamics.setting import Dynamics

_LEAST_SAMPLES, _MOST_SAMPLES = 80, 1000
_NEGLIGIBLE = 1e-3
"""A burn this small a share of the total has no meaningful direction."""


def real_burns(dv: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(dv, axis=1)
    return np.flatnonzero(sizes > _NEGLIGIBLE * sizes.sum())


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
        rate = np.linalg.lstsq(slopes[-1, :3, 3:], ends[1] - slopes[-1, :3, :3] @ ends[0], rcond=1e-7)[0]
        path = slopes @ np.append(ends[0], rate)
        found.append((dates[first] + times, path[:, :3]))
        coasts = [(first, state - np.append(np.zeros(3), dv[first]), path[0], window[0])] * int(first == real[0])
        coasts += [(second, after[second], path[-1], window[1])] * int(second == real[-1])
        for burn, start, value, until in coasts:
            times = sampled(until - dates[burn])
            found.append((dates[burn] + times, (_transitions(dynamics, start, dates[burn], times) @ value)[:, :3]))
    if not found:
        return np.array(window), np.full((2, 3), np.nan)
    when, vectors = (np.concatenate(each) for each in zip(*found, strict=True))
    return np.sort(when), vectors[np.argsort(when)]


def _transitions(dynamics: Dynamics, state: np.ndarray, epoch: float, times: np.ndarray) -> np.ndarray:
    """State transition matrices (times, 6, 6), by central differences."""
    nudges = 1e-6 * np.repeat([np.linalg.norm(state[:3]), np.linalg.norm(state[3:])], 3)
    starts = np.tile(state + np.concatenate([np.diag(nudges), -np.diag(nudges)]), (len(times), 1))
    ends = propagate(dynamics.ruled(floor=0.3), starts, epoch, np.repeat(times, 12)).states.reshape(-1, 2, 6, 6)
    return (ends[:, 0] - ends[:, 1]).swapaxes(1, 2) / (2.0 * nudges)
