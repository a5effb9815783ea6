"""Errands: tasks that store nothing and send back a small result. They reduce parts, or evaluate for an optimiser."""

import functools
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import interrupts
from ...core.errors import MachineFault, RunError
from ...jobs.agenda import Shard, Timing, useful_pieces
from ..worker import Assignment, Receipt, Reply

_MOST_LEADERS = 256  # each is a thread of the driver
_PIECES_A_WORKER = 4  # of a batch, so that uneven evaluations leave few workers idle


class Task:
    """What many errands share. It is pickled once."""

    def __init__(self, function: Callable[[Any, Any], Any], reads: bool) -> None:
        self.function, self.reads = function, reads

    @functools.cached_property
    def pickled(self) -> bytes:
        return pickle.dumps(self.function)


@dataclass(eq=False)
class Errand:
    task: Task
    item: Any
    reply: Future[Reply] = field(default_factory=Future)
    attempts: int = 0


class Leaders:
    """Runs the shards of a costly optimisation in threads of the driver, while workers make their evaluations.

    That fills a cluster that has more cores than the search has groups. The rows are the same either way.
    """

    def __init__(self, assignment: Assignment, post: Callable[[Errand | Receipt], None]) -> None:
        self._assignment, self._post, self._stopping = assignment, post, threading.Event()
        self.count, self.workers = 0, 1
        self.seconds_each: float | None = None  # of an evaluation, once it has been measured

    def note(self, timing: Timing) -> None:
        each = timing.seconds / timing.cases
        self.seconds_each = each if self.seconds_each is None else 0.7 * self.seconds_each + 0.3 * each

    def _pieces(self, evaluations: int) -> int:
        plan = self._assignment.plan
        if self.seconds_each is None and plan.runs_users_code and plan.batch.seconds > 1e-3:  # it may take minutes
            return evaluations
        return useful_pieces(evaluations, self.seconds_each or plan.batch.seconds, self.workers)

    def would_help(self) -> bool:
        return self.count < _MOST_LEADERS and self._pieces(self._assignment.plan.batch.cases) > 1

    def lead(self, shard: Shard) -> None:
        """Its receipt is posted when it ends."""
        self.count += 1
        threading.Thread(target=self._lead, args=(shard,), daemon=True).start()

    def _lead(self, shard: Shard) -> None:
        try:
            with interrupts.stopping_when(self._stopping.is_set):
                receipt = self._assignment.compute(shard, spread=self._spread)
                interrupts.check()
                receipt.advance = receipt.advance._replace(is_warm=False)  # its times are of waiting
                self._post(self._assignment.keep(receipt))
        except KeyboardInterrupt:
            return

    def _spread(self, task: Callable[[Any, np.ndarray], Any], points: np.ndarray, whole: bool) -> list[Any]:
        pieces = 1 if whole else min(self._pieces(len(points)), _PIECES_A_WORKER * -(-self.workers // self.count))
        shared = Task(task, reads=False)
        errands = [Errand(shared, each) for each in np.array_split(points, pieces)]
        for errand in errands:
            self._post(errand)
        while wait([errand.reply for errand in errands], timeout=0.2).not_done:
            interrupts.check()
        replies = [errand.reply.result() for errand in errands]
        for reply in (reply for reply in replies if reply.error):
            raise MachineFault(reply.error) if reply.faulty_worker else RunError(reply.error)
        timings = [Timing(len(e.item), r.seconds) for e, r in zip(errands, replies, strict=True) if r.is_warm]
        if timings and len(points) >= self._assignment.plan.batch.cases // 2:
            self.note(Timing(*map(sum, zip(*timings, strict=True))))
        return [reply.value for reply in replies]

    def stop(self) -> None:
        self._stopping.set()
