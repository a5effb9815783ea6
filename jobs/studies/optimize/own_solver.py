"""Multi-start for a model that brings its own solver: one shard a start."""

from collections import Counter

import numpy as np
import pyarrow as pa

from ....core.statistics.draws import stream
from ....results.parts import make_table
from ....results.run import Run
from ...model import Model
from ...optimizable import SelfSolving
from ...study import Finding, NumberedPlan, Product, Tables
from .problem import Problem
from .problem_plan import ProblemPlan
from .stage import notes, point_column, read_points
from .summary import sum_up


class OwnSolverPlan(ProblemPlan, NumberedPlan):
    tables = ("candidates", "solutions")

    def __init__(self, problem: Problem, model: SelfSolving, starts: int, seed: int) -> None:
        super().__init__(problem, seed)
        self.model = model
        self.shards = self.cases = starts
        self.seconds, self.stored_bytes = starts * model.seconds_per_case(), 1e5 * starts

    def size(self, shard: int) -> int:
        return 1

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        solution, iterations, verdict = self.model.solve(
            shard, np.random.default_rng(stream(self.seed, "start", shard))
        )
        outcome = self.model.with_solution(solution).evaluate(1)
        outcome.statuses.fail(0, verdict)
        row = self.problem.rows(notes(shard, 1, "start", iterations, 1, verdict == "ok"), outcome, {})
        kept = make_table({"candidate": np.array([shard]), "solution": point_column(solution[None])})
        return Product({"candidates": row, "solutions": kept}, outcome.statuses.counts())

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        def model_of(row: pa.Table) -> Model:
            stored = run.arrow("solutions", where=f"candidate == {row['candidate'][0]}")
            return self.model.with_solution(read_points(stored["solution"])[0])

        return sum_up(self.problem, run.arrow("candidates"), model_of)
