"""The files by which a program gets its inputs and gives its outputs."""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

BAD_RESULTS = "bad_results"

_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)


class BadCase(Exception):
    """The message is the case's status."""


class FileProtocol(NamedTuple):
    parameters: str  # the files' names
    results: str
    as_arguments: bool  # whether the program is given those names
    write: Callable[[dict[str, Any], list[str], int], str]  # from the inputs, the outputs' names and the case's number
    read: Callable[[str, list[str]], list[float]]


def flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A list's items are NAME.0, NAME.1 and so on."""
    for name, value in values.items():
        if isinstance(value, list):
            yield from flattened({str(k): item for k, item in enumerate(value)}, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def as_text(value: Any) -> str:
    """Text as it is, and a number in the fewest digits that give it back exactly."""
    return value if isinstance(value, str) else json.dumps(value)


def _read_json(text: str, outputs: list[str]) -> list[float]:
    try:
        found = json.loads(text, parse_int=float)
        if not isinstance(found, dict):
            raise ValueError("it holds no object")
        found = dict(flattened(found))
    except (ValueError, RecursionError) as error:
        raise BadCase(f'{BAD_RESULTS}: results.json is not like {{"{outputs[0]}": 1.5}} ({error})') from None
    for name in outputs:
        if not isinstance(found.get(name), int | float):
            what = f"{json.dumps(found[name])[:40]}, which is no number" if name in found else "missing"
            what = f"a list, whose items are {name}.0 and so on" if f"{name}.0" in found else what
            raise BadCase(f'{BAD_RESULTS}: "{name}" in results.json is {what}')
    return [float(found[name]) for name in outputs]


def _write_dakota(inputs: dict[str, Any], outputs: list[str], case: int) -> str:
    """Dakota's standard parameters file, asking for values and no derivatives."""
    variables = list(flattened(inputs))
    for name, value in variables:
        if isinstance(value, str) and value.split() != [value]:
            raise BadCase(f"invalid_input: {name} is empty or has a space, which a Dakota parameters file cannot hold")
    continuous = [name for name, value in variables if isinstance(value, float)]
    values = [
        (f"{v:.16e}" if isinstance(v, float) else v if isinstance(v, str) else int(v), name) for name, v in variables
    ]
    lines = [(len(variables), "variables"), *values, (len(outputs), "functions")]
    lines += [(1, f"ASV_{k}:{name}") for k, name in enumerate(outputs, 1)]
    numbers = {name: k for k, (name, _) in enumerate(variables, 1)}
    lines += [(len(continuous), "derivative_variables")]
    lines += [(numbers[name], f"DVV_{k}:{name}") for k, name in enumerate(continuous, 1)]
    lines += [(0, "analysis_components"), (case + 1, "eval_id"), (0, "metadata")]
    return "".join(f"{value:>43} {label}\n" for value, label in lines)


def _read_dakota(text: str, outputs: list[str]) -> list[float]:
    """Values in order, each with an optional label. If the labels are the outputs' names, they decide."""
    words = text.split()
    if words and words[0].lower().startswith("fail"):
        raise BadCase("failed: the program wrote FAIL")
    values: list[float] = []
    labels: dict[str, int] = {}
    for before, word in zip(["", *words], words, strict=False):
        if _NUMBER.fullmatch(word):
            values.append(float(word.translate(_FORTRAN_EXPONENT)))
        elif _NUMBER.fullmatch(before) and (word[0].isalpha() or word[0] == "_"):
            labels[word] = len(values) - 1
        else:
            raise BadCase(f'{BAD_RESULTS}: results.out has "{word[:40]}" where a number belongs')
    if len(values) != len(outputs):
        raise BadCase(f"{BAD_RESULTS}: results.out has {len(values)} values for {len(outputs)} outputs")
    if labels.keys() == set(outputs):
        return [values[labels[name]] for name in outputs]
    for label, place in labels.items():
        if label.lower() != outputs[place].lower() and label.lower() in map(str.lower, outputs):
            raise BadCase(f'{BAD_RESULTS}: results.out has "{label}" in the place of "{outputs[place]}"')
    return values


PROTOCOLS = {
    "json": FileProtocol("parameters.json", "results.json", False, lambda inputs, *_: json.dumps(inputs), _read_json),
    "dakota": FileProtocol("params.in", "results.out", True, _write_dakota, _read_dakota),
}
