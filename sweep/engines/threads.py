"""A worker that is a thread of the driver. It starts at once, so it computes in place of Ray, or while Ray starts."""

import contextlib
import os
import pickle
import queue
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from ...core import interrupts
from ...jobs.agenda import Shard
from ...jobs.isolation import host
from ..worker import Assignment, Parts, Receipt
from .errands import Errand

MOST_THREADS = 8
"""They share one interpreter, so more CPUs are better fed by Ray's actors."""
_SECONDS_TO_JUDGE, _RECEIPTS_TO_JUDGE = 1.0, 64  # of work for each thread, or else this many shards
_BUSY_ENOUGH = 0.95  # CPU time over wall time, above which a thread hardly waits for the GIL
_GIL_CROWDED = 0.6  # the share of the time for which threads that feed child processes may hold the GIL between them


class Contention:
    """Whether threads wait for the interpreter's lock (the GIL). Compiled code and child processes run without it."""

    def __init__(self, runs_users_code: bool) -> None:
        self._runs_users_code, self._recent = runs_users_code, deque[Receipt](maxlen=_RECEIPTS_TO_JUDGE)

    def lost_share(self, receipt: Receipt, threads: int) -> float:
        """The share of the threads' time that Ray's actors would save, as far as this and earlier receipts show."""
        self._recent.extend([receipt] * receipt.advance.is_warm)
        seconds = sum(each.seconds for each in self._recent)
        if seconds < _SECONDS_TO_JUDGE * threads and len(self._recent) < _RECEIPTS_TO_JUDGE:
            return 0.0
        busy = sum(each.cpu_seconds for each in self._recent) / seconds
        if self._runs_users_code:  # a thread should do little but wait for its child
            return 0.5 * (busy * threads > _GIL_CROWDED)
        return 2.0 * (1.0 - busy) * (busy < _BUSY_ENOUGH)  # switching the GIL costs as much again as the wait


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
        """It has its own copy of the plan, as an actor does."""
        context = assignment.context._replace(environment=self._environment)
        self._assignment = replace(assignment, plan=pickle.loads(pickle.dumps(assignment.plan)), context=context)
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
