"""Drawing a Monte Carlo's cases, and running them."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....core.frames import rtn_axes
from ....core.statistics import draws, sensitivity
from ....results.blocks import Blocks
from ....results.parts import encode, make_table
from ....results.run import Run
from ....results.text import format_row
from ...binding import CASE, Binding
from ...evaluation import count_doubts, evaluate_cases, settle
from ...model import Model, Outcome
from ...probe import inert_keys
from ...schema import units
from ...schema.limits import limit_warnings, read_limits
from ...schema.outputs import Output
from ...schema.sections import inside
from ...study import Finding, Product, require_few_enough
from ...variables import Variable
from ..common.case_plan import CasePlan
from ..common.findings import one_case
from .b_planes import b_plane_table
from .dispersions import Dispersion
from .success import success_columns
from .summary import sum_up

_BLOCK_SECONDS = 0.004  # the least work in a block of Sobol's sums, each of which stores rows
_BLOCKS_BEFORE = 512  # a block grows once it has this many before it, so a run's last is a small share of its work
_LARGEST_BLOCK = 1 << 14


class Sampling(NamedTuple):
    """The study's keys, but for its dispersions."""

    samples: int
    sampler: str
    success: dict[str, Any]
    sensitivity: bool
    replay: int | None
    each_pass: dict[str, bool | None]  # for each dispersion that a case meets several times; None if the job is silent


def _deviations(model: Model) -> list[Output]:
    """The final position's RTN offsets from the nominal one. If the final time varies, they mostly show that."""
    end = model.end_state()
    axes = ("radial", "along", "cross") if end else ()
    return [Output(f"deviation_{axis}", units.LENGTH, bool(end and end.at_fixed_time), optional=True) for axis in axes]


def _variables(dispersion: Dispersion) -> list[Variable]:
    medians, variables = dispersion.draw([np.array([0.5])] * len(dispersion.fields)), []
    for field, median, ends in zip(dispersion.fields, medians, dispersion.ends(), strict=True):
        typical = list(median) if field.value is None else [field.value]
        variables.append(
            Variable(field.path, field.measure, typical, ends=list(ends), key=f"study.vary.{dispersion.name}")
        )
    return variables


