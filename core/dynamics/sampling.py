"""One case's path, sampled as finely as interpolating it needs, a stretch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import interrupts
from ..integrators import driver
from ..integrators.taylor import stepper
from ..interpolation import DEGREE, lagrange
from .columns import ELAPSED, FLYING, MASS
from .propagation import alike, start_cases
from .setting import Dynamics

ACCURACY = 1e-4
"""How far off an interpolated position may be, in km: a tenth of the metre that an exported ephemeris promises."""

_ERROR_ON_A_CIRCLE = 4e-3
"""Times the radius and the 8th power of the angle between samples. Lagrange's own is 1.1e-3, and J2 adds to it."""

_STEPS_AT_ONCE = 4096
_LEAST_SAMPLES, _SMOOTH_SAMPLES = 100, 2000  # a short flight gets more than it needs, so that it draws as a curve
_MOST_HALVINGS = 16
_ROUNDING_BELOW = 1e-5  # of the radius
_SHORTEST_GAP = 1e-3  # seconds


class Stretch(NamedTuple):
    """A part of a flight whose states are known at any time."""

    edges: np.ndarray  # the seconds flown at its start, between its steps, and at its end
    at: Callable[[np.ndarray], np.ndarray]  # rows of position and velocity, and of mass if it is known


def dense_output(
    dynamics: Dynamics, state: np.ndarray, epoch: float, duration: float, with_events: bool = False
) -> Iterator[Stretch]:
    """The flight that `propagate` makes, in the same steps; or, `with_events`, that of `propagate_until`."""
    case, code = start_cases(dynamics, state[None], epoch, duration)
    if dynamics.suits_taylor and not with_events:
        for series in stepper.recorded(dynamics, case, code, _STEPS_AT_ONCE):
            yield _stretch(series.starts, case[0, ELAPSED], series.at, case[0, MASS])
    for method, own, _ in list(alike(dynamics, case, code)):
        while code[0] == FLYING:
            records = driver.advance(method, own, case, code, _STEPS_AT_ONCE)
            if count := records.counts[0]:
                yield _stretch(records.steps[0, :count, 0], case[0, ELAPSED], records.of_first_case, None)


def _stretch(
    starts: np.ndarray, end: float, within: Callable[[np.ndarray, np.ndarray], np.ndarray], mass: float | None
) -> Stretch:
    def at(times: np.ndarray) -> np.ndarray:
        states = within(_places(starts, times), times)
        return states if mass is None else np.column_stack([states, np.full(len(times), mass)])

    return Stretch(np.append(starts, end), at)


def _places(starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.maximum(np.searchsorted(np.abs(starts), np.abs(times), "right") - 1, 0)


def delayed(stretch: Stretch, seconds: float) -> Stretch:
    return Stretch(stretch.edges + seconds, lambda times: stretch.at(times - seconds))


def joined(stretches: Sequence[Stretch]) -> Stretch:
    """Stretches that follow one another, as one."""
    starts = np.array([each.edges[0] for each in stretches])

    def at(times: np.ndarray) -> np.ndarray:
        places = _places(starts, times)
        parts = np.concatenate([stretches[k].at(times[places == k]) for k in np.unique(places)])
        return parts[np.argsort(np.argsort(places, kind="stable"))]

    return Stretch(np.concatenate([starts[:1], *(each.edges[1:] for each in stretches)]), at)


def sample(stretches: Iterable[Stretch], mu: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Times and states from the start to the end, between which Lagrange interpolation holds to ACCURACY."""
    for number, stretch in enumerate(_without_a_short_end(stretches)):
        interrupts.check()
        times, states = _refined(stretch, _first_times(stretch, mu))
        yield (times[1:], states[1:]) if number else (times, states)


def _without_a_short_end(stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    """A last stretch of a few steps joins the one before it, since samples that crowd spoil an interpolation."""
    held = None
    for stretch in stretches:
        if held and len(stretch.edges) < _STEPS_AT_ONCE // 8:
            stretch = joined([held, stretch])
        elif held:
            yield held
        held = stretch
    if held:
        yield held


def _first_times(stretch: Stretch, mu: float) -> np.ndarray:
    """Evenly spaced in the angle that the craft turns through, as finely as a circle of its radius would need."""
    edges = stretch.edges
    mesh = np.interp(np.arange(4 * len(edges) - 3) / 4, np.arange(len(edges)), edges)
    radius, speed = np.linalg.norm(stretch.at(mesh)[:, :6].reshape(-1, 2, 3), axis=2).T
    turning = np.maximum(speed / radius, np.sqrt(mu / radius**3))
    density = turning * (_ERROR_ON_A_CIRCLE * radius / ACCURACY) ** (1 / (DEGREE + 1))
    needed = np.append(0.0, np.cumsum(0.5 * (density[1:] + density[:-1]) * np.abs(np.diff(mesh))))
    count = int(max(needed[-1] + 2, min(4 * needed[-1], _SMOOTH_SAMPLES), _LEAST_SAMPLES))
    return np.interp(np.linspace(0.0, needed[-1], count), needed, mesh)


def _refined(stretch: Stretch, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve each gap in the middle of which the interpolation is off, until none is.

    Small errors that spread and do not shrink are the rounding of the states themselves, which no halving cures.
    """
    states, earlier_count, earlier_error = stretch.at(times), 0, np.inf
    for _ in range(_MOST_HALVINGS):
        middles = 0.5 * (times[1:] + times[:-1])
        true = stretch.at(middles)
        errors = np.linalg.norm(lagrange(np.abs(times), states[:, :3], np.abs(middles)) - true[:, :3], axis=1)
        off = np.flatnonzero((errors > ACCURACY) & (np.abs(np.diff(times)) > _SHORTEST_GAP))
        if not len(off):
            break
        error = np.median(errors[off] / np.linalg.norm(true[off, :3], axis=1))
        if len(off) > max(1.5 * earlier_count, _LEAST_SAMPLES) and 0.5 * earlier_error < error < _ROUNDING_BELOW:
            break
        earlier_count, earlier_error = len(off), error
        times, states = np.insert(times, off + 1, middles[off]), np.insert(states, off + 1, true[off], axis=0)
    return times, states
