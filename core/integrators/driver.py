"""What DOP853 and the multistep method share. Each lane has its own step, and takes the next case when its own ends."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import interrupts, status
from ..batches import dense
from ..dynamics.columns import COLUMNS, DRY_MASS, ELAPSED, EPOCH, FLYING, LOWEST, MASS, STATE, STEPS_LEFT
from ..dynamics.rows import CLEARANCE, COEFFICIENTS, OWN, PIECE_START, TRIAL, WIDTH, row, rows, set_row
from ..dynamics.setting import Dynamics, Rules
from ..dynamics.signals import NO_PIECE
from ..forces.total import Physics
from ..jit.decorators import inlined, kernel
from ..jit.elementary import smaller
from ..jit.lanes import Real, Truth, any_lane, where
from ..jit.vectors import dot, norm
from ..jit.workspace import workspace
from .grazes import clearance_in_step

LENGTH, ACCEPTED, LANE_CODE, OCCUPIED, FREE = range(OWN, OWN + 5)
"""Rows: the last step's length and whether it was accepted, the lane's code after it, and whether it has a case."""

_EVALUATIONS_AT_ONCE = 5_000_000
"""Over the cost of the forces: the evaluations between looks at Ctrl-C, which take about a tenth of a second."""

_NEAR_A_BODY = 2.0
"""Radii. A third body's gravity keeps the steps beside it short, so the step of a graze ends within this."""


class Signals(NamedTuple):
    piece: float
    first: int
    table: np.ndarray


class Method(NamedTuple):
    """An integrator. A record of a step begins with the step's start and its length."""

    step_cases: Callable[..., bool]  # takes some steps, and says whether all the cases have ended or paused
    interpolate: Callable[..., None]
    record_size: int
    evaluations: int  # in a step
    steps_for_one: int  # about how many steps it takes for one of DOP853's
    checks: int  # of an event, in a step


