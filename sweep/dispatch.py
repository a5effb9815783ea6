"""Choosing an engine, and drawing receipts from it until no shard can run."""

import contextlib
import logging
import os
import pickle
import threading
from collections.abc import Generator
from dataclasses import dataclass
from importlib.metadata import version

from ..core.errors import InputError, RunError, suggest
from ..jobs.shard_context import ShardContext
from ..results.text import counted
from .engines.actor import Briefing
from .engines.connection import connect
from .engines.cpus import usable_cpus
from .engines.inline import run_inline
from .engines.threads import MOST_THREADS, run_in_threads
from .ledger import Ledger
from .scheduler import Scheduler
from .worker import Assignment, Receipt

log = logging.getLogger("orbitsweep")

ENGINES = ("auto", "inline", "ray")
WORTH_RAY_SECONDS = 10.0
"""Starting Ray takes several seconds, which less work than this cannot repay."""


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
        if self.address is None and (self.workers or 1) > 8 * usable_cpus():
            problem = (
                f"is {self.workers}, and this machine has {counted(usable_cpus(), 'CPU')}. Lower it, or give --address."
            )
            raise InputError(problem, "--workers")


class Oversight:
    """How whoever started a run may steer it. By default the run has the cluster to itself."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()

    def using_ray(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def sharers(self) -> int:
        """How many runs share the cluster's CPUs."""
        return 1


def receipts(placement: Placement, ledger: Ledger, lease_token: str, oversight: Oversight) -> Generator[Receipt | None]:
    """Receipts to record in the ledger, and None whenever there is only time passing."""
    job, scheduler = ledger.job, ledger.scheduler
    about_parts = ledger.stored.labels, ledger.stored.columns, ledger.stored.retried
    context = ShardContext(placement.shard_timeout, store_faults=placement.store_faults)
    assignment = Assignment(job.plan, ledger.store, job.hash, *about_parts, context)
    cpus = placement.workers or usable_cpus()
    may_move = placement.engine == "auto" and cpus > 1
    expected = job.plan.seconds * scheduler.left / job.plan.shards
    on_ray = placement.engine == "ray" or placement.address or (may_move and expected > WORTH_RAY_SECONDS)
    if (named := os.environ.get("RAY_ADDRESS")) and not placement.address and placement.engine != "inline":
        log.warning(
            "RAY_ADDRESS is set, but this job runs on this machine. To use that cluster, add --address %s.", named
        )
    suits_threads = job.plan.cuts is not None and job.model.runs_programs and cpus <= MOST_THREADS
    if may_move and suits_threads and not placement.address:
        ledger.workers = cpus
        yield from run_in_threads(assignment, scheduler, cpus)
    elif not on_ray:
        yield from run_inline(assignment, scheduler, lambda: not (may_move and _proves_long(scheduler)))
    if scheduler.has_ready():
        with oversight.using_ray():
            yield from _from_ray(placement, ledger, assignment, lease_token, min(cpus, scheduler.left), oversight)


def _proves_long(scheduler: Scheduler) -> bool:
    """Whether the shards so far show that the estimate was too low, and the rest would be quicker on Ray."""
    return scheduler.pace * scheduler.left > 2 * WORTH_RAY_SECONDS and scheduler.has_ready(2)


def _from_ray(
    placement: Placement, ledger: Ledger, assignment: Assignment, lease_token: str, cpus: int, oversight: Oversight
) -> Generator[Receipt | None]:
    log.info(
        f"Joining Ray at {placement.address}." if placement.address else f"Starting Ray on {counted(cpus, 'CPU')}."
    )
    with connect(placement.address, cpus) as environment:
        from ray.exceptions import RayError

        from .engines.pool import Pool

        shared = {file.path: os.path.getsize(file.path) for file in ledger.job.files if not file.content}
        briefing = Briefing(pickle.dumps(assignment), version("orbitsweep"), lease_token, shared, environment)
        pool = Pool(assignment, briefing, ledger.scheduler, placement.workers, oversight.sharers)
        ledger.engine = "ray"
        try:
            with contextlib.closing(pool.run()) as results:
                for receipt in results:
                    ledger.workers = pool.most_workers
                    yield receipt
        except RayError as error:
            raise RunError(f"the Ray cluster failed: {str(error).strip().splitlines()[0]}") from None
