"""An optimisation's shards: a global search, and then a polish of each of its best distinct finds."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.search.scores import cluster, ranking
from ....core.statistics.draws import stream
from ....results.run import Run
from ...agenda import Advance, Agenda, Shard, Timing
from ...optimizable import hooks_of
from ...study import Finding, Product, Tables
from ...timing import Estimate, Stopwatch
from . import evaluations
from .polishing import LEADERS, is_no_worse, polished
from .problem import Problem
from .problem_plan import ProblemPlan
from .search_agenda import SearchAgenda
from .stage import Search, count_statuses, notes, read_points
from .summary import SAME_WITHIN, sum_up

_POLISH_SECONDS = 0.5  # of a cheap model
_POLISH_EVALUATIONS = 100  # for each variable, of a costly one
_SMOOTH_SHARE = 0.15  # of those, which a polish by SQP alone needs
_NEIGHBOUR_RANK = 4  # a neighbour's answer is polished as briefly as the fifth best find, since it starts near


class OptimizePlan(ProblemPlan):
    """Its cases are the search's evaluations, or its starts, and then the polishes."""

    tables = ("candidates", "history", "search")
    carried = ("search",)
    _has_adopted = False
    polishes_neighbours = True  # in a trade study

    def __init__(
        self, problem: Problem, search: Search, polishes: int, proposals: int, smooth: bool, seed: int
    ) -> None:
        super().__init__(problem, seed)
        self.search, self.smooth = search, smooth
        self._most_polishes, self._proposals = polishes, proposals  # the latter are the last of the polishes
        self._follow_search()

    def _follow_search(self) -> None:
        search = self.search
        self.polishes, self.batch = min(self._most_polishes, search.finds) + self._proposals, search.batch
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

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        return self.estimate_with(stopwatch, 0)

    def estimate_with(self, stopwatch: Stopwatch, answers: int) -> Estimate:
        rough = self._time_a_case(stopwatch, 0)
        fine = self._time_a_case(stopwatch, -1) if len(self.problem.searches) > 1 else rough
        search, found = self.search.estimate(rough, stopwatch)
        share = _SMOOTH_SHARE if self.smooth else 1.0
        polish = _POLISH_EVALUATIONS * self.problem.size * fine * share + 0.2 * _POLISH_SECONDS
        if found is not None:
            polish = stopwatch.time_if_quick(lambda: self.polish(found, LEADERS, 1), polish)
        seconds = search.seconds + (self.polishes + answers * self.polishes_neighbours) * polish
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
        product.statuses, product.warnings = count_statuses(product.tables), made.warnings()
        product.timings = [Timing(made.count, time.perf_counter() - began)] * (made.count > 0 and rank < 0)
        return product

    def _polish_one(self, rank: int, earlier: list[Tables]) -> pa.Table:
        states = (tables["search"] for tables in earlier)
        finds = pa.concat_tables(state.select(["point", "cost", "violation"]).filter(state["find"]) for state in states)
        points = read_points(finds["point"])[ranking(finds["cost"].to_numpy(), finds["violation"].to_numpy())]
        leaders, counts = np.unique(cluster(self.problem.identity(points), SAME_WITHIN), return_counts=True)
        if rank >= self.polishes - self._proposals:
            if (proposed := self._propose(points[0], rank)) is not None:
                return proposed
        elif rank < len(leaders):
            return self.polish(points[leaders[rank]], rank, counts[rank])
        return self.problem.candidates(points[:1], notes(0, 1, "polish", 0)).slice(0, 0)

    def _propose(self, best: np.ndarray, rank: int) -> pa.Table | None:
        """The model's own answer, with the { min, max } fields where the search found them best.

        If there are no other polishes, the first takes the search's best find instead where that is better.
        """
        problem, number = self.problem, rank - self.polishes + self._proposals
        with np.errstate(all="ignore"):
            proposal = hooks_of(problem.at(best)).propose(np.random.default_rng(stream(self.seed, "proposal", number)))
        point = problem.with_design(best, proposal.design) if proposal else None
        if rank == 0 and (point is None or not is_no_worse(problem, point, best)):
            return self.polish(best, rank, 1)
        if proposal is None or point is None:
            return None
        if proposal.is_optimal and (row := problem.candidates(point[None], self._notes(rank)))["feasible"][0].as_py():
            return row
        return self.polish(point, rank, 1, effort_of=LEADERS - 1)

    def _notes(self, rank: int, iterations: int = 0, found: int = 1, settled: bool = True) -> dict[str, Any]:
        return notes(self.search.finds + rank, 1, "polish", iterations, found, settled)

    def polish(self, point: np.ndarray, rank: int, found: int, effort_of: int | None = None) -> pa.Table:
        """A candidate from a local search, which is more thorough for a lower rank, or as for `effort_of`."""
        end = polished(self.problem, point, rank if effort_of is None else effort_of, self.smooth, self.seed)
        about = self._notes(rank, end.iterations, found, not end.capped)
        return self.problem.candidates(end.point[None], about, self.problem.without_effect(end.point))

    def polish_from(self, answers: pa.Table) -> list[dict[str, Any]]:
        points = self.problem.points_of(answers) if self.polishes_neighbours else ()
        return [self.polish(point, _NEIGHBOUR_RANK, 1).to_pylist()[0] for point in points if np.isfinite(point).all()]

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        problem = self.problem
        return sum_up(problem, run.arrow("candidates"), lambda row: problem.at(problem.points_of(row)[0]))
