"""Dotted paths to the fields of a validated table: listing them, and saying which are read."""

import functools
import types
import typing
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import create_model

from ...core.errors import InputError, suggest
from .files import Folder
from .measures import Free, Measure, Offset
from .sections import Ignored, Section, read_by


class Field(NamedTuple):
    path: str
    measure: Measure
    value: Any


class StandIn(Section):
    """A table whose fields are in another process, and which answers for them."""

    @abstractmethod
    def measured(self) -> dict[str, Field]: ...

    @abstractmethod
    def own_keys(self) -> list[str]: ...

    @abstractmethod
    def has_written(self, path: str) -> bool: ...

    @abstractmethod
    def reader(self, path: str) -> Callable[[Any], Any] | None: ...


def keys_of(table: Section) -> list[str]:
    return table.own_keys() if isinstance(table, StandIn) else table.known_keys()


def measured_fields(table: Section) -> dict[str, Field]:
    """Every numeric or date field, set or not. A vector's parts are `position.0` and so on."""
    if isinstance(table, StandIn):
        return table.measured()
    return {field.path: field for field in _walk(table, None, "")}


def free_fields(table: Section) -> list[Field]:
    return [field for field in measured_fields(table).values() if isinstance(field.value, Free)]


def find_field(table: Section, path: str) -> Field:
    fields = measured_fields(table)
    if path not in fields:
        if ignored := covering(ignored_keys(table), path):
            raise no_effect(ignored)
        raise InputError(f"is not a numeric or date field of the model. {suggest(path, fields)}")
    return fields[path]


def ignored_keys(node: Any, prefix: str = "") -> list[Ignored]:
    """What the table and each table inside it do not read, the outermost first."""
    if isinstance(node, Section):
        found = [each._replace(path=prefix + each.path) for each in node.ignored()]
        children = [(name, getattr(node, name)) for name in type(node).model_fields]
    else:
        found, children = [], node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        if isinstance(child, Section | dict | list):
            found += [each for each in ignored_keys(child, f"{prefix}{key}.") if not covering(found, each.path)]
    return found


def tables_in(node: Any, prefix: str = "") -> Iterator[tuple[str, Section]]:
    """Each table inside a table, with its path."""
    for key, child in (
        node if isinstance(node, Section) else node.items() if isinstance(node, dict) else enumerate(node)
    ):
        if isinstance(child, Section):
            yield f"{prefix}{key}", child
        if isinstance(child, Section | dict | list):
            yield from tables_in(child, f"{prefix}{key}.")


def covering(ignored: Iterable[Ignored], path: str) -> Ignored | None:
    """The entry for this key, or for a table that holds it."""
    return next((each for each in ignored if f"{path}.".startswith(f"{each.path}.")), None)


def no_effect(ignored: Ignored) -> InputError:
    """The refusal to vary a key that is not read."""
    fix = ignored.instead or "Change that, or do not vary it."
    return InputError(f"has no effect, because {ignored.because}. {fix}")


def unread_warnings(table: Section, ignored: Iterable[Ignored], name: str) -> list[str]:
    """A sentence for each ignored key that the job's table `name` has written."""
    return [
        f"{name}.{each.path} has no effect, because {each.because}."
        for each in ignored
        if not each.needed and is_written(table, each.path)
    ]


def is_written(node: Any, path: str) -> bool:
    if isinstance(node, StandIn):
        return node.has_written(path)
    for key in path.split("."):
        if isinstance(node, Section):
            node = getattr(node, key) if key in node.model_fields_set else None
        else:
            node = node[int(key)] if isinstance(node, list) else node.get(key) if isinstance(node, dict) else None
    return node is not None


def find_reader(table: Section, path: str, folder: Folder) -> Callable[[Any], Any] | None:
    """What validates a value of the field at this path, if there is such a field."""
    if isinstance(table, StandIn):
        return table.reader(path)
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
        for name, declared, is_collection in _declarations(type(value)):
            item = getattr(value, name)
            if item is not None or not is_collection:
                yield from _walk(item, value.measure_of(name) or declared, prefix + name)
    elif isinstance(value, Offset):
        for index, (item, each) in enumerate(zip(value, Offset.MEASURES, strict=True)):
            yield Field(f"{prefix}{index}", each, item)
    elif isinstance(value, list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(item, measure, f"{prefix}{key}")
    elif measure is not None and not isinstance(value, str | bool):
        yield Field(path, measure, value)


@functools.lru_cache(maxsize=256)
def _declarations(table: type[Section]) -> list[tuple[str, Measure | None, bool]]:
    """Each field's name, its measure, and whether it is a list or a table."""
    return [
        (name, _measure_in([*info.metadata, info.annotation]), _is_collection(info.annotation))
        for name, info in table.model_fields.items()
    ]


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


def meaning(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """What a table says, as paths and plain values. Spelling, units and defaults written out do not change it."""
    prefix = f"{path}." if path else ""
    if hasattr(value, "meaning"):
        yield path, value.meaning
    elif isinstance(value, Section):
        for name in type(value).model_fields:
            item = getattr(value, name)
            if name == "kind" or isinstance(item, Free) or value.differs_from_default(name):
                yield from meaning(item, prefix + name)
        yield from meaning(value.unwritten(), path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from meaning(item, prefix + key)
    elif isinstance(value, list):
        yield path, [dict(meaning(item)) if isinstance(item, Section | dict | list) else _plain(item) for item in value]
    else:
        yield path, _plain(value)


def default_tables(node: Any) -> list[str]:
    """The optional tables that are given with default values only. They decide rows, yet `meaning` shows nothing."""
    return sorted(
        f"{path}.{key}"
        for path, table in tables_in(node)
        for key, info in type(table).model_fields.items()
        if info.default is None and isinstance(inner := getattr(table, key), Section) and not any(meaning(inner))
    )


def _plain(value: Any) -> Any:
    if hasattr(value, "meaning"):
        return value.meaning
    if isinstance(value, Free):
        return [_plain(value.low), _plain(value.high), *[_plain(value.step)] * bool(value.step)]
    return float(f"{value:.15g}") if isinstance(value, float) else value if isinstance(value, int | str) else str(value)
