"""A trade study: a grid with one optimisation at each point."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....results.parts import make_table
from ....results.run import Run
from ...model import Model
from ...schema.paths import assign
from ...statuses import Statuses
from ...study import Finding, Plan, Product, Study, Tables
from ..optimize.plan import OptimizePlan, run_in_memory
from ..optimize.summary import in_order
from .points import Points
from .summary import sum_up_grid

MOST_POINTS = 1_000_000
_MOST_CHECKED = 100


class TradePlan(Plan):
    """A shard optimises one point. In a second pass, each point also tries its neighbours' answers as starts."""

    tables = ("cases", "first_pass")
    carried = ("first_pass",)

    def __init__(self, points: Points, model: Model, each: Study, seed: int) -> None:
        if len(points) > MOST_POINTS:
            raise InputError(
                f"has {len(points):,} optimisations, and the limit is {MOST_POINTS:,}. Take fewer.", "study"
            )
        self.points, self.model, self.each, self.seed = points, model, each, seed
        self.cases, self.shards = 2 * len(points), 2 * len(points)
        variables = [each.variable for each in points.series]
        first = {variable.path: variable.setting(variable.typical[0]) for variable in variables}
        variants = [
            {variable.path: variable.setting(value)} for variable in variables for value in variable.typical[1:]
        ]
        plans = [self._plan(first | changes) for changes in [{}, *variants][:_MOST_CHECKED]]
        self.outputs = list({output.column: output for plan in plans for output in plan.problem.outputs}.values())
        self._names = list(
            dict.fromkeys(
                [name for plan in plans for name in plan.problem.names] + [each.column for each in self.outputs]
            )
        )
        self.seconds, self.stored_bytes = len(points) * max(plan.seconds for plan in plans), 2e4 * len(points)

    def _plan(self, changes: dict[str, Any]) -> Any:
        try:
            return self.each.plan(assign(self.model, changes), self.seed)
        except InputError as error:
            raise InputError(error.problem, error.field.replace("study", "study.each", 1)) from None

    def size(self, shard: int) -> int:
        return 1

    def writes(self, shard: int) -> tuple[str, ...]:
        return ("first_pass",) if shard < len(self.points) else ("cases",)

    def needs(self, shard: int) -> Sequence[int]:
        case, shape = shard - len(self.points), self.points.shape
        if case < 0:
            return ()
        place = np.array(np.unravel_index(case, shape))
        beside = [place + side * step for step in np.eye(len(shape), dtype=int) for side in (-1, 1)]
        return [
            case,
            *(int(np.ravel_multi_index(tuple(at), shape)) for at in beside if np.all((at >= 0) & (at < shape))),
        ]

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        case = np.array([shard % len(self.points)])
        values, inputs = self.points.at(case)
        best: dict[str, Any] = earlier[0]["first_pass"].to_pylist()[0] if earlier else {}
        try:
            plan = self._plan(
                {
                    each.variable.path: each.variable.setting(values[each.variable.path][0])
                    for each in self.points.series
                }
            )
            best = (
                self._reseed(plan, best, earlier[1:])
                if earlier
                else in_order(plan.problem, run_in_memory(plan)).to_pylist()[0]
            )
        except InputError as error:
            best = {"feasible": False, "status": str(error)}
        statuses = Statuses.all_ok(1)
        statuses.fail(0, "ok" if best["feasible"] else best["status"] if best["status"] != "ok" else "infeasible")
        kept = best if best["feasible"] else {}
        results = {name: np.array([kept.get(name, np.nan)], float) for name in self._names if name not in inputs}
        verdict = {"violation": np.array([best.get("violation", np.nan)]), "feasible": np.array([best["feasible"]])}
        row = make_table({"case": case, **inputs, **results, **verdict, "status": statuses.column()})
        return Product({self.writes(shard)[0]: row}, statuses.counts() if earlier else Counter())

    def _reseed(self, plan: Any, best: dict[str, Any], neighbours: list[Tables]) -> dict[str, Any]:
        if not isinstance(plan, OptimizePlan) or not neighbours:
            return best
        problem = plan.problem
        rows = pa.concat_tables(tables["first_pass"] for tables in neighbours)
        unused = [name for name in self._names if name not in problem.names + [each.column for each in self.outputs]]
        alike = np.isnan([rows[name].to_numpy() for name in unused]).all(axis=0)
        points = problem.points_of(rows)
        tried = [plan.polish(point, 4, 1).to_pylist()[0] for point in points[np.isfinite(points).all(axis=1) & alike]]
        feasible = [row for row in (best, *tried) if row["feasible"]]
        return min(feasible, key=lambda row: problem.sign * row[problem.objective.column], default=best)

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up_grid(run, statuses, self.points, self.outputs)
