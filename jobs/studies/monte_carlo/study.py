"""Drawing a Monte Carlo's cases, and summing them up."""

from collections import Counter
from typing import Annotated, Any

import numpy as np

from ....core.errors import InputError
from ....core.sky.frames import rtn_axes
from ....core.statistics import draws, sensitivity
from ....core.statistics.quantiles import proportion_interval
from ....results.parts import make_table
from ....results.run import Run
from ....results.statistics import describe_columns
from ....results.text import counted, format_row, format_statistics
from ...binding import Binding, Variable, nested_keys
from ...model import Model, Outcome
from ...models.common.trajectories import STATE_COLUMNS
from ...schema import units
from ...schema.limits import Output, read_limits, within
from ...schema.measures import count
from ...schema.paths import OrderedTable
from ...schema.sections import inside, one_of
from ...study import (
    Finding,
    Plan,
    Product,
    Study,
    Tables,
    headline_columns,
    require_complete,
    require_few_enough,
    require_fixed,
)
from ..common.shard_sizes import GrowingShards
from .dispersions import Dispersion, read_dispersion


def _deviations(model: Model, outputs: list[Output]) -> list[Output]:
    """Of a model that ends in a state. Where the time of that end varies too, they are mostly its doing."""
    columns = {output.column for output in outputs}
    if model.kind == "python" or not columns >= set(STATE_COLUMNS):
        return []
    return [
        Output(f"deviation_{axis}", units.LENGTH, "duration_s" not in columns) for axis in ("radial", "along", "cross")
    ]


class MonteCarlo(Study):
    samples: Annotated[int, count(1, draws.MOST_SOBOL_POINTS)]
    vary: OrderedTable
    sampler: Annotated[str, one_of("random", "latin-hypercube", "sobol")] = "random"
    success: dict[str, Any] = {}
    sensitivity: bool = False
    replay: Annotated[int, count(0, draws.MOST_SOBOL_POINTS)] | None = None

    @property
    def extendable(self) -> tuple[str, ...]:
        return () if self.sampler == "latin-hypercube" else ("samples",)

    def plan(self, model: Model, seed: int) -> Plan:
        require_complete(model)
        require_fixed(self, "study")
        dispersions = []
        for name, raw in nested_keys(self.vary.table, model).items():
            with inside(f"study.vary.{name}"):
                dispersions.append(read_dispersion(name, raw, model))
        paths = Counter(field.path for each in dispersions for field in each.fields)
        if max(paths.values()) > 1:
            raise InputError(f"disperses {paths.most_common(1)[0][0]} twice. Keep one.", "study.vary")
        if (self.replay or 0) >= self.samples:
            raise InputError(f"is not one of the cases. Give a number from 0 to {self.samples - 1}.", "study.replay")
        return MonteCarloPlan(self, model, seed, dispersions)


