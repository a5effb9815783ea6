"""One step of Dormand and Prince's method of order 8 (Hairer, Norsett and Wanner, 1993), for lanes of cases."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy

from ..dynamics.forces import SLOPES, TRIAL, WIDTH, rates, row, rows, set_row, set_rows
from ..dynamics.setting import ELAPSED, MASS, STATE, Physics
from ..jit.decorators import inlined, kernel
from ..jit.lanes import Real
from ..jit.vectors import Vector, add, dot, scale

# SciPy's file of coefficients is read alone, because importing its package would add a third of a second to each start.
tableau = SimpleNamespace(**runpy.run_path(str(Path(scipy.__file__).parent / "integrate/_ivp/dop853_coefficients.py")))

# Rows 0 to 15 weigh the slopes for the stages, of which 12 is the step's end; then come the two error estimates.
_WEIGHTS = np.vstack([tableau.A, np.pad([tableau.E5, tableau.E3], ((0, 0), (0, 3)))])
_END, _FIFTH_ORDER, _THIRD_ORDER = 12, 16, 17
_TIMES, _DENSE = np.array(tableau.C), np.array(tableau.D)

DENSE_SIZE = 2 + 8 * 7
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
def run_stages(work: np.ndarray, physics: Physics, per_reach: float, h: Real, first: int, stop: int) -> None:
    """Stages 0 to 12 make a step and leave its end in TRIAL. Stages 13 to 15 serve the dense output."""
    for stage in range(first, stop):
        r, v, mass = _weighed(work, stage, stage)
        set_rows(work, TRIAL, add(rows(work, STATE), scale(h, r)))
        set_rows(work, TRIAL + 3, add(rows(work, STATE + 3), scale(h, v)))
        set_row(work, TRIAL + 6, row(work, MASS) + h * mass)
        rates(work, physics, per_reach, row(work, ELAPSED) + _TIMES[stage] * h, stage)


@kernel
def relative_error(work: np.ndarray, mu: float, h: Real) -> Real:
    """The step's error, against the distance, the speed (at least the circular one) and the mass."""
    r, v, mass = rows(work, STATE), rows(work, STATE + 3), row(work, MASS)
    per_size = 1.0 / dot(r, r), 1.0 / (dot(v, v) + mu / math.sqrt(dot(r, r))), 1.0 / (mass * mass)
    r, v, mass = _weighed(work, _FIFTH_ORDER, _END)
    fifth = dot(per_size, (dot(r, r), dot(v, v), mass * mass))
    r, v, mass = _weighed(work, _THIRD_ORDER, _END)
    third = dot(per_size, (dot(r, r), dot(v, v), mass * mass))
    return abs(h) * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)


@kernel
def record_step(work: np.ndarray, lane: int, h: float, record: np.ndarray) -> None:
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


@inlined
def interpolate(record: np.ndarray, elapsed: float, component: int) -> float:
    x, total = (elapsed - record[0]) / record[1], 0.0
    for term in range(7, 0, -1):
        total = (total + record[2 + 7 * term + component]) * (x if term % 2 else 1.0 - x)
    return record[2 + component] + total
