"""Multi-start SQP: many cheap descents on the model's roughest form."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ....core.search.scores import ranking
from ....core.search.sqp import descend
from ....core.statistics.draws import sobol_draws
from ....results.parts import make_table
from ...agenda import SHARD_SECONDS, Shard, Timing, shard_seconds, useful_pieces
from ...optimizable import hooks_of
from ...study import Product, Tables
from ...timing import Estimate, Stopwatch
from .problem import Problem
from .stage import Search, history_table, notes, point_column

_NEARLY_FEASIBLE = 1e-4  # starts that end with less violation rank by cost alone, since the polish removes it
_STARTS_A_SHARD = "starts_a_shard"
_TOLERANCE = 1e-6  # loose, since the best starts are polished
_ITERATIONS_A_NOTE = 5  # between rows of `history`
_TIMED_STARTS, _TIMED_SECONDS = 3, 3.0


@dataclass
class Starts(Search):
    problem: Problem
    count: int
    iterations: int
    seed: int
    seeds: np.ndarray  # the first starts; NaN where they leave a variable open

    def __post_init__(self) -> None:
        self.batch = Timing(2 * self.problem.size + 1, self.problem.searches[0].seconds_per_case())
        self._longest = self._seconds_a_start(self.batch.seconds)
        self.finds = self.cases = self.count
        self.seconds = self.count * self._longest
        self._divide(shard_seconds(self.seconds))

    def _seconds_a_start(self, seconds_per_case: float) -> float:
        size = self.problem.size
        return self.iterations * (5e-4 + 3e-7 * size**2 + (2 * size + 3) * seconds_per_case)

    def _divide(self, seconds: float) -> None:
        self.adopt({_STARTS_A_SHARD: max(1, min(int(seconds / self._longest), self.count // 4))})

    @property
    def layout(self) -> dict[str, int]:
        return {_STARTS_A_SHARD: self._each}

    def adopt(self, layout: Mapping[str, int]) -> None:
        if _STARTS_A_SHARD not in layout:
            return self._divide(SHARD_SECONDS)
        self._each = layout[_STARTS_A_SHARD]
        self.shards = self.numbers = self.groups = -(-self.count // self._each)
        self.last = range(self.shards)

    def estimate(self, seconds_per_case: float, stopwatch: Stopwatch) -> tuple[Estimate, np.ndarray | None]:
        problem, numbers, ends = self.problem, range(min(self.count, _TIMED_STARTS)), list[np.ndarray]()

        def descend_some() -> None:
            score, rest = problem.scorer(problem.searches[0]), (problem.stretch, self.iterations, _TOLERANCE)
            found = np.array([descend(score, point, *rest).point for point in self._first_points(numbers)])
            ends.append(found[ranking(*score(found)[:2])[0]])

        usual_iterations = min(self.iterations, 4 + 2 * problem.size)
        each = self._seconds_a_start(seconds_per_case) * usual_iterations / self.iterations
        numbers = numbers[: max(1, int(_TIMED_SECONDS / each))]
        each = stopwatch.time_if_quick(descend_some, each * len(numbers)) / len(numbers)
        cores = self.groups * useful_pieces(self.batch.cases, seconds_per_case)
        return Estimate(self.count * each, self.shards, cores), ends[0] if ends else None

    def _numbers(self, shard: int) -> range:
        return range(self.count)[shard * self._each :][: self._each]

    def size(self, shard: int) -> int:
        return len(self._numbers(shard))

    def _first_points(self, numbers: range) -> Iterator[np.ndarray]:
        problem = self.problem
        spread = np.column_stack(
            [sobol_draws(self.seed, name, numbers, k) for k, name in enumerate(problem.names[: problem.size])]
        )
        for number, point in zip(numbers, spread, strict=True):
            given = self.seeds[number] if number < len(self.seeds) else np.full(problem.size, np.nan)
            point = np.where(np.isnan(given), point, given)
            if (guess := hooks_of(problem.at(point)).guess()) is not None:
                point = np.where(np.isnan(given), np.append(point[: len(problem.fields)], guess), given)
            yield point

    def run(self, shard: Shard, earlier: list[Tables]) -> Product:
        problem, numbers = self.problem, self._numbers(shard.number)
        score, ends, history = problem.scorer(problem.searches[0]), [], []
        for number, point in zip(numbers, self._first_points(numbers), strict=True):
            ends.append(descend(score, point, problem.stretch, self.iterations, _TOLERANCE))
            steps = list(enumerate(ends[-1].path, 1))[::-_ITERATIONS_A_NOTE][::-1]
            history += [(number, 0, k, k * (2 * problem.size + 2), problem.sign * c, v, 0, 0) for k, (c, v) in steps]
        points = np.array([end.point for end in ends])
        cost, violation = score(points)[:2]
        lost = violation > _NEARLY_FEASIBLE
        search = {"cost": cost, "violation": np.where(lost, violation, 0.0)}
        search |= {"find": np.ones(len(points), bool), "point": point_column(points)}
        about = notes(
            numbers.start, len(points), "start", [end.iterations for end in ends], 1, [not end.capped for end in ends]
        )
        tables = {"history": history_table(history), "search": make_table(search)}
        return Product(tables | {"candidates": problem.candidates(points, about)}, cases=len(numbers))
