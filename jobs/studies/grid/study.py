"""The `grid` study: any model at every point of some axes, or of a table."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from ....core.errors import InputError
from ....results.parts import encode, make_table
from ....results.run import Run
from ...binding import CASE, Binding
from ...evaluation import count_doubts
from ...model import Model
from ...probe import inert_keys
from ...registry import read_study
from ...schema.files import Folder, about_file
from ...schema.measures import count
from ...schema.paths import OrderedTable
from ...schema.sections import Ignored, inside, one_of, read_by
from ...study import Finding, Plan, Product, Study, plan_inner, require_complete, require_few_enough
from ...variables import nested_keys
from ..common.case_plan import CasePlan
from ..common.findings import one_case
from ..monte_carlo.study import MonteCarlo
from .nested import nested_plan
from .points import Points, read_series
from .row_source import RowSource, read_row_source
from .rows import read_rows
from .summary import sum_up_grid


def _read_each(raw: Any, folder: Folder) -> Study:
    study = read_study({"kind": "optimize"} | raw if isinstance(raw, dict) else raw, folder)
    if study.kind not in ("optimize", "monte-carlo"):
        raise InputError('must be "optimize" or "monte-carlo".', "kind")
    if isinstance(getattr(study, "objective", None), list):
        raise InputError("cannot be a list in a grid, whose points have one answer each. Name one.", "objective")
    return study


class Grid(Study):
    vary: OrderedTable | None = None
    combine: Annotated[str, one_of("product", "zip")] = "product"
    rows: Annotated[RowSource, read_by(read_row_source, with_folder=True)] | None = None
    labels: list[str] = []
    each: Annotated[Study, read_by(_read_each, with_folder=True)] | None = None
    replay: Annotated[int, count(0, 2**62)] | None = None

    def ignored(self) -> Iterator[Ignored]:
        if self.rows is not None:
            yield Ignored("combine", "each row of a table is one point")
        else:
            yield Ignored("labels", "it names columns of `rows`")

    @property
    def is_random(self) -> bool:
        return self.each is not None

    def plan(self, model: Model, seed: int) -> Plan:
        points = self._points(model)
        if self.replay is not None:
            return self._one_point(points, model, self.replay, seed)
        if isinstance(self.each, MonteCarlo):
            return nested_plan(points, model, self.each, seed)
        if self.each is not None:
            from .trade import TradePlan

            return TradePlan(points, model, self.each, seed)
        require_complete(model)
        return GridPlan(points, Binding(model, [each.variable for each in points.series]))

    def _one_point(self, points: Points, model: Model, case: int, seed: int) -> Plan:
        if case >= len(points):
            raise InputError(f"is not one of the cases. Give a number from 0 to {len(points) - 1}.", "study.replay")
        if self.each is not None:
            return plan_inner(self.each, points.model_at(model, case), seed)
        require_complete(model)
        return ReplayPlan(points, Binding(model, [each.variable for each in points.series]), case)

    def _points(self, model: Model) -> Points:
        if self.rows is not None and self.vary is None:
            with inside("study.rows"), about_file(self.rows.name):
                return read_rows(self.rows, model, self.labels)
        if self.rows is not None or self.vary is None:
            raise InputError("needs either a vary table of axes, or a file of rows. Give exactly one of them.", "study")
        series = []
        for path, raw in nested_keys(self.vary.table, model).items():
            with inside(f"study.vary.{path}"):
                series.append(read_series(path, raw, model, self.vary.folder))
                if self.combine == "zip" and series[-1].size != series[0].size:
                    raise InputError(
                        f"has {series[-1].size} values, and the first axis {series[0].size}. To zip, make them equal."
                    )
        points = Points(series, self.combine == "zip")
        require_few_enough(math.prod(points.shape))  # `len` would overflow
        return points


class GridPlan(CasePlan):
    tables = ("cases",)
    first = 0  # the number of its first case

    def __init__(self, points: Points, binding: Binding) -> None:
        self.points, self.binding, self.cases = points, binding, len(points)
        self.outputs, self.variants, self.warnings = (
            binding.outputs,
            binding.variants,
            points.warnings + binding.warnings,
        )
        self.seconds = self.cases * binding.seconds_per_case
        self.stored_bytes = 6.0 * self.cases * (1 + len(binding.outputs))

    def compute(self, cases: range, chosen: np.ndarray | slice) -> Product:
        numbers = self.first + np.arange(cases.start, cases.stop)[chosen]
        values, inputs = self.points.at(numbers)
        outcome = self.binding(values | {CASE: numbers}, len(numbers))
        outputs = self.binding.output_columns(outcome)
        table = make_table({"case": numbers, **inputs, **outputs, "status": outcome.statuses.column()})
        inert = inert_keys(self.binding, values, outcome) if cases.start == 0 and len(self.points) == self.cases else []
        return Product({"cases": table}, outcome.statuses.counts(), count_doubts(outcome), inert, outcome.remains)

    def rehearse(self, count: int) -> None:
        numbers = np.sort(np.random.default_rng(0).choice(self.cases, count, replace=False))
        values, inputs = self.points.at(numbers)
        encode(make_table(inputs | self.binding.output_columns(self.binding(values | {CASE: numbers}, count))), {})

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up_grid(run, statuses, self.points, self.outputs)


class ReplayPlan(GridPlan):
    """One point of a grid, with the model's tables."""

    def __init__(self, points: Points, binding: Binding, case: int) -> None:
        super().__init__(points, binding)
        self.first, self.cases, self.seconds, self.stored_bytes = case, 1, binding.seconds_per_case, 1e4

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        row, number = run.arrow("cases").to_pylist()[0], np.array([self.first])
        found = one_case(row, self.binding.at(self.points.at(number)[0]).numbered(number))
        return replace(found, answer=f"Case {self.first}: {row['status']}\n{found.answer}")
