"""A model as an optimiser sees it: a unit cube of variables, a cost and constraints."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....core.search.scores import Scorer, Scores
from ....results.parts import make_table
from ...binding import Binding, Variable
from ...model import Model, Outcome, SelfSolving
from ...schema import units
from ...schema.limits import find_output, read_limits
from ...schema.paths import assign, free_fields
from ...schema.sections import inside

_EQUAL_WITHIN = 1e-8
"""How nearly an output must equal a bound that is both its min and its max, relative to that bound or to 1."""


class Problem:
    """The variables are the model's { min, max } fields, and then its own design. Making one checks the job."""

    def __init__(self, model: Model, objective: str | None, maximize: bool, constraints: Mapping[str, Any]) -> None:
        free = free_fields(model)
        self.fields = [Variable(field.path, field.measure, [field.value.low]) for field in free]
        self._evaluate = Binding(model, self.fields)
        Binding(model, [Variable(field.path, field.measure, [field.value.high]) for field in free])
        self.model, self.goal, self.outputs = self._evaluate.model, model.goal(), self._evaluate.outputs
        if not free and not self.goal.design and not isinstance(model, SelfSolving):
            raise InputError("has nothing to optimise. Write a field as { min = ..., max = ... }.", "model")
        self._shaped = not all(field.batched for field in self.fields)
        if self._shaped and self.goal.design:
            path = next(field.path for field in self.fields if not field.batched)
            raise InputError(
                'shapes the whole problem, so cannot be { min, max }. Sweep it in a "grid" with each.', f"model.{path}"
            )
        with inside("study.objective"):
            if not (objective or self.goal.objective or len(self.outputs) == 1):
                raise InputError(f"is missing. Name one of: {', '.join(output.name for output in self.outputs)}.")
            self.objective = find_output(objective or self.goal.objective or self.outputs[0].name, self.outputs)
        with inside("study.constraints"):
            self.limits = read_limits(constraints, self.outputs)
        self.sign = -1.0 if maximize else 1.0
        self._whole = np.array(
            [field.measure.dimension == units.COUNT for field in free] + [False] * len(self.goal.design), bool
        )
        ranges = [(each.low, each.high) for each in (*(field.value for field in free), *self.goal.design)]
        bounds = np.reshape(ranges, (-1, 2))
        self._low, self._span = bounds[:, 0] - 0.499 * self._whole, np.ptp(bounds, axis=1) + 0.998 * self._whole
        self.names = [field.column for field in self.fields] + [each.name for each in self.goal.design]
        scales = [self.goal.scales.get(field.path, span) for field, span in zip(free, self._span, strict=False)]
        self.stretch = self._span / np.array(scales + [1.0] * len(self.goal.design))
        self.searches = self.model.searches()

    @property
    def size(self) -> int:
        return len(self.names)

    def identity(self, points: np.ndarray) -> np.ndarray:
        """The coordinates that tell one optimum from another."""
        matters = np.array([(-np.inf, np.inf)] * len(self.fields) + [each.matters for each in self.goal.design])
        return np.clip(points, *((matters.T - self._low) / self._span))

    def _values(self, points: np.ndarray) -> np.ndarray:
        """A row for each variable."""
        values = np.ascontiguousarray((self._low + self._span * points).T)
        values[self._whole] = np.rint(values[self._whole])
        return values

    def _changes(self, values: np.ndarray) -> dict[str, Any]:
        changes = {field.path: row for field, row in zip(self.fields, values, strict=False)}
        return changes | ({"design": values[len(self.fields) :]} if self.goal.design else {})

    def at(self, point: np.ndarray) -> Model:
        """The model of one point."""
        changes = self._changes(self._values(point[None])[:, 0])
        return assign(self._evaluate.at(changes), {"design": changes["design"]} if self.goal.design else {})

    def next_point(self, point: np.ndarray) -> np.ndarray | None:
        """The point of the model's `next_design`."""
        with np.errstate(all="ignore"):
            design, own = self.at(point).next_design(), slice(len(self.fields), None)
        if design is None or not np.isfinite(design).all():
            return None
        return np.append(point[: len(self.fields)], np.clip((design - self._low[own]) / self._span[own], 0.0, 1.0))

    def outcome(self, model: Model, points: np.ndarray) -> Outcome:
        changes = self._changes(self._values(points))
        if self._shaped:
            return self._evaluate(changes, len(points))
        with np.errstate(all="ignore"):
            return assign(model, changes).evaluate(len(points))

    def scorer(self, model: Model) -> Scorer:
        """For the model, or one of its `searches`. Those need not give every output, so then it serves itself."""
        needed = {self.objective.column, *(limit.output.column for limit in self.limits)}
        usable = needed <= {output.column for output in model.outputs()}
        return functools.partial(self._score, model if usable else self.model)

    def _score(self, model: Model, points: np.ndarray) -> Scores:
        return self.scores_of(self.outcome(model, points))

    def scores_of(self, outcome: Outcome) -> Scores:
        cost = self.sign * outcome.columns[self.objective.column]
        nothing = np.empty((len(cost), 0))
        residuals = [nothing if outcome.residuals is None else outcome.residuals]
        margins = [nothing if outcome.margins is None else outcome.margins]
        violation = np.maximum(np.abs(residuals[0]) - self.goal.tolerance, 0.0).sum(axis=1)
        for limit in self.limits:
            values = outcome.columns[limit.output.column][:, None]
            if limit.low == limit.high:
                residuals.append((values - limit.low) / max(abs(limit.low), 1.0))
                violation += np.maximum(np.abs(residuals[-1][:, 0]) - _EQUAL_WITHIN, 0.0)
            else:
                sides = ((1.0, limit.low), (-1.0, limit.high))
                margins += [
                    side * (values - bound) / (abs(bound) or 1.0) for side, bound in sides if np.isfinite(bound)
                ]
        stacked = np.hstack(margins)
        violation += np.maximum(-stacked, 0.0).sum(axis=1)
        known = np.isfinite(cost + violation) & outcome.statuses.ok
        return Scores(np.where(known, cost, np.inf), np.where(known, violation, np.inf), np.hstack(residuals), stacked)

    def candidates(self, points: np.ndarray, notes: Mapping[str, Any], lost: np.ndarray | None = None) -> pa.Table:
        """Rows for these points, flown by the accurate model. `lost` marks searches that ended infeasible."""
        outcome, values = self.outcome(self.model, points), self._values(points)
        columns = dict(notes)
        for field, row in zip(self.fields, values, strict=False):
            columns |= field.columns(row)
        design = dict(zip(self.names[len(self.fields) :], values[len(self.fields) :], strict=True))
        return self.rows(columns, outcome, design, lost)

    def rows(
        self, columns: dict[str, Any], outcome: Outcome, design: dict[str, Any], lost: np.ndarray | None = None
    ) -> pa.Table:
        violation, ok = self.scores_of(outcome).violation, outcome.statuses.ok
        results = Outcome(
            {each.column: np.where(ok, outcome.columns[each.column], np.nan) for each in self.outputs}, outcome.statuses
        )
        outcome.statuses.fail((violation > 0) & (True if lost is None else lost), "infeasible")
        verdict = {"violation": violation, "feasible": violation == 0, "status": outcome.statuses.column()}
        return make_table(columns | self._evaluate.output_columns(results) | verdict | design)

    def points_of(self, rows: pa.Table) -> np.ndarray:
        """Where rows of candidates lie in this cube; NaN for a variable that they lack."""
        values = np.full((len(rows), self.size), np.nan)
        for index, name in enumerate(self.names):
            if name in rows.column_names:
                measure = self.fields[index].measure if index < len(self.fields) else None
                values[:, index] = measure.to_core(rows[name].to_numpy()) if measure else rows[name].to_numpy()
        return np.clip((values - self._low) / self._span, 0.0, 1.0)
