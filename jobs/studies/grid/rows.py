"""A grid's points from a table. A column's title is a field's path, with its unit in brackets or at its end."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ....core.errors import InputError, suggest
from ...formats.date_columns import read_dates
from ...formats.sheet_files import Wanted
from ...formats.sheets import Sheet, bare_name, plain_name
from ...model import RESERVED_COLUMNS, Model
from ...schema import units
from ...schema.files import file_warnings
from ...schema.measures import Measure
from ...schema.paths import Field, find_field, find_reader, keys_of, measured_fields, tables_in
from ...schema.sections import inside
from ...variables import Variable
from .points import MOST_TYPICAL, Points, Series, choices_of
from .row_source import RowSource

LABELS = ("name", "label", "note", "notes")

_DATE_ENDINGS = ("mjd_tdb", "utc", "tdb", "mjd", "jd")  # of two columns for one date, the earlier here is the finer
_OTHER_UNITS = {"time": ("s", "min", "h", "d", "yr"), "length": ("m", "au"), "speed": ("m/s",), "angle": ("rad",)}
_INDEX = ("", "unnamed:_0", "index")  # as pandas titles its own
_SAME_DATE = 1.0  # seconds


class _Column(NamedTuple):
    path: str
    unit: str | None = None  # that its name ends in


class _Names:
    """The titles that may stand for each of a model's fields."""

    def __init__(self, model: Model) -> None:
        self.fields, self.exact, self.plain = measured_fields(model), {}, defaultdict[str, list[_Column]](list)
        for path, field in self.fields.items():
            dimension = field.measure.dimension
            endings = {f"{path}_{each}": each for each in _DATE_ENDINGS} if dimension == units.DATE else {}
            for unit in () if endings else (*_OTHER_UNITS.get(dimension.name, ()), dimension.unit):
                endings[units.Dimension("", unit).column(path)] = unit
            self.exact |= {title: _Column(path, unit) for title, unit in endings.items()}
        self.texts = [f"{path}.{key}" for path, table in tables_in(model) for key in keys_of(table)] + keys_of(model)
        self.texts += [f"inputs.{key}" for key in getattr(model, "inputs", {})]
        self.exact |= {path: _Column(path) for path in (*self.texts, *self.fields) if path != "kind"}
        for title, column in self.exact.items():
            self.plain[plain_name(title)].append(column)

    def find(self, title: str) -> _Column | None:
        """Letter case and the kind of spaces matter only where two fields differ in no more."""
        name = bare_name(title).removeprefix("model.")
        if name in self.exact:
            return self.exact[name]
        found = self.plain.get(plain_name(name), [])
        if len(found) > 1:
            raise InputError(f"may be {' or '.join(each.path for each in found)}. Spell it as one of them.")
        return found[0] if found else None


def read_rows(source: RowSource, model: Model, labels: Sequence[str]) -> Points:
    names, carried = _Names(model), {*LABELS, *map(plain_name, labels)}
    free_text = [plain_name(path) for path in names.texts if path.startswith("inputs.") and path not in names.fields]
    is_header = (
        (lambda _: True)
        if source.columns
        else lambda titles: bool({each.removeprefix("model_") for each in titles} & names.plain.keys())
    )
    sheet = source.sheet(Wanted(is_header, "the paths of the model's fields", {"case", *carried, *free_text}))
    for label in (label for label in labels if sheet.find(plain_name(label)) is None):
        raise InputError(f'has no column "{label}", which labels lists. {suggest(label, sheet.titles)}')
    chosen, others = _choose_columns(sheet, names, source.columns, set(map(plain_name, labels)))
    outputs: set[str] = set()
    with contextlib.suppress(InputError):  # a model may need its rows before it can say
        outputs = {output.column for output in model.outputs()}
    is_result = source.table is not None or ("status" in sheet.titles and bool({"case", *outputs} & {*sheet.titles}))
    kept, unread = _labels(sheet, others, carried, is_result, model)
    if unread and not source.columns:
        sheet.warnings.append(f"these columns set no field, and are not read: {', '.join(unread)}")
    series = [_series(sheet, columns, names.fields.get(path), model, source) for path, columns in chosen.items()]
    if not series:
        raise InputError("has no column that sets a field of the model. Add one.")
    series = _without_results(series, model, outputs, sheet) if is_result and not source.columns else series
    taken = {*RESERVED_COLUMNS, *outputs, *(each.variable.column for each in series)}
    for name in (name for name in kept if name in taken):
        raise InputError(f'has a label "{name}", which is a column of the results. Rename it.')
    return Points(series, True, kept, file_warnings(source.name, sheet.warnings))


def _choose_columns(
    sheet: Sheet, names: _Names, stated: dict[str, str], labels: set[str]
) -> tuple[dict[str, dict[int, _Column]], list[int]]:
    """For each field its columns, by their places; and the other columns."""
    chosen: dict[str, dict[int, _Column]] = defaultdict(dict)
    for path, title in stated.items():
        if title not in sheet.titles:
            raise InputError(f'has no column "{title}". {suggest(title, sheet.titles)}', f"columns.{path}")
        chosen[path][sheet.titles.index(title)] = _Column(path, _unit_of_result(title, names.fields.get(path)))
    for place, title in enumerate(() if stated else sheet.titles):
        with inside(f'column "{title}"'):
            if plain_name(title) not in labels and (column := names.find(title)):
                chosen[column.path][place] = column
    used = {place for columns in chosen.values() for place in columns}
    return chosen, [place for place in range(len(sheet.titles)) if place not in used]


