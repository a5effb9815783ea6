"""Search for a Pareto front: NSGA-II (Deb and others, 2002), with half of its children by differential evolution.

Costs are (members, objectives). A front that is too large is thinned a member at a time (Kukkonen and Deb, 2006).
"""

from typing import NamedTuple

import numpy as np

from ..jit.decorators import entry
from .scores import Scorer

_CROSSOVER_INDEX, _MUTATION_INDEX = 15.0, 20.0
"""The distribution indices of simulated binary crossover (Deb and Agrawal, 1995) and of polynomial mutation."""
_NEIGHBOURS = 9  # the nearest members on the front, whose differences give a member's step in `refine`


class Population(NamedTuple):
    """The best fronts come first."""

    points: np.ndarray
    costs: np.ndarray
    violation: np.ndarray

    def take(self, rows: np.ndarray) -> "Population":
        return Population(*(each[rows] for each in self))


def scored(score: Scorer, points: np.ndarray) -> Population:
    return Population(points, *score(points)[:2])


def _dominates(costs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(costs, others): whether the one is no worse in any objective, and better in some."""
    no_worse, better = np.ones((len(costs), len(others)), bool), np.zeros((len(costs), len(others)), bool)
    for ours, theirs in zip(costs.T, others.T, strict=True):
        no_worse &= ours[:, None] <= theirs
        better |= ours[:, None] < theirs
    return no_worse & better


def _distinct(costs: np.ndarray) -> np.ndarray:
    """The first of each set of equal rows, in order of the first objective and then of the next."""
    order = np.lexsort(costs.T[::-1])
    return order[(np.diff(costs[order], axis=0, prepend=np.nan) != 0).any(axis=1)]


def front_of(costs: np.ndarray) -> np.ndarray:
    """The rows that none dominates, in order of the first objective, with one of any that are equal."""
    rows = _distinct(costs)
    return rows[_undominated(np.ascontiguousarray(costs[rows], float), np.empty(len(rows), np.int64))]


@entry
def _undominated(costs: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Of distinct rows in order, of which none can dominate an earlier one."""
    count = last = 0
    for row in range(len(costs)):
        for tried in range(count):  # from the one that dominated last, which is likely to again
            place = (last + tried) % count
            for objective in range(costs.shape[1]):
                if not costs[kept[place], objective] <= costs[row, objective]:
                    break
            else:
                last = place
                break
        else:
            kept[count], count = row, count + 1
    return kept[:count]


def _thinned(costs: np.ndarray, count: int) -> np.ndarray:
    """The rows that are left once the most crowded have gone. The ends of the front stay."""
    scaled = costs / np.maximum(np.ptp(costs, axis=0), 1e-300)
    (size, objectives), crowding = costs.shape, np.zeros(len(costs) + 2)
    if size <= count:
        return np.arange(size)
    padded = np.vstack([scaled, np.outer([scaled.min() - 1e9, scaled.max() + 1e9], np.ones(objectives))])
    _thin(padded, np.ascontiguousarray(np.argsort(padded, axis=0, kind="stable")), size - count, crowding)
    return np.flatnonzero(np.isfinite(crowding[:size]))


@entry
def _thin(values: np.ndarray, order: np.ndarray, count: int, crowding: np.ndarray) -> None:
    """Drop `count` rows, by making their `crowding` distance infinite. The last two rows enclose all the others."""
    before, after, size = np.zeros_like(order), np.zeros_like(order), len(values) - 2
    for axis in range(values.shape[1]):
        for place in range(1, size + 1):
            left, row, right = order[place - 1, axis], order[place, axis], order[place + 1, axis]
            before[row, axis], after[row, axis] = left, right
            crowding[row] += values[right, axis] - values[left, axis]
    for _ in range(count):
        gone = 0
        for row in range(size):
            gone = row if crowding[row] < crowding[gone] else gone
        crowding[gone] = np.inf
        for axis in range(values.shape[1]):
            left, right = before[gone, axis], after[gone, axis]
            after[left, axis], before[right, axis] = right, left
            crowding[left] += values[right, axis] - values[gone, axis]
            crowding[right] += values[gone, axis] - values[left, axis]


def survivors(groups: list[Population], count: int) -> Population:
    """Feasible members front by front, then the least infeasible, and last any that repeat another's costs."""
    whole = Population(*map(np.concatenate, zip(*groups, strict=True)))
    feasible = np.flatnonzero(whole.violation == 0)
    feasible = feasible[_distinct(whole.costs[feasible])]
    dominates, chosen = _dominates(whole.costs[feasible], whole.costs[feasible]), np.empty(0, int)
    left = np.arange(len(feasible))
    while len(left) and len(chosen) < count:
        is_beaten = dominates[np.ix_(left, left)].any(axis=0)
        front, left = feasible[left[~is_beaten]], left[is_beaten]
        chosen = np.append(chosen, front[_thinned(whole.costs[front], count - len(chosen))])
    if len(chosen) == count:
        return whole.take(chosen)
    rest = np.setdiff1d(np.arange(len(whole.points)), chosen)
    rest = rest[np.lexsort((whole.violation[rest], whole.violation[rest] == 0))]
    return whole.take(np.append(chosen, rest)[:count])


def _children(random: np.random.Generator, points: np.ndarray) -> np.ndarray:
    count, size = points.shape
    mothers, fathers = points[random.integers(count, size=(2, 2, count)).min(axis=0)]  # tournaments of two
    draws = random.random((5, count, size))
    spread = np.where(draws[0] < 0.5, 2.0 * draws[0], 0.5 / (1.0 - draws[0])) ** (1.0 / (_CROSSOVER_INDEX + 1.0))
    blended = 0.5 * (mothers + fathers + np.where(draws[1] < 0.5, spread, -spread) * (mothers - fathers))
    shifted = mothers + random.uniform(0.0, 0.9, (count, 1)) * (fathers - points[random.integers(count, size=count)])
    by_differences, rates = random.random((count, 1)) < 0.5, random.choice([0.2, 1.0], (count, 1))
    children = np.where(
        by_differences, np.where(draws[2] < rates, shifted, mothers), np.where(draws[2] < 0.5, blended, mothers)
    )
    nudges = np.sign(draws[3] - 0.5) * (1.0 - (1.0 - np.abs(2.0 * draws[3] - 1.0)) ** (1.0 / (_MUTATION_INDEX + 1.0)))
    mutates = draws[4] < np.where((children == mothers).all(axis=1, keepdims=True), 1.0, 0.5 / size)
    return np.clip(children + nudges * mutates, 0.0, 1.0)


def evolve(random: np.random.Generator, score: Scorer, members: Population) -> Population:
    """One generation."""
    return survivors([members, scored(score, _children(random, members.points))], len(members.points))


def refine(random: np.random.Generator, score: Scorer, members: Population) -> Population:
    """A generation in which each member tries a short step, and gives way only to a child that dominates it.

    Thinning loses good members for the sake of even spacing, which keeps a front from closing in. This loses none.
    """
    (count, size), rows = members.points.shape, np.arange(len(members.points))
    scaled = np.nan_to_num(members.costs, posinf=0.0)
    scaled /= np.maximum(np.ptp(scaled, axis=0), 1e-300)
    nearest = np.argsort(np.linalg.norm(scaled[:, None] - scaled, axis=2), axis=1, kind="stable")[:, :_NEIGHBOURS]
    others = nearest[rows, random.integers(nearest.shape[1], size=(3, count))]
    (a, b, c), (at_a, at_b, at_c) = members.points[others], scaled[others]
    along = at_a - at_b  # a step along the front undoes that part of the way to c, and leaves the part across it
    share = np.vecdot(at_c - scaled, along) / np.maximum(np.vecdot(along, along), 1e-300)
    across = c - members.points - np.clip(share, -3.0, 3.0)[:, None] * (a - b)
    jitter = (a - b) * random.normal(size=(count, size)) * 10.0 ** random.uniform(-2.0, 0.0, (count, 1))
    steps = np.where(random.random((count, 1)) < 0.7, random.uniform(0.3, 1.3, (count, 1)) * across, jitter)
    children = scored(score, np.clip(members.points + steps, 0.0, 1.0))
    wins = _dominates(children.costs, members.costs).diagonal() & (children.violation <= members.violation)
    both = Population(*map(np.concatenate, zip(members, children, strict=True)))
    return both.take(rows + count * (wins | (children.violation < members.violation)))
