"""A search that a model brings: a shard for each of its starts, and then for each polish of the best."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ....results.parts import make_table
from ....results.run import Run
from ...model import Model
from ...optimizable import Find, OwnSearch
from ...study import Finding, NumberedPlan, Product, Tables
from ...timing import Estimate, Stopwatch
from .problem import Problem
from .problem_plan import ProblemPlan
from .stage import count_statuses, notes, point_column, read_points
from .summary import sum_up

_POLISH_STARTS = 6  # a polish takes about as long as this many starts


class OwnSearchPlan(ProblemPlan, NumberedPlan):
    tables = ("candidates", "search")
    carried = ("search",)

    def __init__(self, problem: Problem, search: OwnSearch, starts: int | None, polish: int | None, seed: int) -> None:
        super().__init__(problem, seed)
        self.search, self.starts = search, search.count_starts(starts)
        self.polishes = min(self.starts, search.polished if polish is None else polish)
        self.shards = self.cases = self.starts + self.polishes
        self.seconds = search.seconds * (self.starts + _POLISH_STARTS * self.polishes)
        self.stored_bytes = 1e5 * self.shards

    @property
    def layout(self) -> dict[str, int]:
        return {"shards": self.shards, "own_starts": self.starts}

    def size(self, shard: int) -> int:
        return 1

    def needs(self, shard: int) -> Sequence[int]:
        return range(self.starts) if shard >= self.starts else ()

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        each = stopwatch.time_if_quick(
            lambda: self.search.start(self.starts // 2, self.starts, self.seed), self.search.seconds
        )
        return Estimate(each * self.seconds / self.search.seconds, self.shards, self.starts)

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        if shard < self.starts:
            find = self.search.start(shard, self.starts, self.seed)
        else:
            find = self.search.polish(
                shard - self.starts, [read_points(each["search"]["state"])[0] for each in earlier]
            )
        tables = self._tables(shard, find or self._stand_in(earlier[0]["search"]))
        tables = {name: table.slice(0, int(find is not None)) for name, table in tables.items()}
        return Product(tables, count_statuses(tables))

    def _stand_in(self, stored: pa.Table) -> Find:
        """For the columns of a polish that has nothing to do."""
        return Find(self._values(stored), np.zeros(1), 0, False)

    def _values(self, stored: pa.Table) -> dict[str, float | list[float]]:
        values, fields = read_points(stored["values"])[0].tolist(), self.problem.fields
        return {each.path: value for each, value in zip(fields, values, strict=False)} | {
            "design": values[len(fields) :]
        }

    def _tables(self, shard: int, find: Find) -> Tables:
        about = notes(shard, 1, "start" if shard < self.starts else "polish", find.iterations, find.found, find.settled)
        values = np.array([[find.values[each.path] for each in self.problem.fields] + find.values["design"]])
        kept = {"candidate": np.array([shard]), "values": point_column(values), "state": point_column(find.state[None])}
        return {"candidates": self.problem.candidate_of(find.values, about), "search": make_table(kept)}

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        def model_of(row: pa.Table) -> Model:
            stored = run.arrow("search", ["values"], where=f"candidate == {row['candidate'][0]}")
            return self.problem.model.with_values(self._values(stored))

        return sum_up(self.problem, run.arrow("candidates"), model_of)
