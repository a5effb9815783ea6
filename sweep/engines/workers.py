"""What the pool knows of a worker, wherever it runs."""

import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from ...jobs.agenda import Shard
    from ..worker import Assignment, Parts, Receipt
    from .errands import Errand


class Handle(Protocol):
    """Runs one call at a time, in order. A call's future has an exception if the worker is lost."""

    def brief(self, assignment: "Assignment") -> Future[bool]:
        """Its result says whether the worker sees the very folder that the driver holds."""
        ...

    def run(self, bundle: "list[Shard]", sent: "Parts | None") -> Future[Any]: ...

    def run_errand(self, errand: "Errand") -> Future[Any]: ...

    def unpack(self, result: Any) -> Any:
        """The receipts or the reply in a future's result."""
        ...

    def dismiss(self) -> None: ...


class Cluster(Protocol):
    def count_cpus(self) -> int | None:
        """None while it is starting."""
        ...

    def hire(self) -> Handle: ...


class Call(NamedTuple):
    """With neither a bundle nor an errand, it briefs the worker."""

    future: Future[Any]
    bundle: "list[Shard]" = []
    errand: "Errand | None" = None


@dataclass(eq=False)
class Worker:
    handle: Handle
    since: float  # when its first call began, or its last one ended
    is_local: bool = False  # a thread of the driver
    calls: deque[Call] = field(default_factory=deque)
    ready: bool = False
    direct: bool = False  # whether it reads and writes the run folder itself
    proved: bool = False  # whether it has finished a shard
    fault: "Receipt | None" = None  # why it is set aside. It lives on idle, or Ray would start another in its place


@dataclass
class Usage:
    """What one process has used for a run."""

    engine: str = "inline"
    workers: int = 1
    remote_cpu_seconds: float = 0.0
    local_cpu_seconds: float = 0.0  # of the driver's threads that work as a worker does
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    clock: float = field(default_factory=time.monotonic)
    cpu_clock: float = field(default_factory=time.process_time)
