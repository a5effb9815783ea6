"""The kernel's locks on files, which end with their process, where the system and the file system have them."""

import contextlib
import time
from typing import IO, Any

from . import interrupts

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None


def try_lock(file: IO[Any]) -> bool:
    """Hold the file until it is closed, and say false if another process does. With no locks, nobody does."""
    with contextlib.suppress(OSError):
        try:
            if fcntl:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def wait_for_lock(file: IO[Any]) -> None:
    while not try_lock(file):
        interrupts.check()
        time.sleep(0.05)
