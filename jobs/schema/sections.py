"""Tables of a job file, and the one message that a bad table gets."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, GetPydanticSchema, ValidationError, model_validator
from pydantic_core import core_schema

from ...core.errors import InputError, suggest
from .units import shown

Value = TypeVar("Value")

_EXPECTED = {
    "bool_type": "true or false",
    "int_type": "a whole number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "list_type": "a list, in square brackets",
    "dict_type": "a table",
}


class Ignored(NamedTuple):
    """A key that has no effect, as the other keys of its table stand."""

    path: str
    because: str  # ends the sentence "It has no effect, because ..."
    instead: str = ""  # a sentence that says what to vary in its place
    needed: bool = False  # it still serves, as a solver's guess does, so that writing it is no mistake


class Section(BaseModel):
    """An immutable table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, raw: Any) -> Any:
        if not isinstance(raw, cls):
            check_keys(raw, cls.known_keys())
        return raw

    @model_validator(mode="after")
    def _fitting_keys(self) -> Self:
        self.check_combination()
        return self

    def check_combination(self) -> None:
        """Raise InputError unless the keys that are set can go together. Their values may be arrays."""

    def ignored(self) -> Iterable[Ignored]:
        """The keys, of this table or of those inside it, that it does not read as it is now set."""
        return ()

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with values at dotted paths, in core's units. Each table on the way is checked and derived anew.

        A study goes through `Binding`, which also holds each value to its field's domain.
        """
        return _replace(self, values)

    def with_private(self, **values: Any) -> Self:
        """A copy that differs in what no job can write, such as how closely it computes."""
        copy = self.model_copy()
        for name, value in values.items():
            setattr(copy, name, value)
        return copy

    def differs_from_default(self, key: str) -> bool:
        """Whether the key's value says anything that leaving it out would not."""
        return getattr(self, key) != type(self).model_fields[key].default

    def unwritten(self) -> dict[str, Any]:
        """What it has read from a file that no key shows, and that may decide the rows."""
        return {}

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    def measure_of(self, key: str) -> Any:
        """The measure of a field whose dimension depends on the table's other keys."""
        return None

    @classmethod
    def read(cls, raw: Any, context: Any = None) -> Self:
        """Validate a table, or raise the InputError of its first fault."""
        try:
            return cls.model_validate(raw, context=context)
        except ValidationError as faults:
            raise _first_fault(faults) from None


def _replace(node: Any, values: Mapping[str, Any]) -> Any:
    if len(values) == 1 and "" in values:
        return values[""]
    below: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        if path:
            head, _, rest = path.partition(".")
            below.setdefault(head, {})[rest] = value
    node = values.get("", node)
    if not below:
        return node
    if isinstance(node, list):
        return type(node)(_replace(item, below[str(k)]) if str(k) in below else item for k, item in enumerate(node))
    changes, key, keys = {}, "", node if isinstance(node, dict) else getattr(node, "__dict__", {})
    try:
        for key, inner in below.items():
            if key not in keys:
                raise InputError("is not there to be set. Vary it only where the model has it.")
            changes[key] = _replace(keys[key], inner)
    except InputError as error:
        raise error.inside(key) from None
    if isinstance(node, dict):
        return node | changes
    copy = node.model_copy(update=changes)
    for cached in vars(copy).keys() - node.__pydantic_fields__.keys():
        del vars(copy)[cached]
    copy.check_combination()
    copy.model_post_init(None)
    return copy


def _first_fault(faults: ValidationError) -> InputError:
    fault = faults.errors()[0]
    path = ".".join(map(str, fault["loc"]))
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.inside(path)
    if fault["type"] == "missing":
        return InputError("is missing. Add it.", path)
    if fault["type"] in _EXPECTED:
        return InputError(f"is {shown(fault['input'])}. Write {_EXPECTED[fault['type']]}.", path)
    return InputError(f"is {shown(fault['input'])}. {fault['msg'].replace('Input', 'It')}.", path)


def check_keys(raw: Any, known: list[str]) -> None:
    if not isinstance(raw, Mapping):
        raise InputError(f"is {shown(raw)}. Write a table, with keys from: {', '.join(known)}.")
    for key in raw:
        if key not in known:
            raise InputError(f"is not a known key. {suggest(str(key), known)}", str(key))


@contextlib.contextmanager
def inside(field: str = "", file: str = "") -> Iterator[None]:
    """Name the table or the file in any InputError raised here."""
    try:
        yield
    except InputError as error:
        raise error.inside(field, file) from None


def choose(raw: Any, known: Mapping[str, Value]) -> Value:
    """The entry with this name, in any letter case."""
    name = raw.strip().lower() if isinstance(raw, str) else ""
    if name not in known:
        raise InputError(f"{shown(raw)} is not known. {suggest(name, known)}")
    return known[name]


def read_by(reader: Callable[..., Any], with_folder: bool = False) -> GetPydanticSchema:
    """Marks a field that this function reads, from the raw value and, if asked for, the job's folder."""
    schema = core_schema.with_info_plain_validator_function(
        lambda raw, info: reader(raw, info.context) if with_folder else reader(raw)
    )
    return GetPydanticSchema(lambda _source, _handler: schema)


class Choices(NamedTuple):
    """Reads a key that takes one of some words."""

    names: tuple[str, ...]
    may_guess: bool = True  # at the word that was meant

    def __call__(self, raw: Any) -> str:
        if not (self.may_guess or (isinstance(raw, str) and raw.strip().lower() in self.names)):
            raise InputError(f"{shown(raw)} is not known. Choose from: {', '.join(self.names)}.")
        return choose(raw, {name: name for name in self.names})


def one_of(*names: str) -> BeforeValidator:
    return BeforeValidator(Choices(names))


def exactly_one_of(*names: str) -> BeforeValidator:
    """For frames, where a name that is spelt nearly alike means another thing."""
    return BeforeValidator(Choices(names, may_guess=False))


def read_key(table: Mapping[str, Any], key: str, reader: Callable[[Any], Value]) -> Value:
    with inside(key):
        if key not in table:
            raise InputError("is missing. Add it.")
        return reader(table[key])
