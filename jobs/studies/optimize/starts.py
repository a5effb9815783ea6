"""Multi-start SQP: many cheap descents on the model's roughest form."""

from dataclasses import dataclass

import numpy as np

from ....core.search.sqp import descend
from ....core.statistics.draws import sobol_draws
from ....results.parts import make_table
from ...cuts import SHARD_SECONDS
from ...optimizable import hooks_of
from ...study import Tables
from .problem import Problem
from .stage import Search, history_table, notes, point_column

NEARLY_FEASIBLE = 1e-4


@dataclass
class Starts(Search):
    problem: Problem
    count: int
    iterations: int
    seed: int
    seeds: np.ndarray  # the first starts; NaN where they leave a variable open

    def __post_init__(self) -> None:
        size = self.problem.size
        each = self.iterations * (5e-4 + 3e-7 * size**2 + (2 * size + 3) * self.problem.searches[0].seconds_per_case())
        self._each = max(1, min(int(SHARD_SECONDS / each), self.count // 4))
        self.shards = -(-self.count // self._each)
        self.last, self.finds, self.seconds = range(self.shards), self.count, self.count * each

    def _numbers(self, shard: int) -> range:
        return range(self.count)[shard * self._each :][: self._each]

    def size(self, shard: int) -> int:
        return len(self._numbers(shard))

    def run(self, shard: int, earlier: list[Tables]) -> Tables:
        problem, numbers = self.problem, self._numbers(shard)
        score, ends, history = problem.scorer(problem.searches[0]), [], []
        spread = np.column_stack([sobol_draws(self.seed, name, numbers, k) for k, name in enumerate(problem.names)])
        for number, point in zip(numbers, spread, strict=True):
            given = self.seeds[number] if number < len(self.seeds) else np.full(problem.size, np.nan)
            point = np.where(np.isnan(given), point, given)
            if (guess := hooks_of(problem.at(point)).guess()) is not None:
                point = np.where(np.isnan(given), np.append(point[: len(problem.fields)], guess), given)
            ends.append(descend(score, point, problem.stretch, self.iterations, 1e-6))
            steps = list(enumerate(ends[-1].path, 1))[::-5][::-1]
            history += [(number, 0, k, k * (2 * problem.size + 2), problem.sign * c, v, 0, 0) for k, (c, v) in steps]
        points = np.array([end.point for end in ends])
        cost, violation = score(points)[:2]
        lost = violation > NEARLY_FEASIBLE
        search = {"cost": cost, "violation": np.where(lost, violation, 0.0)}
        search |= {"find": np.ones(len(points), bool), "point": point_column(points)}
        about = notes(
            numbers.start, len(points), "start", [end.iterations for end in ends], 1, [not end.capped for end in ends]
        )
        return {
            "history": history_table(history),
            "search": make_table(search),
            "candidates": problem.candidates(points, about),
        }
