"""The fields that a study varies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.errors import InputError
from ..core.sky import timescales
from .model import Model
from .schema import units
from .schema.measures import Measure
from .schema.paths import measured_fields


@dataclass(frozen=True)
class Variable:
    """A field that a study varies. Its values are in core's units; without a measure, they index `choices`."""

    path: str
    measure: Measure | None
    typical: Sequence[Any]  # a value for checking the job; for a field that is not batched, each known one
    choices: Sequence[Any] = ()
    labels: Sequence[str] = ()
    ends: Sequence[float] = ()  # of a number: about the least and the greatest value that it takes
    key: str = ""  # where the job asks for it, such as study.vary.orbit

    @property
    def column(self) -> str:
        return self.measure.dimension.column(self.path) if self.measure else self.path

    @property
    def shown_column(self) -> str:
        """The one that people read: of a date, that in UTC."""
        return f"{self.path}_utc" if self.measure and self.measure.dimension == units.DATE else self.column

    @property
    def batched(self) -> bool:
        return self.measure is not None and self.measure.batched

    @property
    def extremes(self) -> list[Any]:
        """Two values of its domain that lie far apart, or one twice if it takes no other."""
        known = np.array([*self.typical, *self.ends])
        allowed = known[~self.outside_domain(known)].tolist() or known.tolist()
        return [min(allowed), max(allowed)]

    @property
    def varies(self) -> bool:
        return len({*self.typical, *self.ends}) > 1

    def outside_domain(self, values: np.ndarray) -> np.ndarray:
        if self.measure is None:
            return np.zeros(len(values), bool)
        return ~self.measure.allows(self.measure.from_core(values))

    @property
    def domain_fault(self) -> str:
        """The status of a case whose value is outside the domain."""
        return f"{self.path} is not {self.measure.domain if self.measure else 'listed'}"

    def setting(self, value: Any) -> Any:
        """One value, as the field holds it."""
        if self.measure is None:
            return self.choices[int(value)]
        return int(value) if self.measure.dimension == units.COUNT else float(value)

    def columns(self, values: np.ndarray, shown: np.ndarray | None = None) -> dict[str, Any]:
        """The table's columns for these values; `shown` holds them in the column's unit, free of rounding."""
        if self.measure is None:
            used, codes = np.unique(values.astype(np.int64), return_inverse=True)  # or each part would store them all
            labels = pa.array([self.labels[k] for k in used.tolist()], pa.string())
            return {self.path: pa.DictionaryArray.from_arrays(codes.astype(np.int32), labels)}
        dates = {f"{self.path}_utc": timescales.utc_timestamps(values)} if self.measure.dimension == units.DATE else {}
        return dates | {self.column: self.measure.from_core(values) if shown is None else shown}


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
        entries = nested_keys(value, model, f"{path}.") if inner and path not in fields else {path: value}
        for twice in (each for each in entries if each in found):
            raise InputError("is given twice, in two spellings. Keep one.", f"study.vary.{twice}")
        found |= entries
    return found
