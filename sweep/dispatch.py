"""Choosing where a run's work is done: in this process, in its threads, or on Ray."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace

from ..core.errors import InputError, suggest
from ..jobs.job import Job
from ..jobs.shard_context import ShardContext
from ..results.readers import Item, Readers, Result, reading_seconds
from ..results.store import Store
from ..results.text import counted
from .engines.connection import is_connected
from .engines.cpus import usable_cpus
from .engines.inline import run_inline
from .engines.pool import Pool
from .engines.ray_cluster import RayCluster
from .engines.threads import MOST_THREADS, Contention, ThreadWorker
from .engines.workers import Usage
from .progress import Pace
from .resume import Stored
from .scheduler import Scheduler
from .worker import Assignment, Receipt

log = logging.getLogger("orbitsweep")

ENGINES = ("auto", "inline", "ray")
WORTH_RAY_SECONDS = 10.0
"""Starting Ray takes several seconds, which less work than this cannot repay."""
_WORTH_SHARING_SECONDS = 0.05  # of reading
_WORTH_THREADS_SECONDS = 1.5
_SLOW_SECONDS = 3.0  # of work whose pace is still unknown
_MOST_WORKERS_A_CPU = 8  # on one machine. More is taken for a forgotten --address


@dataclass(frozen=True)
class Placement:
    """Where the user wants a job to run."""

    engine: str = "auto"
    workers: int | None = None
    address: str | None = None
    shard_timeout: float | None = None
    store_faults: bool = False

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f'"{self.engine}" is not an engine. {suggest(str(self.engine), ENGINES)}', "--engine")
        if self.address is not None and not self.address.strip():
            raise InputError("is empty. Give the head node's HOST:PORT, or leave it out.", "--address")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers >= 1):
            raise InputError(f"is {self.workers}. Give a whole number of at least 1.", "--workers")
        if self.engine == "inline" and (self.address or (self.workers or 1) > 1):
            raise InputError("inline runs in this one process. Leave out --address and --workers.", "--engine")
        if self.shard_timeout is not None and not self.shard_timeout > 0:
            raise InputError(f"is {self.shard_timeout:g}. Give a positive number of seconds.", "--shard-timeout")
        if self.address is None and (self.workers or 1) > _MOST_WORKERS_A_CPU * usable_cpus():
            problem = (
                f"is {self.workers}, and this machine has {counted(usable_cpus(), 'CPU')}. Lower it, or give --address."
            )
            raise InputError(problem, "--workers")


class Oversight:
    """How whoever started a run may steer it. By default the run has the cluster to itself."""

    def __init__(self) -> None:
        self.cancelled, self.pace = threading.Event(), Pace(1, 0)

    def using_ray(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def sharers(self) -> int:
        """How many runs share the cluster's CPUs."""
        return 1