class MonteCarloPlan(Plan):
    def __init__(self, study: MonteCarlo, model: Model, seed: int, dispersions: list[Dispersion]) -> None:
        self.study, self.seed, self.dispersions = study, seed, dispersions
        variables = []
        for each in dispersions:
            medians = each.draw([np.array([0.5])] * len(each.fields))
            for field, median in zip(each.fields, medians, strict=True):
                variables.append(
                    Variable(field.path, field.measure, list(median) if field.value is None else [field.value])
                )
        self.evaluate = Binding(model, variables)
        self._deviations = _deviations(model, self.evaluate.outputs)
        self.outputs = self._deviations + self.evaluate.outputs
        with inside("study.success"):
            self.criteria = read_limits(study.success, self.outputs)
        self.sensitive = study.sensitivity and study.replay is None
        evaluations = len(dispersions) + 2 if self.sensitive else 1
        self.tables = ("cases", "sensitivity_sums") if self.sensitive else ("cases",)
        self.cases = study.samples if study.replay is None else 1
        require_few_enough(self.cases * evaluations)
        self._shards = GrowingShards(self.cases, self.evaluate.seconds_per_case * evaluations)
        self.shards, self.seconds = self._shards.shards, self.cases * evaluations * self.evaluate.seconds_per_case
        self.stored_bytes = 7.0 * self.cases * (len(variables) + len(self.outputs))
        self._nominal: np.ndarray | None = None

    def size(self, shard: int) -> int:
        return len(self._shards[shard])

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

    def _outcome(self, drawn: list[dict[str, np.ndarray]], count: int) -> Outcome:
        outcome = self.evaluate(_merged(drawn), count)
        if self._deviations:
            if self._nominal is None:
                self._nominal = np.array([self.evaluate.model.evaluate(1).columns[name][0] for name in STATE_COLUMNS])
            apart = np.column_stack([outcome.columns[name] for name in STATE_COLUMNS[:3]]) - self._nominal[:3]
            for output, axis in zip(self._deviations, rtn_axes(self._nominal), strict=True):
                outcome.columns[output.column] = (apart * axis).sum(axis=1)
        return outcome

    def _cases(self, shard: int) -> range:
        return self._shards[shard] if self.study.replay is None else range(self.study.replay, self.study.replay + 1)

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        cases = self._cases(shard)
        drawn = self._draw(cases)
        outcome, values = self._outcome(drawn, len(cases)), _merged(drawn)
        columns: dict[str, Any] = {"case": np.arange(cases.start, cases.stop)}
        for variable in self.evaluate.variables:
            columns |= variable.columns(values[variable.path])
        columns |= self.evaluate.output_columns(outcome)
        columns |= {output.column: outcome.columns[output.column] for output in self._deviations}
        if self.criteria:
            columns["success"] = within(self.criteria, outcome.columns.__getitem__, len(cases)) & outcome.statuses.ok
        tables = {"cases": make_table(columns | {"status": outcome.statuses.column()})}
        if self.sensitive:
            tables["sensitivity_sums"] = self._sensitivity_sums(cases, drawn, outcome)
        return Product(tables, outcome.statuses.counts())

    def _sensitivity_sums(self, cases: range, first: list[dict[str, np.ndarray]], a: Outcome) -> Any:
        second = self._draw(cases, second=True)
        b = self._outcome(second, len(cases)).columns
        mixed = [self._outcome([*first, replacement], len(cases)).columns for replacement in second]
        names = [output.column for output in self.outputs]
        sums = np.concatenate([sensitivity.sums_of(a.columns[n], b[n], np.array([m[n] for m in mixed])) for n in names])
        labels = {
            "column": np.repeat(names, len(mixed)),
            "factor": [each.name for each in self.dispersions] * len(names),
        }
        return make_table(labels | dict(zip(sensitivity.SUMS, sums.T, strict=True)))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        if self.study.replay is not None:
            row = run.arrow("cases").to_pylist()[0]
            details = self.evaluate.at(_merged(self._draw(self._cases(0)))).details() if row["status"] == "ok" else {}
            return Finding(f"Case {row['case']}: {row['status']}\n{format_row(row)}", {"best": row}, details)
        inputs, judged = (
            [variable.column for variable in self.evaluate.variables],
            [c.output.column for c in self.criteria],
        )
        shown = list(dict.fromkeys(judged + headline_columns(self.outputs)))
        found = describe_columns(run, "cases", list(dict.fromkeys(inputs + [output.column for output in self.outputs])))
        failed = self.cases - statuses["ok"]
        summary = {"inputs": inputs, "headline": shown, "failed": failed, "statistics": found.by_column}
        summary["covariance"] = found.covariance
        left_out = f", of which {failed:,} failed and are left out of the statistics" * (failed > 0)
        lines = [
            f"{counted(self.cases, 'sample')}{left_out}.",
            format_statistics({n: found.by_column[n] for n in shown}),
        ]
        if self.criteria:
            count = sum(int(np.count_nonzero(batch["success"])) for batch in run.batches("cases", ["success"]))
            low, high = proportion_interval(count, self.cases)
            summary["success"] = {"count": count, "probability": count / self.cases, "interval": [low, high]}
            summary["limits"] = {each.output.column: [each.low, each.high] for each in self.criteria}
            lines.append(f"Probability of success {count / self.cases:.6g} (95% interval {low:.6g} to {high:.6g}).")
        if self.sensitive:
            summary["sensitivity"] = self._indices(run)
            for name in shown[:3]:
                first, total = (summary["sensitivity"][name][kind] for kind in ("first", "total"))
                shares = ", ".join(f"{factor} {first[factor]:z.3f} ({total[factor]:z.3f})" for factor in first)
                lines.append(f"First-order (and total) indices of {name}: {shares}.")
        return Finding("\n".join(lines), summary, {"convergence": found.convergence}, failed < self.cases)

    def _indices(self, run: Run) -> dict[str, Any]:
        factors, table = [each.name for each in self.dispersions], run.arrow("sensitivity_sums", sensitivity.SUMS)
        sums = np.column_stack(table.columns).reshape(self.shards, len(self.outputs), len(factors), -1)
        found = {}
        for k, output in enumerate(self.outputs):
            first, total = (dict(zip(factors, each, strict=True)) for each in sensitivity.indices(sums[:, k]))
            found[output.column] = {"first": first, "total": total, "count": int(sums[:, k, 0, 0].sum())}
        return found


def _merged(drawn: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {path: values for each in drawn for path, values in each.items()}
