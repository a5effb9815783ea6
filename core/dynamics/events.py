"""Events: where a function of the state crosses zero, found in the dense output."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import interrupts, status
from ..integrators.driver import Records
from ..jit.lanes import Real
from . import columns
from .propagation import final_states, start_cases, stretches
from .setting import Dynamics, FinalStates

DEAD_TIME = 1e-3
"""A crossing within this many seconds of the start is the one that the flight starts from, and is not counted."""

_CHECKS_AT_ONCE = 1 << 18  # which bounds the memory, however many intervals a step is long
_POINTS_BEFORE_AN_EVENT = 32  # of a step that ends in an impact: a graze between two of them is about a centimetre deep
_ON_THE_CENTER, _ON_A_THIRD_BODY = 1e-9, 1e-6
"""Of a radius: an event this little under a surface is on it. A third body's place has the rounding of its date."""
_RESOLUTION = 1e-9  # seconds, of a crossing's time
_SLOPE_SHARE = 1e-3  # of the time between checks, over which a slope is taken
_GRAZE_REACH = 8.0  # times the largest change between the checks around: the most that a distance may dip between two


class Event(NamedTuple):
    function: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    """Of the cases' numbers, their dates, and rows of position, velocity and mass."""
    direction: int = 0  # 1 counts only where it rises with time, and -1 only where it falls
    stop_at: int | np.ndarray = 0  # the crossing that ends the flight, for all cases or for each; 0 for none
    interval: float = np.inf  # the longest time between checks, down to DEAD_TIME; every step has at least one
    jump: float = np.inf  # a larger change between checks is a wrap of an angle, not a crossing
    skipped_way: int = 0  # a crossing that rises (1) or falls (-1) is not counted
    skipped_until: Real = 0.0  # in this many seconds from the start, for all cases or for each
    grazes: bool = False  # whether to look for a pair of crossings between two checks, which doubles the cost
    is_distance: bool = False  # which has no narrow peaks, so that such a pair is sought only where it is near zero


class Crossings(NamedTuple):
    """In order of case, and then along the flight."""

    case: np.ndarray
    event: np.ndarray
    elapsed: np.ndarray
    states: np.ndarray  # position, velocity and mass
    way: np.ndarray  # 1 where the function rises with time, and -1 where it falls


class Stopped(NamedTuple):
    end: FinalStates  # its `lowest` may include a few steps past the event
    by: np.ndarray  # the event that ended each flight, or -1
    crossings: Crossings


def propagate_until(
    dynamics: Dynamics, states: np.ndarray, epoch: Real, duration: Real, events: Sequence[Event]
) -> Stopped:
    """Fly for at most `duration`, noting each crossing until one that stops the flight."""
    cases, codes = start_cases(dynamics, states, epoch, duration)
    by, seen = np.full(len(cases), -1), np.zeros((len(events), len(cases)), int)
    log = [Crossings(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, 7)), np.empty(0))]
    for rows, records in stretches(dynamics, cases, codes):
        found, stops = [], np.full(len(cases), np.inf)
        for number, event in enumerate(events):
            case, elapsed, reached, way = _cross(event, records, rows, cases[:, columns.EPOCH])
            found.append(Crossings(case, np.full(len(case), number), elapsed, reached, way))
            passes = seen[number, case] + 1 + np.arange(len(case)) - np.searchsorted(case, case)
            seen[number] += np.bincount(case, minlength=len(cases))
            lost, hit = reached[:, 6] < cases[case, columns.DRY_MASS], codes[case] == status.IMPACT
            if hit.any():
                local, epochs = np.searchsorted(rows, case[hit]), cases[case[hit], columns.EPOCH]
                lost[hit] |= _follows_impact(dynamics, records, local, epochs, elapsed[hit])
            ends = (
                (passes == np.broadcast_to(event.stop_at, len(cases))[case]) & (np.abs(elapsed) < stops[case]) & ~lost
            )
            ended = case[ends]
            stops[ended], by[ended], codes[ended] = np.abs(elapsed[ends]), number, status.OK
            cases[ended, :7], cases[ended, columns.ELAPSED] = reached[ends], elapsed[ends]
        log += [Crossings(*(column[np.abs(each.elapsed) <= stops[each.case]] for column in each)) for each in found]
    crossings = Crossings(*map(np.concatenate, zip(*log, strict=True)))
    order = np.lexsort((np.abs(crossings.elapsed), crossings.case))
    return Stopped(final_states(cases, codes), by, Crossings(*(column[order] for column in crossings)))


def _follows_impact(
    dynamics: Dynamics, records: Records, local: np.ndarray, epochs: np.ndarray, elapsed: np.ndarray
) -> np.ndarray:
    """For recorded cases whose last step has an impact: whether that has happened by these times."""
    last, shares = records.counts[local] - 1, np.linspace(0.0, 1.0, _POINTS_BEFORE_AN_EVENT)
    start = records.steps[local, last, 0]
    is_in_last = np.abs(elapsed) > np.abs(start)
    times = start[:, None] + ((elapsed - start) * is_in_last)[:, None] * shares
    states = records.at(local.repeat(len(shares)), last.repeat(len(shares)), times.ravel())
    positions, sources, physics = states[:, :3].reshape(*times.shape, 3), dynamics.sources, dynamics.physics
    floor = dynamics.rules.floor
    is_inside = np.linalg.norm(positions, axis=-1) < floor * physics.surface * (1.0 - _ON_THE_CENTER)
    for body, radius in zip(sources.bodies, physics.bodies.radii, strict=True):
        places = sources.ephemeris.states(body, sources.center, epochs[:, None] + times)[..., :3]
        is_inside |= np.linalg.norm(positions - places, axis=-1) < floor * radius * (1.0 - _ON_A_THIRD_BODY)
    return is_in_last & is_inside.any(axis=1)


