"""The `python` model: a user's own function."""

import contextlib
import dis
import inspect
import itertools
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr

from ...core.errors import InputError
from ..model import Model, Outcome
from ..schema import units
from ..schema.files import SentFile
from ..schema.measures import Measure, Number
from ..schema.outputs import Output
from ..schema.sections import inside, read_by
from ..statuses import NOT_FINITE, Statuses
from ..user_code import Function, UserFunction, describe

_NUMBER = Measure(units.NUMBER)
_RESERVED = {"case", "status", "success", "success_unknown", "feasible"}


def _read_input(raw: Any) -> Any:
    if isinstance(raw, list):
        return [_read_input(item) for item in raw]
    return raw if isinstance(raw, str | int) else _NUMBER.read_field(raw)


def _unused_parameters(function: Any) -> set[str]:
    """The parameters that a plain function's code never mentions."""
    if not inspect.isfunction(function) or {"locals", "vars", "eval", "exec"} & set(function.__code__.co_names):
        return set()
    code, mentioned = function.__code__, set(function.__code__.co_cellvars)
    for step in dis.get_instructions(code):
        if step.opcode in dis.haslocal:
            mentioned.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - mentioned


class Python(Model):
    function: Function
    inputs: dict[str, Annotated[Number, read_by(_read_input)]] = {}
    vectorized: bool = False
    files: list[SentFile] = []
    declared: list[str] | None = Field(None, alias="outputs")
    may_run_extra_cases: ClassVar[bool] = False  # a call may be costly, or leave files behind

    _found: list[str] = PrivateAttr(default_factory=list)
    _found_for: UserFunction | None = None

    def model_post_init(self, _context: Any) -> None:
        """Learn the outputs from the inputs as written. If those are mere placeholders, a study's first case serves."""
        if self._found_for != self.function:
            self._found, self._found_for = [], self.function
        with contextlib.suppress(InputError):
            self.outputs()

    def check(self) -> None:
        with inside("function"):
            function = self.function.load(tuple(self.files))
        try:
            inspect.signature(function).bind(**self.inputs)
        except TypeError as error:
            raise InputError(f"do not fit {self.function.name}: {error}. Match its parameters.", "inputs") from None
        except ValueError:
            pass  # it has no signature to check
        if clash := _RESERVED & {output.name for output in self.outputs()}:
            raise InputError(
                f'has an output called "{clash.pop()}", which is a column of every table. Rename it.', "function"
            )

    def outputs(self) -> list[Output]:
        if not (self.declared or self._found):
            with inside("function"):
                self.function.load(tuple(self.files))
            try:
                self._found = list(self._call(slice(0, 1), 1))
            except (Exception, SystemExit) as error:
                problem = (
                    f"raised {describe(error)} for the inputs as written. Correct it, or list its outputs in `outputs`."
                )
                raise InputError(problem, "function") from None
        return [Output(name, units.NUMBER, headline=True) for name in self.declared or self._found]

    def warnings(self, varied: set[str]) -> list[str]:
        unused = _unused_parameters(self.function.load(tuple(self.files))) & self.inputs.keys()
        return [
            f"model.inputs.{name} has no effect, because {self.function.name} never uses it." for name in sorted(unused)
        ]

    def seconds_per_case(self) -> float:
        return 2e-6 if self.vectorized else 4e-3

    def evaluate(self, count: int) -> Outcome:
        columns, statuses = {output.name: np.full(count, np.nan) for output in self.outputs()}, Statuses.all_ok(count)
        pending = [(0, count)] if self.vectorized else list(itertools.pairwise(range(count + 1)))
        while pending:
            first, stop = pending.pop()
            try:
                found = self._call(slice(first, stop), stop - first)
                for name, column in columns.items():
                    column[first:stop] = found[name]
            except (Exception, SystemExit) as error:
                if stop - first == 1:
                    statuses.fail(first, describe(error))
                else:  # find the cases at fault by halving
                    pending += [(first, (first + stop) // 2), ((first + stop) // 2, stop)]
        statuses.fail(~np.isfinite(list(columns.values())).all(axis=0), NOT_FINITE)
        return Outcome({name: np.where(statuses.ok, column, np.nan) for name, column in columns.items()}, statuses)

    def _call(self, rows: slice, count: int) -> dict[str, np.ndarray]:
        def argument(value: Any) -> Any:
            if isinstance(value, str | bool):
                return value
            if isinstance(value, list):
                parts = [argument(item) for item in value]
                return (
                    np.stack(parts, axis=-1)
                    if self.vectorized and parts and isinstance(parts[0], np.ndarray)
                    else parts
                )
            if isinstance(value, np.ndarray):
                return value[rows].copy() if self.vectorized else value[rows].item()
            return np.full(count, float(value)) if self.vectorized and isinstance(value, float) else value

        result = self.function.load(tuple(self.files))(**{name: argument(value) for name, value in self.inputs.items()})
        if not isinstance(result, Mapping) or not result:
            raise TypeError('it must return a dict of outputs, such as {"y": y}')
        columns = {}
        for name, value in result.items():
            array = np.asarray(value).astype(float, casting="same_kind")
            array = array if self.vectorized and array.ndim else np.broadcast_to(array, (count, *array.shape))
            if len(array) != count or array.ndim > 2:
                raise ValueError(f"{name} has shape {array.shape} for {count} cases")
            columns |= (
                {str(name): array} if array.ndim == 1 else {f"{name}.{k}": part for k, part in enumerate(array.T)}
            )
        return columns
