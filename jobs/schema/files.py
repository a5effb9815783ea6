"""The files that a job names, and text as editors and spreadsheets save it."""

import codecs
import contextlib
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ...core.errors import InputError
from .sections import check_keys, read_by, read_key
from .units import shown

if TYPE_CHECKING:  # the process of a user's function imports this module, and would load numba with the bodies
    from ...core.bodies import Body

MOST_BYTES = 500_000_000
"""The largest input file that travels to the workers with its job."""

EARLIER_JOB = "job:"
"""Before an id, this names the results of a service's earlier job."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(data: bytes) -> str:
    """By its mark, or else by the zeros of its first letter."""
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8"
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def decode_ascii(data: bytes) -> str:
    """Of a format in which only comments can be anything else, so that their encoding does not matter."""
    return decode_text(data if b"\0" in data[:9] else data.decode("ascii", "ignore").encode())


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ends. A legacy code page cannot be told from another, so is refused."""
    encoding = unicode_encoding(data)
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
    bodies: Mapping[str, "Body"] | None = None  # by name, once the model has said which there are
    results: Callable[[str], Path] | None = None  # of a submitted job: the run folder of an earlier one, by its id
    named: list[Path] = field(default_factory=list)  # every path that was located, folders too

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the results that were read, and cannot ask for more."""
        return vars(self) | {"results": None}

    def locate(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise InputError(f"is {shown(name)}. Write a path, in quotes.")
        if self.results is not None and name.startswith(EARLIER_JOB):
            return self.results(name.removeprefix(EARLIER_JOB))
        if self.sent is not None:
            if name not in self.sent:
                raise InputError(
                    f"{shown(name)} was not sent with the job, and no other file can be read. Send it too."
                )
            return self.sent[name]
        self.named.append((self.path / os.path.expanduser(name)).absolute())
        return self.named[-1]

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


@dataclass(frozen=True)
class TableFile:
    """A table of input: its path, or { file, encoding, sheet }."""

    file: InputFile
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def read(cls, raw: Any, folder: Folder) -> "TableFile":
        if not isinstance(raw, dict):
            return cls(folder.open(raw))
        check_keys(raw, ["file", "encoding", "sheet"])
        encoding = read_key(raw, "encoding", _read_encoding) if "encoding" in raw else None
        return cls(read_key(raw, "file", folder.open), encoding, str(raw["sheet"]) if "sheet" in raw else None)

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def meaning(self) -> str:
        return " ".join(filter(None, (self.file.meaning, self.encoding, self.sheet)))


def _read_encoding(raw: Any) -> str:
    try:
        b"a   ".decode(raw, "ignore")  # which refuses the codecs that are not for text
        return codecs.lookup(raw).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'{shown(raw)} is not a known encoding. Write one such as "cp1251", "shift_jis" or "gbk".'
        ) from None


Table = Annotated[TableFile, read_by(TableFile.read, with_folder=True)]


@contextlib.contextmanager
def about_file(name: str) -> Iterator[None]:
    """Name an input file in any InputError raised here."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def file_warnings(name: str, texts: Iterable[str]) -> list[str]:
    return [f"{name}: {text}." for text in texts]
