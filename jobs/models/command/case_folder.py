"""Running a program in a new folder, and reading what it leaves there."""

import contextlib
import errno
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from ....core.errors import MachineFault
from ... import shard_context
from ...isolation import host
from ...isolation.failures import CaseLost, crash, describe, overdue, raise_if_machine_fault
from ...isolation.processes import Group
from .protocols import BAD_RESULTS, BadCase

STDOUT, STDERR = "stdout.txt", "stderr.txt"

_STDERR_SHOWN = 300  # characters
_MOST_RESULT_BYTES = 10_000_000
_MOST_BYTES_KEPT = 20_000_000
_MOST_FILES_KEPT = 200
_COPIED_UP_TO = 1_000_000  # bytes; the cases of a batch share a larger file
_MACHINE_FAULTS = re.compile(
    "ModuleNotFoundError|MemoryError|No space left on device|Disk quota exceeded|error while loading shared libraries"
    "|Cannot allocate memory|std::bad_alloc"
)
_BACKTRACE = re.compile(
    r"(Error termination\. Backtrace|Backtrace for this error):\s*(#\d+\s.*\s*|at .*\s*)*"
)  # gfortran's
_MOST_TRIES_WHILE_BUSY = 200
_NOT_FOUND = 127  # a shell's exit status


class CaseFolder:
    """One place, which is made anew for each case of a batch."""

    def __init__(self, top: Path, files: Mapping[str, bytes]) -> None:
        self.path, self._top, self._files = top / "case", top, files
        self._shared = {name: top / str(k) for k, (name, data) in enumerate(files.items()) if len(data) > _COPIED_UP_TO}
        for name, path in self._shared.items():
            _write(path, files[name], 0o555)

    def fill(self, written: Mapping[str, bytes]) -> None:
        """Any of the job's files may be a program, so each can be run."""
        shutil.rmtree(self.path, ignore_errors=True)
        self.path = Path(tempfile.mkdtemp(prefix="case-", dir=self._top))
        for name, content in {**self._files, **written}.items():
            if "/" in name:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            if name in self._shared and name not in written:
                os.link(self._shared[name], self.path / name)
            else:
                _write(self.path / name, content, 0o755)

    def run(self, arguments: list[str], timeout: float | None) -> None:
        """Raises CaseLost unless the program ends in time with the exit status 0. Nothing that it started lives on."""
        pace, began = host.patience(), time.monotonic()
        with open(self.path / STDOUT, "wb", 0) as out, open(self.path / STDERR, "wb", 0) as err:
            group = self._start(arguments, {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err})
            try:
                ended = group.ends_within(pace.limit(timeout))
            finally:
                code = group.close()
        if ended and code == 0:
            pace.note(time.monotonic() - began)
            return
        said = self.last_words()
        if ended and (_MACHINE_FAULTS.search(said) or (code == _NOT_FOUND and "not found" in said)):
            raise MachineFault(f"{arguments[0]} ended with{said.removeprefix(';')}")
        raise CaseLost(f"{crash(code, group.oom_kills_before) if ended else overdue(pace.limit(timeout))}{said}")

    def _start(self, arguments: list[str], streams: dict) -> Group:
        try:
            for _ in range(_MOST_TRIES_WHILE_BUSY):
                try:
                    return Group(arguments, cwd=self.path, env=shard_context.settings().environment, **streams)
                except OSError as error:
                    # Another thread's new process may hold the script just written, for an instant.
                    if error.errno != errno.ETXTBSY:
                        raise
                    time.sleep(0.01)
            raise MachineFault(f"cannot run {arguments[0]}, which is being written")
        except (FileNotFoundError, PermissionError) as error:
            raise MachineFault(f"cannot run {arguments[0]}, or what its first line names ({error.strerror})") from None
        except (OSError, ValueError) as error:
            raise_if_machine_fault(error)
            raise BadCase(f"invalid_input: cannot run {arguments[0]} ({describe(error)})") from None

    def last_words(self) -> str:
        """The end of the program's stderr, for a status."""
        with contextlib.suppress(OSError), open(self.path / STDERR, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 20 * _STDERR_SHOWN))
            text = " ".join(_BACKTRACE.sub("", file.read().decode(errors="replace")).split())[-_STDERR_SHOWN:]
            return f"; stderr: {''.join(filter(str.isprintable, text))}" if text else ""
        return ""

    def read(self, name: str) -> str:
        path = self.path / name
        if not path.is_file():
            raise BadCase(f"{BAD_RESULTS}: the program wrote no {name}")
        if path.stat().st_size > _MOST_RESULT_BYTES:
            raise BadCase(f"{BAD_RESULTS}: {name} is larger than {_MOST_RESULT_BYTES / 1e6:g} MB")
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")

    def contents(self) -> dict[str, bytes]:
        """Its plain files, the smallest first, as far as the limits go."""
        found = [path for path in self.path.rglob("*") if path.is_file() and not path.is_symlink()]
        kept, room = {}, _MOST_BYTES_KEPT
        for path in sorted(found, key=lambda path: path.stat().st_size)[:_MOST_FILES_KEPT]:
            if (room := room - path.stat().st_size) >= 0:
                with contextlib.suppress(OSError):
                    kept[path.relative_to(self.path).as_posix()] = path.read_bytes()
        return kept


def _write(path: Path, content: bytes, mode: int) -> None:
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)


@contextlib.contextmanager
def case_folder(files: Mapping[str, bytes]) -> Iterator[CaseFolder]:
    """Any failure to lay out or read a folder is the machine's."""
    try:
        with tempfile.TemporaryDirectory(prefix="orbitsweep-", ignore_cleanup_errors=True) as top:
            yield CaseFolder(Path(top), files)
    except OSError as error:
        raise MachineFault(f"cannot use a case's folder ({describe(error)})") from None
