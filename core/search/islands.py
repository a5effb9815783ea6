"""A group of islands that evolve side by side, so that one batch scores a generation of them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import differential, genetic
from .scores import Scorer, beats, ranking

LEAST_POPULATION = {
    "de": differential.LEAST_POPULATION,
    "de-rand-1-bin": differential.LEAST_POPULATION,
    "ga": genetic.LEAST_POPULATION,
    "ga-binary": genetic.LEAST_POPULATION,
}
_PROGRESS = 1e-4
"""A smaller relative gain is left to the polish."""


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
        taken = ~beats(self.cost[:, :-1], self.violation[:, :-1], cost, violation)
        if algorithm.name.startswith("ga"):  # children replace their parents, but for the best
            elite = np.arange(len(members)), self.order()[:, 0]
            kept, taken = taken[elite], np.ones_like(taken)
            taken[elite] = kept
        taken[self.idle < 0] = True
        np.copyto(members, trials, where=taken[..., None])
        np.copyto(self.traits[:, :-1], traits, where=taken[..., None])
        np.copyto(self.cost[:, :-1], cost, where=taken)
        np.copyto(self.violation[:, :-1], violation, where=taken)
        self._take_stock()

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

    def _take_stock(self) -> None:
        each, order = np.arange(len(self.points)), self.order()
        best, middle = (each, order[:, 0]), (each, order[:, order.shape[1] // 2])
        cost, violation = self.cost[best], self.violation[best]
        crowned = beats(cost, violation, self.cost[:, -1], self.violation[:, -1])
        self.points[crowned, -1] = self.points[best][crowned]
        self.cost[crowned, -1] = cost[crowned]
        self.violation[crowned, -1] = violation[crowned]
        with np.errstate(invalid="ignore"):
            gain = _PROGRESS * np.abs(cost)
            cheaper = (violation == 0) & (cost + gain < self.mark[:, 0])
            progress = cheaper | (violation < (1.0 - _PROGRESS) * self.mark[:, 1])
            settled = (self.violation[middle] == 0) & (self.cost[middle] - cost < 0.1 * gain) & (self.idle > 3)
        self.mark[progress] = np.column_stack([cost, violation])[progress]
        self.idle = np.where(progress, 0, np.maximum(self.idle, 0) + 1)
        self.idle[settled | (self.idle > 30 + 5 * self.points.shape[2])] = -1
