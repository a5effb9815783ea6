"""The files that a job names, and text as editors and spreadsheets save it."""

import codecs
import contextlib
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from ...core.bodies import Body
from ...core.errors import InputError
from .sections import read_by
from .units import shown

MOST_BYTES = 500_000_000
"""The largest input file that travels to the workers with its job."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends. A legacy code page cannot be told from another, so is refused."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding.upper()} text. Save the file as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_file(path: Path, most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(most + 1) if path.stat().st_size <= most else None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if data is None or len(data) > most:
        raise InputError(f"{path} is larger than the limit of {most / 1e6:g} MB. Split it.")
    return data


@dataclass(frozen=True)
class InputFile:
    """A file that a job names. `content` is empty for one that each worker opens at `path` for itself."""

    name: str
    path: str
    digest: str
    content: bytes = field(default=b"", repr=False)
    folder: Any = field(default=None, repr=False, compare=False)  # for any files that this one names

    @property
    def meaning(self) -> str:
        return f"sha256:{self.digest}"


@dataclass
class Folder:
    """Where a job's relative paths start. It remembers each file that is opened."""

    path: Path
    opened: list[InputFile] = field(default_factory=list)
    sent: Mapping[str, Path] | None = None  # of a submitted job: the only files that it may open, by name
    allow_code: bool = True
    bodies: Mapping[str, Body] | None = None  # by name, once the model has said which there are

    def locate(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise InputError(f"is {shown(name)}. Write a path, in quotes.")
        if self.sent is not None:
            if name not in self.sent:
                raise InputError(
                    f"{shown(name)} was not sent with the job, and no other file can be read. Send it too."
                )
            return self.sent[name]
        return (self.path / os.path.expanduser(name)).absolute()

    def open(self, name: Any, travels: bool = True) -> InputFile:
        path = self.locate(name)
        if travels:
            content = read_file(path, MOST_BYTES)
            found = InputFile(name, str(path), hashlib.sha256(content).hexdigest(), content, self)
        else:
            found = InputFile(name, str(path), file_digest(path))
        self.opened.append(found)
        return found


def file_digest(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}. Check the path.")
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None


SentFile = Annotated[InputFile, read_by(lambda raw, folder: folder.open(raw), with_folder=True)]


@contextlib.contextmanager
def about_file(name: str) -> Iterator[None]:
    """Name an input file in any InputError raised here."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
