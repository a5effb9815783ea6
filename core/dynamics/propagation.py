"""The propagator: flying cases for a time, by whichever integrator suits their forces."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import interrupts, status
from ..integrators import driver
from ..integrators.driver import Records
from ..integrators.taylor import stepper
from ..jit.lanes import Real
from . import setting
from .setting import FLYING, Dynamics, FinalStates

_MOST_RECORDED = 1 << 16
"""Steps of dense output held at once: 30 MB."""
_ROOMS = (12, 24, 64, 64, 64, 64, 256, 256, 256, 256, 1024)
"""The steps that a case takes between looks at its dense output. It may fly that far past an event."""

_LEAST_BUDGET, _MOST_BUDGET = 1_000_000, 200_000_000
_STEPS_A_RADIAN = 160  # a thousand steps a revolution, which is twenty times what a low orbit needs
_STEPS_A_SECOND = 1 / 3600  # far from the centre, the fits of third bodies limit a step

_IMPACT_WITHIN = 1e-6  # seconds


def propagate(dynamics: Dynamics, states: np.ndarray, epoch: Real, duration: Real) -> FinalStates:
    """States (n, 6) after a duration, forwards or backwards."""
    cases, codes = start_cases(dynamics, states, epoch, duration)
    if dynamics.suits_taylor:
        stepper.advance(dynamics, cases, codes)
    else:
        driver.advance(dynamics, cases, codes)
    return final_states(cases, codes)


def start_cases(dynamics: Dynamics, states: np.ndarray, epoch: Real, duration: Real) -> tuple[np.ndarray, np.ndarray]:
    """A table of cases, and the code of each: FLYING, unless it is settled before it starts."""
    cases = np.zeros((len(states), setting.COLUMNS))
    cases[:, :6], cases[:, setting.EPOCH], cases[:, setting.DURATION] = states, epoch, duration
    cases[:, setting.MASS], cases[:, setting.STRENGTH] = dynamics.mass, dynamics.strength
    cases[:, setting.DRAG], cases[:, setting.RADIATION] = dynamics.drag, dynamics.radiation
    cases[:, setting.THRUST : setting.THRUST_RATE] = dynamics.thrust
    cases[:, setting.THRUST_RATE :] = dynamics.thrust_rate
    cases[:, setting.DRY_MASS] = np.maximum(dynamics.dry_mass, 1e-3 * cases[:, setting.MASS])
    radius = cases[:, setting.LOWEST] = np.sqrt(np.vecdot(cases[:, :3], cases[:, :3]))
    valid = np.isfinite(cases.sum(axis=1)) & (radius > 0) & (cases[:, setting.MASS] > 0)
    cases[:, setting.EXHAUST_SPEED] = dynamics.exhaust_speed
    radian = np.sqrt(radius**3 / dynamics.physics.mu)  # the time in which a circular orbit turns by one
    cases[:, setting.STEP] = 0.03 * radian
    cases[:, setting.STEPS_LEFT] = dynamics.rules.most_steps or _step_budget(cases[:, setting.DURATION], radian)

    starts, times = cases[:, setting.EPOCH], cases[:, setting.DURATION]
    codes = np.where(times == 0, status.OK, FLYING).astype(np.int8)
    if dynamics.sources.signals:
        first, last = dynamics.sources.span
        outside = (np.minimum(starts, starts + times) < first) | (np.maximum(starts, starts + times) > last)
        codes[outside] = status.OUTSIDE_EPHEMERIS
    codes[radius < dynamics.rules.floor * dynamics.physics.surface] = status.IMPACT
    codes[~valid] = status.INVALID_INPUT
    return cases, codes


def _step_budget(duration: np.ndarray, radian: np.ndarray) -> np.ndarray:
    rate = _STEPS_A_RADIAN / np.maximum(radian, 1e-9) + _STEPS_A_SECOND
    return np.minimum(_LEAST_BUDGET + np.abs(duration) * rate, _MOST_BUDGET)


def final_states(cases: np.ndarray, codes: np.ndarray) -> FinalStates:
    ends = np.where((codes == status.OK)[:, None], cases[:, :7], np.nan)
    lowest = np.where(codes == status.OK, cases[:, setting.LOWEST], np.nan)
    return FinalStates(codes, ends[:, :6], ends[:, 6], cases[:, setting.ELAPSED].copy(), lowest)


def stretches(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> Iterator[tuple[np.ndarray, Records]]:
    """Fly the table a few steps at a time, yielding the rows that moved and their dense output.

    A case whose code the caller changes from FLYING goes no further.
    """
    for turn in itertools.count():  # every turn counts against the step budget of each case
        room, flying = _ROOMS[min(turn, len(_ROOMS) - 1)], np.flatnonzero(codes == FLYING)
        if not len(flying):
            return
        for first in range(0, len(flying), _MOST_RECORDED // room):
            interrupts.check()
            rows = flying[first : first + _MOST_RECORDED // room]
            part, part_codes = cases[rows], codes[rows]
            records = driver.advance(dynamics, part, part_codes, room)
            cases[rows], codes[rows] = part, part_codes
            yield rows, records


def time_impacts(dynamics: Dynamics, states: np.ndarray, epoch: Real, end: FinalStates) -> FinalStates:
    """`end`, with the `elapsed` of each impact moved back from the end of its step to the surface.

    The flight is repeated to shortly before that step's end, and the rest is halved on the integrator's own verdict.
    So it serves the centre, third bodies and a graze alike.
    """
    rows = np.flatnonzero((end.codes == status.IMPACT) & (end.elapsed != 0))
    if not len(rows):
        return end
    dynamics, count = dynamics.take(rows), len(rows)
    epochs, states, mass = np.broadcast_to(epoch, len(states))[rows], states[rows], np.full(count, dynamics.mass)
    clear, hit = np.zeros(count), end.elapsed[rows]
    gap = np.full(count, np.sqrt(dynamics.physics.surface**3 / dynamics.physics.mu))
    for _ in range(100):
        left = hit - clear
        step = np.where(np.abs(left) > 2.0 * gap, left - np.sign(left) * gap, 0.5 * left)
        step[np.abs(left) < _IMPACT_WITHIN] = 0.0
        if not step.any():
            break
        tried = propagate(replace(dynamics, mass=mass), states, epochs + clear, step)
        ok = tried.ok
        states, mass = np.where(ok[:, None], tried.states, states), np.where(ok, tried.mass, mass)
        hit, clear, gap = np.where(ok, hit, clear + step), clear + step * ok, np.where(ok, gap, 4.0 * gap)
    elapsed = end.elapsed.copy()
    elapsed[rows] = hit
    return replace(end, elapsed=elapsed)
