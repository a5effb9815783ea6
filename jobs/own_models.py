"""A user's own model class, from a file or an installed package. Studies see a stand-in, which asks the child."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from ..core.errors import InputError, MachineFault
from .details import Detail
from .evaluation import blank_outcome, merge
from .isolation import classes, host
from .isolation.child import UsersError
from .isolation.classes import Bound, ClassSource, Description, Written
from .isolation.failures import CaseLost
from .model import Model, Outcome
from .optimizable import Goal, Optimizable
from .schema.files import Folder, SentFile
from .schema.outputs import Output
from .schema.paths import Field, StandIn
from .schema.sections import Ignored, Section, inside
from .user_code import read_function, require_code_allowed


class _Companions(Section):
    files: list[SentFile] = []


def read_own_model(raw: dict[str, Any], folder: Folder) -> Model:
    kind = raw["kind"].strip()
    in_a_file = ":" in kind or kind.lower().endswith(".py")
    with inside("kind"):
        require_code_allowed(folder)
        named = read_function(kind, folder, "model.py:MyModel") if in_a_file else None
    files = tuple(_Companions.read({"files": raw.get("files", [])}, folder).files)
    table = {key: value for key, value in raw.items() if key != "files"} | {"kind": kind if in_a_file else kind.lower()}
    model = HostedModel.model_validate({"kind": table["kind"]}).with_private(_source=ClassSource(table, named, files))
    return model.with_private(_meaning=model.load())


class HostedModel(Optimizable, StandIn, Model):
    is_users_code: ClassVar[bool] = True

    _source: ClassSource
    _meaning: dict[str, Any] | None = None
    _values: dict[str, Any] = {}
    _form: int | None = None

    @property
    def _key(self) -> str:
        table, named, files = self._source
        return repr((table, [each.meaning for each in (named, *files) if each]))

    def load(self) -> dict[str, Any]:
        """Have the child make the model, if it has not."""
        meaning = host.prepare(self._key, classes.load, self._key, self._source)
        if self._meaning and meaning["code"] != self._meaning["code"]:
            raise MachineFault(f"it has another version of {self.kind} than the driver ({meaning['code']})")
        return meaning

    def _bound(self) -> Bound:
        self.load()
        single = {path: value for path, value in self._values.items() if not isinstance(value, np.ndarray)}
        return Bound(self._key, self.job_seed, single, self._form)

    def _ask(self, question: str, *arguments: Any) -> Any:
        try:
            return host.ask(classes.answer, self._bound(), question, *arguments)
        except UsersError as error:
            raise InputError(f"raised {error}. Correct the class or the job.") from None
        except CaseLost as error:
            raise InputError(f"ended its process ({error}). Correct the class or the job.") from None

    def _changed(self, **private: Any) -> Self:
        copy = self.with_private(**private)
        vars(copy).pop("_description", None)
        return copy

    def with_values(self, values: Mapping[str, Any]) -> Self:
        return self._changed(_values=self._values | dict(values))

    @functools.cached_property
    def _description(self) -> Description:
        return self._ask("description")

    @property
    def meaning(self) -> dict[str, Any] | None:
        return self._meaning

    def measured(self) -> dict[str, Field]:
        return self._ask("fields")

    def own_keys(self) -> list[str]:
        return self._ask("keys")

    def ignored(self) -> list[Ignored]:
        return self._ask("ignored")

    def has_written(self, path: str) -> bool:
        return self._ask("is_written", path)

    def reader(self, path: str) -> Callable[[Any], Any] | None:
        def read(raw: Any) -> Written:
            self._ask("accepts", path, raw)
            return Written(raw)

        return read if self._ask("has_reader", path) else None

    def check(self) -> None:
        self._ask("check")

    def outputs(self) -> list[Output]:
        return self._description.outputs

    def constraints(self) -> list[str]:
        return self._description.constraints

    def seconds_per_case(self) -> float:
        return self._description.seconds_per_case

    @property
    def is_random(self) -> bool:
        return self._description.is_random

    def goal(self) -> Goal:
        return self._description.goal

    def searches(self) -> list[Model]:
        return [self._changed(_form=form) for form in range(self._description.searches)]

    def warnings(self, varied: set[str]) -> list[str]:
        return self._ask("warnings", varied)

    def details(self) -> dict[str, Detail]:
        return self._ask("details")

    def evaluate(self, count: int) -> Outcome:
        arrays = {path: value for path, value in self._values.items() if isinstance(value, np.ndarray)}
        parts: dict[int, Outcome] = {}

        def attempt(rows: slice) -> None:
            own = {path: values[rows] for path, values in arrays.items()}
            (parts[rows.start],) = host.stream(classes.evaluate, self._bound(), own, rows.stop - rows.start)

        if not (lost := list(host.narrowed(count, attempt))) and len(parts) == 1:
            return parts[0]
        outcome = blank_outcome(self.outputs(), count)
        outcome.margins = {name: np.full(count, np.nan) for name in self.constraints() if not parts}
        for first, part in parts.items():
            merge(outcome, first + np.arange(len(part.statuses.codes)), part)
        for row, status in lost:
            outcome.statuses.fail(row, status)
        return outcome
