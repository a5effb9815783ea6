"""Finding varied keys that change nothing, whatever the model says that it reads, by running a few more cases."""

from collections.abc import Mapping

import numpy as np

from .binding import Binding
from .model import Outcome
from .variables import Variable

_QUICK_SECONDS = 0.002  # cases that are cheap enough for the closer look alone
_CLOSER_LOOK = 16  # points all over the study's range, for a key that the first look found no effect of


def inert_keys(binding: Binding, values: Mapping[str, np.ndarray], outcome: Outcome) -> list[str]:
    """A warning for each, given the study's first cases and their outcome. It reads only the very first of them."""
    keys = list(dict.fromkeys(variable.key for variable in binding.variables if variable.varies))
    base = np.flatnonzero(outcome.statuses.answered[:1])
    if not (keys and binding.model.may_run_extra_cases and (len(base) or binding.seconds_per_case < _QUICK_SECONDS)):
        return []
    if len(base):
        keys = _unmoved(binding, keys, {path: each[base] for path, each in values.items()}, outcome, base)
    if keys:
        random = np.random.default_rng(0)
        points = {variable.path: _scattered(variable, random) for variable in binding.variables}
        outcome = binding(points, _CLOSER_LOOK)
        keys = _unmoved(binding, keys, points, outcome, np.arange(_CLOSER_LOOK)) * bool(outcome.statuses.answered.any())
    return [
        f"{key} seems to have no effect: moving it across its range changed no output of the cases tried."
        for key in keys
    ]


def _scattered(variable: Variable, random: np.random.Generator) -> np.ndarray:
    """The two extremes, and then values in between."""
    low, high = variable.extremes
    between = (
        random.uniform(low, high, _CLOSER_LOOK) if variable.batched else random.choice(variable.typical, _CLOSER_LOOK)
    )
    return np.array([low, high, *between[2:]], float)


def _unmoved(
    binding: Binding, keys: list[str], points: Mapping[str, np.ndarray], outcome: Outcome, rows: np.ndarray
) -> list[str]:
    """The keys whose fields can go to the far end of their range at every point, and leave its row as it was."""
    moving, tried = (
        np.repeat(keys, len(rows)),
        {path: np.tile(each, len(keys)).astype(float) for path, each in points.items()},
    )
    for variable in binding.variables:
        (low, high), now = variable.extremes, tried[variable.path]
        np.copyto(now, np.where(now - low > high - now, low, high), where=moving == variable.key)
    found, rows = binding(tried, len(moving)), np.tile(rows, len(keys))
    same = (
        np.array(found.statuses.names)[found.statuses.codes]
        == np.array(outcome.statuses.names)[outcome.statuses.codes[rows]]
    )
    for name in found.columns.keys() - {variable.column for variable in binding.variables}:
        same &= np.isclose(found.columns[name], outcome.columns[name][rows], rtol=0, atol=0, equal_nan=True)
    return [key for key in keys if same[moving == key].all()]
