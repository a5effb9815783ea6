"""The points of a grid: the product or the zip of axes, or the rows of a table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.sky import timescales
from ...formats.sheet_files import read_sheet
from ...formats.sheets import Sheet, plain_name
from ...model import Model
from ...schema import units
from ...schema.axes import Axis, read_axis
from ...schema.dates import read_date
from ...schema.files import Folder, InputFile
from ...schema.measures import Measure
from ...schema.paths import find_field, find_reader, keys_of, measured_fields
from ...schema.sections import inside, read_key
from ...schema.units import shown
from ...variables import Variable

_MOST_TYPICAL = 50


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

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.series[0].size,) if self.zipped else tuple(each.size for each in self.series)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def at(self, cases: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Each field's values, and the table's columns for them. The last axis runs fastest."""
        indices = [cases] * len(self.series) if self.zipped else np.unravel_index(cases, self.shape)
        values, columns = {}, {}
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
        typical = axis.values(np.arange(1 if measure.batched else min(axis.size, _MOST_TYPICAL)))
        return Series(Variable(path, measure, list(typical), ends=axis.ends, key=key), axis.size, axis)
    if not isinstance(raw, list) or not raw:
        raise InputError(f"is {shown(raw) if raw else 'empty'}. This field is no number, so list its values.")
    return _choices(path, {str(index): item for index, item in enumerate(raw)}, np.arange(len(raw)), reader, key)


def _choices(path: str, raw: dict[str, Any], codes: np.ndarray, reader: Any, key: str) -> Series:
    """`raw` holds each distinct value, under the place that a message would name."""
    choices, labels = [read_key(raw, place, reader) for place in raw], [str(item) for item in raw.values()]
    return Series(Variable(path, None, range(len(raw)), choices, labels, key=key), len(codes), codes)


def read_rows(file: InputFile, model: Model, folder: Folder) -> list[Series]:
    """Each column is a field's path, with its unit in brackets or as a run's own tables end it."""
    known: dict[str, tuple[str, bool]] = {}
    for path, field in measured_fields(model).items():
        known |= {plain_name(field.measure.dimension.column(path)): (path, True), plain_name(path): (path, False)}
        if field.measure.dimension == units.DATE:
            known[plain_name(f"{path}_utc")] = (path, False)
    words = set(keys_of(model)) - {"kind"}
    sheet = read_sheet(file, lambda names: bool(names & (known.keys() | words)), "the paths of the model's fields")
    series = {}
    for column, title in enumerate(sheet.titles):
        if plain_name(title) in ("case", "") and plain_name(title) not in known:
            continue
        path, has_unit = known.get(plain_name(title), (title.lower(), False))
        if path in series:
            raise InputError(f"sets {path} again. Keep one column for it.", f'column "{title}"')
        if path not in measured_fields(model) and (reader := find_reader(model, path, folder)):
            labels, rows, codes = np.unique(sheet.text(column), return_index=True, return_inverse=True)
            places = (f"{sheet.place} {sheet.lines[row]}: {title}" for row in rows)
            series[path] = _choices(
                path, dict(zip(places, labels.tolist(), strict=True)), codes, reader, f"study.rows.{path}"
            )
            continue
        with inside(f'column "{title}"'):
            measure = find_field(model, path).measure
        values = _read_column(sheet, column, measure, has_unit)
        allowed = values[measure.allows(measure.from_core(values))]
        for row in np.flatnonzero(np.isnan(values)):
            sheet.complain(int(row), f"{title} is empty")
        sheet.require_sound()
        if not len(allowed):
            raise InputError(f'has no value of "{title}" that is {measure.domain}. Check its unit.')
        typical = allowed[:1] if measure.batched else np.unique(allowed)[:_MOST_TYPICAL]
        variable = Variable(path, measure, list(typical), ends=(allowed.min(), allowed.max()), key=f"study.rows.{path}")
        series[path] = Series(variable, len(values), values)
    return list(series.values())


def _read_column(sheet: Sheet, column: int, measure: Measure, has_unit: bool) -> np.ndarray:
    """In core's units. Without a unit in its title, a column has one in every cell, as a job file would."""
    dimension = measure.dimension
    if dimension == units.DATE and has_unit:
        return timescales.from_mjd(sheet.numbers(column))
    if dimension != units.DATE and (has_unit or sheet.unit(column) or not dimension.unit):
        return measure.to_core(sheet.numbers(column, dimension))
    values = np.full(len(sheet), np.nan)
    for row, text in enumerate(sheet.text(column)):
        try:
            values[row] = (
                read_date(f"{text} {sheet.unit(column)}".strip()).tdb
                if dimension == units.DATE
                else Measure(dimension).read(text)
            )
        except InputError as error:
            hint = f" Or end the title with ({dimension.unit})" * (dimension != units.DATE)
            sheet.complain(row, f"{sheet.titles[column]}: {error}{hint}".removesuffix("."))
    return values