class Crew(Readers):
    """Whoever does one run's work, from checking its stored parts to its report. Nothing starts before it is needed."""

    def __init__(self, job: Job, store: Store, placement: Placement, lease_token: str, oversight: Oversight) -> None:
        self._job, self._placement, self._lease_token, self.oversight = job, placement, lease_token, oversight
        context = ShardContext(placement.shard_timeout, store_faults=placement.store_faults)
        self._assignment = Assignment(job.plan, store, job.hash, context=context)
        self._cpus = placement.workers or usable_cpus()
        self._is_told_ray = placement.engine == "ray" or placement.address is not None
        self._may_move = not self._is_told_ray and placement.engine == "auto" and self._cpus > 1
        self._has_cluster = is_connected()
        self.usage, self._held = Usage(), contextlib.ExitStack()
        self._pool: Pool | None = None

    def close(self) -> None:
        self._held.close()

    def dismiss_unless_reading(self) -> None:
        """Give the workers back now, if the summing up is too little to share."""
        store, tables = self._assignment.store, self._job.plan.tables
        if (
            self._pool
            and max(reading_seconds(list(store.sizes(each).values())) for each in tables) < _WORTH_SHARING_SECONDS
        ):
            self._pool.close()
            self._pool, self._may_move, self._is_told_ray = None, False, False

    def count_cores(self) -> int:
        """How many cores the run may use. It joins a cluster to count them."""
        has_cluster = self._placement.address or (self._has_cluster and self._placement.engine != "inline")
        if has_cluster and not self._placement.workers:
            cluster = self._on_ray(self._cpus).staff.cluster
            return max(1, (cluster.count_cpus() if cluster else None) or 1)
        return 1 if self._placement.engine == "inline" else self._cpus

    def count(self, seconds: float) -> int:
        if seconds > (WORTH_RAY_SECONDS if self._may_move else 1.0) and (self._may_move or self._is_told_ray):
            self._on_ray(self._cpus)
        return self._pool.staff.capacity if self._pool and seconds > _WORTH_SHARING_SECONDS else 0

    def on_workers(self, task: Callable[[Store, Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        assert self._pool
        return self._pool.read(task, items)

    def receipts(self, scheduler: Scheduler, stored: Stored) -> Generator[Receipt | None]:
        """Receipts to record, until no shard can run, and None whenever there is only time passing."""
        plan, placement = self._job.plan, self._placement
        self._assignment = replace(self._assignment, labels=stored.labels, columns=stored.columns)
        if self._pool:
            self._pool.brief(self._assignment)
        if (named := os.environ.get("RAY_ADDRESS")) and not placement.address and placement.engine != "inline":
            log.warning(
                "RAY_ADDRESS is set, but this job runs on this machine. To use that cluster, add --address %s.", named
            )
        if not scheduler.count_ready():
            return
        expected = plan.seconds * (1.0 - scheduler.cases_done / max(scheduler.agenda.cases, 1))
        if self._is_told_ray or self._pool:
            yield from self._on_ray(self._width(scheduler)).run(scheduler)
            return
        worth_moving = _WORTH_THREADS_SECONDS if self._suits_threads else WORTH_RAY_SECONDS
        may_be_slow = plan.runs_users_code or (plan.is_cut_freely and self._may_compute)
        if not (self._may_move and (may_be_slow or expected > WORTH_RAY_SECONDS)):

            def stays() -> bool:
                return not (self._may_move and scheduler.seconds_left > worth_moving and scheduler.count_ready(2) == 2)

            yield from run_inline(self._assignment, scheduler, stays)
        if scheduler.count_ready() and (self._suits_threads or may_be_slow):
            yield from self._from_threads(scheduler)
        elif scheduler.count_ready():
            yield from self._on_ray(self._width(scheduler)).run(scheduler)

    @property
    def _may_compute(self) -> bool:
        """Whether threads of the driver may. They cannot be ended at a deadline, which users' code has in its child."""
        return self._may_move and (self._placement.shard_timeout is None or self._job.plan.runs_users_code)

    @property
    def _suits_threads(self) -> bool:
        plan = self._job.plan
        is_small = self._cpus <= MOST_THREADS and not self._has_cluster
        return self._may_compute and is_small and (plan.suits_threads or plan.runs_users_code)

    def _width(self, scheduler: Scheduler) -> int:
        plan = self._job.plan
        return self._cpus if plan.is_cut_freely or plan.batch.cases else max(1, min(self._cpus, scheduler.left))

    def _from_threads(self, scheduler: Scheduler) -> Iterator[Receipt | None]:
        """Threads cost nothing to start. So Ray starts only if they get in each other's way, or would be too many.

        Work of unknown cost starts in one, since it may be quick; and not inline, since its first case may be slow.
        """
        plan, began = self._job.plan, time.monotonic()
        pool, contention = self._in_threads(1), Contention(plan.runs_users_code)
        for receipt in pool.run(scheduler):
            yield receipt
            if pool.staff.cluster or not pool.count_waiting(1):
                continue
            taken, threads = time.monotonic() - began, len(pool.staff.all)
            if not self._suits_threads:
                if scheduler.seconds_left > WORTH_RAY_SECONDS or (taken > _SLOW_SECONDS and not scheduler.seconds_left):
                    self._on_ray(self._cpus)
            elif threads < self._cpus:
                guess = plan.seconds * (not plan.runs_users_code)
                if self._job.model.runs_programs or max(guess, scheduler.seconds_left, taken) > _WORTH_THREADS_SECONDS:
                    self._in_threads(pool.count_waiting(self._cpus - threads))
            elif receipt and contention.lost_share(receipt, threads) * scheduler.seconds_left > WORTH_RAY_SECONDS:
                self._on_ray(self._cpus)

    def _new_pool(self) -> Pool:
        if self._pool is None:
            self._pool = Pool(self._assignment, self.usage, self._placement.workers, self.oversight.sharers)
            self._pool.staff.capacity = self._cpus
            self._held.callback(self._pool.close)
        return self._pool

    def _in_threads(self, threads: int) -> Pool:
        pool = self._new_pool()
        for _ in range(threads):
            pool.staff.add(ThreadWorker(), is_local=True)
        return pool

    def _on_ray(self, cpus: int) -> Pool:
        """On its own machine the driver computes while Ray starts, and on a small one it stays one of the workers."""
        if self._pool and self._pool.staff.cluster:
            return self._pool
        placement = self._placement
        pool = self._pool or (self._in_threads(1) if self._may_compute else self._new_pool())
        pool.staff.most_local = int(cpus <= MOST_THREADS and not self._has_cluster)
        log.info(
            f"Joining Ray at {placement.address}." if placement.address else f"Starting Ray on {counted(cpus, 'CPU')}."
        )
        shared = {file.path: os.path.getsize(file.path) for file in self._job.files if not file.content}
        cluster = RayCluster(placement.address, cpus, self._lease_token, shared)
        self._held.enter_context(self.oversight.using_ray())
        self._held.callback(cluster.close)
        self._held.callback(pool.close)
        if pool.staff.all:
            cluster.start_in_background()
        else:
            cluster.start()
        pool.staff.cluster, self.usage.engine = cluster, "ray"
        pool.staff.adjust(lambda _: 0)
        return pool
