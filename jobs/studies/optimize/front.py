"""An optimisation of several objectives: islands search for the Pareto front, and a shard is one island's epoch."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....core import interrupts
from ....core.errors import InputError
from ....core.search import pareto
from ....core.statistics.draws import stream
from ....results.parts import make_table
from ....results.run import Run
from ....results.text import as_sentence, counted, format_table
from ...agenda import Timing
from ...model import Model, Outcome
from ...optimizable import SelfSolving
from ...schema.outputs import Output, find_output
from ...schema.sections import inside
from ...study import Finding, NumberedPlan, Product, Tables
from ...timing import Estimate, Stopwatch
from . import evaluations
from .problem import Problem
from .problem_plan import ProblemPlan
from .stage import count_statuses, notes, point_column, read_points

MOST_OBJECTIVES, MOST_ISLANDS, MOST_MEMBERS = 6, 1024, 1000
_EPOCHS, _REFINING = 10, 2  # of a search; and of those, the last ones, which refine the front
_MEMBERS, _MOST_PRINTED = 100, 11
_USUAL_SECONDS = 5.0  # of one core, which the default budget aims at
_BREEDING_SECONDS = 1.5e-5  # for each child
_STILL_MOVING = 0.03  # of the front's extent, by which its second half improved on its first


class FrontProblem(Problem):
    """Its cost has a column for each objective."""

    def __init__(
        self, model: Model, names: list[str], maximized: list[str] | None, constraints: Mapping[str, Any]
    ) -> None:
        self._other_objectives, self._maximized = tuple(names[1:]), maximized
        super().__init__(model, names[0], False, constraints)
        with inside("study.objective"):
            self._objectives = [find_output(name, self.outputs) for name in names]
            if len(set(self._objectives)) < len(names) or len(names) > MOST_OBJECTIVES:
                raise InputError(f"must name up to {MOST_OBJECTIVES} outputs, each once.")
            if isinstance(model, SelfSolving) or self.goal.tolerance or any(k.low == k.high for k in self.limits):
                raise InputError(
                    'cannot be a list where an equality must be met. Sweep one of them in a "grid" with each.'
                )
        with inside("study.maximize"):
            raised = None if maximized is None else [find_output(name, self._objectives) for name in maximized]
        self.signs = np.array([k.sign if raised is None else -1.0 if k in raised else 1.0 for k in self._objectives])

    def _read_objective(self, outputs: list[Output], named: str | None, maximize: bool | None) -> None:
        """A model chooses among a case's answers by the first objective, so must know which way that goes."""
        super()._read_objective(outputs, named, maximize)
        with inside("study.maximize"):
            raised = [find_output(name, outputs) for name in self._maximized or ()]
        self.sign = self.objective.sign if self._maximized is None else -1.0 if self.objective in raised else 1.0

    @property
    def objectives(self) -> list[Output]:
        return self._objectives

    def costs_in(self, columns: Any) -> np.ndarray:
        return self.signs * np.column_stack([np.asarray(columns[each.column], float) for each in self.objectives])

    def _cost(self, outcome: Outcome) -> np.ndarray:
        return self.costs_in(outcome.columns)


