"""The engine that runs shards in the calling process."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait

from ...core import interrupts
from ...jobs.agenda import Shard
from ..scheduler import Scheduler
from ..worker import Assignment, Receipt

_QUICK_SECONDS = 0.5  # a shard this short is stored while the next runs
_LONGEST_ALARM = 1e8  # seconds: a far longer one would overflow the timer


class _Overdue(BaseException):
    """Not an Exception, so that a model's own handlers let it pass."""


def run_inline(assignment: Assignment, scheduler: Scheduler, go_on: Callable[[], bool]) -> Generator[Receipt]:
    """Yield receipts, for the caller to record in the scheduler. A quick shard is stored while the next runs."""
    with ThreadPoolExecutor(1) as disk:
        storing: list[Future[Receipt]] = []
        try:
            while (bundle := go_on() and scheduler.take()) or storing:
                overlaps = False
                if bundle:  # there is no node to hang, so only the user's own deadline counts
                    computed = _compute(
                        assignment, bundle[0], scheduler.deadline(bundle) if scheduler.timeout else math.inf
                    )
                    overlaps = computed.seconds < _QUICK_SECONDS and not assignment.plan.is_cut_freely
                    storing.append(disk.submit(assignment.keep, computed))
                while len(storing) > overlaps:
                    yield (receipt := _awaited(storing.pop(0)))
                    if receipt.faulty_worker:
                        scheduler.abandon(receipt)
        except BaseException:
            assignment.store.give_up()
            raise


def _awaited(storing: Future[Receipt]) -> Receipt:
    while not wait([storing], timeout=0.1).done:
        interrupts.check()
    return storing.result()


def _compute(assignment: Assignment, shard: Shard, seconds: float) -> Receipt:
    try:
        with _alarm(seconds):
            return assignment.compute(shard)
    except _Overdue:
        return Receipt(shard, error=overdue_message(seconds))


def overdue_message(seconds: float) -> str:
    return f"it gave no result in {seconds:g} s (raise --shard-timeout if it needs longer)"


@contextlib.contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt the shard after this long. Only a Unix main thread can, and only if nobody else has the alarm."""
    can_ring = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    if math.isinf(seconds) or not can_ring or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def ring(*_: object) -> None:
        raise _Overdue

    earlier = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_ALARM))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)
