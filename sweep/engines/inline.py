"""The engine that runs shards in the calling process."""

import contextlib
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from ..scheduler import Scheduler
from ..worker import Assignment, Receipt


class _Overdue(BaseException):
    """Not an Exception, so that a model's own handlers let it pass."""


def run_inline(assignment: Assignment, scheduler: Scheduler, go_on: Callable[[], bool]) -> Generator[Receipt]:
    """Yield receipts, for the caller to record in the scheduler. One shard is stored while the next is computed."""
    with threadpool_limits(1), ThreadPoolExecutor(1) as disk:  # as on a worker: BLAS rounds otherwise on more threads
        storing = None
        while (bundle := go_on() and scheduler.take()) or storing:
            earlier, storing = storing, None
            if bundle:
                storing = disk.submit(assignment.keep, _compute(assignment, bundle[0], scheduler.deadline(bundle)))
            if earlier:
                yield earlier.result()


def _compute(assignment: Assignment, shard: int, seconds: float) -> Receipt:
    try:
        with _alarm(seconds):
            return assignment.compute(shard)
    except _Overdue:
        return Receipt(shard, error=overdue_message(seconds))


def overdue_message(seconds: float) -> str:
    return f"it gave no result in {seconds:g} s (raise --shard-timeout if it needs longer)"


@contextlib.contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt Python code after this long. Only the main thread can, and only if nobody else has the alarm."""
    if threading.current_thread() is not threading.main_thread() or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def ring(*_: object) -> None:
        raise _Overdue

    earlier = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)
