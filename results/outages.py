"""Waiting out an object store's bad spells, and saying what a storage error means."""

import errno
import logging
import random
import re
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from ..core import interrupts
from ..core.errors import RunError
from .text import format_duration

log = logging.getLogger("orbitsweep")

Result = TypeVar("Result")

PATIENCE_SECONDS = 300.0
FIRST_CONTACT_SECONDS = 3.0  # a server that has never answered is more likely misspelt than down
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 15.0

_UNREACHABLE = re.compile("NETWORK_CONNECTION|curlCode|onnection (reset|refused)")
_BUSY = re.compile(
    r"SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|THROTTLING|REQUEST_TIMEOUT|HTTP status (5\d\d|408|429)|UNAVAILABLE"
)
_DENIED = re.compile("ACCESS_DENIED|ACCESS_KEY|SIGNATURE|ExpiredToken|HTTP status 40[13]")
_FIXES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space or raise your quota",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f)",
    errno.EACCES: "Make the folder writable",
    errno.EROFS: "Make the folder writable",
}


class StorageError(RunError):
    """The run folder would not take or give a file."""

    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(problem)
        self.fix = fix

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.fix)


class Outage(StorageError):
    """An object store stayed busy or out of reach for as long as we waited."""


def cause_of(error: OSError) -> str:
    """Arrow's message without its preamble, which repeats the key."""
    text = error.strerror or str(error)
    return " ".join(text[max(text.find("AWS Error"), 0) :].split()).rstrip(".")


def storage_error(what: str, error: OSError) -> StorageError:
    denied = _DENIED.search(str(error)) and "Renew or correct the credentials"
    return StorageError(f"{what}: {cause_of(error)}", _FIXES.get(error.errno or 0) or denied or "Mend that")


class Backoff:
    """Repeats requests to one store, with pauses that grow and that differ between workers."""

    def __init__(self, label: str, has_answered: bool = False) -> None:
        self._label, self.has_answered = label, has_answered
        self.given_up = threading.Event()
        self._told_at = -PATIENCE_SECONDS

    def __call__(self, what: str, request: Callable[[], Result]) -> Result:
        began, pause = time.monotonic(), _FIRST_PAUSE
        while True:
            try:
                result, self.has_answered = request(), True
                return result
            except OSError as error:
                unreachable, waited = _UNREACHABLE.search(str(error)), time.monotonic() - began
                self.has_answered |= not unreachable
                if isinstance(error, FileNotFoundError) or not (unreachable or _BUSY.search(cause_of(error))):
                    raise
                state = f"the object store is {'out of reach' if unreachable else 'unavailable or overloaded'}"
                if self.given_up.is_set() or waited > (
                    PATIENCE_SECONDS if self.has_answered else FIRST_CONTACT_SECONDS
                ):
                    fix = "Check its address and the network" if unreachable else "Wait until it recovers"
                    raise Outage(
                        f"cannot {what} after {format_duration(waited)}: {state} ({cause_of(error)})", fix
                    ) from None
                self._tell(f"{state} ({cause_of(error)})")
            self._sleep(pause * random.uniform(0.5, 1.0))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _tell(self, problem: str) -> None:
        if self.has_answered and time.monotonic() - self._told_at > PATIENCE_SECONDS:
            self._told_at = time.monotonic()
            log.warning("%s: %s. Trying again for up to %s.", self._label, problem, format_duration(PATIENCE_SECONDS))

    def _sleep(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0 and not self.given_up.wait(min(left, 0.1)):
            interrupts.check()