def _unit_of_result(title: str, field: Field | None) -> str | None:
    """That in which a run's column ends, among those of the field's kind."""
    if field is None or not (dimension := field.measure.dimension).unit:
        return None
    endings = {f"_{each}": each for each in _DATE_ENDINGS} if dimension == units.DATE else {}
    alike = (each for each in vars(units).values() if isinstance(each, units.Dimension) and each.unit)
    endings = endings or {each.column(""): each.unit for each in alike}
    return endings[max(fitting, key=len)] if (fitting := [each for each in endings if title.endswith(each)]) else None


def _labels(
    sheet: Sheet, others: list[int], carried: set[str], is_result: bool, model: Model
) -> tuple[dict[str, pa.Array], list[str]]:
    """The columns that the results carry, and the titles of the rest, which only a run's table may have."""
    kept, unread = {}, []
    for place in others:
        title, name = sheet.titles[place], plain_name(sheet.titles[place])
        if name in carried:
            kept[name if name in LABELS else bare_name(title)] = sheet.strings(place)
        elif name == "case":
            if not sheet.strings(place).equals(pa.array(np.arange(len(sheet))).cast(pa.string())):
                kept["case_name"] = sheet.strings(place)
        elif is_result or (not name and place):
            unread.append(title or f"column {place + 1}")
        elif name not in _INDEX:
            try:
                find_field(model, bare_name(title))
            except InputError as error:
                raise InputError(
                    f"{error.problem} To carry it into the results, list it in study.labels.", f'column "{title}"'
                ) from None
    return kept, unread


def _without_results(series: list[Series], model: Model, outputs: set[str], sheet: Sheet) -> list[Series]:
    """A run's table may have fields that follow from the others, as an arrival does. The model says which can go."""
    fields = measured_fields(model)
    spare = [
        each
        for each in series
        if each.variable.measure and each.variable.column in outputs and fields[each.variable.path].value is None
    ]
    for left_out in (None, *spare):
        rest = [each for each in series if each is not left_out]
        with contextlib.suppress(InputError):
            model.bind({each.variable.path: each.variable.setting(each.variable.typical[0]) for each in rest})
            sheet.warnings += (
                [f"{left_out.variable.path} follows from the other columns, and is not read"] if left_out else []
            )
            return rest
    return series


def _series(sheet: Sheet, columns: dict[int, _Column], field: Field | None, model: Model, source: RowSource) -> Series:
    (place, (path, _)), *others = sorted(
        columns.items(), key=lambda item: (*_DATE_ENDINGS, item[1].unit).index(item[1].unit)
    )
    title, key = sheet.titles[place], f"study.rows.{path}"
    if others and not (
        field and field.measure.dimension == units.DATE and len({each.unit for each in columns.values()}) > 1
    ):
        raise InputError(f"sets {path} again. Keep one column for it.", f'column "{sheet.titles[others[0][0]]}"')
    if field is None and (reader := find_reader(model, path, source.folder)):
        return _text_series(sheet, place, path, reader)
    with inside(f'column "{title}"'):
        measure = (field or find_field(model, path)).measure
    values = _read_column(sheet, place, measure, columns[place].unit)
    sheet.require_sound()
    for row in np.flatnonzero(np.isnan(values))[:1]:
        sheet.complain(
            int(row), f"{title} is empty" + " (leave out failed rows by `where`)" * (source.table is not None)
        )
    for other, column in others:
        apart = np.abs(_read_column(sheet, other, measure, column.unit) - values) > _SAME_DATE
        sheet.warn(
            apart, f"{sheet.titles[other]} and {title} disagree, and {title} is used. Keep only the one that is meant"
        )
    sheet.require_sound()
    if not len(allowed := values[measure.allows(measure.from_core(values))]):
        raise InputError(f'has no value of "{title}" that is {measure.domain}. Check its unit.')
    typical = allowed[:1] if measure.batched else np.unique(allowed)[:MOST_TYPICAL]
    return Series(
        Variable(path, measure, list(typical), ends=(allowed.min(), allowed.max()), key=key), len(values), values
    )


def _text_series(sheet: Sheet, place: int, path: str, reader: Callable[[Any], Any]) -> Series:
    sheet.require_sound()
    labels, rows, codes = np.unique(np.array(sheet.text(place), object), return_index=True, return_inverse=True)
    places = (f"{sheet.where(row)}: {sheet.titles[place]}" for row in rows)
    return choices_of(
        path,
        dict(zip(places, labels.tolist(), strict=True)),
        codes,
        functools.partial(_read_text, reader),
        f"study.rows.{path}",
    )


def _read_text(reader: Callable[[Any], Any], text: str) -> Any:
    try:
        return reader(text)
    except InputError:
        if text.lower() not in ("true", "false"):
            raise
        return reader(text.lower() == "true")


def _read_column(sheet: Sheet, place: int, measure: Measure, unit: str | None) -> np.ndarray:
    """In core's units. Without a unit in its title, a column has one in every cell, as a job file would."""
    if measure.dimension == units.DATE:
        return read_dates(sheet, place, unit or "")
    return measure.to_core(sheet.numbers(place, measure.dimension, unit))
