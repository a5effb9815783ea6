"""From a file, a run folder, an example's name or a dict to a job's plain table, with any --set applied."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError, suggest
from ..results.run import JOB, MANIFEST, Run, open_run
from .examples import example_files
from .schema.files import decode_text, read_file
from .schema.sections import inside

MOST_BYTES = 10_000_000
MOST_DEPTH = 30

JobSource = str | os.PathLike[str] | Mapping[str, Any]


class Source(NamedTuple):
    table: dict[str, Any]
    label: str  # names the job in messages
    name: str
    folder: Path
    text: str | None  # the TOML file, if the table is just what it says

    def changed(self, settings: Sequence[str]) -> "Source":
        for setting in settings:
            with inside(file="--set"):
                _apply(self.table, setting)
        return self._replace(table=_plain(self.table, "", 0), text=None) if settings else self


def read_source(job: JobSource) -> Source:
    if isinstance(job, Mapping):
        return Source(_plain(job, "", 0), "", "job", Path.cwd(), None)
    label, path, examples = os.fspath(job), Path(job), example_files()
    if label.lower() in examples and not os.path.isfile(label):
        path = examples[label.lower()]
    elif is_run_folder(job):
        return _of_run(open_run(label))
    elif not os.path.exists(label) or os.path.isdir(label):
        raise InputError(f"is neither a job file nor a shipped example. {suggest(label, examples)}", file=label)
    with inside(file=label):
        return parse_source(decode_text(read_file(path, MOST_BYTES)), label, path.stem, path.parent)


def is_run_folder(job: JobSource) -> bool:
    """An example's name means the example, even beside a folder of that name."""
    if isinstance(job, Mapping) or (label := os.fspath(job)).lower() in example_files():
        return False
    return "://" in label or os.path.isfile(os.path.join(label, MANIFEST))


def _of_run(run: Run) -> Source:
    """Its files are looked for where the run found them, or here if that folder is gone."""
    manifest = run.manifest
    folder = Path(manifest.get("inputs_from") or ".")
    with inside(file=run.store.label):
        try:
            text = run.job_text
        except (OSError, UnicodeError):
            raise InputError(f"has no readable {JOB}. Give the job's own file.") from None
        return parse_source(text, run.store.label, manifest["name"], folder if folder.is_dir() else Path.cwd())


def parse_source(text: str, label: str, name: str, folder: Path) -> Source:
    text = text.removeprefix("\ufeff")
    is_json = label.lower().endswith(".json") or text.lstrip().startswith("{")
    try:
        table = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"is nested more than {MOST_DEPTH} deep. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}. {_hint(text, error)}") from None
    if not isinstance(table, dict):
        raise InputError('must hold one object, with "model" and "study".')
    return Source(_plain(table, "", 0), label, name, folder, None if is_json else text)


def _hint(text: str, error: Exception) -> str:
    """The faulty line, and the usual cause."""
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f"Use straight quotes in: {line}"
    if "\xa0" in line:
        return f"Replace the non-breaking space in: {line}"
    if re.search(r"=\s*[-\d.]+\s*[A-Za-z]", line):
        return f'Put a quantity in quotes, as "100 d", in: {line}'
    return f"Correct this line: {line}" if line else "Correct the file."


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("is given twice. Keep one.", key)
        table[key] = value
    return table


def _plain(value: Any, path: str, depth: int) -> Any:
    """A copy made only of what TOML can hold. A key set to None or null is left out."""
    if depth > MOST_DEPTH:
        raise InputError(f"is nested more than {MOST_DEPTH} deep. Flatten it.", path)
    prefix = f"{path}." if path else ""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, f"{prefix}{key}", depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item, f"{prefix}{index}", depth + 1) for index, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float | date):
        found = "null" if value is None else f"a {type(value).__name__}"
        raise InputError(f"is {found}. Write text, a number, a date, a list or a table.", path)
    return value


def _apply(table: dict[str, Any], setting: str) -> None:
    path, equals, text = (part.strip() for part in setting.partition("="))
    keys = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|([^."]+)', path)]
    if not equals or not keys:
        raise InputError(f'"{setting}" is not PATH=VALUE. Write it as study.depart.step="0.5 d".')
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text
    node: Any = table
    while True:
        key, keys = _next_key(node, keys, path)
        if not keys:
            node[key] = value
            return
        node = node.setdefault(key, {}) if isinstance(node, dict) else node[key]


def _next_key(node: Any, keys: list[str], path: str) -> tuple[Any, list[str]]:
    """The key or index that the path starts with, and the rest. A key may itself hold dots, as in study.vary."""
    if isinstance(node, list) and keys[0].isdecimal() and int(keys[0]) < len(node):
        return int(keys[0]), keys[1:]
    if not isinstance(node, dict):
        raise InputError(f'has no "{keys[0]}" to set. Set the whole value before it instead.', path)
    length = next((n for n in range(len(keys), 1, -1) if ".".join(keys[:n]) in node), 1)
    return ".".join(keys[:length]), keys[length:]
