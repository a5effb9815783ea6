"""Adams's method for equations of the second order, with one evaluation of the forces in a step, for lanes of cases.

It is in the modified divided differences of Shampine and Gordon (1975, chapter 5), integrated twice as Krogh does, so
each lane's step is free. Two things depart from the book:
- The second evaluation of a step only updates the centre's pull, by its gradient. That is nearly as stable, and free.
- The order is that of the past steps which are not far shorter than this one. So it starts itself from a tiny step.
"""

import math

import numpy as np

from ..dynamics.columns import COLUMNS, DURATION, ELAPSED, FLYING, MASS, MEMORY, STATE, STEP
from ..dynamics.rows import (
    FULL_SUN,
    PIECE_START,
    SLOPES,
    SUNLIT,
    TO_SHADOW,
    TRIAL,
    WIDTH,
    row,
    rows,
    set_row,
    set_rows,
)
from ..dynamics.setting import Rules
from ..dynamics.signals import REACH
from ..forces.radiation import NO_SHADOW
from ..forces.total import Physics, rates
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import larger, nearest_whole, smaller
from ..jit.lanes import Real, Truth, any_lane, rough_power, where
from ..jit.vectors import Vector, add, combine, dot, norm, scale, subtract
from .driver import (
    FREE,
    LANE_CODE,
    LENGTH,
    OCCUPIED,
    Batch,
    Method,
    finish_step,
    is_to_record,
    load_lanes,
    next_record,
    unload_lanes,
)

ORDER = 12  # of the predictor, at most

# A case's memory: its mass's rate, its past steps from the latest (0 for none), its differences, and its sunlight.
_FLOW, _GAPS = COLUMNS, COLUMNS + 1
_DIFFERENCES = _GAPS + ORDER
_LIT = _DIFFERENCES + 3 * (ORDER + 1)
assert _LIT < COLUMNS + MEMORY
_RECORD_SIZE = 9 + _LIT - _FLOW

# The coefficients of a step, for each difference and then for the corrector.
_RESCALE, _ONCE, _TWICE = FREE, FREE + ORDER, FREE + 2 * ORDER
_CORRECT_ONCE, _CORRECT_TWICE, _ERROR, _LASTING_ERROR, _USED, _EQUAL_STEPS = range(
    FREE + 3 * ORDER, FREE + 3 * ORDER + 6
)
_INTEGRALS = SLOPES + 7  # rows that only DOP853's later stages use

_TIGHTENING = 0.02
"""DOP853's estimate is of a lower order than its answer. This makes one tolerance mean about the same to both."""
LEAST_TOLERANCE = 3e-14  # below which the highest differences are rounding error
_AIM, _TOO_NEAR, _TOO_FAR = 0.2, 0.6, 0.03  # shares of the error allowed. Between the last two the step stays
_SHORTEST_GAP = 0.2  # of a past step that is used, over this one
_TICK = 2.0**-24  # seconds: steps are whole ticks, so that their sum is not rounded
_BRIEFEST_ECLIPSE = 0.004  # radians of the orbit, of one that cannot fall between two steps


def _error_constants() -> np.ndarray:
    """Of Adams's corrector of each order, in equal steps."""
    constants = [1.0]
    for order in range(1, ORDER + 1):
        constants.append(-sum(each / (order + 1 - k) for k, each in enumerate(constants)))
    return np.abs(constants)


_ERROR_CONSTANTS = _error_constants()


@kernel
def _begin(work: np.ndarray, physics: Physics, rules: Rules, per_reach: float) -> None:
    """Give the lanes that have no past their first difference, and a step that suits the first order."""
    set_row(work, _EQUAL_STEPS, 0.0)
    first, elapsed = rows(work, _DIFFERENCES), row(work, ELAPSED)
    new = (row(work, _GAPS) == 0.0) & (dot(first, first) == 0.0)
    if not any_lane(new & (row(work, OCCUPIED) > 0.0)):
        return
    for k in range(7):
        set_row(work, TRIAL + k, row(work, STATE + k))
    rates(work, physics, per_reach, elapsed, 0)
    for k in range(3):
        set_row(work, _DIFFERENCES + k, where(new, row(work, SLOPES + 3 + k), row(work, _DIFFERENCES + k)))
    set_row(work, _FLOW, where(new, row(work, SLOPES + MASS), row(work, _FLOW)))
    set_row(work, _LIT, where(new, row(work, SUNLIT), row(work, _LIT)))
    step = _in_ticks(row(work, STEP) * 10.0 * math.sqrt(rules.tolerance * _TIGHTENING))
    set_row(work, STEP, where(new, step, row(work, STEP)))


