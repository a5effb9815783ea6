"""Bounds on a model's outputs: a pork-chop's limits, an optimiser's constraints, a criterion of success."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.jit.lanes import Real
from .measures import read_bounds
from .outputs import Output, find_output
from .sections import inside


def turned_towards(values: np.ndarray, low: Real, high: Real, turn: float) -> np.ndarray:
    """Angles, each moved by whole turns to lie between the bounds, or else as near to them as it can."""
    return values - turn * np.rint((values - 0.5 * (low + high)) / turn)


class Limit(NamedTuple):
    """Inclusive bounds, in the column's unit. Two bounds on an output that wraps are an arc, from `low` upwards."""

    output: Output
    low: float
    high: float

    @property
    def _is_arc(self) -> bool:
        return self.output.wraps_from is not None and math.isfinite(self.high - self.low)

    def comparable(self, values: np.ndarray) -> np.ndarray:
        """The output's values, as they are to be compared with the bounds."""
        return turned_towards(values, self.low, self.high, self.output.turn) if self._is_arc else values

    def allows(self, values: np.ndarray) -> np.ndarray:
        values = self.comparable(values)
        return (values >= self.low) & (values <= self.high)

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """How far each value is outside the bounds; negative within them."""
        values = self.comparable(values)
        return np.maximum(self.low - values, values - self.high)

    @property
    def in_range(self) -> list[float]:
        """The bounds among the column's own values. Of an arc through the wrap, the first is the greater."""
        least, turn = self.output.wraps_from, self.output.turn
        if least is None or not self._is_arc:
            return [self.low, self.high]
        if self.high - self.low >= turn:
            return [least, least + turn]
        low, high = (bound - turn * math.floor((self.low - least) / turn) for bound in (self.low, self.high))
        return [low, high - turn * (high > least + turn)]

    @property
    def spans_wrap(self) -> bool:
        return self.in_range[0] > self.in_range[1]

    def range_warnings(self) -> list[str]:
        """Of one bound alone, which is compared as a plain number, where the output never gets."""
        output, least = self.output, self.output.wraps_from
        bound = self.low if math.isfinite(self.low) else self.high
        if least is None or self._is_arc or least < bound < least + output.turn:
            return []
        unit = output.dimension.unit
        return [
            f"{output.name} runs from {least:g} to {least + output.turn:g} {unit}, so its one bound of {bound:g} "
            f"{unit} tells no cases apart. Give both min and max, which are compared modulo a turn."
        ]


def reversed_arc_advice(output: Output) -> str:
    turn = f"{output.turn:g} {output.dimension.unit}"
    return f"Swap them, or for the arc that runs up from min through the wrap, add {turn} to max."


def read_limits(raw: Mapping[str, Any], outputs: list[Output]) -> list[Limit]:
    limits = []
    for name, bounds in raw.items():
        with inside(name):
            output = find_output(name, outputs)
            advice = "Swap them." if output.wraps_from is None else reversed_arc_advice(output)
            limits.append(Limit(output, *read_bounds(bounds, output.dimension, advice)))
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
            values = limit.comparable(column(limit.output.column))
            for side, bound in ((-1.0, limit.low), (1.0, limit.high)):
                if np.isfinite(bound):
                    total += np.maximum(side * (values - bound), 0.0) / (abs(bound) or 1.0)
        return total


def limit_warnings(limits: list[Limit]) -> list[str]:
    return [text for limit in limits for text in (limit.output.if_limited, *limit.range_warnings()) if text]
