"""Stopping long work from another thread. Whatever may run for long calls `check` several times a second."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_ASKED: ContextVar[Callable[[], bool]] = ContextVar("asked_to_stop", default=lambda: False)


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