class Records(NamedTuple):
    """Dense output: up to a fixed number of steps for each case, and how many each has."""

    method: Method
    steps: np.ndarray  # (cases, room, the size of a record)
    counts: np.ndarray

    def at(self, cases: np.ndarray, steps: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """Rows of position, velocity and mass, each inside one step of one case."""
        found = np.empty((len(cases), 7))
        self.method.interpolate(self.steps, dense(cases, np.int64), dense(steps, np.int64), dense(elapsed), found)
        return found

    def of_first_case(self, steps: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        return self.at(np.zeros(len(steps), int), steps, elapsed)


class Batch(NamedTuple):
    """What compiled code goes on from in each call."""

    signals: Signals
    cases: np.ndarray
    codes: np.ndarray
    steps: np.ndarray  # of the Records
    counts: np.ndarray
    lanes: np.ndarray  # rows: each lane's case (-1 for none), its piece of the signals, and the next case waiting


def advance(method: Method, dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray, room: int = 0) -> Records:
    """Fly the cases that are FLYING, in place. With `room`, record their steps and pause after that many."""
    given, physics = dynamics.rules, dynamics.physics
    signals = Signals(dynamics.sources.piece, *dynamics.signals_for(cases, codes))
    records = Records(method, np.empty((len(cases), room, method.record_size)), np.zeros(len(cases), np.int64))
    batch = Batch(signals, cases, codes, records.steps, records.counts, np.zeros((3, WIDTH), np.int64))
    work, batch.lanes[0] = workspace((COEFFICIENTS + signals.table.shape[1]) * WIDTH), -1
    rules = Rules(float(given.tolerance), int(given.most_steps), float(given.floor), float(given.escape_radius))
    cost = 10 + len(physics.field.terms) // 2 + 100 * (physics.thermosphere is not None)
    while not method.step_cases(
        physics, rules, batch, work, max(4, _EVALUATIONS_AT_ONCE // (cost * method.evaluations))
    ):
        interrupts.check()
    return records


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


@kernel
def load_lanes(work: np.ndarray, batch: Batch) -> tuple[bool, bool]:
    """Fill the free lanes. Say whether any has a case, and whether any has a new case or a new piece."""
    lane_cases, pieces, waiting = batch.lanes[0], batch.lanes[1], batch.lanes[2, 0]
    busy = fresh = False
    for lane in range(WIDTH):
        while lane_cases[lane] < 0 and waiting < len(batch.cases):
            if batch.codes[waiting] == FLYING:
                lane_cases[lane], pieces[lane], fresh = waiting, NO_PIECE, True
                for column in range(batch.cases.shape[1]):
                    work[column * WIDTH + lane] = batch.cases[waiting, column]
            waiting += 1
        work[OCCUPIED * WIDTH + lane] = lane_cases[lane] >= 0
        if lane_cases[lane] >= 0:
            busy = True
            fresh |= batch.signals.table.shape[1] > 0 and _follow_signals(work, batch.signals, lane, pieces)
    batch.lanes[2, 0] = waiting
    return busy, fresh


@inlined
def is_to_record(work: np.ndarray, batch: Batch, lane: int) -> bool:
    return batch.steps.shape[1] > 0 and batch.lanes[0, lane] >= 0 and work[ACCEPTED * WIDTH + lane] > 0.0


@inlined
def next_record(batch: Batch, lane: int) -> tuple[int, int]:
    """Its place in the steps."""
    case = batch.lanes[0, lane]
    batch.counts[case] += 1
    return case, int(batch.counts[case]) - 1


@kernel
def unload_lanes(work: np.ndarray, batch: Batch) -> None:
    """Free the lanes whose cases have ended, or have no room for another record."""
    for lane in range(WIDTH):
        case, code = batch.lanes[0, lane], work[LANE_CODE * WIDTH + lane]
        if case >= 0 and (code != FLYING or 0 < batch.steps.shape[1] == batch.counts[case]):
            batch.codes[case], batch.lanes[0, lane] = code, -1
            for column in range(batch.cases.shape[1] if code == FLYING else COLUMNS):
                batch.cases[case, column] = work[column * WIDTH + lane]


@inlined
def _lowest_in_step(work: np.ndarray, h: Real) -> Real:
    """The least radius so far. Within a step it is from a cubic through the radius and its rate at both ends."""
    r0, r1, lowest = rows(work, STATE), rows(work, TRIAL), row(work, LOWEST)
    fall, rise = h * dot(r0, rows(work, STATE + 3)), h * dot(r1, rows(work, TRIAL + 3))
    turns = (fall < 0.0) & (rise > 0.0)
    if not any_lane(turns | (dot(r1, r1) < lowest * lowest * (1.0 + 1e-15))):
        return lowest
    start, end = norm(r0), norm(r1)
    fall, rise = fall / start, rise / end
    x = fall / (fall - rise)
    between = start + x * x * (3.0 - 2.0 * x) * (end - start) + x * (1.0 - x) * ((1.0 - x) * fall - x * rise)
    return smaller(where(turns, smaller(between, end), end), lowest)


@inlined
def _hits_third_body(work: np.ndarray, physics: Physics, floor: float, per_reach: float, h: Real) -> Truth:
    clearance = row(work, CLEARANCE)
    is_near = clearance < (_NEAR_A_BODY * floor) ** 2
    if any_lane(is_near):
        clearance = where(is_near, smaller(clearance, clearance_in_step(work, physics.bodies, per_reach, h)), clearance)
    return clearance < floor * floor


@inlined
def finish_step(
    work: np.ndarray,
    physics: Physics,
    rules: Rules,
    per_reach: float,
    h: Real,
    accepted: Truth,
    ends: Truth,
    stalled: Truth,
) -> None:
    """Set LENGTH, ACCEPTED and LANE_CODE after a step from STATE to TRIAL, which `ends` the flight if accepted."""
    lowest, r = where(accepted, _lowest_in_step(work, h), row(work, LOWEST)), rows(work, TRIAL)
    set_row(work, LOWEST, lowest)
    set_row(work, STEPS_LEFT, row(work, STEPS_LEFT) - 1.0)
    code = where(stalled, status.NOT_CONVERGED, FLYING)
    code = where(row(work, STEPS_LEFT) <= 0.0, status.STEP_BUDGET, code)
    code = where(accepted & ends, status.OK, code)
    code = where(accepted & (row(work, TRIAL + MASS) < row(work, DRY_MASS)), status.OUT_OF_PROPELLANT, code)
    code = where(accepted & (dot(r, r) > rules.escape_radius * rules.escape_radius), status.ESCAPE, code)
    hit = accepted & _hits_third_body(work, physics, rules.floor, per_reach, h)
    hit = hit | (lowest < rules.floor * physics.surface)
    set_row(work, LANE_CODE, where(hit, status.IMPACT, code))
    set_row(work, LENGTH, h)
    set_row(work, ACCEPTED, where(accepted, 1.0, 0.0))
