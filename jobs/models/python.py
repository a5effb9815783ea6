"""The `python` model: a user's own function."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PrivateAttr

from ...core.errors import InputError
from ..evaluation import blank_outcome
from ..isolation import functions, host
from ..isolation.child import UsersError
from ..isolation.failures import CRASHED, TIMED_OUT, CaseLost
from ..isolation.functions import Parameters, Results, of_rows
from ..model import Outcome
from ..schema import units
from ..schema.outputs import Output
from ..schema.sections import inside
from ..user_code import Function, UserFunction
from .common.external import External

_MORE_OUTPUTS = (
    "the function gave more outputs than for the inputs as written, and those are not stored. List them in `outputs`"
)


class Python(External):
    function: Function
    vectorized: bool = False
    declared: list[str] | None = Field(None, alias="outputs")

    _found: list[str] = PrivateAttr(default_factory=list)
    _found_for: UserFunction | None = None

    def model_post_init(self, _context: Any) -> None:
        """Learn the outputs from the inputs as written. If those are mere placeholders, a study's first case serves."""
        if self._found_for != self.function:
            self._found, self._found_for = [], self.function
            with contextlib.suppress(InputError):
                self.outputs()

    @property
    def _key(self) -> str:
        return " ".join(each.meaning for each in (self.function, *self.files))

    def _load(self) -> Parameters:
        with inside("function"):
            return host.prepare(self._key, functions.load, self._key, self.function, tuple(self.files))

    def check(self) -> None:
        try:
            if signature := self._load().signature:
                signature.bind(**self.inputs)
        except TypeError as error:
            raise InputError(f"do not fit {self.function.name}: {error}. Match its parameters.", "inputs") from None
        self.require_free_names("function")

    def outputs(self) -> list[Output]:
        if not (self.declared or self._found):
            (found,) = self._each_case(1)
            if isinstance(found, str):
                fix = "Correct it, or list its outputs in `outputs`."
                verb = "gave" if found.startswith((CRASHED, TIMED_OUT)) else "raised"
                raise InputError(f"{verb} {found} for the inputs as written. {fix}", "function")
            self._found = list(found)
        return [Output(name, units.NUMBER, headline=True) for name in self.declared or self._found]

    def warnings(self, varied: set[str]) -> list[str]:
        unused = sorted(self._load().unused & self.inputs.keys())
        return [f"model.inputs.{name} has no effect, because {self.function.name} never uses it." for name in unused]

    def seconds_per_case(self) -> float:
        return 2e-6 if self.vectorized else 4e-3

    def evaluate(self, count: int) -> Outcome:
        outcome = blank_outcome(self.outputs(), count)

        def keep(rows: int | slice, found: Results) -> str:
            if isinstance(found, str):
                return found
            for name, column in outcome.columns.items():
                if name not in found:
                    return f"KeyError: '{name}'"
                column[rows] = found[name]
            if len(found) > len(outcome.columns) and not self.declared:
                outcome.doubts.setdefault(_MORE_OUTPUTS, np.zeros(count, bool))[rows] = True
            return ""

        def attempt(rows: slice) -> None:
            (found,) = self._call(rows)
            if fault := keep(rows, found):
                raise UsersError(fault)

        if self.vectorized:
            faults = host.narrowed(count, attempt)
        else:
            faults = ((row, keep(row, found)) for row, found in enumerate(self._each_case(count)))
        for row, fault in faults:
            if fault:
                outcome.statuses.fail(row, fault)
        return outcome

    def _call(self, rows: slice) -> Iterator[Results]:
        self._load()
        call, inputs = functions.call_once if self.vectorized else functions.call_each, of_rows(self.inputs, rows)
        return host.stream(call, self._key, inputs, rows.stop - rows.start, timeout=self.timeout)

    def _each_case(self, count: int) -> Iterator[Results]:
        """A case that ends the process is tried once more in a new one, in case an earlier case or a kill did it."""
        row, retried = 0, -1
        while row < count:
            try:
                for found in self._call(slice(row, count)):
                    row += 1
                    yield found
            except CaseLost as lost:
                if lost.may_be_chance and retried != row:
                    retried = row
                elif row < count:
                    row += 1
                    yield str(lost)
