"""Evaluating any model for a batch of cases whose fields a study has chosen."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.errors import InputError
from ..core.sky import timescales
from .model import Model, Outcome
from .schema import units
from .schema.limits import Output
from .schema.measures import Measure
from .schema.paths import assign, measured_fields
from .schema.sections import inside
from .statuses import Statuses

_MOST_VARIANTS_CHECKED = 200


@dataclass(frozen=True)
class Variable:
    """A field that a study varies. Its values are in core's units; without a measure, they index `choices`."""

    path: str
    measure: Measure | None
    typical: Sequence[Any]  # a value for checking the job; for a field that is not batched, each known one
    choices: Sequence[Any] = ()
    labels: Sequence[str] = ()

    @property
    def column(self) -> str:
        return self.measure.dimension.column(self.path) if self.measure else self.path

    @property
    def batched(self) -> bool:
        return self.measure is not None and self.measure.batched

    def setting(self, value: Any) -> Any:
        """One value, as the field holds it."""
        if self.measure is None:
            return self.choices[int(value)]
        return int(value) if self.measure.dimension == units.COUNT else float(value)

    def columns(self, values: np.ndarray, shown: np.ndarray | None = None) -> dict[str, Any]:
        """The table's columns for these values; `shown` holds them in the column's unit, free of rounding."""
        if self.measure is None:
            return {self.path: pa.DictionaryArray.from_arrays(values.astype(np.int32), pa.array(self.labels))}
        dates = {f"{self.path}_utc": timescales.utc_timestamps(values)} if self.measure.dimension == units.DATE else {}
        return dates | {self.column: self.measure.from_core(values) if shown is None else shown}


class Binding:
    """A model and the fields to vary. Making one checks that they fit, and raises InputError if not."""

    def __init__(self, model: Model, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        self.model = assign(model, {variable.path: variable.setting(variable.typical[0]) for variable in variables})
        shaping = [variable for variable in variables if not variable.batched]
        variants = [{variable.path: variable.setting(value)} for variable in shaping for value in variable.typical[1:]]
        outputs, self.seconds_per_case = {}, 0.0
        for changes in itertools.islice([{}, *variants], _MOST_VARIANTS_CHECKED):
            variant = assign(self.model, changes) if changes else self.model
            with inside("model"):
                variant.check()
                outputs |= {output.column: output for output in variant.outputs()}
            self.seconds_per_case = max(self.seconds_per_case, variant.seconds_per_case())
        self.outputs: list[Output] = list(outputs.values())

    @functools.cached_property
    def _prepared(self) -> Model:
        return self.model.prepared()

    def at(self, values: Mapping[str, Any]) -> Model:
        """The model of one case."""
        return assign(
            self._prepared, {each.path: each.setting(np.ravel(values[each.path])[0]) for each in self.variables}
        )

    def __call__(self, values: Mapping[str, np.ndarray], count: int) -> Outcome:
        """A value outside its field's domain fails its own case."""
        statuses = Statuses.all_ok(count)
        for variable in self.variables:
            if variable.measure is not None:
                allowed = variable.measure.allows(variable.measure.from_core(values[variable.path]))
                if not allowed.all():
                    statuses.fail(~allowed, f"{variable.path} is not {variable.measure.domain}")
        columns = {output.column: np.full(count, np.nan) for output in self.outputs}
        for rows, model in self._groups(values, statuses):
            arrays = {variable.path: values[variable.path][rows] for variable in self.variables if variable.batched}
            with np.errstate(all="ignore"):
                found = assign(model, arrays).evaluate(len(rows))
            statuses.take_failures(rows, found.statuses)
            ok = found.statuses.ok
            for name in columns.keys() & found.columns.keys():
                if len(rows) == count and ok.all():
                    columns[name][:] = found.columns[name]
                else:
                    columns[name][rows[ok]] = found.columns[name][ok]
        return Outcome(columns, statuses)

    def _groups(self, values: Mapping[str, np.ndarray], statuses: Statuses) -> list[tuple[np.ndarray, Model]]:
        """The cases that agree in every field that is not batched, and a model with those fields set."""
        rows, shaping = np.flatnonzero(statuses.ok), [variable for variable in self.variables if not variable.batched]
        if not shaping or not len(rows):
            return [(rows, self._prepared)] if len(rows) else []
        keys, group = np.unique([values[variable.path][rows] for variable in shaping], axis=1, return_inverse=True)
        members = np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
        groups = []
        for key, chosen in zip(keys.T, members, strict=True):
            model = assign(
                self.model, {each.path: each.setting(value) for each, value in zip(shaping, key, strict=True)}
            )
            try:
                model.check()
                groups.append((chosen, model))
            except InputError as error:
                statuses.fail(chosen, str(error))
        return groups

    def output_columns(self, outcome: Outcome) -> dict[str, Any]:
        """The outputs for a table, with each date in UTC as well, and without those that are varied fields."""
        columns, varied = {}, {variable.column for variable in self.variables}
        for output in (output for output in self.outputs if output.column not in varied):
            values = outcome.columns[output.column]
            if output.dimension == units.DATE:
                columns[f"{output.name}_utc"] = timescales.utc_timestamps(timescales.from_mjd(values))
            columns[output.column] = values
        return columns


def nested_keys(raw: Mapping[str, Any], model: Model, prefix: str = "") -> dict[str, Any]:
    """A `vary` table by dotted paths, whether or not TOML took their dots for nesting."""
    fields, found = measured_fields(model), {}
    for key, value in raw.items():
        inner = isinstance(value, dict) and value and all(isinstance(item, dict | list) for item in value.values())
        path = (prefix + key).removeprefix("model.")
        if inner and any(
            word in value and f"{path}.{word}" not in fields for word in ("fields", "sigma", "covariance")
        ):
            inner = False  # a table of correlated errors
        found |= nested_keys(value, model, f"{path}.") if inner and path not in fields else {path: value}
    return found
