"""The engine that runs shards on Ray: one actor a CPU, each with a short queue of calls."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from ...core.errors import RunError
from ..scheduler import Scheduler
from ..worker import Assignment, Receipt
from .actor import Briefing, ShardActor
from .inline import overdue_message

log = logging.getLogger("orbitsweep")

_TICK_SECONDS = 0.5
_CALL_SECONDS_PER_WORKER = 0.004
"""Calls are made this long for each worker, so the driver gets about 250 a second from a cluster of any size."""
_MOST_FAILED_STARTS = 3
_RESTART_PAUSE_SECONDS = 30.0
_START_SECONDS = 60.0  # an actor that takes longer may never get a CPU
_WORKERS_TO_BLAME_A_SHARD = 3


class _Call(NamedTuple):
    reference: Any
    bundle: list[int]  # empty for the call that starts the actor


@dataclass(eq=False)
class _Actor:
    handle: Any
    calls: deque[_Call] = field(default_factory=deque)
    since: float = 0.0  # when its first call began
    ready: bool = False
    direct: bool = False  # whether it writes to the run folder itself
    proved: bool = False  # whether it has finished a shard
    fault: Receipt | None = None  # why it is set aside. It lives on idle, or Ray would start another in its place


class Pool:
    """Follows the cluster's CPUs as nodes come and go, unless `workers` fixes the number of actors."""

    def __init__(
        self,
        assignment: Assignment,
        briefing: Briefing,
        scheduler: Scheduler,
        workers: int | None,
        sharers: Callable[[], int] = lambda: 1,
    ) -> None:
        self.most_workers, self._sharers, self._wanted = 0, sharers, 1
        self._assignment, self._scheduler, self._workers = assignment, scheduler, workers
        self._briefing = ray.put(briefing)
        self._class: Any = ray.remote(num_cpus=1, max_restarts=0)(ShardActor)
        self._actors: list[_Actor] = []
        self._failed_starts, self._no_starts_before = 0, 0.0
        self._told: set[str] = set()

    def run(self) -> Generator[Receipt | None]:
        """Yield each receipt, for the caller to record in the scheduler, and None at every tick."""
        started, next_tick = time.monotonic(), 0.0
        try:
            while self._scheduler.has_ready() or any(call.bundle for actor in self._actors for call in actor.calls):
                if (now := time.monotonic()) >= next_tick:
                    next_tick = now + _TICK_SECONDS
                    yield from self._end_overdue(now)
                    self._grow(now)
                    if not self.most_workers and now - started > 30.0:
                        self._tell("Waiting for a free CPU on the cluster.")
                    yield None
                self._review_faults(now)
                self._hand_out()
                yield from self._collect()
        finally:
            for actor in self._actors:
                ray.kill(actor.handle)

    def _grow(self, now: float) -> None:
        self._wanted = self._workers or max(1, int(ray.cluster_resources().get("CPU", 0)) // self._sharers())
        while len(self._actors) < min(self._wanted, self._scheduler.left) and now >= self._no_starts_before:
            handle = self._class.remote()
            self._actors.append(_Actor(handle, deque([_Call(handle.start.remote(self._briefing), [])]), now))

    def _review_faults(self, now: float) -> None:
        """If every worker is set aside, or several sound ones by one shard, give up the shard and not the workers."""
        aside = [(actor, actor.fault) for actor in self._actors if actor.fault and not actor.calls]
        if not aside:
            return
        others = (actor for actor in self._actors if not actor.fault or actor.calls)
        has_others = any(actor.ready or now - actor.since < _START_SECONDS for actor in others)
        blame = Counter(
            fault.shard for actor, fault in aside if actor.proved and fault.shard not in self._scheduler.done
        )
        for actor, fault in aside:
            if not has_others or blame[fault.shard] >= _WORKERS_TO_BLAME_A_SHARD:
                actor.fault = None
                self._scheduler.abandon(fault)

    def _hand_out(self) -> None:
        """Idle actors come first. A second call hides the round trip, but only while work is plentiful."""
        self._actors.sort(key=lambda actor: (not actor.ready, actor.fault is not None))
        for actor in [actor for actor in self._actors[self._wanted :] if not (actor.ready and actor.calls)]:
            ray.kill(actor.handle)  # its CPU has gone, or is now another run's
            self._actors.remove(actor)
        ready = [actor for actor in self._actors[: self._wanted] if actor.ready and not actor.fault]
        self.most_workers = max(self.most_workers, len(ready))
        for depth, backlog in ((0, 1), (1, len(self._actors) + 1)):
            for actor in ready:
                if len(actor.calls) == depth and self._scheduler.has_ready(backlog):
                    bundle = self._scheduler.take(_CALL_SECONDS_PER_WORKER * len(ready) * actor.direct, len(ready))
                    sent = None if actor.direct else self._assignment.read_needed(bundle[0])
                    actor.since = actor.since if actor.calls else time.monotonic()
                    actor.calls.append(_Call(actor.handle.run.remote(bundle, sent), bundle))

    def _collect(self) -> Iterator[Receipt]:
        owners = {actor.calls[0].reference: actor for actor in self._actors if actor.calls}
        if not owners:
            time.sleep(_TICK_SECONDS)
            return
        ray.wait(list(owners), timeout=_TICK_SECONDS, fetch_local=False)
        for reference in ray.wait(list(owners), num_returns=len(owners), timeout=0, fetch_local=False)[0]:
            actor = owners[reference]
            try:
                result: Any = ray.get(reference)
            except RayError as error:
                cause = error.cause if isinstance(error, RayTaskError) else error
                if actor.ready:
                    yield from self._drop(actor, f"its worker was lost ({_first_line(cause)})")
                else:
                    self._failed_to_start(actor, cause)
                continue
            actor.calls.popleft()
            actor.since = time.monotonic()
            if actor.ready:
                yield from (self._assignment.keep(self._noted(actor, receipt)) for receipt in result)
            else:
                actor.ready, actor.direct, self._failed_starts = True, result, 0
                if not actor.direct:
                    self._tell("Some workers cannot see the run folder, so their parts pass through this process.")

    def _noted(self, actor: _Actor, receipt: Receipt) -> Receipt:
        actor.proved |= not receipt.error
        if receipt.faulty_worker and not actor.fault:
            actor.fault = receipt
            self._tell(
                f"Setting aside the worker in {receipt.faulty_worker}, and giving others its work: {receipt.error}"
            )
        return receipt

    def _end_overdue(self, now: float) -> Iterator[Receipt]:
        for actor in [actor for actor in self._actors if actor.ready and actor.calls]:
            seconds = self._scheduler.deadline(actor.calls[0].bundle)
            if (
                now - actor.since > seconds
                and not ray.wait([actor.calls[0].reference], timeout=0, fetch_local=False)[0]
            ):
                yield from self._drop(actor, overdue_message(seconds))

    def _drop(self, actor: _Actor, reason: str) -> Iterator[Receipt]:
        """End an actor. Only the call that it was running counts as an attempt."""
        ray.kill(actor.handle)
        self._actors.remove(actor)
        running, *queued = actor.calls
        for call in queued:
            self._scheduler.give_back(call.bundle)
        yield from (Receipt(shard, error=reason) for shard in running.bundle)

    def _failed_to_start(self, actor: _Actor, cause: BaseException) -> None:
        ray.kill(actor.handle)
        self._actors.remove(actor)
        self._failed_starts += 1
        message = f"a worker could not start: {_first_line(cause)}"
        if "No module named" in str(cause):
            message = "a worker could not import orbitsweep or its dependencies. Install it on every node."
        if self._failed_starts < _MOST_FAILED_STARTS:
            return
        if not self._actors:
            raise RunError(message)
        self._tell(f"Going on with fewer workers, since {message}")
        self._no_starts_before = time.monotonic() + _RESTART_PAUSE_SECONDS

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            log.warning(message)


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
