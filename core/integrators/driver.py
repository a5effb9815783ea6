"""Flying a table of cases with DOP853. Each lane has its own step, and takes the next case when its own ends."""

import math
from typing import NamedTuple

import numpy as np

from .. import interrupts, status
from ..batches import dense
from ..dynamics import setting
from ..dynamics.forces import (
    CLEARANCE,
    COEFFICIENTS,
    FULL_SUN,
    PIECE_START,
    SLOPES,
    SUNLIT,
    TRIAL,
    WIDTH,
    row,
    rows,
    set_row,
)
from ..dynamics.setting import (
    DURATION,
    ELAPSED,
    EPOCH,
    FLYING,
    LOWEST,
    STATE,
    STEP,
    STEPS_LEFT,
    Dynamics,
    Physics,
    Rules,
)
from ..dynamics.signals import REACH
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import larger, smaller
from ..jit.lanes import Real, where
from ..jit.vectors import dot, norm
from ..jit.workspace import workspace
from . import dop853

_END_SLOPES = SLOPES + 7 * 12
_ROUNDS_AT_ONCE = 400_000
"""Over the cost of the forces: the steps between looks at Ctrl-C, which take about a tenth of a second."""
# Rows at the end of the workspace.
_LENGTH, _ACCEPTED, _VERDICT, _NEW_STATE = 0, 1, 2, 3
_OWN_ROWS = _NEW_STATE + 7


class Signals(NamedTuple):
    piece: float
    first: int
    table: np.ndarray


