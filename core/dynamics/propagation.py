"""The propagator: flying cases for a time, by whichever integrator suits their forces."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import interrupts, status
from ..integrators import driver
from ..integrators.dop853 import DOP853
from ..integrators.driver import Method, Records
from ..integrators.multistep import LEAST_TOLERANCE, MULTISTEP
from ..integrators.taylor import stepper
from ..jit.decorators import entry
from ..jit.elementary import smaller
from ..jit.lanes import Real
from ..jit.vectors import norm, read
from ..sky.timescales import DAY
from . import columns
from .columns import FLYING
from .setting import Dynamics, FinalStates

_MOST_RECORDED = 1 << 16
"""Steps of dense output held at once: 30 MB."""
_ROOMS = (12, 24, 64, 64, 64, 64, 256, 256, 256, 256, 1024)
"""The steps of DOP853 that a case takes between looks at its dense output. It may fly that far past an event."""

_LEAST_BUDGET, _MOST_BUDGET = 1e6, 2e8
_STEPS_A_RADIAN = 160  # a thousand steps a revolution, which is twenty times what a low orbit needs
_STEPS_A_SECOND = 1 / 3600  # far from the centre, the fits of third bodies limit a step

_WORTH_MULTISTEP = 3.0
"""Radians of a circular orbit, or pieces of the signals: a flight this long repays the multistep method's start."""

_FIRST_STEP = 0.03  # radians of a circular orbit: short enough to be accepted, and the steps then grow
_LEAST_MASS = 1e-3  # of the first mass: the dry mass if none is given, since the acceleration is singular at zero
_IMPACT_WITHIN = 1e-6  # seconds


def propagate(dynamics: Dynamics, states: np.ndarray, epoch: Real, duration: Real) -> FinalStates:
    """States (n, 6) after a duration, forwards or backwards."""
    cases, codes = start_cases(dynamics, states, epoch, duration)
    advance(dynamics, cases, codes)
    return final_states(cases, codes)


