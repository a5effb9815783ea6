"""Flying cases for a time, and sampling their paths."""

from collections.abc import Iterator

import numpy as np

from .. import status
from ..integrators import driver
from ..integrators.driver import Records
from ..integrators.taylor import stepper
from ..jit.lanes import Real
from . import setting
from .setting import FLYING, Dynamics, FinalStates

_MOST_RECORDED = 1 << 16
"""Steps of dense output held at once: 30 MB."""
_ROOMS = (12, 24, 64)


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
    cases[:, setting.STEP] = 0.03 * np.sqrt(radius**3 / dynamics.physics.mu)

    starts, times = cases[:, setting.EPOCH], cases[:, setting.DURATION]
    codes = np.where(times == 0, status.OK, FLYING).astype(np.int8)
    if dynamics.sources.signals:
        first, last = dynamics.sources.span
        outside = (np.minimum(starts, starts + times) < first) | (np.maximum(starts, starts + times) > last)
        codes[outside] = status.OUTSIDE_EPHEMERIS
    codes[radius < dynamics.rules.floor * dynamics.physics.surface] = status.IMPACT
    codes[~valid] = status.INVALID_INPUT
    return cases, codes


def final_states(cases: np.ndarray, codes: np.ndarray) -> FinalStates:
    ends = np.where((codes == status.OK)[:, None], cases[:, :7], np.nan)
    lowest = np.where(codes == status.OK, cases[:, setting.LOWEST], np.nan)
    return FinalStates(codes, ends[:, :6], ends[:, 6], cases[:, setting.ELAPSED].copy(), lowest)


def stretches(dynamics: Dynamics, cases: np.ndarray, codes: np.ndarray) -> Iterator[tuple[np.ndarray, Records]]:
    """Fly the table a few steps at a time, yielding the rows that moved and their dense output.

    A case whose code the caller changes from FLYING goes no further.
    """
    for turn in range(dynamics.rules.most_steps):
        room, flying = _ROOMS[min(turn, len(_ROOMS) - 1)], np.flatnonzero(codes == FLYING)
        if not len(flying):
            return
        for first in range(0, len(flying), _MOST_RECORDED // room):
            rows = flying[first : first + _MOST_RECORDED // room]
            part, part_codes = cases[rows], codes[rows]
            records = driver.advance(dynamics, part, part_codes, room)
            cases[rows], codes[rows] = part, part_codes
            yield rows, records


def sample_path(dynamics: Dynamics, state: np.ndarray, epoch: float, times: np.ndarray) -> np.ndarray:
    """One case's position, velocity and mass at times that run away from zero; NaN once it has failed."""
    cases, codes = start_cases(dynamics, state[None], epoch, times[-1])
    path = np.where((times == 0)[:, None], cases[0, :7], np.nan)
    for _, records in stretches(dynamics, cases, codes):
        starts = np.abs(records.steps[0, : records.counts[0], 0])
        if len(starts):
            inside = np.flatnonzero((np.abs(times) >= starts[0]) & (np.abs(times) <= abs(cases[0, setting.ELAPSED])))
            steps = np.searchsorted(starts, np.abs(times[inside]), "right") - 1
            path[inside] = records.at(np.zeros(len(inside), int), steps, times[inside])
    return path
