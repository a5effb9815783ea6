"""The engine that gives shards and errands to several workers, and finds others for the work of any that are lost."""

import contextlib
import math
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from ...core import interrupts
from ...jobs.agenda import Shard
from ..scheduler import LEAST_DEADLINE, MOST_ATTEMPTS, Scheduler
from ..worker import Assignment, Receipt, Reply
from .errands import Errand, Leaders, Task
from .inline import overdue_message
from .staff import Staff
from .workers import Call, Usage, Worker

_TICK_SECONDS = 0.5
_WAIT_SECONDS = 0.25
CALL_SECONDS_PER_WORKER = 0.002
"""Quick shards are bundled into calls this long for each worker, so the driver gets at most 500 a second."""
_QUICK_SECONDS = 0.2  # behind a call this short, another waits on the worker, which hides the round trip
_CALLS_A_TURN = 16  # then the driver looks at what has come back, which may change the cuts
_START_SECONDS = 60.0  # a worker that takes longer may never get a CPU
_WORKERS_TO_BLAME_A_SHARD = 3
_NO_SHARD = Shard(-1)

Event = Worker | Errand | Receipt
"""A worker whose call has ended; or, from a thread that leads a shard, an errand or the shard's receipt."""


class Pool:
    """Its work on each call does not grow with the count of workers. Only the thread that made it may use it."""

    clock: Callable[[], float] = time.monotonic

    def __init__(
        self, assignment: Assignment, usage: Usage, most: int | None, sharers: Callable[[], int] = lambda: 1
    ) -> None:
        self._usage, self._events = usage, queue.SimpleQueue[Event]()
        self.staff = Staff(assignment, self._watch, self.clock, usage, most, sharers)
        self.leaders = Leaders(assignment, self._events.put)
        self._scheduler: Scheduler | None = None
        self._errands: deque[Errand] = deque()
        self._set_aside: list[Worker] = []
        self._calls_of_shards, self._next_tick = 0, 0.0

    def brief(self, assignment: Assignment) -> None:
        self.staff.assignment = assignment
        self.staff.rebrief(self.staff.all)
        self.leaders = Leaders(assignment, self._events.put)

    def close(self) -> None:
        self.leaders.stop()
        for worker in list(self.staff.all):
            self.staff.dismiss(worker)

    def run(self, scheduler: Scheduler) -> Generator[Receipt | None]:
        """Yield each receipt, for the caller to record in the scheduler, and None while time passes."""
        self._scheduler, self._next_tick = scheduler, 0.0
        while scheduler.count_ready() or self._calls_of_shards or self.leaders.count:
            yield from self._turn()
        self._scheduler = None

    def read(self, task: Callable[[Any, Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """The task's result for the run folder and each item, in order. What no worker can do is done here."""
        shared = Task(task, reads=True)
        errands = deque(Errand(shared, item) for item in items)
        self._errands.extend(errands)
        if len(self.staff.all) < min(len(items), self.staff.capacity):
            self._next_tick = 0.0  # to hire at once
        while errands:
            while not errands[0].reply.done():
                interrupts.check()
                deque(self._turn(), maxlen=0)
            reply = (errand := errands.popleft()).reply.result()
            yield task(self.staff.assignment.store, errand.item) if reply.error else reply.value

    def _watch(self, worker: Worker, call: Call) -> None:
        call.future.add_done_callback(lambda _: self._events.put(worker))

    def _next_event(self, seconds: float) -> Event | None:
        with contextlib.suppress(queue.Empty):
            return self._events.get(timeout=seconds) if seconds else self._events.get_nowait()

    def _turn(self) -> Iterator[Receipt | None]:
        if (now := self.clock()) >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            yield from self._end_overdue(now)
            self.staff.adjust(self.count_waiting)
            self.leaders.workers = self.staff.capacity
            yield None
        if self._set_aside:
            self._review_faults(now)
        has_more = self._hand_out()
        event = self._next_event(0.0 if has_more else _WAIT_SECONDS)
        for turn in range(_CALLS_A_TURN, 0, -1):
            if isinstance(event, Worker):
                yield from self._collect(event)
            elif isinstance(event, Errand):
                self._errands.append(event)
            elif event is None:
                break
            else:
                self.leaders.count -= 1
                yield event
                if event.faulty_worker and self._scheduler:
                    self._scheduler.abandon(event)
            event = self._next_event(0.0) if turn > 1 else None

    def count_waiting(self, most: int) -> int:
        """How many pieces of work could start now, counted no further than `most`."""
        return min(len(self._errands) + (self._scheduler.count_ready(most) if self._scheduler else 0), most)

    def _hand_out(self) -> bool:
        """Whether there may be more to hand out. The worker that rested last goes first, so that spare ones age."""
        staff, scheduler = self.staff, self._scheduler
        for _ in range(_CALLS_A_TURN):
            if scheduler and self._should_lead(scheduler):
                self.leaders.lead(scheduler.take(0.0, staff.capacity)[0])
            elif self._errands and self._send_errand():
                continue
            elif staff.idle and scheduler and scheduler.count_ready() and self._has_room:
                self._send_shards(next(reversed(staff.idle)), scheduler)
            else:
                return False
        return True

    @property
    def _has_room(self) -> bool:
        """A worker that idles between a leader's batches is not free for a whole shard."""
        return not self.leaders.count or self._calls_of_shards + self.leaders.count < self.staff.capacity

    def _should_lead(self, scheduler: Scheduler) -> bool:
        """Whether a shard waits whose evaluations are worth sharing, and too few others wait to keep all busy."""
        workers = self.staff.capacity
        if not (workers > 1 and self.staff.assignment.plan.batch.cases and self.leaders.would_help()):
            return False
        is_free = self._calls_of_shards < workers and self._has_room
        return is_free and 0 < scheduler.count_ready(2 * workers + 1) <= 2 * workers

    def _send_errand(self) -> bool:
        staff, errand = self.staff, self._errands[0]
        worker = next((each for each in reversed(staff.idle) if each.direct or not errand.task.reads), None)
        if worker:
            staff.call(worker, Call(worker.handle.run_errand(self._errands.popleft()), errand=errand))
        elif errand.task.reads and staff.idle and not any(each.direct and not each.fault for each in staff.all):
            self._errands.popleft().reply.set_result(Reply(error="no worker sees the run folder"))
        else:
            return False
        return True

    def _send_shards(self, worker: Worker, scheduler: Scheduler) -> None:
        workers = self.staff.capacity
        bundle = scheduler.take(CALL_SECONDS_PER_WORKER * workers * worker.direct, workers)
        sent = None if worker.direct else self.staff.assignment.read_needed(bundle[0])
        self._calls_of_shards += 1
        self.staff.call(worker, Call(worker.handle.run(bundle, sent), bundle))

    def _send_ahead(self, worker: Worker, scheduler: Scheduler) -> None:
        """Only while shards are quick and plentiful, so that no worker idles while another holds a queue."""
        staff = self.staff
        if worker.fault or worker.is_local or staff.is_leaving(worker) or len(staff.idle) > 1:
            return
        if staff.assignment.plan.is_cut_freely:  # its shards are quick only at the start and at the end
            return
        plenty = 2 * staff.capacity + 1
        while len(worker.calls) < 2 and 0 < scheduler.pace < _QUICK_SECONDS and scheduler.count_ready(plenty) == plenty:
            self._send_shards(worker, scheduler)

    def _collect(self, worker: Worker) -> Iterator[Receipt]:
        while worker in self.staff.all and worker.calls and worker.calls[0].future.done():
            if error := worker.calls[0].future.exception():
                cause = str(getattr(error, "cause", None) or error).strip().partition("\n")[0]
                if worker.ready:
                    yield from self._drop(worker, f"its worker was lost ({cause})")
                else:
                    self.staff.failed_to_start(worker, cause)
                return
            call, worker.since = worker.calls.popleft(), self.clock()
            if call.errand:
                self._answer(worker, call.errand, worker.handle.unpack(call.future.result()))
            elif call.bundle:
                self._calls_of_shards -= 1
                yield from (self._noted(worker, each) for each in worker.handle.unpack(call.future.result()))
                if self._scheduler:
                    self._send_ahead(worker, self._scheduler)
            else:
                self.staff.started(worker, call.future.result())
        self.staff.rest(worker)

    def _count_cpu(self, worker: Worker, seconds: float) -> None:
        if worker.is_local:
            self._usage.local_cpu_seconds += seconds
        else:
            self._usage.remote_cpu_seconds += seconds

    def _noted(self, worker: Worker, receipt: Receipt) -> Receipt:
        self._count_cpu(worker, receipt.cpu_seconds)
        worker.proved |= not receipt.error
        if receipt.faulty_worker:
            self._blame(worker, receipt)
        if self.staff.assignment.plan.batch.cases and receipt.advance.is_warm:
            for timing in receipt.advance.timings:
                self.leaders.note(timing)
        return self.staff.assignment.keep(receipt)

    def _answer(self, worker: Worker, errand: Errand, reply: Reply) -> None:
        self._count_cpu(worker, reply.cpu_seconds)
        if reply.faulty_worker and not errand.task.reads:
            self._blame(worker, Receipt(_NO_SHARD, error=reply.error, faulty_worker=reply.faulty_worker))
            self._errands.appendleft(errand)
        else:
            errand.reply.set_result(reply)

    def _blame(self, worker: Worker, fault: Receipt) -> None:
        if not worker.fault:
            worker.fault = fault
            self._set_aside.append(worker)
            if not worker.is_local or self.staff.cluster:
                others = "and giving others its work"
                self.staff.tell(f"Setting aside the worker in {fault.faulty_worker}, {others}: {fault.error}")

    def _review_faults(self, now: float) -> None:
        """If every worker is set aside, or several sound ones by one shard, give up the shard and not the workers."""
        staff, scheduler = self.staff, self._scheduler
        self._set_aside = [worker for worker in self._set_aside if worker.fault and worker in staff.all]
        aside = [(worker, worker.fault) for worker in self._set_aside if worker.fault and not worker.calls]
        others = (worker for worker in staff.all if not worker.fault or worker.calls)
        has_others = staff.can_grow or any(each.ready or now - each.since < _START_SECONDS for each in others)
        waiting = (
            fault for worker, fault in aside if worker.proved and scheduler and scheduler.is_waiting(fault.shard)
        )
        blame = Counter(fault.shard.number for fault in waiting)
        for worker, fault in aside:
            if not has_others or blame[fault.shard.number] >= _WORKERS_TO_BLAME_A_SHARD or staff.cluster is None:
                worker.fault = None
                staff.rest(worker)
                if fault.shard is _NO_SHARD and self._errands:
                    self._errands.popleft().reply.set_result(
                        Reply(error=fault.error, faulty_worker=fault.faulty_worker)
                    )
                elif scheduler:
                    scheduler.abandon(fault)

    def _end_overdue(self, now: float) -> Iterator[Receipt]:
        soonest = min(self._scheduler.timeout or math.inf if self._scheduler else math.inf, LEAST_DEADLINE)
        for worker in [each for each in self.staff.all if each.calls and now - each.since > soonest]:
            call, seconds = worker.calls[0], math.inf
            if call.bundle and self._scheduler:
                seconds = self._scheduler.deadline(call.bundle)
            elif call.errand and call.errand.task.reads:
                seconds = LEAST_DEADLINE
            if now - worker.since > seconds and not (worker.is_local or call.future.done()):
                yield from self._drop(worker, overdue_message(seconds))

    def _drop(self, worker: Worker, reason: str) -> Iterator[Receipt]:
        """End a worker. Only the call that it was running counts as an attempt."""
        self.staff.dismiss(worker)
        running, *queued = worker.calls
        if running.bundle or running.errand:  # idle ones may have gone with its node, and would use up the attempts
            self.staff.rebrief(each for each in self.staff.idle if not each.is_local)
        self._calls_of_shards -= sum(bool(call.bundle) for call in worker.calls)
        for call in queued:
            if self._scheduler:
                self._scheduler.give_back(call.bundle)
        if errand := running.errand:
            errand.attempts += 1
            if errand.attempts < MOST_ATTEMPTS:
                self._errands.appendleft(errand)
            else:
                errand.reply.set_result(Reply(error=reason))
        yield from (Receipt(shard, error=reason) for shard in running.bundle)