def advance(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> None:
    """Fly a table of cases to their ends, in place."""
    if dynamics.suits_taylor:
        stepper.advance(dynamics, cases, codes)
        return
    for method, own, rows in alike(dynamics, cases, codes):
        _advance_rows(method, own, cases, codes, rows, 0)


def alike(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> Iterator[tuple[Method, Dynamics, np.ndarray]]:
    """The rows that are FLYING, grouped by their integrator and, if the field varies, by the day that they start on."""
    for method, is_multistep in ((DOP853, False), (MULTISTEP, True)):
        rows = np.flatnonzero((codes == FLYING) & (cases[:, columns.BY_MULTISTEP] == is_multistep))
        if dynamics.harmonics and len(dynamics.harmonics.varying):
            days = np.rint(cases[rows, columns.EPOCH] / DAY)
            yield from ((method, dynamics.on(day * DAY), rows[days == day]) for day in np.unique(days))
        elif len(rows):
            yield method, dynamics, rows


def _advance_rows(
    method: Method, dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray, rows: np.ndarray, room: int
) -> Records:
    if len(rows) == len(cases):
        return driver.advance(method, dynamics, cases, codes, room)
    part, part_codes = cases[rows], codes[rows]
    records = driver.advance(method, dynamics, part, part_codes, room)
    cases[rows], codes[rows] = part, part_codes
    return records


def start_cases(dynamics: Dynamics, states: np.ndarray, epoch: Real, duration: Real) -> tuple[np.ndarray, np.ndarray]:
    """A table of cases, and the code of each: FLYING, unless it is settled before it starts."""
    cases, codes = np.empty((len(states), columns.COLUMNS)), np.empty(len(states), np.int8)
    cases[:] = dynamics.case_rows
    cases[:, :6], cases[:, columns.EPOCH], cases[:, columns.DURATION] = states, epoch, duration
    physics, rules = dynamics.physics, dynamics.rules
    span = dynamics.sources.span if dynamics.sources.signals else (-math.inf, math.inf)
    _settle_starts(cases, codes, float(physics.mu), float(rules.floor * physics.surface), int(rules.most_steps), *span)
    if not dynamics.suits_taylor and dynamics.rules.tolerance >= LEAST_TOLERANCE:
        radian = np.sqrt(cases[:, columns.LOWEST] ** 3 / physics.mu)
        is_long = np.abs(cases[:, columns.DURATION]) > _WORTH_MULTISTEP * np.minimum(radian, dynamics.sources.piece)
        is_steady = ~np.any(dynamics.thrust_rate, axis=-1) & (not dynamics.physics.solar_distance)
        if (is_long := is_long & is_steady).any():  # the multistep method takes the mass's rate as steady
            cases[:, columns.BY_MULTISTEP] = is_long
            cases = np.hstack([cases, np.zeros((len(cases), columns.MEMORY))])
    return cases, codes


@entry
def _settle_starts(
    cases: np.ndarray, codes: np.ndarray, mu: float, floor: float, most_steps: int, first: float, last: float
) -> None:
    """Each case's code, first step and budget of steps. The ephemeris runs from `first` to `last`."""
    for case in range(len(codes)):
        epoch, duration, mass = cases[case, columns.EPOCH], cases[case, columns.DURATION], cases[case, columns.MASS]
        radius = cases[case, columns.LOWEST] = norm(read(cases, case, columns.STATE))
        radian = math.sqrt(radius**3 / mu)  # the time in which a circular orbit turns by one
        budget = _LEAST_BUDGET + abs(duration) * (_STEPS_A_RADIAN / (radian + 1e-30) + _STEPS_A_SECOND)
        cases[case, columns.STEP] = _FIRST_STEP * radian
        cases[case, columns.STEPS_LEFT] = most_steps if most_steps else smaller(budget, _MOST_BUDGET)
        if cases[case, columns.DRY_MASS] < _LEAST_MASS * mass:
            cases[case, columns.DRY_MASS] = _LEAST_MASS * mass
        total = 0.0
        for column in range(columns.COLUMNS):
            total += 0.0 if column == columns.EXHAUST_SPEED else cases[case, column]
        if not (math.isfinite(total) and radius > 0 and mass > 0):
            codes[case] = status.INVALID_INPUT
        elif radius < floor:
            codes[case] = status.IMPACT
        elif epoch < first or epoch + duration < first or epoch > last or epoch + duration > last:
            codes[case] = status.OUTSIDE_EPHEMERIS
        else:
            codes[case] = FLYING if duration else status.OK


def final_states(cases: np.ndarray, codes: np.ndarray) -> FinalStates:
    ends = cases[:, : columns.LOWEST + 1].copy()
    if codes.any():
        ends[codes != status.OK, : columns.MASS + 1] = ends[codes != status.OK, columns.LOWEST] = np.nan
    return FinalStates(codes, ends[:, :6], ends[:, columns.MASS], ends[:, columns.ELAPSED], ends[:, columns.LOWEST])


def stretches(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> Iterator[tuple[np.ndarray, Records]]:
    """Fly the table a few steps at a time, yielding the rows that moved and their dense output.

    A case whose code the caller changes from FLYING goes no further.
    """
    for turn in itertools.count():  # every turn counts against the step budget of each case
        if not (codes == FLYING).any():
            return
        for method, own, flying in list(alike(dynamics, cases, codes)):
            room = _ROOMS[min(turn, len(_ROOMS) - 1)] * method.steps_for_one
            for first in range(0, len(flying), _MOST_RECORDED // room):
                interrupts.check()
                rows = flying[first : first + _MOST_RECORDED // room]
                yield rows, _advance_rows(method, own, cases, codes, rows, room)


def time_impacts(dynamics: Dynamics, states: np.ndarray, epoch: Real, end: FinalStates) -> FinalStates:
    """`end`, with the `elapsed` of each impact moved back from the end of its step to the surface.

    The flight is repeated to shortly before that step's end, and the rest is bisected by the integrator's own status.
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