class Records(NamedTuple):
    """Dense output: up to a fixed number of steps for each case, and how many each has."""

    steps: np.ndarray  # (cases, room, DENSE_SIZE)
    counts: np.ndarray

    def at(self, cases: np.ndarray, steps: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """Rows of position, velocity and mass, each inside one step of one case."""
        found = np.empty((len(cases), 7))
        _interpolate(self.steps, dense(cases, np.int64), dense(steps, np.int64), dense(elapsed), found)
        return found

    def of_first_case(self, steps: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        return self.at(np.zeros(len(steps), int), steps, elapsed)


def advance(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray, room: int = 0) -> Records:
    """Fly the cases that are FLYING, in place. With `room`, record their steps and pause after that many."""
    given, signals = dynamics.rules, Signals(dynamics.sources.piece, *dynamics.signals_for(cases, codes))
    records = Records(np.empty((len(cases), room, dop853.DENSE_SIZE)), np.zeros(len(cases), np.int64))
    work = workspace((COEFFICIENTS + signals.table.shape[1] + _OWN_ROWS) * WIDTH)
    rules = Rules(float(given.tolerance), int(given.most_steps), float(given.floor), float(given.escape_radius))
    lanes, rounds = np.zeros((3, WIDTH), np.int64), max(4, _ROUNDS_AT_ONCE // (10 + dynamics.physics.degree**2))
    lanes[0] = -1
    while not _step_cases(dynamics.physics, rules, signals, cases, codes, records, work, lanes, rounds):
        interrupts.check()
    return records


@entry
def _interpolate(
    records: np.ndarray, cases: np.ndarray, steps: np.ndarray, elapsed: np.ndarray, found: np.ndarray
) -> None:
    for index in range(len(cases)):
        for component in range(7):
            found[index, component] = dop853.interpolate(records[cases[index], steps[index]], elapsed[index], component)


@inlined
def _lowest_in_step(work: np.ndarray, h: Real) -> Real:
    """The least radius, from a cubic through the radius and its rate at both ends."""
    r0, r1 = rows(work, STATE), rows(work, TRIAL)
    start, end = norm(r0), norm(r1)
    fall, rise = h * dot(r0, rows(work, STATE + 3)) / start, h * dot(r1, rows(work, TRIAL + 3)) / end
    x = fall / (fall - rise)
    between = start + x * x * (3.0 - 2.0 * x) * (end - start) + x * (1.0 - x) * ((1.0 - x) * fall - x * rise)
    return where((fall < 0.0) & (rise > 0.0), smaller(between, end), end)


@inlined
def _shadow_error(work: np.ndarray, h: Real) -> Real:
    """The error of a step across a shadow's edge, which estimates that assume smoothness put far too low."""
    least = most = row(work, SUNLIT)
    for stage in range(1, 13):
        least, most = smaller(least, row(work, SUNLIT + stage)), larger(most, row(work, SUNLIT + stage))
    jump = where((least == 0.0) | (most == 1.0), most - least, 0.0)
    return 0.1 * jump * row(work, FULL_SUN) * abs(h) / larger(norm(rows(work, STATE + 3)), 1e-3)


@kernel
def _try_step(
    work: np.ndarray, own: int, physics: Physics, rules: Rules, piece: float, first: int, dense: bool
) -> None:
    """Step every lane. Leaves the step's length, whether it is accepted, its end, and the lane's code after it."""
    left, wanted, per_reach = row(work, DURATION) - row(work, ELAPSED), row(work, STEP), 1.0 / (REACH * piece)
    size = smaller(smaller(wanted, (REACH - 0.5) * piece), abs(left))
    h = where(left < 0.0, -size, size)
    dop853.run_stages(work, physics, per_reach, h, first, 13)
    error = dop853.relative_error(work, physics.mu, h)
    if physics.shadow > setting.NO_SHADOW:
        error = error + _shadow_error(work, h)
    error = error * (1.0 / rules.tolerance)
    accepted = error <= 1.0
    growth = 0.85 / math.sqrt(math.sqrt(math.sqrt(error)))
    growth = where(growth > 0.2, smaller(growth, 5.0), 0.2)
    set_row(work, STEP, size * growth)
    set_row(work, STEPS_LEFT, row(work, STEPS_LEFT) - 1.0)
    lowest = where(accepted, smaller(row(work, LOWEST), _lowest_in_step(work, h)), row(work, LOWEST))
    set_row(work, LOWEST, lowest)

    stalled = size * growth < 1e-15 * larger(abs(row(work, ELAPSED)), 1e-9 * abs(left))
    code = where(stalled, status.NOT_CONVERGED, FLYING)
    code = where(accepted & (row(work, TRIAL + 6) < row(work, setting.DRY_MASS)), status.OUT_OF_PROPELLANT, code)
    code = where(row(work, STEPS_LEFT) <= 0.0, status.STEP_BUDGET, code)
    code = where(accepted & (size == abs(left)) & ~(code == status.OUT_OF_PROPELLANT), status.OK, code)
    code = where(accepted & (norm(rows(work, TRIAL)) > rules.escape_radius), status.ESCAPE, code)
    hit = (lowest < rules.floor * physics.surface) | (accepted & (row(work, CLEARANCE) < rules.floor * rules.floor))
    set_row(work, own + _VERDICT, where(hit, status.IMPACT, code))
    set_row(work, own + _LENGTH, h)
    set_row(work, own + _ACCEPTED, where(accepted, 1.0, 0.0))
    for k in range(7):
        set_row(work, own + _NEW_STATE + k, row(work, TRIAL + k))
    if dense:
        dop853.run_stages(work, physics, per_reach, h, 13, 16)


@kernel
def _commit(work: np.ndarray, own: int) -> None:
    """Move the lanes whose step was accepted to its end."""
    accepted, h = row(work, own + _ACCEPTED) > 0.0, row(work, own + _LENGTH)
    elapsed, duration = row(work, ELAPSED), row(work, DURATION)
    set_row(work, ELAPSED, where(accepted, where(h == duration - elapsed, duration, elapsed + h), elapsed))
    set_row(work, SUNLIT, where(accepted, row(work, SUNLIT + 12), row(work, SUNLIT)))
    for k in range(7):
        set_row(work, STATE + k, where(accepted, row(work, own + _NEW_STATE + k), row(work, STATE + k)))
        set_row(work, SLOPES + k, where(accepted, row(work, _END_SLOPES + k), row(work, SLOPES + k)))


@inlined
def _follow_signals(work: np.ndarray, signals: Signals, lane: int, pieces: np.ndarray) -> bool:
    """Give a lane the piece that its date is in, and say whether that is a new one."""
    epoch = work[EPOCH * WIDTH + lane]
    piece = math.floor((epoch + work[ELAPSED * WIDTH + lane]) / signals.piece)
    if piece == pieces[lane]:
        return False
    pieces[lane] = piece
    work[PIECE_START * WIDTH + lane] = epoch - (piece + 0.5) * signals.piece
    place = min(max(piece - signals.first, 0), len(signals.table) - 1)
    for k in range(signals.table.shape[1]):
        work[(COEFFICIENTS + k) * WIDTH + lane] = signals.table[place, k]
    return True


@entry
def _step_cases(
    physics: Physics,
    rules: Rules,
    signals: Signals,
    cases: np.ndarray,
    codes: np.ndarray,
    records: Records,
    work: np.ndarray,
    lanes: np.ndarray,
    rounds: int,
) -> bool:
    """Say whether all have ended. If not, a further call goes on from the same `work` and `lanes`.

    The rows of `lanes` are each lane's case (-1 for none) and its piece of the signals, and then the next case waiting.
    """
    own, room = len(work) // WIDTH - _OWN_ROWS, records.steps.shape[1]
    aboard, pieces, waiting = lanes[0], lanes[1], lanes[2, 0]
    for _ in range(rounds):
        busy, fresh = False, False
        for lane in range(WIDTH):
            while aboard[lane] < 0 and waiting < len(cases):
                if codes[waiting] == FLYING:
                    aboard[lane], pieces[lane], fresh = waiting, -(2**62), True
                    for column in range(setting.COLUMNS):
                        work[column * WIDTH + lane] = cases[waiting, column]
                waiting += 1
            if aboard[lane] >= 0:
                busy = True
                fresh |= signals.table.shape[1] > 0 and _follow_signals(work, signals, lane, pieces)
        if not busy:
            return True
        # The last slope of a step is the first of the next, to the bit, so working it out again changes no lane.
        _try_step(work, own, physics, rules, signals.piece, 0 if fresh else 1, room > 0)
        for lane in range(WIDTH if room else 0):
            case = aboard[lane]
            if case >= 0 and work[(own + _ACCEPTED) * WIDTH + lane]:
                dop853.record_step(
                    work, lane, work[(own + _LENGTH) * WIDTH + lane], records.steps[case, records.counts[case]]
                )
                records.counts[case] += 1
        _commit(work, own)
        for lane in range(WIDTH):
            case, code = aboard[lane], work[(own + _VERDICT) * WIDTH + lane]
            if case >= 0 and (code != FLYING or 0 < room == records.counts[case]):
                codes[case], aboard[lane] = code, -1
                for column in range(LOWEST + 1):
                    cases[case, column] = work[column * WIDTH + lane]
    lanes[2, 0] = waiting
    return False