def _cross(event: Event, records: Records, rows: np.ndarray, epochs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The case, time, state and way of each crossing in the recorded steps."""
    local, step = np.nonzero(np.arange(records.steps.shape[1]) < records.counts[:, None])
    start, length = records.steps[local, step, 0], records.steps[local, step, 1]
    checks = np.maximum(np.ceil(np.abs(length) / max(event.interval, DEAD_TIME)), records.method.checks).astype(int)
    points = checks + (step == records.counts[local] - 1)  # a case's last step is checked at its end as well
    firsts, total = np.cumsum(points) - points, int(points.sum())

    def value(steps: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        case = rows[local[steps]]
        return event.function(case, epochs[case] + elapsed, records.at(local[steps], step[steps], elapsed))

    def between(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step, time and way of each crossing between these consecutive checks."""
        interrupts.check()
        owner = np.searchsorted(firsts, numbers, "right") - 1
        times = start[owner] + length[owner] * (numbers - firsts[owner]) / checks[owner]
        values = value(owner, times)
        if event.grazes and len(suspects := _may_graze(values, local[owner], event.is_distance)):
            places, turns = _turning_points(value, owner, times, values, suspects, _SLOPE_SHARE * length / checks)
            values = np.insert(values, places + 1, value(owner[places], turns))
            owner, times = np.insert(owner, places + 1, owner[places]), np.insert(times, places + 1, turns)
        before, after = values[:-1], values[1:]
        crosses = (before != 0) & (np.sign(before) * after <= 0) & (np.abs(after - before) < event.jump)
        crosses &= (local[owner[:-1]] == local[owner[1:]]) & (event.direction * length[owner[:-1]] * before <= 0)
        at = np.flatnonzero(crosses)
        roots = _roots(
            lambda which, elapsed: value(owner[at[which]], elapsed), times[at], times[at + 1], before[at], after[at]
        )
        return owner[at], roots, -np.sign(before[at] * length[owner[at]])

    starts = range(0, max(total - 1, 1), _CHECKS_AT_ONCE)  # each group ends on the check that starts the next
    found = [between(np.arange(first, min(first + _CHECKS_AT_ONCE + 1, total))) for first in starts]
    steps, roots, way = map(np.concatenate, zip(*found, strict=True))
    skipped_until = np.broadcast_to(event.skipped_until, len(epochs))[rows[local[steps]]]
    counted = np.abs(roots) > np.maximum(DEAD_TIME, skipped_until * (way == event.skipped_way))
    steps, roots = steps[counted], roots[counted]
    return rows[local[steps]], roots, records.at(local[steps], step[steps], roots), way[counted]


def _may_graze(values: np.ndarray, cases: np.ndarray, is_distance: bool) -> np.ndarray:
    """The checks after which the function may cross zero and come back before the next."""
    is_inside = cases[:-1] == cases[1:]
    suspects = is_inside & (values[:-1] * values[1:] > 0)
    if is_distance:
        changes = np.pad(np.where(is_inside, np.abs(np.diff(values)), np.inf), 1, constant_values=np.inf)
        reach = _GRAZE_REACH * np.maximum(changes[1:-1], np.maximum(changes[:-2], changes[2:]))
        suspects &= ~(np.abs(values[:-1]) > reach)
    return np.flatnonzero(suspects)


def _turning_points(
    value: Callable[[np.ndarray, np.ndarray], np.ndarray],
    owner: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    suspects: np.ndarray,
    nudges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the suspect checks after which the function nears zero and turns back before the next, and when."""
    is_needed, slopes = np.zeros(len(values), bool), np.zeros(len(values))
    is_needed[suspects] = is_needed[suspects + 1] = True
    slopes[is_needed] = value(owner[is_needed], (times + nudges[owner])[is_needed]) - values[is_needed]
    at = suspects[(values * slopes < 0)[suspects] & (values * slopes > 0)[suspects + 1]]

    def slope(which: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        steps = owner[at[which]]
        return value(steps, elapsed + nudges[steps]) - value(steps, elapsed)

    level = _roots(slope, times[at], times[at + 1], slopes[at], slopes[at + 1], DEAD_TIME)
    turns = level + 0.5 * nudges[owner[at]]  # a slope is that of the middle of its nudge
    return at, np.where(np.abs(turns) < np.abs(times[at + 1]), turns, level)


def _roots(
    function: Callable[..., np.ndarray],
    a: np.ndarray,
    b: np.ndarray,
    fa: np.ndarray,
    fb: np.ndarray,
    resolution: float = _RESOLUTION,
) -> np.ndarray:
    """Roots in brackets, by false position as in Anderson and Bjorck (1973). SciPy's costs far more for a few."""
    active = np.flatnonzero(fb != 0)
    for _ in range(100):
        if not len(active):
            break
        x = b[active] - fb[active] * (b[active] - a[active]) / (fb[active] - fa[active])
        fx = function(active, x)
        flips, damping = fx * fb[active] < 0, 1.0 - fx / fb[active]
        moved = np.abs(x - b[active])
        a[active] = np.where(flips, b[active], a[active])
        fa[active] = np.where(flips, fb[active], fa[active] * np.where(damping > 0, damping, 0.5))
        b[active], fb[active] = x, fx
        active = active[(moved > resolution + 4e-16 * np.abs(x)) & (np.abs(fx) > 0)]
    return b
