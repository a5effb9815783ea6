"""The one way for a study to vary a model: checked against what the model reads, and evaluated under its contract."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.sky import timescales
from .details import dated
from .evaluation import blank_outcome, evaluate_cases, merge, settle
from .model import RESERVED_COLUMNS, Model, Outcome
from .schema import units
from .schema.outputs import Output
from .schema.paths import covering, ignored_keys, no_effect, unread_warnings
from .schema.sections import Ignored, inside
from .statuses import Statuses
from .variables import Variable

_MOST_VARIANTS_CHECKED = 200
CASE = "#case"
"""The key under which a study may pass the cases' numbers among the values. No field has that path."""


class Binding:
    """A model and the fields to vary. Making one checks that they fit, and raises InputError if not.

    `model` has each field at its typical value. With `about_nominal`, every case is solved as a neighbour of that
    one. Otherwise each is solved as it would be alone, and as a neighbour only if its solver gives up.
    """

    def __init__(self, model: Model, variables: Sequence[Variable] = (), about_nominal: bool = False) -> None:
        self.variables, self._about_nominal = list(variables), about_nominal
        self.variants = variants_of(model, variables)
        self.model = self.variants[0]
        self.outputs = list({each.column: each for variant in self.variants for each in _outputs(variant)}.values())
        self.seconds_per_case = max(variant.seconds_per_case() for variant in self.variants)
        self.warnings = review(model, self.variants, variables)

    @functools.cached_property
    def _nominal(self) -> Model:
        return self.model.as_nominal(self._about_nominal)

    def at(self, values: Mapping[str, Any]) -> Model:
        """The model of one case."""
        settings = {each.path: each.setting(np.ravel(values[each.path])[0]) for each in self.variables}
        return (self._nominal if self._about_nominal else self.model).with_values(settings)

    def __call__(self, values: Mapping[str, np.ndarray], count: int) -> Outcome:
        """A value outside its field's domain fails its own case."""
        outcome = self._evaluate(self._nominal if self._about_nominal else self.model, values, count)
        again = np.flatnonzero(outcome.statuses.abandoned)
        if len(again) and not self._about_nominal and self._nominal is not self.model:
            retried = self._evaluate(self._nominal, {path: each[again] for path, each in values.items()}, len(again))
            outcome.statuses.codes[again] = 0
            merge(outcome, again, retried)
        return outcome

    def _evaluate(self, model: Model, values: Mapping[str, np.ndarray], count: int) -> Outcome:
        outcome = blank_outcome(self.outputs, count)
        for variable in self.variables:
            if (outside := variable.outside_domain(values[variable.path])).any():
                outcome.statuses.fail(outside, variable.domain_fault)
        for rows, shaped in self._groups(model, values, outcome.statuses):
            arrays = {variable.path: values[variable.path][rows] for variable in self.variables if variable.batched}
            numbered = shaped.numbered(values[CASE][rows]) if CASE in values else shaped
            merge(outcome, rows, settle(shaped, evaluate_cases(numbered, arrays, len(rows))))
        for name in (name for name in model.constraints() if name not in outcome.margins):
            outcome.margins[name] = np.full(count, np.nan)
        return outcome

    def _groups(
        self, model: Model, values: Mapping[str, np.ndarray], statuses: Statuses
    ) -> list[tuple[np.ndarray, Model]]:
        """The cases that agree in every field that is not batched, and a model with those fields set."""
        rows, shaping = np.flatnonzero(statuses.ok), [variable for variable in self.variables if not variable.batched]
        if not shaping or not len(rows):
            return [(rows, model)] if len(rows) else []
        keys, group = np.unique([values[variable.path][rows] for variable in shaping], axis=1, return_inverse=True)
        members = np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
        typical, groups = {each.path: each.setting(each.typical[0]) for each in self.variables}, []
        for key, chosen in zip(keys.T, members, strict=True):
            settings = {each.path: each.setting(value) for each, value in zip(shaping, key, strict=True)}
            try:
                groups.append((chosen, model.bind(typical | settings)))
            except InputError as error:
                statuses.fail(chosen, str(error))
        return groups

    def output_columns(self, outcome: Outcome) -> dict[str, Any]:
        """The outputs for a table, with each date in UTC as well, and without those that are varied fields."""
        columns, varied = {}, {variable.column for variable in self.variables}
        for output in (output for output in self.outputs if output.column not in varied):
            values = np.asarray(outcome.columns[output.column], float)
            if output.dimension == units.DATE:
                columns |= dated(output.name, timescales.from_mjd(values))
            columns[output.column] = values
        return columns


def variants_of(model: Model, variables: Sequence[Variable]) -> list[Model]:
    """The model at the variables' typical values, and then at each other known value of one that shapes it."""
    typical = {variable.path: variable.setting(variable.typical[0]) for variable in variables}
    changes = ({each.path: each.setting(value)} for each in variables for value in each.typical[1:])
    with inside("model"):
        return [
            model.bind(typical | each)
            for each in itertools.islice(itertools.chain([{}], changes), _MOST_VARIANTS_CHECKED)
        ]


def review(written: Model, variants: list[Model], variables: Sequence[Variable]) -> list[str]:
    """The warnings of a model that a study varies so. Raises InputError if it varies a key that is never read."""
    unread = _never_read(variants, variables)
    for variable in variables:
        if variable.varies and (ignored := covering(unread, variable.path)):
            key = variable.key if variable.key.endswith(variable.path) else f"{variable.key}: {variable.path}"
            raise no_effect(ignored).inside(key)
    varied = {variable.path for variable in variables if variable.varies}
    own = [sentence for variant in variants for sentence in variant.warnings(varied)]
    return list(dict.fromkeys(unread_warnings(written, unread, "model") + own))


def _never_read(variants: list[Model], variables: Sequence[Variable]) -> list[Ignored]:
    """The keys that every case ignores, and for the same reason, as far as the variants and the extremes show."""
    first, *others = (ignored_keys(model) for model in variants)
    for side in (0, 1) if variables else ():
        try:
            others.append(
                ignored_keys(variants[0].with_values({v.path: v.setting(v.extremes[side]) for v in variables}))
            )
        except InputError:
            continue  # such a case will fail by itself
    return [each for each in first if all(each in other for other in others)]


def _outputs(model: Model) -> list[Output]:
    with inside("model"):
        outputs = model.outputs()
        columns = [
            *(RESERVED_COLUMNS if model.is_users_code else ("case", "status")),
            *(output.column for output in outputs),
        ]
        for column in (column for column in columns if columns.count(column) > 1):
            raise InputError(f"would have two columns called {column}. Rename that output.")
    return outputs
