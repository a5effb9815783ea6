"""Bounds on a model's outputs: a pork-chop's limits, an optimiser's constraints, a criterion of success."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError, suggest
from .measures import read_bounds
from .sections import inside
from .units import Dimension


class Output(NamedTuple):
    """A numeric result of a model."""

    name: str
    dimension: Dimension
    headline: bool = False  # whether answers and plots show it

    @property
    def column(self) -> str:
        return self.dimension.column(self.name)


class Limit(NamedTuple):
    """Inclusive bounds, in the column's unit."""

    output: Output
    low: float
    high: float

    def allows(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.low) & (values <= self.high)


def find_output(name: str, outputs: list[Output]) -> Output:
    """The output with this name, written with or without its unit."""
    for output in outputs:
        if name.lower() in (output.name.lower(), output.column.lower()):
            return output
    raise InputError(f'"{name}" is not an output of this model. {suggest(name, [item.name for item in outputs])}')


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
