"""Which shard runs next: those that the agenda has ready, and those that were lost, a bounded number of times."""

import math
import statistics
from collections import Counter, deque

from ..core.errors import RunError
from ..jobs.agenda import Agenda, Shard, Timing
from ..jobs.cuts import Cuts
from ..jobs.study import Plan
from .worker import Receipt

MOST_ATTEMPTS = 4
LEAST_DEADLINE = 900.0  # seconds
_DEADLINE_MARGIN = 20.0  # times the expected or the slowest shard's time, so that a slow node is not taken for hung
_DEADLINE_GROWTH = 4  # at each retry, in case the shard is only slow
_CALLS_LEFT_A_WORKER = 4  # bundles shrink to leave this many, so that the workers end together
_SHARDS_TIMED = 9  # the latest, whose median is the pace
_MOST_FAULTS_IN_A_ROW = 3
IF_THE_CASES_FAULT = "If the cases themselves are the cause, add --store-faults to store them as failed rows."


class Scheduler:
    def __init__(
        self, plan: Plan, agenda: Agenda, stored: int = 0, cases_stored: int = 0, timeout: float | None = None
    ) -> None:
        """`stored` is the count of shards that are done already."""
        self.plan, self.agenda, self.done, self.cases_done = plan, agenda, stored, cases_stored
        self.failed: dict[int, tuple[Shard, str]] = {}  # with the cause
        self.retries = 0
        self.timeout, self._faults_in_a_row = timeout, 0
        self._again: deque[Shard] = deque()
        self._attempts: Counter[int] = Counter()
        self._slowest = 0.0
        self._recent: deque[Timing] = deque(maxlen=_SHARDS_TIMED)
        self.pace = 0.0
        """The seconds that a shard takes of late, or 0 if unknown."""

    @property
    def left(self) -> int:
        return self.agenda.shards - self.done - len(self.failed)

    @property
    def seconds_left(self) -> float:
        """Of work for one core, at the recent pace; or 0 if that is unknown."""
        if not (counted := [each for each in self._recent if each.cases]):
            return 0.0
        if isinstance(self.agenda, Cuts):  # in a small shard, the cost of a batch would pass for that of its cases
            return self.agenda.seconds_left
        cases, seconds = map(sum, zip(*counted, strict=True))
        return min(seconds / cases * (self.agenda.cases - self.cases_done), 2 * self.pace * self.left)

    def count_ready(self, most: int = 1) -> int:
        """How many shards could start now, counted no further than `most`."""
        return min(len(self._again), most) + self.agenda.count_ready(max(most - len(self._again), 0))

    def take(self, seconds: float = 0.0, workers: int = 1) -> list[Shard]:
        """Shards for one call: about `seconds` of work, if that leaves plenty for the other workers.

        A shard that has failed before goes alone, so that it takes no other down with it.
        """
        if self._again:
            return [self.agenda.again(self._again.popleft())]
        wanted = 1
        if self.pace and seconds >= 2 * self.pace and not self.plan.is_cut_freely:
            wanted = max(1, int(min(seconds / self.pace, self.left / (_CALLS_LEFT_A_WORKER * workers))))
        ready = self.agenda.count_ready(wanted * workers if wanted > 1 else 1)
        return [self.agenda.take(workers) for _ in range(min(ready, max(1, ready // workers)))]

    def deadline(self, bundle: list[Shard]) -> float:
        """The seconds after which a bundle is taken to hang. Unless the user set it, each retry has longer.

        Users' code has none, since each of its cases is timed alone.
        """
        if self.plan.runs_users_code:
            return math.inf
        allowance = sum(shard.allowance for shard in bundle)
        if self.timeout is not None:
            return self.timeout * len(bundle) + allowance
        expected = sum(map(self.plan.expected_seconds, bundle))
        first = max(LEAST_DEADLINE, _DEADLINE_MARGIN * max(expected, self._slowest)) + allowance
        return first * _DEADLINE_GROWTH ** self._attempts[bundle[0].number]

    def give_back(self, bundle: list[Shard]) -> None:
        """Shards that never started."""
        self._again.extendleft(reversed(bundle))

    def is_waiting(self, shard: Shard) -> bool:
        return any(each[:3] == shard[:3] for each in self._again)

    def abandon(self, fault: Receipt) -> None:
        """Halve or give up a waiting shard that no machine can run. Raises RunError if it seems they can run none."""
        if not self.is_waiting(fault.shard):
            return
        self._again = deque(each for each in self._again if each.number != fault.shard.number)
        if halves := self.agenda.halves(fault.shard):
            self.give_back(halves)
            return
        cause = f"{fault.error} ({fault.faulty_worker})"
        self.failed[fault.shard.number] = fault.shard, cause
        self._faults_in_a_row += 1
        if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
            problem = f"no worker could run {_MOST_FAULTS_IN_A_ROW} shards in a row: {cause}."
            fix = "No row records that. Mend it, then run the same command to resume."
            raise RunError(" ".join([problem, fix, *[IF_THE_CASES_FAULT] * self.plan.runs_users_code]))

    def record(self, receipt: Receipt) -> None:
        shard = receipt.shard
        if receipt.faulty_worker:
            self.retries += 1
            self._again.appendleft(shard)
        elif receipt.error:
            self._attempts[shard.number] += 1
            if self._attempts[shard.number] < MOST_ATTEMPTS:
                self.retries += 1
                self._again.append(shard)
            else:
                self.failed[shard.number] = shard, receipt.error
        else:
            self.done += bool(receipt.advance.cases or not shard.cases)
            self.cases_done += receipt.advance.cases
            self._faults_in_a_row, self._slowest = 0, max(self._slowest, receipt.seconds)
            if receipt.advance.is_warm:
                self._recent.append(Timing(receipt.advance.cases, receipt.seconds))
                self.pace = statistics.median_low(each.seconds for each in self._recent)
            self.agenda.record(shard, receipt.advance)
