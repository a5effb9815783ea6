"""Dormand and Prince's method of order 8 (Hairer, Norsett and Wanner, 1993), for lanes of cases."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy

from ..dynamics.columns import DURATION, ELAPSED, MASS, STATE, STEP
from ..dynamics.rows import FULL_SUN, SLOPES, SUNLIT, TRIAL, WIDTH, row, rows, set_row, set_rows
from ..dynamics.setting import Rules
from ..dynamics.signals import REACH
from ..forces.radiation import NO_SHADOW
from ..forces.total import Physics, rates
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import larger, smaller
from ..jit.lanes import Real, where
from ..jit.vectors import Vector, add, dot, norm, scale
from .driver import (
    ACCEPTED,
    FREE,
    LENGTH,
    Batch,
    Method,
    finish_step,
    is_to_record,
    load_lanes,
    next_record,
    unload_lanes,
)

# SciPy's file of coefficients is read alone, because importing its package would add a third of a second to each start.
tableau = SimpleNamespace(**runpy.run_path(str(Path(scipy.__file__).parent / "integrate/_ivp/dop853_coefficients.py")))

# Rows 0 to 15 weigh the slopes for the stages, of which 12 is the step's end; then come the two error estimates.
_WEIGHTS = np.vstack([tableau.A, np.pad([tableau.E5, tableau.E3], ((0, 0), (0, 3)))])
_END, _FIFTH_ORDER, _THIRD_ORDER = 12, 16, 17
_TIMES, _DENSE = np.array(tableau.C), np.array(tableau.D)

_END_SLOPES, _NEW_STATE = SLOPES + 7 * _END, FREE

_SAFETY = 0.85  # of the step that the error estimate allows, so that few steps are rejected
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 5.0  # of a step over the one before it
_STALLED = 1e-15  # of the time flown: a shorter step is lost in that time's rounding

_RECORD_SIZE = 2 + 8 * 7
"""A recorded step: its start, its length, the state at its start and seven coefficients of each component."""


@inlined
def _weighed(work: np.ndarray, which: int, stages: int) -> tuple[Vector, Vector, Real]:
    zero = 0.0 * row(work, MASS)
    r, v, mass = (zero, zero, zero), (zero, zero, zero), zero
    for stage in range(stages):
        weight, first = _WEIGHTS[which, stage], SLOPES + 7 * stage
        if weight != 0.0:
            r, v = add(r, scale(weight, rows(work, first))), add(v, scale(weight, rows(work, first + 3)))
            mass = mass + weight * row(work, first + 6)
    return r, v, mass


@kernel
def _run_stages(work: np.ndarray, physics: Physics, per_reach: float, h: Real, first: int, stop: int) -> None:
    """Stages 0 to 12 make a step and leave its end in TRIAL. Stages 13 to 15 serve the dense output."""
    for stage in range(first, stop):
        r, v, mass = _weighed(work, stage, stage)
        set_rows(work, TRIAL, add(rows(work, STATE), scale(h, r)))
        set_rows(work, TRIAL + 3, add(rows(work, STATE + 3), scale(h, v)))
        set_row(work, TRIAL + 6, row(work, MASS) + h * mass)
        rates(work, physics, per_reach, row(work, ELAPSED) + _TIMES[stage] * h, stage)


@kernel
def _relative_error(work: np.ndarray, mu: float, h: Real) -> Real:
    """The step's error, against the distance, the speed (at least the circular one) and the mass."""
    r, v, mass = rows(work, STATE), rows(work, STATE + 3), row(work, MASS)
    per_size = 1.0 / dot(r, r), 1.0 / (dot(v, v) + mu / math.sqrt(dot(r, r))), 1.0 / (mass * mass)
    r, v, mass = _weighed(work, _FIFTH_ORDER, _END)
    fifth = dot(per_size, (dot(r, r), dot(v, v), mass * mass))
    r, v, mass = _weighed(work, _THIRD_ORDER, _END)
    third = dot(per_size, (dot(r, r), dot(v, v), mass * mass))
    return abs(h) * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)


@kernel
def _record_step(work: np.ndarray, lane: int, h: float, record: np.ndarray) -> None:
    """Write one lane's dense output, once all 16 stages have run."""
    record[0], record[1] = work[ELAPSED * WIDTH + lane], h
    for k in range(7):
        first, change = (SLOPES + k) * WIDTH + lane, 0.0
        for stage in range(_END):
            change += h * _WEIGHTS[_END, stage] * work[first + 7 * WIDTH * stage]
        at_start, at_end = h * work[first], h * work[first + 7 * WIDTH * _END]
        record[2 + k], record[9 + k] = work[(STATE + k) * WIDTH + lane], change
        record[16 + k], record[23 + k] = at_start - change, 2.0 * change - at_start - at_end
        for term in range(4):
            total = 0.0
            for stage in range(16):
                total += _DENSE[term, stage] * work[first + 7 * WIDTH * stage]
            record[30 + 7 * term + k] = h * total