@inlined
def _in_ticks(seconds: Real) -> Real:
    return larger(nearest_whole(seconds * (1.0 / _TICK)), 1.0) * _TICK


@kernel
def _set_coefficients(work: np.ndarray, h: Real) -> None:
    """The book's beta, g and sigma. A difference that is not used is rescaled to zero."""
    for q in range(ORDER + 2):
        set_row(work, _INTEGRALS + q, 1.0 / (q + 1))
    zero = 0.0 * h
    used, rescale, spacing, back = h == h, zero + 1.0, zero + 1.0, zero  # `back` is the time to a past point
    once = twice = error = lasting = count = zero
    for j in range(ORDER):
        before = row(work, _INTEGRALS)
        set_row(work, _RESCALE + j, where(used, rescale, 0.0))
        set_row(work, _ONCE + j, where(used, before, 0.0))
        set_row(work, _TWICE + j, where(used, row(work, _INTEGRALS + 1), 0.0))
        gap = row(work, _GAPS + j)
        both = 1.0 / ((back + h) * (back + gap))
        share = where(back + gap == 0.0, 1.0, h * (back + gap) * both)
        for q in range(ORDER + 1 - j):
            set_row(work, _INTEGRALS + q, row(work, _INTEGRALS + q) - share * row(work, _INTEGRALS + q + 1))
        rescale, spacing, back = rescale * (back + h) * (back + h) * both, spacing * (j + 1) * share, back + gap
        once, twice = where(used, row(work, _INTEGRALS), once), where(used, row(work, _INTEGRALS + 1), twice)
        error, lasting = where(used, before - once, error), where(used, spacing * _ERROR_CONSTANTS[j + 1], lasting)
        count, used = where(used, j + 1.0, count), used & (abs(gap) > _SHORTEST_GAP * abs(h))
    set_rows(work, _CORRECT_ONCE, (once, twice, error))
    set_row(work, _LASTING_ERROR, larger(lasting, error))
    set_row(work, _USED, count)


@inlined
def _predict(work: np.ndarray, h: Real) -> Vector:
    """Leave the step's end in TRIAL, and give the acceleration that is expected there."""
    zero = 0.0 * h
    expected = once = twice = (zero, zero, zero)
    for j in range(ORDER - 1, -1, -1):
        difference = scale(row(work, _RESCALE + j), rows(work, _DIFFERENCES + 3 * j))
        expected, once = add(expected, difference), add(once, scale(row(work, _ONCE + j), difference))
        twice = add(twice, scale(row(work, _TWICE + j), difference))
    v = rows(work, STATE + 3)
    set_rows(work, TRIAL, add(rows(work, STATE), scale(h, add(v, scale(h, twice)))))
    set_rows(work, TRIAL + 3, add(v, scale(h, once)))
    set_row(work, TRIAL + MASS, row(work, MASS) + h * row(work, _FLOW))
    return expected


@inlined
def _correct(work: np.ndarray, mu: float, h: Real, residual: Vector) -> tuple[Vector, Real]:
    """Correct TRIAL by the `residual`, which is the evaluated acceleration less the predicted one.

    Give the newest difference there, and the square of the speed that errors are measured against.
    """
    r, v = rows(work, TRIAL), rows(work, TRIAL + 3)
    per_r, shift = 1.0 / norm(r), scale(h * h * row(work, _CORRECT_TWICE), residual)
    set_rows(work, TRIAL, add(r, shift))
    set_rows(work, TRIAL + 3, add(v, scale(h * row(work, _CORRECT_ONCE), residual)))
    gradient = mu * per_r * per_r * per_r
    change = combine(-gradient, shift, 3.0 * gradient * per_r * per_r * dot(r, shift), r)
    return add(residual, change), dot(v, v) + mu * per_r