class FrontPlan(ProblemPlan, NumberedPlan):
    """Between epochs each island meets the one before it in a ring. Its cases are the evaluations."""

    tables = ("candidates", "search")
    carried = ("search",)
    problem: FrontProblem

    def __init__(
        self, problem: FrontProblem, budget: int | None, islands: int | None, members: int | None, seed: int
    ) -> None:
        super().__init__(problem, seed)
        self.members = members or _MEMBERS
        each = problem.searches[-1].seconds_per_case() + _BREEDING_SECONDS
        enough = self.members * max(250, 20 * problem.size)  # for one island to settle
        budget = budget or int(np.clip(_USUAL_SECONDS / each, enough * (islands or 1) / 4, enough * (islands or 4)))
        self.islands = islands or int(np.clip(budget // enough, 1, MOST_ISLANDS))
        if not (4 <= self.members <= MOST_MEMBERS and self.islands <= MOST_ISLANDS):
            raise InputError(f"needs 4 to {MOST_MEMBERS:,} members on at most {MOST_ISLANDS:,} islands.", "study")
        self.generations = budget // (self.islands * self.members * _EPOCHS)  # of an epoch
        if not self.generations:
            least = self.islands * self.members * _EPOCHS
            raise InputError(f"is less than {least:,}, which is {_EPOCHS} generations. Raise it.", "study.evaluations")
        self.shards, self.batch = self.islands * _EPOCHS, Timing(self.members, each)
        self.cases = self.shards * self.size(0)
        self.seconds, self.stored_bytes = self.cases * each, 8.0 * self.shards * self.members * (problem.size + 8)

    @property
    def layout(self) -> dict[str, int]:
        return {"shards": self.shards, "members": self.members, "generations": self.generations}

    def size(self, shard: int) -> int:
        return self.members * self.generations

    def needs(self, shard: int) -> Sequence[int]:
        epoch, island = divmod(shard, self.islands)
        return sorted({(epoch - 1) * self.islands + (island - k) % self.islands for k in (0, 1)}) if epoch else ()

    def writes(self, shard: int) -> tuple[str, ...]:
        return self.tables if shard >= self.shards - self.islands else self.carried

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        model, points = self.problem.searches[-1], np.random.default_rng(0).random((self.members, self.problem.size))
        each = stopwatch.per_case(
            lambda n: self.problem.scorer(model)(points[:n]), self.members, model.seconds_per_case()
        )
        return Estimate(self.cases * (each + _BREEDING_SECONDS), self.shards, self.islands)

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        problem, random = self.problem, np.random.default_rng(stream(self.seed, "front", shard))
        with evaluations.of_a_shard() as made:
            score = problem.scorer(problem.searches[-1])
            met = [_population(tables["search"]) for tables in earlier]
            first = met or [pareto.scored(score, random.random((self.members, problem.size)))]
            members = pareto.survivors(first, self.members)
            advance = pareto.evolve if shard // self.islands < _EPOCHS - _REFINING else pareto.refine
            for _ in range(self.generations - (not met)):
                interrupts.check()
                members = advance(random, score, members)
            state = {"epoch": np.full(self.members, shard // self.islands), "violation": members.violation}
            tables = {
                "search": make_table(
                    state | {"point": point_column(members.points), "cost": point_column(members.costs)}
                )
            }
            if "candidates" in self.writes(shard):
                numbers = notes(shard % self.islands * self.members, self.members, "front", _EPOCHS * self.generations)
                tables["candidates"] = problem.candidates(members.points, numbers)
        return Product(tables, count_statuses(tables), warnings=made.warnings())

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        problem, candidates = self.problem, run.arrow("candidates")
        objectives, feasible = [each.column for each in problem.objectives], candidates.filter(candidates["feasible"])
        shown = list(dict.fromkeys([field.shown_column for field in problem.fields] + objectives))
        summary: dict[str, object] = {
            "objectives": objectives,
            "maximized": [k for k, s in zip(objectives, problem.signs, strict=True) if s < 0],
        }
        summary |= {"variables": [field.column for field in problem.fields], "shown": shown, "best": None}
        if not problem.goal.design:  # so that these alone make a point
            summary["fields"] = {
                field.column: [field.key, field.measure.dimension.unit] for field in problem.fields if field.measure
            }
        if not len(feasible):
            nearest = candidates.sort_by("violation").slice(0, 1).to_pylist()[0]
            answer = f"No feasible {problem.goal.noun} was found. The nearest miss is {nearest['status']}."
            return Finding(answer, summary | {"nearest": nearest}, succeeded=False)
        front = feasible.take(pareto.front_of(problem.costs_in(feasible)))
        front = front.drop_columns(["stage", "iterations", "found", "settled"])
        some = front.take(np.unique(np.linspace(0, len(front) - 1, _MOST_PRINTED).astype(int))).select(shown)
        answer = f"The front has {counted(len(front), 'point')}, from end to end:\n{format_table(some.to_pydict())}"
        doubts = Counter(text for each in front["doubts"].to_pylist() for text in each.splitlines())
        warnings = [
            as_sentence(f"at {count:,} of the front's points, {text}") for text, count in sorted(doubts.items())
        ]
        return Finding(
            answer, summary | {"front": len(front)}, {"front": front}, warnings=self._unsettled(run) + warnings
        )

    def _unsettled(self, run: Run) -> list[str]:
        """A warning if the halfway front is far from the last, by the additive epsilon of Zitzler and others (2003).

        The worst tenth of the points is left out, so that one new end of the front does not decide.
        """
        halfway, last = (
            run.arrow("search", where=f"epoch == {k} and violation == 0") for k in (_EPOCHS // 2, _EPOCHS - 1)
        )
        if len(halfway) and len(last):
            before, after = (
                costs[pareto.front_of(costs)] for costs in (read_points(k["cost"]) for k in (halfway, last))
            )
            extent = np.maximum(np.ptp(after, axis=0), 1e-6 * np.abs(after).max(axis=0) + 1e-300)
            gaps = [((before - each) / extent).max(axis=1).min() for each in after[:: 1 + len(after) // 500]]
            if np.quantile(gaps, 0.9) < _STILL_MOVING * (len(extent) - 1) ** 2:
                return []
        return [
            "The front was still moving in the second half of the search, so a better one may exist. Raise evaluations."
        ]


def _population(state: pa.Table) -> pareto.Population:
    return pareto.Population(read_points(state["point"]), read_points(state["cost"]), state["violation"].to_numpy())
