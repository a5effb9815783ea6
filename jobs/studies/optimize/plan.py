"""An optimisation's shards: a global search, and then a polish of each of its best distinct finds."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pyarrow as pa

from ....core.search import cma
from ....core.search.scores import cluster, ranking
from ....core.search.sqp import descend, project
from ....core.statistics.draws import stream
from ....results.run import Run
from ...agenda import Advance, Agenda, Shard, Timing
from ...study import Finding, Plan, Product, Tables
from ...timing import Estimate, Stopwatch
from . import evaluations
from .problem import Problem
from .search_agenda import SearchAgenda
from .stage import Search, notes, read_points
from .summary import SAME_WITHIN, sum_up

_LEADERS = 2  # how many of the best finds also try the model's own suggestions
_MOST_SUGGESTIONS = 3
_POLISH_SECONDS = 0.5  # of a cheap model
_POLISH_EVALUATIONS = 100  # for each variable, of a costly one


class OptimizePlan(Plan):
    """Its cases are the search's evaluations, or its starts, and then the polishes."""

    tables = ("candidates", "history", "search")
    carried = ("search",)
    _has_adopted = False

    def __init__(self, problem: Problem, search: Search, polished: int, smooth: bool, seed: int) -> None:
        self.problem, self.search, self.smooth, self.seed = problem, search, smooth, seed
        self.outputs, self.variants = problem.outputs, problem.binding.variants
        self.warnings = problem.binding.warnings + problem.own_warnings
        self._most_polishes = polished
        self._follow_search()

    def _follow_search(self) -> None:
        search = self.search
        self.polishes, self.batch = min(self._most_polishes, search.finds), search.batch
        self.shards, self.cases = search.shards + self.polishes, search.cases + self.polishes
        self.seconds, self.stored_bytes = search.seconds + _POLISH_SECONDS * self.polishes, 3e4 * self.shards

    @property
    def layout(self) -> dict[str, int]:
        return {"shards": self.search.numbers + self.polishes} | self.search.layout

    def fits(self, shard: int, cases: int, layout: Mapping[str, int] | None) -> bool:
        if layout == self.layout:
            return True
        size = self.search.size(shard) if shard < self.search.numbers else 1
        shards = self.layout["shards"]
        return self._has_adopted and layout in (None, {"shards": shards}) and shard < shards and cases == size

    def adopt(self, layout: Mapping[str, int]) -> None:
        self.search.adopt(layout)
        self._has_adopted = True
        self._follow_search()

    def widen(self, count_cores: Callable[[], int]) -> None:
        patience = min(max(0.01 * (self.search.time or 0.0), 1.0), 60.0) * self.runs_users_code
        self.search.widen(count_cores, lambda: self._time_a_case(Stopwatch(patience), 0))
        self._follow_search()

    def _time_a_case(self, stopwatch: Stopwatch, form: int) -> float:
        model, most = self.problem.searches[form], self.batch.cases
        points = np.random.default_rng(0).random((most, self.problem.size))
        return stopwatch.per_case(
            lambda count: self.problem.scorer(model)(points[:count]), most, model.seconds_per_case()
        )

    def estimate(self, stopwatch: Stopwatch, more_polishes: int = 0) -> Estimate:
        rough = self._time_a_case(stopwatch, 0)
        fine = self._time_a_case(stopwatch, -1) if len(self.problem.searches) > 1 else rough
        search, found = self.search.estimate(rough, stopwatch)
        polish = _POLISH_EVALUATIONS * self.problem.size * fine * (0.15 if self.smooth else 1.0) + 0.2 * _POLISH_SECONDS
        if found is not None:
            polish = stopwatch.time_if_quick(lambda: self.polish(found, _LEADERS, 1), polish)
        seconds = search.seconds + (self.polishes + more_polishes) * polish
        return search._replace(seconds=seconds, shards=search.shards + self.polishes)

    def expected_seconds(self, shard: Shard) -> float:
        if shard.number >= self.search.numbers:
            return _POLISH_SECONDS
        return self.search.seconds * self.search.size(shard.number) / self.search.cases

    def agenda(self, stored: Mapping[int, Advance], retried: Collection[int] = ()) -> Agenda:
        return SearchAgenda(self.search, self.polishes, stored)

    def writes(self, shard: int) -> tuple[str, ...]:
        if shard >= self.search.numbers:
            return ("candidates",)
        return self.tables if shard in self.search.last else self.tables[1:]

    def perform(self, shard: Shard, earlier: list[Tables]) -> Product:
        rank, began = shard.number - self.search.numbers, time.perf_counter()
        with evaluations.of_a_shard() as made:
            if rank < 0:
                product = self.search.run(shard, earlier)
            elif rank < self.polishes:
                product = Product({"candidates": self._polish_one(rank, earlier)}, cases=1)
            else:
                product = Product({"candidates": self.search.close(earlier[0], shard.needs[0])})
        statuses = product.tables["candidates"]["status"].to_pylist() if "candidates" in product.tables else []
        product.statuses, product.warnings = Counter(each.partition(":")[0] for each in statuses), made.warnings()
        product.timings = [Timing(made.count, time.perf_counter() - began)] * (made.count > 0 and rank < 0)
        return product

    def _polish_one(self, rank: int, earlier: list[Tables]) -> pa.Table:
        states = (tables["search"] for tables in earlier)
        finds = pa.concat_tables(state.select(["point", "cost", "violation"]).filter(state["find"]) for state in states)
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
