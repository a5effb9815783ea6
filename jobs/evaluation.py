"""Evaluating a bound model, and holding what it returns to the contract."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..core.errors import InputError
from .details import Detail
from .model import Model, Outcome
from .schema.outputs import Output
from .statuses import INFEASIBLE, NOT_FINITE, Statuses
from .user_code import describe

_TAKEN = ("cases", "candidates", "convergence", "history", "optima", "overview", "periods", "plots", "search")


def blank_outcome(outputs: list[Output], count: int) -> Outcome:
    return Outcome({output.column: np.full(count, np.nan) for output in outputs}, Statuses.all_ok(count))


def evaluate_cases(model: Model, arrays: Mapping[str, np.ndarray], count: int) -> Outcome:
    """The model's own outcome for cases that have these values, before its constraints are applied."""
    with np.errstate(all="ignore"):
        if model.is_users_code:
            return _guarded(model, arrays, count)
        return (model.with_values(arrays) if arrays else model).evaluate(count)


def settle(model: Model, outcome: Outcome) -> Outcome:
    """Give each case the status that it has earned, and take the outputs from those that have no answer."""
    outputs, statuses = model.outputs(), outcome.statuses
    for output in outputs:
        if not (output.optional or output.of_failure or (finite := np.isfinite(outcome.columns[output.column])).all()):
            statuses.fail(~finite, NOT_FINITE)
    answered = statuses.answered
    if not answered.all():
        for column in (output.column for output in outputs if not output.of_failure):
            if outcome.columns[column].dtype.kind == "f":
                outcome.columns[column] = np.where(answered, outcome.columns[column], np.nan)
    for name in model.constraints():
        margin = np.asarray(outcome.margins[name])
        met = (margin >= 0).all(axis=1) if margin.ndim == 2 else np.broadcast_to(margin >= 0, answered.shape)
        statuses.fail(~met, f"{INFEASIBLE}: {name}")
    return outcome


def merge(whole: Outcome, rows: np.ndarray, part: Outcome) -> None:
    """Write the outcome of some cases into that of all."""
    count = len(whole.statuses.codes)
    where = slice(None) if len(rows) == count else rows
    whole.statuses.take_failures(rows, part.statuses)
    for name in whole.columns.keys() & part.columns.keys():
        whole.columns[name][where] = part.columns[name]
    for ours, theirs, blank in (
        (whole.margins, part.margins, np.nan),
        (whole.doubts, part.doubts, False),
        (whole.exceeded, part.exceeded, np.nan),
    ):
        for name, values in theirs.items():
            if name not in ours:
                ours[name] = np.full((count, *np.shape(values)[1:]), blank)
            ours[name][where] = values


def count_doubts(outcome: Outcome) -> Counter[str]:
    """How many of the cases that are ok each doubt is about."""
    ok = outcome.statuses.ok
    return +Counter({text: int(np.count_nonzero(ok & cases)) for text, cases in outcome.doubts.items()})


def details_of(model: Model) -> tuple[dict[str, Detail], list[str]]:
    """The tables of one case, or a warning in their place: a fault in a user's tables must not cost the answer."""
    if not model.is_users_code:
        return model.details(), []
    try:
        tables = model.details()
        for name, detail in tables.items():
            if not (isinstance(detail, Detail) and name.isidentifier() and name not in _TAKEN):
                raise ValueError(
                    f'"{name}" must be a free name of letters, digits and "_", with api.curves or api.table'
                )
    except (Exception, SystemExit) as error:
        return {}, [f"The model's own tables are left out, because `details` raised {describe(error)}."]
    return tables, []


def _guarded(model: Model, arrays: Mapping[str, np.ndarray], count: int) -> Outcome:
    """A user's class may raise, or may take only single values. A batch that raises is halved down to its cases."""
    whole = blank_outcome(model.outputs(), count)
    pending = [_checked_rows(model, arrays, whole.statuses)]
    while pending:
        if not len(rows := pending.pop()):
            continue
        try:
            bound = model.with_values(_values_of(arrays, rows))
            merge(whole, rows, _within_contract(bound, bound.evaluate(len(rows)), len(rows)))
        except (Exception, SystemExit) as error:
            if len(rows) == 1:
                whole.statuses.fail(rows, describe(error))
            else:
                pending += np.array_split(rows, 2)
    whole.margins = {name: whole.margins.get(name, np.full(count, np.nan)) for name in model.constraints()}
    return whole


def _values_of(arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray | float]:
    return {path: values[rows] if len(rows) > 1 else float(values[rows[0]]) for path, values in arrays.items()}


def _checked_rows(model: Model, arrays: Mapping[str, np.ndarray], statuses: Statuses) -> np.ndarray:
    """The cases that pass the model's own check. The others fail with its message."""
    for row in range(len(statuses.codes) if type(model).check is not Model.check and arrays else 0):
        try:
            model.bind(_values_of(arrays, np.array([row])))
        except (Exception, SystemExit) as error:
            statuses.fail(row, str(error) if isinstance(error, InputError) else describe(error))
    return np.flatnonzero(statuses.ok)


def _within_contract(model: Model, outcome: object, count: int) -> Outcome:
    if not isinstance(outcome, Outcome):
        raise TypeError("evaluate must return self.outcome(count, values)")
    if outcome.margins.keys() != set(model.constraints()):
        raise ValueError(f"evaluate gives the margins {list(outcome.margins)}, and constraints {model.constraints()}")
    for output in model.outputs():
        if np.shape(outcome.columns[output.column]) != (count,):
            raise ValueError(f"{output.name} does not have one value for each of {count} cases")
    return outcome
