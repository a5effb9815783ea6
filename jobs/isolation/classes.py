"""A user's own model class, in the child process: loading it, and answering for it."""

import inspect
from collections.abc import Iterator, Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ..details import Detail
from ..evaluation import blank_outcome, merge
from ..model import Model, Outcome
from ..optimizable import Goal, hooks_of
from ..schema.files import Folder, InputFile, SentFile, file_digest
from ..schema.outputs import Output
from ..schema.paths import find_reader, ignored_keys, is_written, meaning, measured_fields
from ..schema.sections import inside
from ..statuses import Statuses
from ..user_code import UserFunction
from .failures import describe, raise_if_machine_fault

GROUP = "orbitsweep.models"

_TAKEN = ("cases", "candidates", "convergence", "failed", "history", "optima", "overview", "periods", "plots", "search")
_loaded: dict[str, Model] = {}


class OwnModel(Model):
    """The base of a user's class, which `orbitsweep.api` calls Model."""

    files: list[SentFile] = []


class ClassSource(NamedTuple):
    """All that it takes to make the model anew on any machine."""

    table: dict[str, Any]  # as the job writes it, but for `files`
    named: UserFunction | None  # or else its kind is an installed one
    files: tuple[InputFile, ...]


class Written(NamedTuple):
    """A value that is no number, as the job writes it, since only the child can hold what it is read as."""

    raw: Any


class Bound(NamedTuple):
    """The model with these values, or with a `form` that one of its cheaper searches."""

    key: str
    seed: int
    values: Mapping[str, Any]
    form: int | None

    def model(self) -> Model:
        model = _loaded[self.key].with_private(_seed=self.seed)
        model = model.with_values({path: _read(model, path, value) for path, value in self.values.items()})
        return model if self.form is None else hooks_of(model).searches()[self.form]


class Description(NamedTuple):
    outputs: list[Output]
    constraints: list[str]
    seconds_per_case: float
    is_random: bool
    goal: Goal
    searches: int


def installed_models() -> dict[str, EntryPoint]:
    return {point.name.lower(): point for point in entry_points(group=GROUP)}


def load(key: str, source: ClassSource) -> dict[str, Any]:
    """Make the model, and say what decides its rows."""
    kind = source.table["kind"]
    with inside("kind"):
        found, code = (
            (source.named.load(source.files, "class"), source.named.meaning) if source.named else _installed(kind)
        )
        if not (inspect.isclass(found) and issubclass(found, OwnModel)):
            raise InputError(f'"{kind}" is not a model. Make it a subclass of orbitsweep.api.Model.')
        if inspect.isabstract(found):
            raise InputError(f'"{kind}" lacks {" and ".join(sorted(found.__abstractmethods__))}. Define that.')
    _loaded[key] = found.read(source.table).with_values({"files": list(source.files)})
    return dict(meaning(_loaded[key])) | {"code": code}


def _installed(kind: str) -> tuple[Any, str]:
    if (point := installed_models().get(kind)) is None:
        raise InputError(f'"{kind}" is not installed here. Install its package on every node.')
    try:
        found = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {point.value} raised {describe(error)}. Mend or reinstall its package.") from None
    source = inspect.getsourcefile(found) if inspect.isclass(found) else None
    digest = file_digest(Path(source)) if source and Path(source).is_file() else ""
    return found, f"{point.value} {point.dist.version if point.dist else ''} sha256:{digest}"


def _read(model: Model, path: str, value: Any) -> Any:
    reader = find_reader(model, path, Folder(Path(), sent={})) if isinstance(value, Written) else None
    return reader(value.raw) if reader else value


def _describe(model: Model) -> Description:
    hooks, outputs = hooks_of(model), [Output(*each) for each in model.outputs()]
    own = list(model.constraints()), float(model.seconds_per_case()), bool(model.is_random)
    return Description(outputs, *own, hooks.goal(), len(hooks.searches()))


def _details(model: Model) -> dict[str, Detail]:
    tables = model.details()
    for name, detail in tables.items():
        if not (isinstance(detail, Detail) and name.isidentifier() and name not in _TAKEN):
            raise ValueError(f'"{name}" must be a free name of letters, digits and "_", with api.curves or api.table')
    return {name: Detail(list(each.parts), each.drawn_as, each.plots) for name, each in tables.items()}


def _accepts(model: Model, path: str, raw: Any) -> None:
    _read(model, path, Written(raw))


_QUESTIONS: dict[str, Any] = {
    "check": lambda model: model.check(),
    "description": _describe,
    "warnings": lambda model, varied: [str(each) for each in model.warnings(varied)],
    "details": _details,
    "fields": measured_fields,
    "keys": lambda model: model.known_keys(),
    "ignored": ignored_keys,
    "is_written": is_written,
    "has_reader": lambda model, path: find_reader(model, path, Folder(Path())) is not None,
    "accepts": _accepts,
}


def answer(bound: Bound, question: str, *arguments: Any) -> Any:
    return _QUESTIONS[question](bound.model(), *arguments)


def evaluate(bound: Bound, arrays: Mapping[str, np.ndarray], count: int) -> Iterator[Outcome]:
    with np.errstate(all="ignore"):
        yield _guarded(bound.model(), arrays, count)


def _guarded(model: Model, arrays: Mapping[str, np.ndarray], count: int) -> Outcome:
    """A user's class may raise, or may take only single values. A batch that raises is halved down to its cases."""
    whole = blank_outcome(model.outputs(), count)
    pending = [_checked_rows(model, arrays, whole.statuses)]
    while pending:
        if not len(rows := pending.pop()):
            continue
        try:
            bound = model.with_values(_values_of(arrays, rows))
            merge(whole, rows, _within_contract(bound, bound.evaluate(len(rows)), len(rows)))
        except (Exception, SystemExit) as error:
            raise_if_machine_fault(error)
            if len(rows) == 1:
                whole.statuses.fail(rows, describe(error))
            else:
                pending += np.array_split(rows, 2)
    whole.margins = {name: whole.margins.get(name, np.full(count, np.nan)) for name in model.constraints()}
    return whole


def _values_of(arrays: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray | float]:
    return {path: values[rows] if len(rows) > 1 else float(values[rows[0]]) for path, values in arrays.items()}


def _checked_rows(model: Model, arrays: Mapping[str, np.ndarray], statuses: Statuses) -> np.ndarray:
    """The cases that pass the model's own check. The others fail with its message."""
    for row in range(len(statuses.codes) if type(model).check is not Model.check and arrays else 0):
        try:
            model.bind(_values_of(arrays, np.array([row])))
        except (Exception, SystemExit) as error:
            raise_if_machine_fault(error)
            statuses.fail(row, str(error) if isinstance(error, InputError) else describe(error))
    return np.flatnonzero(statuses.ok)


def _within_contract(model: Model, outcome: object, count: int) -> Outcome:
    if not isinstance(outcome, Outcome):
        raise TypeError("evaluate must return self.outcome(count, values)")
    if outcome.margins.keys() != set(model.constraints()):
        raise ValueError(f"evaluate gives the margins {list(outcome.margins)}, and constraints {model.constraints()}")
    for output in model.outputs():
        if np.shape(outcome.columns[output.column]) != (count,):
            raise ValueError(f"{output.name} does not have one value for each of {count} cases")
    return outcome
