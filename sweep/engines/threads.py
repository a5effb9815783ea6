"""A worker that is a thread of the driver. It starts at once, so it computes while Ray starts, or in place of Ray."""

import contextlib
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from ...core import interrupts
from ...jobs.agenda import Shard
from ...jobs.isolation import host
from ..worker import Assignment, Parts
from .errands import Errand

MOST_THREADS = 8
"""A program's case holds the interpreter for about a millisecond, so more CPUs are better fed by Ray's actors."""


class ThreadWorker:
    """Users' code gets the environment as it is now, whatever a starting Ray does to it later."""

    def __init__(self) -> None:
        self._environment = dict(os.environ)
        self._calls = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(host.hand_over(),), daemon=True)
        self._thread.start()

    def _serve(self, take_over_child: Callable[[], None]) -> None:
        take_over_child()
        with contextlib.suppress(KeyboardInterrupt), interrupts.stopping_when(self._stopping.is_set):
            while call := self._calls.get():
                interrupts.check()
                try:
                    call[0].set_result(call[1]())
                except Exception as error:
                    call[0].set_exception(error)
        host.release()

    def _call(self, work: Callable[[], Any]) -> Future[Any]:
        self._calls.put((future := Future(), work))
        return future

    def brief(self, assignment: Assignment) -> Future[bool]:
        self._assignment = replace(assignment, context=assignment.context._replace(environment=self._environment))
        return self._call(lambda: True)

    def run(self, bundle: list[Shard], sent: Parts | None) -> Future[Any]:
        return self._call(lambda: self._assignment.run(bundle, sent))

    def run_errand(self, errand: Errand) -> Future[Any]:
        return self._call(lambda: self._assignment.run_errand(errand.task.function, errand.item, errand.task.reads))

    def unpack(self, result: Any) -> Any:
        return result

    def dismiss(self) -> None:
        """A solver that cannot be interrupted is left to end by itself."""
        self._stopping.set()
        self._calls.put(None)
        self._thread.join(0.5)