class MonteCarloPlan(CasePlan):
    def __init__(self, study: Sampling, model: Model, seed: int, dispersions: list[Dispersion]) -> None:
        self.study, self.seed, self.dispersions = study, seed, dispersions
        variables = [variable for each in dispersions for variable in _variables(each)]
        model = model.redrawing(self._redraw) if any(study.each_pass.values()) else model
        self.binding = Binding(model, variables, about_nominal=True)
        self.deviations = _deviations(self.binding.model)
        self.outputs, self.variants = self.deviations + self.binding.outputs, self.binding.variants
        self.warnings = self.binding.warnings + [
            f"study.vary.{each.name} has no effect, because it has no spread about the model's own value."
            for each in dispersions
            if not any(variable.varies for variable in _variables(each))
        ]
        self.warnings += [
            f"study.vary.{name} is drawn once for a sample, and is then the same each time that its segment is flown. "
            "Add each_pass = true to draw it anew each time, or false if it is a bias."
            for name, stated in study.each_pass.items()
            if stated is None
        ]
        with inside("study.success"):
            self.criteria = read_limits(study.success, self.outputs)
        self.warnings += limit_warnings(self.criteria)
        self.sensitive = study.sensitivity and study.replay is None
        evaluations = len(dispersions) + 2 if self.sensitive else 1
        self.tables = ("cases", "sensitivity_sums") if self.sensitive else ("cases",)
        self.cases = study.samples if study.replay is None else 1
        require_few_enough(self.cases * evaluations)
        self._evaluations = evaluations
        self.seconds = self.cases * evaluations * self.binding.seconds_per_case
        self.stored_bytes = 7.0 * self.cases * (len(variables) + len(self.outputs))
        self._nominal: np.ndarray | None = None

    def cut_from(self, case: int) -> int:
        """Sobol's sums are over blocks of cases that depend on the job alone, so that no cut changes their rounding."""
        if not self.sensitive:
            return case
        least = int(_BLOCK_SECONDS / (self._evaluations * self.binding.seconds_per_case))
        block = 1 << (min(max(least, case // _BLOCKS_BEFORE, 1), _LARGEST_BLOCK).bit_length() - 1)
        return -(-case // block) * block

    def rehearse(self, count: int) -> None:
        first = self.study.replay or 0
        cases = range(first, first + count)
        outcome = self._outcome([*(drawn := self._draw(cases)), {CASE: np.array(cases)}], count)
        encode(make_table(self.binding.output_columns(outcome)), {})
        if self.sensitive:
            self._sensitivity_sums(cases, drawn, outcome)

    def _draw(self, cases: range, second: bool = False) -> list[dict[str, np.ndarray]]:
        """Each dispersion's values. `second` is the independent sample that sensitivity needs."""
        found, dimension = [], 0
        for each in self.dispersions:
            uniforms = []
            for field in each.fields:
                name = field.path + " again" * second
                if self.study.sampler == "sobol":
                    uniforms.append(draws.sobol_draws(self.seed, name, cases, 2 * dimension + second))
                elif self.study.sampler == "random":
                    uniforms.append(draws.random_draws(self.seed, name, cases))
                else:
                    uniforms.append(draws.latin_draws(self.seed, name, cases, self.study.samples))
                dimension += 1
            found.append({field.path: values for field, values in zip(each.fields, each.draw(uniforms), strict=True)})
        return found

    def _redraw(self, prefix: str, turn: int, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """By plain random numbers, whatever the sampler. In a grid the cases' numbers run on from point to point."""
        samples, found = numbers % self.study.samples, {}
        span = range(int(samples.min()), int(samples.max()) + 1)
        for each in (each for each in self.dispersions if self.study.each_pass.get(each.name)):
            paths = [field.path for field in each.fields]
            if any(path.startswith(prefix) for path in paths):
                uniforms = [draws.random_draws(self.seed, f"{path} {turn}", span)[samples - span[0]] for path in paths]
                found |= {k: v for k, v in zip(paths, each.draw(uniforms), strict=True) if k.startswith(prefix)}
        return found

    def _outcome(self, drawn: list[dict[str, np.ndarray]], count: int) -> Outcome:
        outcome = self.binding(merged(drawn), count)
        if end := self.binding.model.end_state():
            if self._nominal is None:
                nominal = settle(self.binding.model, evaluate_cases(self.binding.model, {}, 1))
                self._nominal = np.array([nominal.columns[output.column][0] for output in end.outputs])
            apart = np.column_stack([outcome.columns[output.column] for output in end.outputs[:3]]) - self._nominal[:3]
            for output, axis in zip(self.deviations, rtn_axes(self._nominal), strict=True):
                outcome.columns[output.column] = (apart * axis).sum(axis=1)
        return outcome

    def derived_columns(self, outcome: Outcome) -> dict[str, Any]:
        """The last columns of a table of samples: the deviations, the flags of success and the status."""
        columns = {output.column: outcome.columns[output.column] for output in self.deviations}
        flags = success_columns(self.criteria, outcome) if self.criteria else {}
        return columns | flags | {"status": outcome.statuses.column()}

    def sample(
        self, cases: range, chosen: np.ndarray | slice, numbers: np.ndarray
    ) -> tuple[list[dict[str, np.ndarray]], Outcome]:
        """Each dispersion's values in the `chosen` cases, and their outcome. The model is told of them as `numbers`."""
        drawn = [{path: values[chosen] for path, values in each.items()} for each in self._draw(cases)]
        return drawn, self._outcome([*drawn, {CASE: numbers}], len(numbers))

    def compute(self, cases: range, chosen: np.ndarray | slice) -> Product:
        cases = cases if self.study.replay is None else range(self.study.replay, self.study.replay + 1)
        numbers = np.arange(cases.start, cases.stop)[chosen]
        drawn, outcome = self.sample(cases, chosen, numbers)
        values = merged(drawn)
        columns: dict[str, Any] = {"case": numbers}
        for variable in self.binding.variables:
            columns |= variable.columns(values[variable.path])
        tables = {"cases": make_table(columns | self.binding.output_columns(outcome) | self.derived_columns(outcome))}
        if self.sensitive:
            tables["sensitivity_sums"] = self._sensitivity_sums(cases, drawn, outcome)
        inert = inert_keys(self.binding, values, outcome) if cases.start == 0 and self.study.replay is None else []
        return Product(tables, outcome.statuses.counts(), count_doubts(outcome), inert, outcome.remains)

    def _sensitivity_sums(self, cases: range, first: list[dict[str, np.ndarray]], a: Outcome) -> Any:
        second = self._draw(cases, second=True)
        names = [output.column for output in self.outputs if not output.of_failure]
        others = [self._outcome(drawn, len(cases)) for drawn in (second, *([*first, each] for each in second))]
        found = np.array([[np.where(o.statuses.ok, o.columns[name], np.nan) for o in (a, *others)] for name in names])
        starts = [cases.start]
        while (start := self.cut_from(starts[-1] + 1)) < cases.stop:
            starts.append(start)
        blocks = np.array(starts) - cases.start
        sums = np.stack([sensitivity.sums_of(values[0], values[1], values[2:], blocks) for values in found], axis=1)
        sums = sums.reshape(-1, len(sensitivity.SUMS))
        labels = {
            "column": np.tile(np.repeat(names, len(second)), len(blocks)),
            "factor": [each.name for each in self.dispersions] * len(names) * len(blocks),
        }
        return make_table(labels | dict(zip(sensitivity.SUMS, sums.T, strict=True)))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        if self.study.replay is None:
            factors = [each.name for each in self.dispersions] * self.sensitive
            found = sum_up(run, statuses, self.binding.variables, self.outputs, self.criteria, factors)
            tables = {**found.tables, **self.binding.model.nominal_details()}
            if planes := self.binding.model.b_planes():
                tables["b_planes"] = b_plane_table(Blocks(run, "cases", self.cases), planes, self.cases)
            return replace(found, tables=tables)
        row = run.arrow("cases").to_pylist()[0]
        model = self.binding.at(merged(self._draw(range(row["case"], row["case"] + 1))))
        found = one_case(row, model.numbered(np.array([row["case"]])))
        # A replay is asked for to look at a case, so it shows the row and succeeds whatever became of it.
        drawn = {name: row[name] for name in row if name in {each.column for each in self.binding.variables}}
        shown = found.answer if found.tables or found.succeeded else f"{found.answer}\n{format_row(drawn)}"
        return replace(
            found, answer=f"Case {row['case']}: {row['status']}\n{shown}", summary={"best": row}, succeeded=True
        )


def merged(drawn: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {path: values for each in drawn for path, values in each.items()}
