"""A Monte Carlo at each point of a grid. Every sample of every point is a case of its own."""

from collections import Counter
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....results.parts import make_table
from ....results.run import Run
from ...binding import Binding
from ...evaluation import blank_outcome, count_doubts, merge
from ...model import Model
from ...probe import inert_keys
from ...study import Finding, Plan, Product, plan_inner, require_few_enough
from ..common.case_plan import CasePlan
from ..monte_carlo.plan import MonteCarloPlan, merged
from ..monte_carlo.study import MonteCarlo
from .nested_summary import sum_up_points
from .points import Points

MOST_POINTS, MOST_SAMPLES = 100_000, 1_000_000
_MOST_CHECKED, _PLANS_KEPT = 10, 8


def nested_plan(points: Points, model: Model, each: MonteCarlo, seed: int) -> Plan:
    if len(points) > MOST_POINTS:
        raise InputError(f"has {len(points):,} Monte Carlos, and the limit is {MOST_POINTS:,}. Take fewer.", "study")
    if each.samples > MOST_SAMPLES:
        raise InputError(f"is above the limit of {MOST_SAMPLES:,} for each point. Take fewer.", "study.each.samples")
    if each.sensitivity:
        raise InputError("is not for a grid. Run a Monte Carlo of one point for that.", "study.each.sensitivity")
    plan = NestedPlan(points, model, each.model_copy(update={"replay": None}), seed)
    if each.replay is None:
        return plan
    if each.replay >= plan.cases:
        raise InputError(f"is no case of `samples`. Give a number from 0 to {plan.cases - 1}.", "study.each.replay")
    point, sample = divmod(each.replay, each.samples)
    return plan.plan_of(plan.model_at(point), sample)


def _under_each(warnings: list[str]) -> list[str]:
    """A Monte Carlo's warnings, with its keys as a grid's job writes them."""
    return [text.replace("study.vary", "study.each.vary") for text in warnings]


class NestedPlan(CasePlan):
    """Each point draws the same random numbers, about its own nominal flight."""

    tables = ("samples",)

    def __init__(self, points: Points, model: Model, each: MonteCarlo, seed: int) -> None:
        self.points, self.model, self.each, self.seed = points, model, each, seed
        self.cases = len(points) * each.samples
        require_few_enough(self.cases)
        self.binding = Binding(model, [series.variable for series in points.series])
        self.variants = self.binding.variants
        plans = [self.plan_of(variant) for variant in self.variants[:_MOST_CHECKED]]
        self.first, self._plans = plans[0], dict[int, MonteCarloPlan]()
        self.outputs = list(dict.fromkeys(self.binding.outputs + self.first.deviations))
        own = _under_each(self.first.warnings) + self._overwritten_axes()
        self.warnings = list(dict.fromkeys(points.warnings + self.binding.warnings + own))
        self.seconds = len(points) * max(plan.seconds for plan in plans)
        self.stored_bytes = len(points) * self.first.stored_bytes

    def _overwritten_axes(self) -> list[str]:
        """A warning for each swept field whose samples are drawn without regard to the point's value."""
        swept = {each.path: each.key for each in self.binding.variables if each.varies}
        return [
            f"{swept[field.path]} does not move the samples of {field.path}, because study.each.vary.{each.name} draws "
            "the same values at every point. To follow the point, use a distribution with no mean, median or mode "
            "written, such as a normal one with only its sigma."
            for each in self.first.dispersions
            for field in each.fields
            if field.path in swept and not each.is_relative
        ]

    def plan_of(self, model: Model, replay: int | None = None) -> Any:
        return plan_inner(self.each.model_copy(update={"replay": replay}), model, self.seed)

    def model_at(self, point: int) -> Model:
        return self.points.model_at(self.model, point)

    def _plan_at(self, point: int) -> MonteCarloPlan:
        """The latest few are kept, since each has solved its nominal flight."""
        if (plan := self._plans.get(point)) is None:
            plan = self.plan_of(self.model_at(point))
            self._plans = dict([*self._plans.items(), (point, plan)][-_PLANS_KEPT:])
        return plan

    def compute(self, cases: range, chosen: np.ndarray | slice) -> Product:
        numbers = np.arange(cases.start, cases.stop)[chosen]
        (points, samples), variables = np.divmod(numbers, self.each.samples), self.first.binding.variables
        outcome, warnings = blank_outcome(self.outputs, len(numbers)), []
        values = {variable.path: np.full(len(numbers), np.nan) for variable in variables}
        for rows in np.split(np.arange(len(numbers)), 1 + np.flatnonzero(np.diff(points))):
            try:
                plan, own = self._plan_at(int(points[rows[0]])), samples[rows]
            except InputError as error:
                outcome.statuses.fail(rows, str(error))
                continue
            drawn, found = plan.sample(range(own[0], own[-1] + 1), own - own[0], numbers[rows])
            merge(outcome, rows, found)
            for path, each in (by_path := merged(drawn)).items():
                values[path][rows] = each
            warnings += inert_keys(plan.binding, by_path, found) if numbers[rows[0]] == 0 else []
        columns: dict[str, Any] = {"case": numbers, "point": points, "sample": samples}
        dispersed = {name: each for v in variables for name, each in v.columns(values[v.path]).items()}
        columns |= {name + ".nominal" * (name in dispersed): each for name, each in self.points.at(points)[1].items()}
        columns |= dispersed | self.binding.output_columns(outcome) | self.first.derived_columns(outcome)
        tables, counts = {"samples": make_table(columns)}, outcome.statuses.counts()
        return Product(tables, counts, count_doubts(outcome), _under_each(warnings), outcome.remains)

    def rehearse(self, count: int) -> None:
        self.compute(range(count), slice(None))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up_points(run, statuses, self.points, self.first, self.outputs)
