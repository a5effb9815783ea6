"""Dotted paths to the fields of a validated table: listing them, and making a copy with other values."""

import types
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import create_model

from ...core.errors import InputError, suggest
from .files import Folder
from .measures import Free, Measure, Offset
from .sections import Section, read_by

Table = TypeVar("Table", bound=Section)


class Field(NamedTuple):
    path: str
    measure: Measure
    value: Any


def measured_fields(table: Section) -> dict[str, Field]:
    """Every numeric or date field, set or not. A vector's parts are `position.0` and so on."""
    return {field.path: field for field in _walk(table, None, "")}


def free_fields(table: Section) -> list[Field]:
    return [field for field in measured_fields(table).values() if isinstance(field.value, Free)]


def find_field(table: Section, path: str) -> Field:
    fields = measured_fields(table)
    if path not in fields:
        raise InputError(f"is not a numeric or date field of the model. {suggest(path, fields)}")
    return fields[path]


def find_reader(table: Section, path: str, folder: Folder) -> Callable[[Any], Any] | None:
    """What validates a value of the field at this path, if there is such a field."""
    node: Any = table
    *parents, key = path.split(".")
    for parent in parents:
        node = node.get(parent) if isinstance(node, dict) else getattr(node, parent, None)
    if isinstance(node, dict) and key in node and not isinstance(node[key], Section):
        return lambda raw: raw
    if not isinstance(node, Section) or key == "kind" or key not in type(node).model_fields:
        return None
    info = type(node).model_fields[key]
    kind: Any = Annotated[info.annotation, *info.metadata, None]
    holder = create_model("Holder", __base__=Section, value=(kind, ...))

    def read(raw: Any) -> Any:
        try:
            return vars(holder.read({"value": raw}, folder))["value"]
        except InputError as error:
            raise InputError(error.problem, error.field.removeprefix("value").lstrip(".")) from None

    return read


@dataclass(frozen=True)
class Ordered:
    """A table that is read later, against the model, and whose order decides the rows."""

    table: dict[str, Any]
    folder: Folder

    @property
    def meaning(self) -> list[Any]:
        return [list(pair) for pair in meaning(self.table)]


def _read_ordered(raw: Any, folder: Folder) -> Ordered:
    if not isinstance(raw, dict) or not raw:
        raise InputError('must be a table with at least one of the model\'s fields, such as "orbit.a".')
    return Ordered(raw, folder)


OrderedTable = Annotated[Ordered, read_by(_read_ordered, with_folder=True)]


def _walk(value: Any, measure: Measure | None, path: str) -> Iterator[Field]:
    prefix = f"{path}." if path else ""
    if isinstance(value, Section):
        for name, info in type(value).model_fields.items():
            item = getattr(value, name)
            if item is not None or not _is_collection(info.annotation):
                yield from _walk(
                    item, value.measure_of(name) or _measure_in([*info.metadata, info.annotation]), prefix + name
                )
    elif isinstance(value, Offset):
        for index, (item, each) in enumerate(zip(value, Offset.MEASURES, strict=True)):
            yield Field(f"{prefix}{index}", each, item)
    elif isinstance(value, list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(item, measure, f"{prefix}{key}")
    elif measure is not None and not isinstance(value, str | bool):
        yield Field(path, measure, value)


def _measure_in(annotations: Any) -> Measure | None:
    for annotation in annotations:
        if found := annotation if isinstance(annotation, Measure) else _measure_in(typing.get_args(annotation)):
            return found
    return None


def _is_collection(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    if origin in (typing.Annotated, typing.Union, types.UnionType):
        return _is_collection(typing.get_args(annotation)[0])
    return origin in (list, dict)


def assign(table: Table, values: Mapping[str, Any]) -> Table:
    """A copy with these values, in core's units. They are not validated, and may be arrays."""
    return _replace(table, values)


def _replace(node: Any, values: Mapping[str, Any]) -> Any:
    if "" in values:
        return values[""]
    below: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        head, _, rest = path.partition(".")
        below.setdefault(head, {})[rest] = value
    if isinstance(node, list):
        return type(node)(_replace(item, below[str(k)]) if str(k) in below else item for k, item in enumerate(node))
    if isinstance(node, dict):
        return node | {key: _replace(node[key], inner) for key, inner in below.items()}
    return node.model_copy(update={key: _replace(getattr(node, key), inner) for key, inner in below.items()})


def meaning(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """What a table says, as paths and plain values. Spelling, units and defaults written out do not change it."""
    prefix = f"{path}." if path else ""
    if hasattr(value, "meaning"):
        yield path, value.meaning
    elif isinstance(value, Section):
        for name, info in type(value).model_fields.items():
            item = getattr(value, name)
            if name == "kind" or isinstance(item, Free) or item != info.default:
                yield from meaning(item, prefix + name)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from meaning(item, prefix + key)
    elif isinstance(value, list):
        yield path, [dict(meaning(item)) if isinstance(item, Section | dict | list) else _plain(item) for item in value]
    else:
        yield path, _plain(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "meaning"):
        return value.meaning
    if isinstance(value, Free):
        return [_plain(value.low), _plain(value.high)]
    return float(f"{value:.15g}") if isinstance(value, float) else value if isinstance(value, int | str) else str(value)
