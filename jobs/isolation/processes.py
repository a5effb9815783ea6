"""A child process in a group of its own, which ends whole when it is closed or when this process dies."""

import contextlib
import os
import select
import signal
import subprocess
import time
from typing import Any

from ...core import interrupts
from ...core.file_locks import fcntl
from .failures import oom_kills

TICK = 0.1
"""The seconds between looks at whether the run has been cancelled."""


class Group:
    def __init__(self, arguments: list[str], **options: Any) -> None:
        """On Linux the child holds one end of a pipe, and the kernel kills its group when the other end closes."""
        self.oom_kills_before, self._lifeline = oom_kills(), None
        if not (fcntl and hasattr(fcntl, "F_SETSIG")):
            self.process = subprocess.Popen(arguments, start_new_session=True, **options)
            return
        theirs, ours = os.pipe()
        try:
            self.process = subprocess.Popen(arguments, start_new_session=True, pass_fds=[theirs], **options)
            self._lifeline, ours = ours, None
            with contextlib.suppress(OSError):  # it has ended already
                fcntl.fcntl(theirs, fcntl.F_SETOWN, -self.process.pid)
                fcntl.fcntl(theirs, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(theirs, fcntl.F_SETFL, os.O_ASYNC)
        finally:
            for end in filter(None, (theirs, ours)):
                os.close(end)

    def ends_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        with contextlib.ExitStack() as stack:
            watch = None
            with contextlib.suppress(AttributeError, OSError):  # Popen.wait only polls, which costs a millisecond
                stack.callback(os.close, handle := os.pidfd_open(self.process.pid))
                (watch := select.poll()).register(handle)
            while (left := deadline - time.monotonic()) > 0:
                if watch.poll(1e3 * min(left, TICK)) if watch else self._waited(min(left, TICK)):
                    return True
                interrupts.check()
        return False

    def _waited(self, seconds: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def close(self) -> int:
        """End it and all that it started, and give its exit code."""
        if self.process.returncode is None or self._lifeline is None:
            self._kill()
        if self._lifeline is not None:
            os.close(self._lifeline)
            self._lifeline = None
        return self.process.wait()

    def _kill(self) -> None:
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            return
        import psutil

        with contextlib.suppress(psutil.Error):
            for member in psutil.Process(self.process.pid).children(recursive=True):
                member.kill()
        self.process.kill()
