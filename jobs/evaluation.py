"""Evaluating a bound model, and holding what it returns to the contract."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..core import interrupts
from ..core.errors import InputError
from .details import Detail
from .model import Model, Outcome
from .schema.outputs import Output
from .statuses import INFEASIBLE, NOT_FINITE, Statuses


def blank_outcome(outputs: list[Output], count: int) -> Outcome:
    return Outcome({output.column: np.full(count, np.nan) for output in outputs}, Statuses.all_ok(count))


def evaluate_cases(model: Model, arrays: Mapping[str, np.ndarray], count: int) -> Outcome:
    """The model's own outcome for cases that have these values, before its constraints are applied."""
    interrupts.check()
    with np.errstate(all="ignore"):
        return (model.with_values(arrays) if arrays else model).evaluate(count)


def settle(model: Model, outcome: Outcome) -> Outcome:
    """Give each case the status that it has earned, and take the outputs from those that have no answer."""
    outputs, statuses = model.outputs(), outcome.statuses
    for output in outputs:
        if not (output.optional or output.of_failure or (finite := np.isfinite(outcome.columns[output.column])).all()):
            statuses.fail(~finite, NOT_FINITE)
    answered = statuses.answered
    if not answered.all():
        for column in (output.column for output in outputs if not (output.of_failure or output.outlives)):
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
    whole.remains |= part.remains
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
    try:
        return model.details(), []
    except InputError as error:
        if not model.is_users_code:
            raise
        return {}, [f"The model's own tables are left out, because `details` {error}"]
