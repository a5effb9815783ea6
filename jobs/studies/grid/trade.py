"""A trade study: a grid with one optimisation at each point."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....results.parts import make_table
from ....results.run import Run
from ...binding import review, variants_of
from ...model import Model
from ...statuses import INFEASIBLE, Statuses
from ...study import Finding, NumberedPlan, Product, Study, Tables, plan_inner
from ...timing import Estimate, Stopwatch
from ..optimize.in_memory import run_in_memory
from ..optimize.problem import left_to_optimiser
from ..optimize.problem_plan import ProblemPlan
from ..optimize.summary import best_of, doubts_about
from .points import Points
from .summary import sum_up_grid

MOST_POINTS = 1_000_000
_MOST_CHECKED = 100
_SAME_OBJECTIVE = 1e-6  # two searches whose objectives differ by a smaller share found one optimum


class TradePlan(NumberedPlan):
    """A shard optimises one point. In a second pass, each point also tries its neighbours' answers as starts."""

    tables = ("cases", "first_pass")
    carried = ("first_pass",)
    can_retry = True

    def __init__(self, points: Points, model: Model, each: Study, seed: int) -> None:
        if len(points) > MOST_POINTS:
            raise InputError(
                f"has {len(points):,} optimisations, and the limit is {MOST_POINTS:,}. Take fewer.", "study"
            )
        model, unread = left_to_optimiser(model)
        self.points, self.model, self.each, self.seed = points, model, each, seed
        self.cases, self.shards = 2 * len(points), 2 * len(points)
        variables = [each.variable for each in points.series]
        self.variants = variants_of(model, variables)
        plans = [self._plan(variant) for variant in self.variants[:_MOST_CHECKED]]
        self.warnings = (
            points.warnings + review(model, self.variants, variables) + unread + plans[0].problem.own_warnings
        )
        self.implied = {
            path.replace("study.", "study.each."): value for plan in plans for path, value in plan.implied.items()
        }
        self.outputs = list(
            {output.column: output for plan in plans for output in plan.outputs if not output.of_failure}.values()
        )
        self._names = list(
            dict.fromkeys(
                [name for plan in plans for name in plan.problem.names] + [each.column for each in self.outputs]
            )
        )
        self.seconds, self.stored_bytes = len(points) * max(plan.seconds for plan in plans), 2e4 * len(points)

    def _plan(self, model: Model) -> ProblemPlan:
        return plan_inner(self.each, model, self.seed)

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

    def retried_with(self, shard: int) -> Sequence[int]:
        """Both passes of the point, and the second pass of its neighbours, which start from its answer."""
        return [shard - len(self.points), *(case + len(self.points) for case in self.needs(shard))]

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        plan, neighbours = self._plan(self.variants[0]), len(self.needs(self.shards - 1)) - 1
        each = plan.estimate_with(stopwatch, neighbours).seconds
        return Estimate(len(self.points) * each, self.shards, len(self.points))

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        case, doubts, warnings = np.array([shard % len(self.points)]), [], []
        inputs = self.points.at(case)[1]
        best: dict[str, Any] = earlier[0]["first_pass"].to_pylist()[0] if earlier else {}
        try:
            plan = self._plan(self.points.model_at(self.model, int(case[0])))
            if earlier:
                best = self._reseed(plan, best, earlier[1:])
            else:
                candidates, warnings = run_in_memory(plan)
                best = best_of(plan.problem, candidates)
            doubts = doubts_about(plan.problem, best) if earlier and best["feasible"] else []
        except InputError as error:
            best = {"feasible": False, "status": str(error)}
        statuses = Statuses.all_ok(1)
        statuses.fail(0, "ok" if best["feasible"] else best["status"] if best["status"] != "ok" else INFEASIBLE)
        kept = best if best["feasible"] else {}
        results = {name: np.array([kept.get(name, np.nan)], float) for name in self._names if name not in inputs}
        verdict = {"violation": best.get("violation", np.nan), "feasible": best["feasible"]}
        notes = {"times_found": kept.get("times_found", 0), "settled": kept.get("settled", False)}
        notes["doubts"] = kept.get("doubts", "")
        ending = {name: np.array([value]) for name, value in (notes | verdict).items() if name not in results}
        row = make_table({"case": case, **inputs, **results, **ending, "status": statuses.column()})
        counts = statuses.counts() if earlier else Counter[str]()
        return Product({self.writes(shard)[0]: row}, counts, Counter(doubts), warnings)

    def _reseed(self, plan: ProblemPlan, best: dict[str, Any], neighbours: list[Tables]) -> dict[str, Any]:
        """The best of the point's own answer and of those polished from neighbours that have the same variables."""
        if not neighbours:
            return best
        problem = plan.problem
        rows = pa.concat_tables(tables["first_pass"] for tables in neighbours)
        for name in set(self._names) - {*problem.names, *(each.column for each in self.outputs)}:
            rows = rows.filter(np.isnan(rows[name].to_numpy()))
        tried = plan.polish_from(rows)
        feasible = [row for row in (best, *tried) if row["feasible"]]
        if not (tried and feasible):
            return best
        costs = problem.sign * np.array([row[problem.objective.column] for row in feasible])
        same = [
            row for row, cost in zip(feasible, costs, strict=True) if cost - costs.min() <= _SAME_OBJECTIVE * abs(cost)
        ]
        tally = {"times_found": sum(row.get("times_found", 1) for row in same)}
        return feasible[costs.argmin()] | tally | {"settled": any(row.get("settled", True) for row in same)}

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up_grid(run, statuses, self.points, self.outputs)
