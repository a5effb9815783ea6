"""What a target segment may vary, and what it must achieve."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from ....core.conics.equinoctial import TURN
from ....core.errors import InputError
from ...schema import units
from ...schema.limits import Limit, reversed_arc_advice, turned_towards
from ...schema.measures import Measure
from ...schema.outputs import Output
from ...schema.paths import Field
from ...schema.sections import Section, inside
from .flight import Flight
from .quantities import CONE_TIPS, QUANTITIES, Asked, wrapped

_STEPS = {"speed": 0.01, "length": 10.0, "time": 300.0, "date": 300.0, "angle": 0.02, "mass": 10.0}
"""A modest change in a field of each dimension, in core's units: the corrector's first step."""
_TOLERANCES = {"speed": 1e-7, "length": 1e-3, "time": 1e-3, "angle": 1e-7, "mass": 1e-4, "angular rate": 1e-12}
"""The default tolerance of an aim of each dimension, in core's units."""
_OTHER_STEP, _OTHER_TOLERANCE = 0.01, 1e-7  # for any other dimension; the step is a share of the field's value


class VariedField(Section):
    """A field of an inner segment. Its bounds are read against that field."""

    field: str
    min: Any = None
    max: Any = None
    max_step: Any = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, raw: Any) -> Any:
        return super()._known_keys({"field": raw} if isinstance(raw, str) else raw)  # pyright: ignore

    def limits(self, found: Field) -> tuple[float, float, float]:
        """The least and greatest value, and a modest change."""
        measure = found.measure
        usual = _STEPS.get(measure.dimension.name, _OTHER_STEP * abs(np.mean(found.value)) or _OTHER_STEP)
        with inside("min"):
            low = measure.to_core(max(measure.least, measure.above)) if self.min is None else measure.read(self.min)
        with inside("max"):
            high = measure.to_core(measure.most) if self.max is None else measure.read(self.max)
            if not low < high:
                raise InputError("is not above min. Swap them.")
        with inside("max_step"):
            return (
                float(low),
                float(high),
                usual if self.max_step is None else Measure(measure.spread, above=0).read(self.max_step),
            )


class Bounded(Asked):
    """A quantity that may have limits."""

    min: Any = None
    max: Any = None

    @model_validator(mode="after")
    def _read_values(self) -> Self:
        for key in self.known_keys():
            if (measure := self.measure_of(key)) and getattr(self, key) is not None:
                with inside(key):
                    vars(self)[key] = measure.read_field(getattr(self, key))
        return self

    def measure_of(self, key: str) -> Measure | None:
        if key not in ("equals", "min", "max", "tolerance"):
            return None
        return Measure(self.definition.dimension, above=0 if key == "tolerance" else -np.inf)

    @property
    def limits(self) -> list[tuple[int, Any]]:
        """Each with the side on which it allows values."""
        return [(side, bound) for side, bound in ((1, self.min), (-1, self.max)) if bound is not None]

    def comparable(self, values: np.ndarray) -> np.ndarray:
        """Values of its quantity, as they are to be compared with its limits."""
        is_arc = self.definition.wraps and len(self.limits) == 2
        return turned_towards(values, self.min, self.max, TURN) if is_arc else values

    def output(self, name: str) -> Output:
        return Output(name, self.definition.dimension, headline=True, wraps_from=self.definition.wraps_from)

    def limit(self, name: str) -> Limit:
        """Its bounds as a study would hold them, on an output of this name."""
        low, high = -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max
        return Limit(output := self.output(name), *(float(output.in_column_unit(each)) for each in (low, high)))

    def limit_warnings(self, path: str) -> list[str]:
        if not (self.limits and self.definition.wraps):
            return []
        limit = self.limit(f"The {self.quantity} of model.{path}")
        if limit.low > limit.high:
            return [f"model.{path} has a min above its max, which no case meets. {reversed_arc_advice(limit.output)}"]
        return limit.range_warnings()


class Aim(Bounded):
    equals: Any = None
    tolerance: Any = None

    def check_combination(self) -> None:
        if (self.equals is None) == (self.min is None and self.max is None):
            raise InputError("needs either equals, or min and max. Give one of them.")

    @property
    def label(self) -> str:
        return f"{self.quantity} at {self.at}" if self.at else self.quantity

    @property
    def allowed(self) -> Any:
        if self.tolerance is None:
            return _TOLERANCES.get(self.definition.dimension.name, _OTHER_TOLERANCE)
        return self.tolerance

    def miss(self, flight: Flight) -> np.ndarray:
        """How far the quantity is beyond what is wanted, in core's units."""
        value = self.comparable(self.definition.value(self.view(flight)))
        if self.equals is None:
            return value - np.clip(value, self.min, self.max)
        return wrapped(value - self.equals) if self.definition.wraps else value - self.equals

    def errors(self, flight: Flight, at_tip: bool) -> list[np.ndarray]:
        """An equality's error over its tolerance: of two components, if it aims `at_tip` of a cone."""
        if not at_tip:
            return [self.miss(flight) / self.allowed] * (self.equals is not None)
        *names, factor = CONE_TIPS[self.quantity.lower()]
        return [factor * QUANTITIES[name].value(self.view(flight)) / self.allowed for name in names]

    def margins(self, flight: Flight) -> list[np.ndarray]:
        value = self.comparable(self.definition.value(self.view(flight)))
        return [side * (value - bound) / self.allowed for side, bound in self.limits]

    @property
    def at_tip(self) -> bool:
        return self.quantity.lower() in CONE_TIPS and self.equals is not None and not np.any(self.equals)

    def describe(self, miss: float) -> str:
        dimension: units.Dimension = self.definition.dimension
        off = f"is off by {miss / dimension.to_core:.4g} {dimension.unit}".strip()
        return f"{self.label} {off if np.isfinite(miss) else 'is undefined'}"
