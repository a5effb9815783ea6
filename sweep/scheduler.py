"""Which shard runs next: those whose needs are met, and those that were lost, a bounded number of times."""

import math
import statistics
from collections import Counter, defaultdict, deque

from ..core.errors import RunError
from ..jobs.study import Plan
from .worker import Receipt

MOST_ATTEMPTS = 4
LEAST_DEADLINE = 900.0
_MOST_FAULTS_IN_A_ROW = 3
IF_THE_CASES_FAULT = "If the cases themselves are the cause, add --store-faults to store them as failed rows."


class Scheduler:
    """Walks the plan lazily. Work left is the plan minus `done`."""

    def __init__(self, plan: Plan, done: set[int], timeout: float | None = None) -> None:
        self.plan, self.done = plan, done
        self.failed: dict[int, str] = {}
        self.retries = 0
        self.timeout, self._faults_in_a_row = timeout, 0
        self._unseen = (shard for shard in range(plan.shards) if shard not in done)
        self._ready: deque[int] = deque()
        self._unmet: dict[int, int] = {}
        self._waiting_on: defaultdict[int, list[int]] = defaultdict(list)
        self._attempts: Counter[int] = Counter()
        self._slowest = 0.0
        self._recent: deque[float] = deque(maxlen=9)

    @property
    def left(self) -> int:
        return self.plan.shards - len(self.done) - len(self.failed)

    @property
    def pace(self) -> float:
        """The seconds that a shard takes of late, or 0 if unknown. A median, since the first may have compiled."""
        return statistics.median_low(self._recent) if len(self._recent) > 1 else 0.0

    def has_ready(self, count: int = 1) -> bool:
        """Whether this many shards could start now."""
        while len(self._ready) < count and (shard := next(self._unseen, None)) is not None:
            unmet = [earlier for earlier in self.plan.needs(shard) if earlier not in self.done]
            for earlier in unmet:
                self._waiting_on[earlier].append(shard)
            if unmet:
                self._unmet[shard] = len(unmet)
            else:
                self._ready.append(shard)
        return len(self._ready) >= count

    def take(self, seconds: float = 0.0, workers: int = 1) -> list[int]:
        """Shards for one call: about `seconds` of work, if that leaves plenty for the other workers.

        A shard that has failed before goes alone, so that it takes no other down with it.
        """
        wanted = int(min(seconds / pace, self.left / (4 * workers))) if (pace := self.pace) else 1
        if wanted > 1 and not self.has_ready(wanted * workers):
            wanted = len(self._ready) // workers
        bundle = [self._ready.popleft()] if self.has_ready() else []
        while 0 < len(bundle) < wanted and not (self._attempts[bundle[0]] or self._attempts[self._ready[0]]):
            bundle.append(self._ready.popleft())
        return bundle

    def deadline(self, bundle: list[int]) -> float:
        """The seconds after which a bundle is taken to hang. Unless the user set it, each retry has four times more.

        Users' code has none, since each of its cases is timed alone.
        """
        plan = self.plan
        if plan.runs_users_code:
            return math.inf
        if self.timeout is not None:
            return self.timeout * len(bundle)
        expected = plan.seconds * max(len(bundle) / plan.shards, sum(map(plan.size, bundle)) / max(plan.cases, 1))
        return max(LEAST_DEADLINE, 20.0 * max(expected, self._slowest)) * 4 ** self._attempts[bundle[0]]

    def give_back(self, bundle: list[int]) -> None:
        """Shards that never started."""
        self._ready.extendleft(reversed(bundle))

    def abandon(self, fault: Receipt) -> None:
        """Give up a waiting shard that no machine can run. Raises RunError if it seems that they can run none."""
        if fault.shard not in self._ready:
            return
        self._ready.remove(fault.shard)
        self.failed[fault.shard] = f"{fault.error} ({fault.faulty_worker})"
        self._faults_in_a_row += 1
        if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
            problem = f"no worker could run {_MOST_FAULTS_IN_A_ROW} shards in a row: {self.failed[fault.shard]}."
            fix = "No row records that. Mend it, then run the same command to resume."
            raise RunError(" ".join([problem, fix, *[IF_THE_CASES_FAULT] * self.plan.runs_users_code]))

    def record(self, receipt: Receipt) -> None:
        shard = receipt.shard
        if receipt.faulty_worker:
            self.retries += 1
            self._ready.appendleft(shard)
            return
        if receipt.error:
            self._attempts[shard] += 1
            if self._attempts[shard] < MOST_ATTEMPTS:
                self.retries += 1
                self._ready.append(shard)
            else:
                self.failed[shard] = receipt.error
            return
        self.done.add(shard)
        self._faults_in_a_row = 0
        self._slowest = max(self._slowest, receipt.seconds)
        self._recent.append(receipt.seconds)
        for later in self._waiting_on.pop(shard, ()):
            self._unmet[later] -= 1
            if not self._unmet[later]:
                del self._unmet[later]
                self._ready.append(later)
