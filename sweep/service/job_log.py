"""Each job's own log."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

_MOST_BYTES_SHOWN = 100_000


def add_line(path: Path, text: str) -> None:
    """A log that cannot be written must not stop its job."""
    with contextlib.suppress(OSError), open(path, "a", encoding="utf-8", errors="replace") as file:
        file.write(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {text}\n")


def read_end(path: Path) -> str:
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - _MOST_BYTES_SHOWN))
        return file.read().decode(errors="replace")
    return ""


class _OfOneThread(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._thread = path, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and record.name != "orbitsweep.compile":
            add_line(self._path, record.getMessage())


@contextlib.contextmanager
def recording(path: Path) -> Iterator[None]:
    """Add to the log whatever this thread reports."""
    log, handler = logging.getLogger("orbitsweep"), _OfOneThread(path)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
