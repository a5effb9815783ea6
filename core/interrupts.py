"""Stopping long work from another thread. Whatever may run for long calls `check` several times a second."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_ASKED: ContextVar[Callable[[], bool]] = ContextVar("asked_to_stop", default=lambda: False)
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(KeyboardInterrupt):
    """It unwinds the work as Ctrl-C does."""


@contextlib.contextmanager
def within(seconds: float) -> Iterator[None]:
    """In this thread, `check` raises OutOfTime after this long."""
    token = _DEADLINE.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextlib.contextmanager
def stopping_when(asked: Callable[[], bool]) -> Iterator[None]:
    """In this thread, `check` raises KeyboardInterrupt once `asked` is true, as Ctrl-C does in the main one."""
    token = _ASKED.set(asked)
    try:
        yield
    finally:
        _ASKED.reset(token)


def check() -> None:
    if _ASKED.get()():
        raise KeyboardInterrupt
    if time.monotonic() > _DEADLINE.get():
        raise OutOfTime
