"""Numeric and date fields. Each knows its dimension and domain, so that any study can vary it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator
from pydantic_core import core_schema

from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky import timescales
from . import units
from .dates import read_date
from .sections import check_keys, read_key
from .units import Dimension, shown


class Free(float):
    """A field written as { min, max }, which is left to the optimiser. As a number it is the midpoint."""

    low: float
    high: float
    step: float  # of which it takes whole multiples only, or 0

    def __new__(cls, low: float, high: float, step: float = 0.0) -> "Free":
        free = super().__new__(cls, 0.5 * (low + high))
        free.low, free.high, free.step = low, high, step
        return free

    def __reduce__(self) -> tuple[type, tuple[float, float, float]]:
        return Free, (self.low, self.high, self.step)


@dataclass(frozen=True)
class Measure:
    """Marks a field as a quantity. The bounds are in the dimension's unit, and the value in core's.

    A field that is `batched` may hold an array with a value for each case. Any other shapes the computation,
    so cases that differ in it are evaluated apart.
    """

    dimension: Dimension
    above: float = -math.inf
    least: float = -math.inf
    most: float = math.inf
    batched: bool = True

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read_field)

    def read_field(self, raw: Any) -> float:
        if not isinstance(raw, Mapping):
            return self.read(raw)
        if not raw or not raw.keys() <= {"min", "max", "integer"}:
            raise InputError("is a table. Write one value, or { min, max }. Axes and distributions go in the study.")
        low, high = read_key(raw, "min", self.read), read_key(raw, "max", self.read)
        if not low < high:
            raise InputError(f"min ({raw['min']}) is not below max ({raw['max']}). Swap them, or write one value.")
        if not isinstance(is_whole := raw.get("integer", False), bool):
            raise InputError("must be true or false.", "integer")
        return Free(low, high, self._whole_step(raw) if is_whole else 0.0)

    def _whole_step(self, raw: Mapping[str, Any]) -> float:
        """One of the unit that the bounds are written in, in core's units."""
        if self.dimension == units.DATE:
            raise InputError("is not for a date. Remove it, or sweep the dates in a grid.", "integer")
        (low, unit), (high, other_unit) = (self.dimension.split(raw[key]) for key in ("min", "max"))
        if unit != other_unit or not (low.is_integer() and high.is_integer()):
            raise InputError("needs a min and a max that are whole numbers of one unit. Write them so.", "integer")
        return self.dimension.per(unit) * self.dimension.to_core

    def read(self, raw: Any) -> float:
        """One value of a job file, in core's units."""
        if self.dimension == units.DATE:
            return read_date(raw).tdb
        value = self.read_in_unit(raw)
        return int(value) if self.dimension == units.COUNT else value * self.dimension.to_core

    def read_in_unit(self, raw: Any) -> float:
        """One value of a job file, as its column would hold it."""
        if self.dimension == units.DATE:
            return self.from_core(read_date(raw).tdb)
        value = self.dimension.read(raw)
        if not self.allows(value):
            raise InputError(f"{shown(raw)} is out of range. It must be {self.domain}.")
        return value

    def allows(self, value: Real) -> Any:
        """Whether values in the dimension's unit lie in the domain."""
        whole = value == np.rint(value) if self.dimension == units.COUNT else np.isfinite(value)
        return whole & (value > self.above) & (value >= self.least) & (value <= self.most)

    @property
    def domain(self) -> str:
        bounds = ("above", self.above), ("at least", self.least), ("at most", self.most)
        terms = [
            f"{word} {bound:,.12g} {self.dimension.unit}".strip() for word, bound in bounds if abs(bound) < math.inf
        ]
        return " and ".join(["a whole number"] * (self.dimension == units.COUNT) + terms) or "finite"

    @property
    def spread(self) -> Dimension:
        """The dimension of a difference between two values."""
        return units.SECONDS if self.dimension == units.DATE else self.dimension

    def to_core(self, value: Real) -> Real:
        return timescales.from_mjd(value) if self.dimension == units.DATE else value * self.dimension.to_core

    def from_core(self, value: Real) -> Real:
        return timescales.mjd(value) if self.dimension == units.DATE else value / self.dimension.to_core


class Offset(list[Any]):
    """Three lengths and three speeds."""

    MEASURES = (Measure(units.LENGTH),) * 3 + (Measure(units.SPEED),) * 3

    @classmethod
    def read(cls, raw: Any) -> "Offset":
        if not isinstance(raw, list) or len(raw) != 6:
            raise InputError("must be a list of three lengths and three speeds.")
        return cls(read_key({str(k): raw[k]}, str(k), each.read_field) for k, each in enumerate(cls.MEASURES))


def count(least: int, most: float) -> Measure:
    return Measure(units.COUNT, least=least, most=most, batched=False)


def of_length(length: int) -> BeforeValidator:
    def check(raw: Any) -> Any:
        if not isinstance(raw, list) or len(raw) != length:
            found = f"has {len(raw)} values" if isinstance(raw, list) else f"is {shown(raw)}"
            raise InputError(f"{found}. Write a list of {length}.")
        return raw

    return BeforeValidator(check)


def read_bounds(raw: Any, dimension: Dimension, if_reversed: str = "Swap them.") -> tuple[float, float]:
    """A { min, max } table with one or both keys, in the dimension's unit."""
    check_keys(raw, ["min", "max"])
    if not raw:
        raise InputError("is empty. Give min, max or both.")
    read = Measure(dimension).read_in_unit
    low = read_key(raw, "min", read) if "min" in raw else -math.inf
    high = read_key(raw, "max", read) if "max" in raw else math.inf
    if low > high:
        raise InputError(f"min ({raw['min']}) is above max ({raw['max']}). {if_reversed}")
    return float(low), float(high)


# In a model that a study has varied, a batched field holds an array.
Number = Annotated[Real, Measure(units.NUMBER)]
Length = Annotated[Real, Measure(units.LENGTH)]
Distance = Annotated[Real, Measure(units.LENGTH, above=0)]
Speed = Annotated[Real, Measure(units.SPEED)]
Angle = Annotated[Real, Measure(units.ANGLE)]
Epoch = Annotated[Real, Measure(units.DATE)]
Mass = Annotated[Real, Measure(units.MASS, above=0)]
FlightTime = Annotated[Real, Measure(units.DAYS, above=0)]
Position = Annotated[list[Length], of_length(3)]
Velocity = Annotated[list[Speed], of_length(3)]
