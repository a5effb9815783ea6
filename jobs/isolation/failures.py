"""Telling what a case did from what its machine did, and how long to wait for it."""

import errno
import signal
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import MachineFault
from .. import shard_context

CRASHED, TIMED_OUT = "crashed", "timed_out"

_OUT_OF_SOMETHING = {"ENOSPC", "EDQUOT", "EMFILE", "ENFILE", "ENOMEM", "EIO", "ESTALE"}


class CaseLost(Exception):
    """A case ended its process, or never ended. The message is its status."""

    @property
    def may_be_chance(self) -> bool:
        """Whether something other than the case may have done it, so that a second try tells."""
        return str(self).startswith(CRASHED)


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].removesuffix(":")


def raise_if_machine_fault(error: BaseException) -> None:
    if isinstance(error, MachineFault):
        raise error
    lacking = isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _OUT_OF_SOMETHING
    if lacking or isinstance(error, ImportError | MemoryError):
        raise MachineFault(describe(error)) from None


def as_lost_case(fault: MachineFault) -> CaseLost:
    """Raises the fault, unless the user has asked for such cases to be stored as failed."""
    if not shard_context.settings().store_faults:
        raise fault
    return CaseLost(f"machine_fault: {fault}")


def crash(code: int, oom_kills_before: int) -> CaseLost:
    """For a process that ended with this code. Raises MachineFault if the kernel ended it for lack of memory."""
    if code >= 0:
        return CaseLost(f"{CRASHED}: exit status {code}")
    name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
    if name == "SIGKILL" and oom_kills() > oom_kills_before:
        raise MachineFault("the machine ran out of memory, and killed the case")
    return CaseLost(f"{CRASHED}: {name}")


def overdue(seconds: float) -> CaseLost:
    return CaseLost(f"{TIMED_OUT}: no result in {seconds:g} s")


def oom_kills() -> int:
    """How many processes Linux has killed for lack of memory; 0 elsewhere."""
    try:
        return int(Path("/proc/vmstat").read_bytes().partition(b"oom_kill ")[2].split(maxsplit=1)[0])
    except (OSError, ValueError, IndexError):
        return 0


@dataclass
class Patience:
    """How long a case may take if the job does not say: far longer than those that this worker has seen end."""

    ended: int = 0
    slowest: float = 0.0

    FIRST, FEW, MANY = 7200.0, 900.0, 60.0  # the least seconds, by how many have ended
    MANY_FROM = 100  # cases that have ended
    MARGIN = 100.0  # times the slowest of those

    def limit(self, timeout: float | None = None) -> float:
        least = self.MANY if self.ended >= self.MANY_FROM else self.FEW if self.ended else self.FIRST
        return timeout or shard_context.settings().case_timeout or max(least, round(self.MARGIN * self.slowest))

    def note(self, seconds: float) -> None:
        self.ended, self.slowest = self.ended + 1, max(self.slowest, seconds)
