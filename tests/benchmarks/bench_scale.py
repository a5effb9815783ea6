"""Large runs: memory, growth, a second worker, and the driver's share."""

import pickle
import tempfile
import time
from importlib.metadata import version
from unittest import mock

from harness import benchmark, row, run_job
from idle import IdlePlan

from orbitsweep.jobs.job import load_job
from orbitsweep.results.lock import FolderLock
from orbitsweep.results.store import Store
from orbitsweep.sweep.engines.actor import Briefing
from orbitsweep.sweep.engines.connection import connect
from orbitsweep.sweep.ledger import Ledger
from orbitsweep.sweep.resume import find_stored
from orbitsweep.sweep.scheduler import Scheduler
from orbitsweep.sweep.worker import Assignment


def grid(cells):
    side = round(cells**0.5)
    days = f'{{ start = "2028-09-01 TDB", stop = "MJD {62015 + 0.005 * (side - 1):.3f} TDB", step = "0.005 d" }}'
    return [
        f"study.depart={days}",
        f'study.flight_time={{ start = "200 d", stop = "{200 + 0.005 * (side - 1):.3f} d", step = "0.005 d" }}',
    ]


@benchmark
def billion():
    run = run_job("mars-2028", settings=[*grid(1e9), 'study.limits.c3.max="9.2 km^2/s^2"'])
    kept = run.summary["statuses"]["ok"]
    row(
        f"{run.summary['cases']:.1e} cells, {kept:.1e} kept, with report",
        f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB in the largest process",
    )


@benchmark
def growth():
    small, large = (run_job("mars-2028", "--engine", "ray", settings=grid(cells)) for cells in (1e7, 1e8))
    row(
        "1e8 against 1e7 stored cells, time",
        f"{large.seconds:.1f} s",
        f"{small.seconds:.1f} s",
        large.seconds / small.seconds,
    )
    row(
        "1e8 against 1e7 stored cells, memory",
        f"{large.peak_mb:.0f} MB",
        f"{small.peak_mb:.0f} MB",
        large.peak_mb / small.peak_mb,
    )


@benchmark
def scaling():
    """A job of about a minute on two workers, each way twice in turn. Fifty samples give the cost of starting."""

    def seconds(workers, samples):
        settings = ["model.forces={ gravity = { degree = 4 } }", f"study.samples={samples}"]
        return run_job(
            "injection-errors", "--engine", "ray", "--workers", workers, "--no-report", settings=settings
        ).seconds

    start = min(seconds(2, 50) for _ in range(2))  # the first compiles
    one, two = map(min, zip(*((seconds(1, 280_000), seconds(2, 280_000)) for _ in range(2)), strict=True))
    row("Two workers against one, the whole command", f"{two:.0f} s", f"{one:.0f} s", one / two)
    row(
        f"The same, less {start:.1f} s to start and stop",
        f"{two - start:.0f} s",
        f"{one - start:.0f} s",
        (one - start) / (two - start),
    )


@benchmark
def driver():
    """The driver's CPU time for shards that do nothing, with enough actors that it must choose among them."""

    with tempfile.TemporaryDirectory() as folder, FolderLock(Store(folder)) as lock, connect(None, 16) as environment:
        from orbitsweep.sweep.engines import pool

        job = load_job("mars-2028")
        for what, shards, bundling in (("a call of one shard", 12_000, 0.0), ("a shard in a bundle", 300_000, 0.004)):
            plan = IdlePlan(shards)
            assignment, scheduler = Assignment(plan, lock.store, ""), Scheduler(plan, set())
            ledger = Ledger(job, lock.store, find_stored(job, lock.store), scheduler)
            briefing = Briefing(pickle.dumps(assignment), version("orbitsweep"), lock.token, {}, environment)
            actors, mark = pool.Pool(assignment, briefing, scheduler, None), None
            with mock.patch.object(pool, "_CALL_SECONDS_PER_WORKER", bundling):
                for receipt in filter(None, actors.run()):
                    ledger.record(receipt)
                    if mark is None and len(scheduler.done) > shards // 3:
                        mark = time.process_time(), scheduler.left
            row(f"Driver's CPU time for {what}", f"{1e6 * (time.process_time() - mark[0]) / mark[1]:.0f} µs")
