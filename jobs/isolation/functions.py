"""Calling a user's function in the child process."""

import dis
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..masked import unmasked
from ..schema.files import InputFile
from ..user_code import UserFunction
from .failures import describe, raise_if_machine_fault

Results = dict[str, Any] | str
"""The outputs by name, or the status of a call that raised."""

_loaded: dict[str, Callable[..., Any]] = {}


class Parameters(NamedTuple):
    signature: inspect.Signature | None  # without the defaults' values, which are the user's objects
    unused: set[str]


def load(key: str, named: UserFunction, companions: tuple[InputFile, ...]) -> Parameters:
    function = _loaded[key] = named.load(companions)
    try:
        given = inspect.signature(function).parameters.values()
    except ValueError:
        return Parameters(None, set())
    plain = [inspect.Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else None) for p in given]
    return Parameters(inspect.Signature(plain), _unused_parameters(function))


def _unused_parameters(function: Any) -> set[str]:
    """The parameters that a plain function's code never mentions."""
    if not inspect.isfunction(function) or {"locals", "vars", "eval", "exec"} & set(function.__code__.co_names):
        return set()
    code, mentioned = function.__code__, set(function.__code__.co_cellvars)
    for step in dis.get_instructions(code):
        if step.opcode in dis.haslocal:
            mentioned.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - mentioned


def of_rows(value: Any, rows: slice) -> Any:
    """Inputs, with each array of cases cut to these rows."""
    if isinstance(value, dict):
        return {name: of_rows(item, rows) for name, item in value.items()}
    if isinstance(value, list):
        return [of_rows(item, rows) for item in value]
    return value[rows] if isinstance(value, np.ndarray) else value


def of_case(value: Any, row: int) -> Any:
    """One input of one case, as plain values."""
    if isinstance(value, list):
        return [of_case(item, row) for item in value]
    return value.item(row) if isinstance(value, np.ndarray) else float(value) if isinstance(value, float) else value


def call_each(key: str, inputs: dict[str, Any], count: int) -> Iterator[Results]:
    for row in range(count):
        yield _call(key, {name: of_case(value, row) for name, value in inputs.items()}, None)


def call_once(key: str, inputs: dict[str, Any], count: int) -> Iterator[Results]:
    """For a vectorised function."""

    def argument(value: Any) -> Any:
        if isinstance(value, list):
            parts = [argument(item) for item in value]
            return np.stack(parts, axis=-1) if parts and isinstance(parts[0], np.ndarray) else parts
        if isinstance(value, np.ndarray):
            return value.copy()
        return np.full(count, float(value)) if isinstance(value, float) else value

    def call(rows: slice) -> Results:
        return _call(
            key, of_rows({name: argument(value) for name, value in inputs.items()}, rows), rows.stop - rows.start
        )

    found = call(slice(0, count))
    is_mixed = not isinstance(found, str) and count > 1 and _mixes_cases(found, count, call)
    yield "ValueError: it mixes the cases of a batch" if is_mixed else found


def _mixes_cases(found: dict[str, Any], count: int, call: Callable[[slice], Results]) -> bool:
    """Where a batch's outputs can be read in two ways, calling the function for single cases tells which is right.

    One number for all may be a constant, or a sum over the batch. A square array may have its cases along either axis.
    """
    same = [name for name, each in found.items() if not each.strides[0]]
    has_square = any(
        name.endswith(f".{count - 1}") and f"{name.rpartition('.')[0]}.{count}" not in found for name in found
    )
    for row in (0, count - 1) if same or has_square else ():
        alone = call(slice(row, row + 1))
        if isinstance(alone, str) or any(alone.get(name) != found[name][0] for name in same):
            return True
    return False


def _call(key: str, arguments: dict[str, Any], count: int | None) -> Results:
    try:
        with np.errstate(all="ignore"):
            return _columns(_loaded[key](**arguments), count)
    except (Exception, SystemExit, KeyboardInterrupt) as error:
        raise_if_machine_fault(error)
        return describe(error)


def _columns(result: Any, count: int | None) -> dict[str, Any]:
    """A number for each output, or with a count an array of them. An output that is a list makes several."""
    if not isinstance(result, dict | Mapping) or not result:
        raise TypeError('it must return a dict of outputs, such as {"y": y}')
    columns, cases = {}, count or 1
    for name, value in result.items():
        if count is None and isinstance(value, float):
            columns[str(name)] = float(value)
            continue
        array = np.asarray(unmasked(value)).astype(float, casting="same_kind")
        array = array if count and array.ndim else np.broadcast_to(array, (cases, *array.shape))
        if len(array) != cases or array.ndim > 2:
            raise ValueError(f"{name} has shape {array.shape} for {cases} cases")
        parts = {str(name): array} if array.ndim == 1 else {f"{name}.{k}": part for k, part in enumerate(array.T)}
        columns |= parts if count else {key: float(part[0]) for key, part in parts.items()}
    return columns