@entry
def _interpolate(
    records: np.ndarray, cases: np.ndarray, steps: np.ndarray, elapsed: np.ndarray, found: np.ndarray
) -> None:
    for index in range(len(cases)):
        record = records[cases[index], steps[index]]
        x = (elapsed[index] - record[0]) / record[1]
        for component in range(7):
            total = 0.0
            for term in range(7, 0, -1):
                total = (total + record[2 + 7 * term + component]) * (x if term % 2 else 1.0 - x)
            found[index, component] = record[2 + component] + total


@inlined
def _shadow_error(work: np.ndarray, h: Real) -> Real:
    """The error of a step across a shadow's edge, which estimates that assume smoothness put far too low."""
    least = most = row(work, SUNLIT)
    for stage in range(1, 13):
        least, most = smaller(least, row(work, SUNLIT + stage)), larger(most, row(work, SUNLIT + stage))
    jump = where((least == 0.0) | (most == 1.0), most - least, 0.0)
    return 0.1 * jump * row(work, FULL_SUN) * abs(h) / larger(norm(rows(work, STATE + 3)), 1e-3)


@kernel
def _try_step(work: np.ndarray, physics: Physics, rules: Rules, piece: float, first: int, dense: bool) -> None:
    """Step every lane, and leave the step's end in _NEW_STATE."""
    left, wanted, per_reach = row(work, DURATION) - row(work, ELAPSED), row(work, STEP), 1.0 / (REACH * piece)
    size = smaller(smaller(wanted, (REACH - 0.5) * piece), abs(left))
    h = where(left < 0.0, -size, size)
    _run_stages(work, physics, per_reach, h, first, 13)
    error = _relative_error(work, physics.mu, h)
    if physics.shadow > NO_SHADOW:
        error = error + _shadow_error(work, h)
    error = error * (1.0 / rules.tolerance)
    growth = _SAFETY / math.sqrt(math.sqrt(math.sqrt(error)))
    growth = where(growth > _LEAST_GROWTH, smaller(growth, _MOST_GROWTH), _LEAST_GROWTH)  # a NaN gets the least
    set_row(work, STEP, size * growth)
    stalled = size * growth < _STALLED * larger(abs(row(work, ELAPSED)), 1e-9 * abs(left))
    finish_step(work, physics, rules, per_reach, h, error <= 1.0, size == abs(left), stalled)
    for k in range(7):
        set_row(work, _NEW_STATE + k, row(work, TRIAL + k))
    if dense:
        _run_stages(work, physics, per_reach, h, 13, 16)


@kernel
def _commit(work: np.ndarray) -> None:
    """Move the lanes whose step was accepted to its end."""
    accepted, h = row(work, ACCEPTED) > 0.0, row(work, LENGTH)
    elapsed, duration = row(work, ELAPSED), row(work, DURATION)
    set_row(work, ELAPSED, where(accepted, where(h == duration - elapsed, duration, elapsed + h), elapsed))
    set_row(work, SUNLIT, where(accepted, row(work, SUNLIT + 12), row(work, SUNLIT)))
    for k in range(7):
        set_row(work, STATE + k, where(accepted, row(work, _NEW_STATE + k), row(work, STATE + k)))
        set_row(work, SLOPES + k, where(accepted, row(work, _END_SLOPES + k), row(work, SLOPES + k)))


@entry
def _step_cases(physics: Physics, rules: Rules, batch: Batch, work: np.ndarray, rounds: int) -> bool:
    for _ in range(rounds):
        busy, fresh = load_lanes(work, batch)
        if not busy:
            return True
        # The last slope of a step is the first of the next, to the bit, so working it out again changes no lane.
        _try_step(work, physics, rules, batch.signals.piece, 0 if fresh else 1, batch.steps.shape[1] > 0)
        for lane in range(WIDTH):
            if is_to_record(work, batch, lane):
                _record_step(work, lane, work[LENGTH * WIDTH + lane], batch.steps[next_record(batch, lane)])
        _commit(work)
        unload_lanes(work, batch)
    return False


DOP853 = Method(_step_cases, _interpolate, _RECORD_SIZE, evaluations=12, steps_for_one=1, checks=2)
