"""The keys of a `command`, and running it for each case."""

import os
import re
import shutil
from pathlib import PurePath, PurePosixPath
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from ....core.errors import InputError, MachineFault, suggest
from ... import shard_context
from ...evaluation import blank_outcome
from ...isolation.failures import CaseLost, as_lost_case
from ...isolation.functions import of_case
from ...model import MOST_FOLDERS_KEPT, Outcome
from ...schema.files import Folder, SentFile
from ...schema.outputs import Output
from ...schema.sections import one_of, read_by
from ...schema.units import shown
from ...user_code import require_code_allowed
from ..common.external import External
from .case_folder import STDERR, STDOUT, CaseFolder, case_folder
from .protocols import PROTOCOLS, BadCase, as_text, flattened

_BLANK = re.compile(r"\{\{\s*([^{}\s]+)\s*\}\}")
_KILLED = re.compile(r"crashed: SIG(KILL|TERM|HUP)")  # as someone else may do to it


def _read_command(raw: Any, folder: Folder) -> list[str]:
    require_code_allowed(folder, "a program")
    if not isinstance(raw, list) or not raw or not all(isinstance(word, str) and "\0" not in word for word in raw):
        example = '["python3", "run.py"]'
        raise InputError(
            f"is {shown(raw)}. Write a list of the program and its arguments, as {example}. No shell reads it."
        )
    return raw


def place_of(name: str) -> str:
    """Where a file goes in a case's folder: at its path from the job, or by its name if that leads outside."""
    path = PurePath(name)
    return path.name if path.is_absolute() or ".." in path.parts or name.startswith("~") else path.as_posix()


def _typed(value: Any, written: Any) -> Any:
    """An input that is written as an integer stays one while its value is whole. A program may read "1.2e1" as 1."""
    if isinstance(value, list) and isinstance(written, list) and len(value) == len(written):
        return list(map(_typed, value, written))
    return int(value) if type(written) is int and isinstance(value, float) and value.is_integer() else value


def _texts(inputs: dict[str, Any]) -> dict[str, str]:
    return {name: as_text(value) for name, value in flattened(inputs)}


