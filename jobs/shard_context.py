"""What the code that runs a shard may know of the run, beyond its plan."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol

import numpy as np


class Checkpoint(Protocol):
    """Where a long shard keeps its progress."""

    def read(self) -> bytes | None: ...

    def write(self, progress: bytes) -> None: ...


class Spread(Protocol):
    def __call__(self, task: Callable[[Any, np.ndarray], Any], points: np.ndarray, whole: bool) -> list[Any]:
        """Have workers call the task with their plan and some of the points, or all if `whole`. Gives each result."""
        ...


class ShardContext(NamedTuple):
    case_timeout: float | None = None  # for users' code, unless the model has its own
    checkpoint: Checkpoint | None = None
    store_faults: bool = False  # whether the user puts a lack of memory or of a module down to the case
    spread: Spread | None = None  # if the shard runs in the driver, and workers evaluate for it
    environment: Mapping[str, str] | None = None  # for users' code, where a starting Ray changes this process's own


_CURRENT: ContextVar[ShardContext | None] = ContextVar("shard", default=None)


def settings() -> ShardContext:
    """Those of the running shard, or else the defaults."""
    return _CURRENT.get() or ShardContext()


def current() -> ShardContext | None:
    """None while a job is being checked or summed up."""
    return _CURRENT.get()


@contextlib.contextmanager
def running(context: ShardContext) -> Iterator[None]:
    token = _CURRENT.set(context)
    try:
        yield
    finally:
        _CURRENT.reset(token)
