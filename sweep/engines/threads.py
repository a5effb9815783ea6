"""The engine for a user's program on one machine: a thread for each CPU, which waits on a case. Ray need not start."""

import threading
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from threadpoolctl import threadpool_limits

from ...core import interrupts
from ..scheduler import Scheduler
from ..worker import Assignment, Receipt

MOST_THREADS = 8
"""Each case holds the interpreter for about a millisecond, so more CPUs are better fed by Ray's actors."""


def run_in_threads(assignment: Assignment, scheduler: Scheduler, threads: int) -> Generator[Receipt | None]:
    """Yield receipts, for the caller to record in the scheduler, and None while time passes."""
    stopping, running = threading.Event(), set[Future[Receipt]]()

    def work(shard: int) -> Receipt:
        with interrupts.stopping_when(stopping.is_set):
            return assignment.keep(assignment.compute(shard))

    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        try:
            while running or scheduler.has_ready():
                while len(running) < threads and (bundle := scheduler.take()):
                    running.add(pool.submit(work, bundle[0]))
                done, running = wait(running, 0.1, FIRST_COMPLETED)
                for receipt in (each.result() for each in done):
                    yield receipt
                    if receipt.faulty_worker:
                        scheduler.abandon(receipt)
                yield None
        finally:
            stopping.set()