@inlined
def _commit(work: np.ndarray, accepted: Truth, h: Real, ends: Truth, newest: Vector, is_steady: bool) -> None:
    set_row(
        work, ELAPSED, where(accepted, where(ends, row(work, DURATION), row(work, ELAPSED) + h), row(work, ELAPSED))
    )
    for k in range(7):
        set_row(work, STATE + k, where(accepted, row(work, TRIAL + k), row(work, STATE + k)))
    for k in range(3):
        total = newest[k]
        set_row(work, _DIFFERENCES + 3 * ORDER + k, total)
        for j in range(ORDER - 1, -1, -1):
            earlier = row(work, _DIFFERENCES + 3 * j + k)
            total = total + row(work, _RESCALE + j) * earlier
            set_row(work, _DIFFERENCES + 3 * j + k, where(accepted, total, earlier))
    if not is_steady:
        equal = where(accepted & (h == row(work, _GAPS)), row(work, _EQUAL_STEPS) + 1.0, 0.0)
        set_row(work, _EQUAL_STEPS, equal)
        for j in range(ORDER - 1, 0, -1):
            moved = where(row(work, _USED) > j, row(work, _GAPS + j - 1), 0.0)
            set_row(work, _GAPS + j, where(accepted, moved, row(work, _GAPS + j)))
        set_row(work, _GAPS, where(accepted, h, row(work, _GAPS)))


@inlined
def _edge_error(work: np.ndarray, h: Real) -> Real:
    """Of the velocity, in a step across a shadow's edge. The estimate for smooth forces puts that far too low."""
    before, after = row(work, _LIT), row(work, SUNLIT)
    crosses = (smaller(before, after) == 0.0) | (larger(before, after) == 1.0)
    return where(crosses, 0.5 * (after - before) * row(work, FULL_SUN) * h, 0.0)


@inlined
def _next_step(work: np.ndarray, size: Real, accepted: Truth, squared_error: Real) -> Real:
    changes = ~((squared_error < _TOO_NEAR**2) & (squared_error > _TOO_FAR**2))
    if not any_lane(changes & (row(work, OCCUPIED) > 0.0)):
        return size
    growth = rough_power(larger(squared_error, 1e-30) * (1.0 / _AIM**2), -0.5 / (row(work, _USED) + 1.0))
    growth = where(accepted, larger(smaller(growth, 2.0), 0.7), larger(smaller(growth, 0.8), 0.2))
    return where(changes, _in_ticks(size * where(squared_error == squared_error, growth, 0.2)), size)


@kernel
def _take_steps(work: np.ndarray, physics: Physics, rules: Rules, piece: float, most: int) -> int:
    """Step until a lane ends or nears the end of its piece, and say how often."""
    per_reach, per_tolerance = 1.0 / (REACH * piece), 1.0 / (rules.tolerance * _TIGHTENING) ** 2
    occupied = row(work, OCCUPIED) > 0.0
    for taken in range(1, most + 1):
        left = row(work, DURATION) - row(work, ELAPSED)
        size = smaller(smaller(row(work, STEP), (REACH - 0.5) * piece), abs(left))
        h, ends = where(left < 0.0, -size, size), size == abs(left)
        # After enough equal steps, working out the coefficients again would change no lane.
        is_steady = not any_lane(occupied & ~((h == row(work, _GAPS)) & (row(work, _EQUAL_STEPS) > ORDER)))
        if not is_steady:
            _set_coefficients(work, h)
        expected = _predict(work, h)
        rates(work, physics, per_reach, row(work, ELAPSED) + h, 0)
        residual = subtract(rows(work, SLOPES + 3), expected)
        newest, speed_squared = _correct(work, physics.mu, h, residual)

        weight = per_tolerance / speed_squared
        squared = h * h * dot(residual, residual) * weight
        error, lasting = row(work, _ERROR), row(work, _LASTING_ERROR)
        accepted = error * error * squared <= 1.0
        step = _next_step(work, size, accepted, lasting * lasting * squared)
        if physics.shadow > NO_SHADOW:
            edge = _edge_error(work, h)
            at_edge = edge * edge * weight > 1.0
            accepted, clear = accepted & ~at_edge, row(work, TO_SHADOW)
            soonest = larger(clear, _BRIEFEST_ECLIPSE * norm(rows(work, TRIAL))) / norm(rows(work, TRIAL + 3))
            step = where(accepted & (clear > 0.0) & (soonest < step), _in_ticks(soonest), step)
            step = where(at_edge, smaller(step, _in_ticks(0.3 * size)), step)
            set_row(work, _LIT, where(accepted, row(work, SUNLIT), row(work, _LIT)))
        set_row(work, STEP, step)
        finish_step(work, physics, rules, per_reach, h, accepted, ends, ~accepted & (size <= _TICK))
        _commit(work, accepted, h, ends, newest, is_steady)
        leaves_piece = abs(row(work, PIECE_START) + row(work, ELAPSED)) > 0.5 * piece - 1e-3
        if any_lane(occupied & (leaves_piece | ~(row(work, LANE_CODE) == FLYING))):
            return taken
    return most


