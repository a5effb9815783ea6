"""Which workers a run holds. It hires as many as it has work for, and gives idle ones back to the cluster."""

import logging
from collections.abc import Callable, Iterable

from ...core.errors import RunError
from ..worker import Assignment
from .workers import Call, Cluster, Handle, Usage, Worker

log = logging.getLogger("orbitsweep")

IDLE_SECONDS = 5.0
"""A worker that has had no work for this long is given back. Starting another takes about as long."""
_MOST_FAILED_STARTS = 3
_RESTART_PAUSE_SECONDS = 30.0
_WAIT_WORTH_TELLING = 30.0


class Staff:
    """`watch` is given each call. `most` caps the count of workers, which otherwise follows the cluster's CPUs."""

    def __init__(
        self,
        assignment: Assignment,
        watch: Callable[[Worker, Call], None],
        clock: Callable[[], float],
        usage: Usage,
        most: int | None,
        sharers: Callable[[], int],
    ) -> None:
        self.assignment, self._watch, self._clock, self._usage = assignment, watch, clock, usage
        self._most, self._sharers = most, sharers
        self.cluster: Cluster | None = None
        self.most_local = 0  # how many of the driver's threads go on computing once actors can
        self.capacity = most or 1
        self.all: dict[Worker, None] = {}
        self.idle: dict[Worker, None] = {}  # the longest idle first
        self._local = 0
        self._failed_starts, self._no_starts_before, self._told = 0, 0.0, set[str]()

    def add(self, handle: Handle, is_local: bool = False) -> None:
        self.all[worker := Worker(handle, self._clock(), is_local)] = None
        self._local += is_local
        self.call(worker, Call(handle.brief(self.assignment)))

    def rebrief(self, workers: Iterable[Worker]) -> None:
        for worker in list(workers):
            self.call(worker, Call(worker.handle.brief(self.assignment)))

    def call(self, worker: Worker, call: Call) -> None:
        self.idle.pop(worker, None)
        worker.since = worker.since if worker.calls else self._clock()
        worker.calls.append(call)
        self._watch(worker, call)

    def rest(self, worker: Worker) -> None:
        """After a call. A worker beyond the capacity goes: its CPU has been lost, or is now another run's."""
        if worker.calls or worker.fault or worker not in self.all:
            return
        if self.is_leaving(worker) and (worker.is_local or not self._dismiss_one_starting()):
            self.dismiss(worker)
        else:
            self.idle[worker] = None

    def is_leaving(self, worker: Worker) -> bool:
        leaving = max(self._local - self.most_local, 0)
        if worker.is_local:
            return leaving > 0 and any(each.ready and not (each.is_local or each.fault) for each in self.all)
        return len(self.all) - leaving > self.capacity

    def _dismiss_one_starting(self) -> bool:
        if starting := next((worker for worker in reversed(self.all) if not worker.ready), None):
            self.dismiss(starting)
        return starting is not None

    def dismiss(self, worker: Worker) -> None:
        del self.all[worker]
        self._local -= worker.is_local
        self.idle.pop(worker, None)
        worker.handle.dismiss()

    def adjust(self, count_waiting: Callable[[int], int]) -> None:
        """To the cluster's CPUs, and to the pieces of work that could start now."""
        if self.cluster is None or (cpus := self.cluster.count_cpus()) is None:
            return
        now, self.capacity = self._clock(), self._most or max(1, cpus // self._sharers())
        starting = [worker for worker in self.all if not worker.ready]
        for worker in [worker for worker in self.idle if worker.is_local]:
            self.rest(worker)
        leaving = max(self._local - self.most_local, 0)
        waiting = count_waiting(self.capacity)
        spare = len(self.idle) + len(starting) - waiting - leaving
        for worker in [*reversed(starting), *self.idle][: max(spare, 0)]:
            if now - worker.since > IDLE_SECONDS and not worker.is_local:
                self.dismiss(worker)
        for _ in range(min(-spare, self.capacity - len(self.all) + leaving) if now >= self._no_starts_before else 0):
            self.add(self.cluster.hire())
        if starting and len(starting) == len(self.all) and now - starting[0].since > _WAIT_WORTH_TELLING:
            self.tell("Waiting for a free CPU on the cluster.")

    @property
    def can_grow(self) -> bool:
        return self.cluster is not None and len(self.all) < self.capacity and self._clock() >= self._no_starts_before

    def started(self, worker: Worker, direct: bool) -> None:
        worker.ready, worker.direct, self._failed_starts = True, direct, 0
        self._usage.workers = max(self._usage.workers, min(sum(each.ready for each in self.all), self.capacity))
        if not direct:
            self.tell("Some workers cannot see the run folder, so their parts pass through this process.")

    def failed_to_start(self, worker: Worker, cause: str) -> None:
        self.dismiss(worker)
        self._failed_starts += 1
        message = f"a worker could not start: {cause}"
        if "No module named" in cause:
            message = "a worker could not import orbitsweep or its dependencies. Install it on every node."
        if self._failed_starts < _MOST_FAILED_STARTS:
            return
        if not self.all:
            raise RunError(message)
        self.tell(f"Going on with fewer workers, since {message}")
        self._no_starts_before = self._clock() + _RESTART_PAUSE_SECONDS

    def tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            log.warning(message)
