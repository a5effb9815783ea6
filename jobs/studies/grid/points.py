"""The points of a grid: the product or the zip of axes, or the rows of a table."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ...model import Model
from ...schema.axes import Axis, read_axis
from ...schema.files import Folder
from ...schema.paths import find_field, find_reader, measured_fields
from ...schema.sections import inside, read_key
from ...schema.units import shown
from ...variables import Variable

MOST_TYPICAL = 50


@dataclass(frozen=True)
class Series:
    """The values that one field takes."""

    variable: Variable
    size: int
    source: Axis | np.ndarray

    def at(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Values in core's units, and in the column's if they were given so."""
        if isinstance(self.source, Axis):
            return self.source.values(index), self.source.column(index)
        return self.source[index], None


@dataclass(frozen=True)
class Points:
    series: list[Series]
    zipped: bool
    labels: dict[str, pa.Array] = field(default_factory=dict)  # columns of a table, which the results carry
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.series[0].size,) if self.zipped else tuple(each.size for each in self.series)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def model_at(self, model: Model, case: int) -> Model:
        """Raises InputError if that point makes no model."""
        values, settings = self.at(np.array([case]))[0], {}
        for variable in (each.variable for each in self.series):
            if variable.outside_domain(values[variable.path]).any():
                raise InputError(variable.domain_fault)
            settings[variable.path] = variable.setting(values[variable.path][0])
        with inside("model"):
            return model.bind(settings)

    def at(self, cases: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Each field's values, and the table's columns for them. The last axis runs fastest."""
        indices = [cases] * len(self.series) if self.zipped else np.unravel_index(cases, self.shape)
        values, columns = {}, {name: column.take(cases) for name, column in self.labels.items()}
        for each, index in zip(self.series, indices, strict=True):
            values[each.variable.path], shown_values = each.at(index)
            columns |= each.variable.columns(values[each.variable.path], shown_values)
        return values, columns


def read_series(path: str, raw: Any, model: Model, folder: Folder) -> Series:
    key = f"study.vary.{path}"
    reader = None if path in measured_fields(model) else find_reader(model, path, folder)
    if reader is None:
        measure = find_field(model, path).measure
        axis = read_axis(raw, measure)
        typical = axis.values(np.arange(1 if measure.batched else min(axis.size, MOST_TYPICAL)))
        return Series(Variable(path, measure, list(typical), ends=axis.ends, key=key), axis.size, axis)
    if not isinstance(raw, list) or not raw:
        raise InputError(f"is {shown(raw) if raw else 'empty'}. This field is no number, so list its values.")
    return choices_of(path, {str(index): item for index, item in enumerate(raw)}, np.arange(len(raw)), reader, key)


def choices_of(path: str, raw: dict[str, Any], codes: np.ndarray, reader: Any, key: str) -> Series:
    """`raw` holds each distinct value, under the place that a message would name."""
    choices, labels = [read_key(raw, place, reader) for place in raw], _labels(raw.values())
    return Series(Variable(path, None, range(len(raw)), choices, labels, key=key), len(codes), codes)


def _labels(values: Iterable[Any]) -> list[str]:
    """A table goes by its name or its file, unless another has the same."""
    values = list(values)
    names = [each.get("name") or each.get("file") if isinstance(each, dict) else None for each in values]
    counts = Counter(map(str, names))
    return [str(name if name and counts[str(name)] == 1 else each) for name, each in zip(names, values, strict=True)]