@kernel
def _record_step(work: np.ndarray, lane: int, record: np.ndarray) -> None:
    """The step's start and length, the state at its end, and the memory from there."""
    record[1] = work[LENGTH * WIDTH + lane]
    record[0] = work[ELAPSED * WIDTH + lane] - record[1]
    for k in range(7):
        record[2 + k] = work[(STATE + k) * WIDTH + lane]
    for k in range(_LIT - _FLOW):
        record[9 + k] = work[(_FLOW + k) * WIDTH + lane]


@entry
def _interpolate(
    records: np.ndarray, cases: np.ndarray, steps: np.ndarray, elapsed: np.ndarray, found: np.ndarray
) -> None:
    integrals, gaps, differences = np.empty(ORDER + 2), 9 + _GAPS - _FLOW, 9 + _DIFFERENCES - _FLOW
    for index in range(len(cases)):
        record = records[cases[index], steps[index]]
        time, back = elapsed[index] - record[0] - record[1], 0.0
        once = twice = (0.0, 0.0, 0.0)
        for q in range(ORDER + 2):
            integrals[q] = 1.0 / (q + 1)
        for j in range(ORDER + 1):
            difference = record[differences + 3 * j], record[differences + 3 * j + 1], record[differences + 3 * j + 2]
            once, twice = add(once, scale(integrals[0], difference)), add(twice, scale(integrals[1], difference))
            if j == ORDER or record[gaps + j] == 0.0:
                break
            per_span = 1.0 / (back + record[gaps + j])
            for q in range(ORDER + 1 - j):
                integrals[q] = ((time + back) * integrals[q] - time * integrals[q + 1]) * per_span
            back += record[gaps + j]
        for k in range(3):
            found[index, k] = record[2 + k] + time * (record[5 + k] + time * twice[k])
            found[index, 3 + k] = record[5 + k] + time * once[k]
        found[index, MASS] = record[2 + MASS] + time * record[9]


@entry
def _step_cases(physics: Physics, rules: Rules, batch: Batch, work: np.ndarray, rounds: int) -> bool:
    piece = batch.signals.piece
    while rounds > 0:
        waiting = batch.lanes[2, 0]
        if not load_lanes(work, batch)[0]:
            return True
        if batch.lanes[2, 0] > waiting:
            _begin(work, physics, rules, 1.0 / (REACH * piece))
        rounds -= _take_steps(work, physics, rules, piece, 1 if batch.steps.shape[1] else rounds)
        for lane in range(WIDTH):
            if is_to_record(work, batch, lane):
                _record_step(work, lane, batch.steps[next_record(batch, lane)])
        unload_lanes(work, batch)
    return False


MULTISTEP = Method(_step_cases, _interpolate, _RECORD_SIZE, evaluations=1, steps_for_one=3, checks=1)
