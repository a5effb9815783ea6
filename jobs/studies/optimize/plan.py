"""An optimisation's shards: a global search, and then a polish of each of its best distinct finds."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ....core.search import cma
from ....core.search.scores import cluster, ranking
from ....core.search.sqp import descend, project
from ....core.statistics.draws import stream
from ....results.run import Run
from ...study import Finding, Plan, Product, Tables
from .problem import Problem
from .stage import Search, notes, read_points
from .summary import SAME_WITHIN, sum_up

_LEADERS = 2  # how many of the best finds also try the model's own suggestions
_MOST_SUGGESTIONS = 3


class OptimizePlan(Plan):
    """Its cases are the search's evaluations, or its starts, and then the polishes."""

    tables = ("candidates", "history", "search")
    carried = ("search",)

    def __init__(self, problem: Problem, search: Search, polished: int, smooth: bool, seed: int) -> None:
        self.problem, self.search, self.smooth, self.seed = problem, search, smooth, seed
        self.outputs, self.variants = problem.outputs, problem.binding.variants
        self.warnings = problem.binding.warnings + problem.own_warnings
        polished = min(polished, search.finds)
        self.shards = search.shards + polished
        self.cases = sum(map(search.size, range(search.shards))) + polished
        self.seconds, self.stored_bytes = search.seconds + 0.5 * polished, 3e4 * self.shards

    def size(self, shard: int) -> int:
        return self.search.size(shard) if shard < self.search.shards else 1

    def writes(self, shard: int) -> tuple[str, ...]:
        if shard >= self.search.shards:
            return ("candidates",)
        return self.tables if shard in self.search.last else self.tables[1:]

    def needs(self, shard: int) -> Sequence[int]:
        return self.search.needs(shard) if shard < self.search.shards else self.search.last

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        self.problem.take_warnings()  # of a shard that was cut short
        if shard < self.search.shards:
            tables = self.search.run(shard, earlier)
        else:
            tables = {"candidates": self._polish_one(shard - self.search.shards, earlier)}
        statuses = tables["candidates"]["status"].to_pylist() if "candidates" in tables else []
        counts = Counter(status.partition(":")[0] for status in statuses)
        return Product(tables, counts, warnings=self.problem.take_warnings())

    def _polish_one(self, rank: int, earlier: list[Tables]) -> pa.Table:
        finds = pa.concat_tables(tables["search"] for tables in earlier)
        finds = finds.filter(finds["find"])
        points = read_points(finds["point"])[ranking(finds["cost"].to_numpy(), finds["violation"].to_numpy())]
        leaders, counts = np.unique(cluster(self.problem.identity(points), SAME_WITHIN), return_counts=True)
        if rank >= len(leaders):
            return self.problem.candidates(points[:1], notes(0, 1, "polish", 0)).slice(0, 0)
        return self.polish(points[leaders[rank]], rank, counts[rank])

    def polish(self, point: np.ndarray, rank: int, found: int) -> pa.Table:
        """A candidate from a local search, and for the leaders from any more that the model suggests."""
        problem, (point, iterations, capped) = self.problem, self._descend(point, rank)
        for _ in range(_MOST_SUGGESTIONS if rank < _LEADERS else 0):
            if (start := problem.next_point(point)) is None:
                break
            other, steps, other_capped = self._descend(start, rank)
            iterations += steps
            if ranking(*problem.scorer(problem.searches[-1])(np.array([point, other]))[:2])[0] == 0:
                break
            point, capped = other, other_capped
        return problem.candidates(
            point[None], notes(self.search.finds + rank, 1, "polish", iterations, found, not capped)
        )

    def _descend(self, point: np.ndarray, rank: int) -> tuple[np.ndarray, int, bool]:
        """The end, the iterations, and whether their cap ended it.

        CMA-ES follows SQP over kinks, but cannot hold an equality.
        """
        problem, iterations = self.problem, 0
        scorers = [problem.scorer(model) for model in problem.searches]
        held = self.smooth or scorers[-1](point[None]).residuals.size > 0
        path, capped = [point], False
        for score in scorers[1:] or scorers:
            tolerance = 1e-10 if held else 1e-9 if score is scorers[-1] else 1e-7
            descent = descend(score, path[-1], problem.stretch, 160 if held else 30 + 8 * problem.size, tolerance)
            path.append(descent.point)
            iterations, capped = iterations + descent.iterations, descent.capped
        if held:
            point = project(problem.scorer(problem.model), scorers[-1], path[-1], problem.stretch)
        else:
            seconds = problem.searches[-1].seconds_per_case()
            members = max(8 + 2 * problem.size, min(int(1e-3 / seconds), 8 * problem.size))
            generations = int(np.clip(0.5 / (seconds * members), 60, 100 * problem.size)) // (1 + rank)
            random = np.random.default_rng(stream(self.seed, "polish", rank))
            point = path[ranking(*scorers[-1](np.array(path))[:2])[0]]
            point, steps, capped = cma.polish(scorers[-1], point, random, generations, members)
            iterations += steps
        return point, iterations, capped

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        problem = self.problem
        return sum_up(problem, run.arrow("candidates"), lambda row: problem.at(problem.points_of(row)[0]))