class Command(External):
    command: Annotated[list[str], read_by(_read_command, with_folder=True)]
    declared: list[str] = Field(alias="outputs")
    templates: dict[str, SentFile] = {}
    protocol: Annotated[str, one_of(*PROTOCOLS)] = "json"

    runs_programs: ClassVar[bool] = True

    _cases: np.ndarray | None = None
    _written: dict[str, Any] | None = None  # the inputs before any study varied them

    def model_post_init(self, _context: Any) -> None:
        self._written = self.inputs if self._written is None else self._written

    def check(self) -> None:
        if not self.declared or not all(name.split() == [name] for name in self.declared):
            raise InputError("must list the names of the program's outputs, each without spaces.", "outputs")
        self.require_free_names("outputs")
        for name in (name for name in self.inputs if self.protocol == "dakota" and name.split() != [name]):
            raise InputError("has a space, which a Dakota parameters file cannot hold. Rename it.", f"inputs.{name}")
        self._check_places()
        known = _texts(self._inputs(0))
        blanks = {f"templates.{name}": text for name, text in self._template_texts().items()}
        for field, text in (blanks | {f"command.{k}": word for k, word in enumerate(self.command)}).items():
            for name in (name for name in _BLANK.findall(text) if name not in known):
                raise InputError(f"has {{{{{name}}}}}, which is not an input. {suggest(name, known)}", field)
        program = self._program()
        for place, file in ({place_of(file.name): file for file in self.files} | self.templates).items():
            if program == f"./{place}" and re.match(rb"\xef\xbb\xbf#!|#![^\n]*\r\n", file.content):
                fix = "Save it with Unix line ends (LF) and no byte-order mark."
                raise InputError(
                    f"{file.name} has a first line that names no interpreter as it is saved. {fix}", "command.0"
                )

    def _check_places(self) -> None:
        for name in (name for name in self.templates if place_of(name) != name or not PurePosixPath(name).name):
            raise InputError("must be a file inside the case's folder. Give a plain name.", f"templates.{name}")
        protocol = PROTOCOLS[self.protocol]
        places = [STDOUT, STDERR, protocol.parameters, protocol.results, *self.templates]
        places += [place_of(name) for name in dict.fromkeys(file.name for file in self.files)]
        for place in (place for place in places if places.count(place) > 1):
            fix = f"{', '.join(places[:4])} are written for each case. Rename it."
            raise InputError(f"would put two files called {place} in a case's folder. {fix}")

    def _program(self) -> str:
        """One of the job's own files, or else a program that is installed."""
        name, own = self.command[0], {*self.templates, *(place_of(file.name) for file in self.files)}
        if _BLANK.search(name):
            raise InputError("is the program, which no input may choose. Name it in full.", "command.0")
        if not os.path.isabs(name) and place_of(name) in own:
            return f"./{place_of(name)}"
        if (os.path.isabs(name) or not os.path.dirname(name)) and (found := shutil.which(name)):
            return os.path.abspath(found)
        if shard_context.current():
            raise MachineFault(f"the program {name} is not installed")
        split = " Give each argument as an item of its own." * (" " in name)
        raise InputError(
            f'"{name}" is not a program on the PATH. Install it, or list it in `files`.{split}', "command.0"
        )

    def _template_texts(self) -> dict[str, str]:
        """Any encoding that extends ASCII passes through as it is."""
        for name in (name for name, file in self.templates.items() if b"\0" in file.content):
            raise InputError("is UTF-16 or not text. Save it as UTF-8.", f"templates.{name}")
        return {name: file.content.decode(errors="surrogateescape") for name, file in self.templates.items()}

    def _inputs(self, row: int) -> dict[str, Any]:
        return {name: _typed(of_case(value, row), (self._written or {})[name]) for name, value in self.inputs.items()}

    def outputs(self) -> list[Output]:
        return [Output(name, headline=True) for name in self.declared]

    def seconds_per_case(self) -> float:
        return 0.025

    def numbered(self, cases: np.ndarray) -> Self:
        return self.with_private(_cases=cases)

    def evaluate(self, count: int) -> Outcome:
        outcome, program, templates = blank_outcome(self.outputs(), count), self._program(), self._template_texts()
        with case_folder({place_of(file.name): file.content for file in self.files}) as folder:
            for row in range(count):
                case = row if self._cases is None else int(self._cases[row])
                try:
                    for name, value in zip(
                        self.declared, self._run(folder, program, templates, row, case), strict=True
                    ):
                        outcome.columns[name][row] = value
                except (BadCase, CaseLost, MachineFault) as failure:
                    outcome.statuses.fail(
                        row, str(as_lost_case(failure) if isinstance(failure, MachineFault) else failure)
                    )
                    if self._cases is not None and len(outcome.remains) < MOST_FOLDERS_KEPT:
                        outcome.remains[case] = folder.contents()
        return outcome

    def _run(self, folder: CaseFolder, program: str, templates: dict[str, str], row: int, case: int) -> list[float]:
        protocol, inputs = PROTOCOLS[self.protocol], self._inputs(row)
        texts = _texts(inputs)

        def filled(text: str) -> str:
            """In one pass, so that a value is never itself searched for blanks."""
            return _BLANK.sub(lambda blank: texts[blank[1]], text)

        arguments = [program, *map(filled, self.command[1:])]
        arguments += [protocol.parameters, protocol.results] * protocol.as_arguments
        for last_try in (False, True):
            folder.fill({name: filled(text).encode(errors="surrogateescape") for name, text in templates.items()})
            (folder.path / protocol.parameters).write_text(protocol.write(inputs, self.declared, case), "utf-8")
            try:
                folder.run(arguments, self.timeout)
                break
            except CaseLost as lost:
                if last_try or not _KILLED.match(str(lost)):
                    raise
        try:
            return protocol.read(folder.read(protocol.results), self.declared)
        except BadCase as bad:
            raise BadCase(f"{bad}{folder.last_words()}") from None
