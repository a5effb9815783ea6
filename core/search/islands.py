"""A group of islands that evolve side by side, so that one batch scores a generation of them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..batches import dense
from ..jit.decorators import entry, inlined
from . import differential, genetic
from .scores import Scorer, ranking

LEAST_POPULATION = {
    "de": differential.LEAST_POPULATION,
    "de-rand-1-bin": differential.LEAST_POPULATION,
    "ga": genetic.LEAST_POPULATION,
    "ga-binary": genetic.LEAST_POPULATION,
}
_PROGRESS = 1e-4
"""A smaller relative gain is left to the polish."""
_SETTLED_SHARE, _IDLE_WHEN_SETTLED = 0.1, 3  # of that gain, within which the better half lie; and generations
_LEAST_PATIENCE, _PATIENCE_A_VARIABLE = 30, 5  # generations without progress, after which an island has stalled


class Algorithm(NamedTuple):
    name: str
    weight: float
    crossover: float
    mutation: float
    bits: int


@dataclass
class Islands:
    """Arrays (islands, members + 1, ...). The last member is the champion: the best that the island has ever held."""

    points: np.ndarray
    cost: np.ndarray
    violation: np.ndarray
    traits: np.ndarray
    idle: np.ndarray  # (islands,) generations without progress; -1 asks for a fresh population
    restarts: np.ndarray
    mark: np.ndarray  # (islands, 2) the cost and violation at the last progress

    @classmethod
    def empty(cls, islands: int, members: int, size: int) -> "Islands":
        shape = islands, members + 1
        scores = np.full(shape, np.inf), np.full(shape, np.inf)
        counters = np.full(islands, -1), np.full(islands, -1), np.full((islands, 2), np.inf)
        return cls(np.zeros((*shape, size)), *scores, np.zeros((*shape, differential.TRAITS)), *counters)

    def order(self) -> np.ndarray:
        return ranking(self.cost[:, :-1], self.violation[:, :-1])

    def welcome(self, island: int, point: np.ndarray, cost: float, violation: float) -> bool:
        """Put a migrant in place of the worst member, if it is better."""
        worst = self.order()[island, -1]
        if self.idle[island] < 0 or not (violation, cost) < (self.violation[island, worst], self.cost[island, worst]):
            return False
        self.points[island, worst], self.cost[island, worst], self.violation[island, worst] = point, cost, violation
        return True

    def evolve(self, random: np.random.Generator, algorithm: Algorithm, score: Scorer, seeds: np.ndarray) -> None:
        """One generation. An island that has stalled spends it on a fresh population, which at first holds `seeds`."""
        members = self.points[:, :-1]
        trials, traits = self._breed(random, algorithm)
        for island in np.flatnonzero(self.idle < 0).tolist():
            trials[island], traits[island] = self._fresh(random, algorithm, island, seeds)
        cost, violation = (each.reshape(members.shape[:2]) for each in score(trials.reshape(-1, trials.shape[2]))[:2])
        elites = self.order()[:, 0].copy() if algorithm.name.startswith("ga") else np.empty(0, np.int64)
        scored = dense(trials), dense(traits), dense(cost, float), dense(violation, float)
        _select((self.points, self.traits, self.cost, self.violation), scored, self.idle, elites)
        _take_stock(self.points, self.cost, self.violation, dense(self.order()), self.idle, self.mark)

    def _breed(self, random: np.random.Generator, algorithm: Algorithm) -> tuple[np.ndarray, np.ndarray]:
        points, traits, order = self.points[:, :-1].copy(), self.traits[:, :-1].copy(), self.order()
        if algorithm.name == "ga":
            return genetic.real_children(random, points, order, algorithm.crossover, algorithm.mutation), traits
        if algorithm.name == "ga-binary":
            violation = self.violation[:, :-1]
            merit = np.where(
                violation.min(axis=1, keepdims=True) > 0, violation, np.where(violation > 0, np.inf, self.cost[:, :-1])
            )
            settings = algorithm.crossover, algorithm.mutation, algorithm.bits
            return genetic.binary_children(random, points, order, merit, *settings), traits
        return differential.propose(random, points, np.ascontiguousarray(order), traits, algorithm.name == "de")

    def _fresh(
        self, random: np.random.Generator, algorithm: Algorithm, island: int, seeds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Anywhere; or, two times in three, near the champion, since good optima tend to lie near better ones."""
        members, size = self.points.shape[1] - 1, self.points.shape[2]
        self.restarts[island] += 1
        self.mark[island] = np.inf
        low, high = np.zeros(size), np.ones(size)
        if self.restarts[island] % 3 and np.isfinite(self.cost[island, -1]):
            reach = 10.0 ** random.uniform(-1.2, -0.6)
            low = np.maximum(self.points[island, -1] - reach, 0.0)
            high = np.minimum(self.points[island, -1] + reach, 1.0)
        points = random.uniform(low, high, (members, size))
        if self.restarts[island] == 0:
            given = seeds[: members // 2]
            points[: len(given)] = np.where(np.isnan(given), points[: len(given)], given)
        if algorithm.name == "de":
            return points, differential.first_traits(random, (members,))
        return points, np.tile([algorithm.weight, algorithm.crossover, 0.0], (members, 1))


@inlined
def _beats(cost: float, violation: float, other_cost: float, other_violation: float) -> bool:
    return violation < other_violation or (violation == other_violation and cost < other_cost)


@entry
def _select(held: tuple[np.ndarray, ...], tried: tuple[np.ndarray, ...], idle: np.ndarray, elites: np.ndarray) -> None:
    """A trial takes its member's place unless it is worse. With `elites`, every other member's place is taken anyway.

    `held` and `tried` are points, traits, costs and violations.
    """
    (points, traits, cost, violation), (new_points, new_traits, new_cost, new_violation) = held, tried
    for island in range(len(new_cost)):
        for member in range(new_cost.shape[1]):
            at = island, member
            may_stay = idle[island] >= 0 and (not len(elites) or member == elites[island])
            if may_stay and _beats(cost[at], violation[at], new_cost[at], new_violation[at]):
                continue
            cost[at], violation[at] = new_cost[at], new_violation[at]
            for k in range(points.shape[2]):
                points[island, member, k] = new_points[island, member, k]
            for k in range(traits.shape[2]):
                traits[island, member, k] = new_traits[island, member, k]


@entry
def _take_stock(
    points: np.ndarray, costs: np.ndarray, violations: np.ndarray, order: np.ndarray, idle: np.ndarray, mark: np.ndarray
) -> None:
    """Crown each island's champion, and mark one that has settled or stalled for a fresh population."""
    for island in range(len(order)):
        best, middle = order[island, 0], order[island, order.shape[1] // 2]
        cost, violation = costs[island, best], violations[island, best]
        if _beats(cost, violation, costs[island, -1], violations[island, -1]):
            costs[island, -1], violations[island, -1] = cost, violation
            for k in range(points.shape[2]):
                points[island, -1, k] = points[island, best, k]
        gain = _PROGRESS * abs(cost)
        is_narrow = violations[island, middle] == 0 and costs[island, middle] - cost < _SETTLED_SHARE * gain
        is_settled = is_narrow and idle[island] > _IDLE_WHEN_SETTLED
        if (violation == 0 and cost + gain < mark[island, 0]) or violation < (1.0 - _PROGRESS) * mark[island, 1]:
            mark[island, 0], mark[island, 1], idle[island] = cost, violation, 0
        else:
            idle[island] = max(idle[island], 0) + 1
        if is_settled or idle[island] > _LEAST_PATIENCE + _PATIENCE_A_VARIABLE * points.shape[2]:
            idle[island] = -1
