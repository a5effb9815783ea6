"""Bounds on a model's outputs: a pork-chop's limits, an optimiser's constraints, a criterion of success."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .measures import read_bounds
from .outputs import Output, find_output
from .sections import inside


class Limit(NamedTuple):
    """Inclusive bounds, in the column's unit."""

    output: Output
    low: float
    high: float

    def allows(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.low) & (values <= self.high)


def read_limits(raw: Mapping[str, Any], outputs: list[Output]) -> list[Limit]:
    limits = []
    for name, bounds in raw.items():
        with inside(name):
            output = find_output(name, outputs)
            limits.append(Limit(output, *read_bounds(bounds, output.dimension)))
    return limits


def within(limits: list[Limit], column: Callable[[str], np.ndarray], count: int) -> np.ndarray:
    """Which rows meet every limit. NaN meets none."""
    allowed = np.ones(count, bool)
    for limit in limits:
        allowed &= limit.allows(column(limit.output.column))
    return allowed


class Preference(NamedTuple):
    """How a study wants a model to choose, where a case has several answers: within the limits first, then by cost."""

    limits: list[Limit]
    objective: Output | None = None
    sign: float = 1.0
    other_objectives: tuple[str, ...] = ()  # as the job names them

    def excess(self, column: Callable[[str], np.ndarray], count: int) -> np.ndarray:
        """How far each row is outside the limits, each relative to its bound."""
        total = np.zeros(count)
        for limit in self.limits:
            for side, bound in ((-1.0, limit.low), (1.0, limit.high)):
                if np.isfinite(bound):
                    total += np.maximum(side * (column(limit.output.column) - bound), 0.0) / (abs(bound) or 1.0)
        return total


def limit_warnings(limits: list[Limit]) -> list[str]:
    return [limit.output.if_limited for limit in limits if limit.output.if_limited]
