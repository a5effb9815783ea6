"""Which shard of an optimisation comes next. A search that ends early leaves its later shards unwritten."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from time import monotonic

from ...agenda import SHARD_SECONDS, Advance, Agenda, Shard, allowance_for
from .stage import ENDED, SPENT, Search

_LEAST_STINTS = 16
_LONGEST_STINT_SECONDS = 600.0
_OVERRUN = 0.1  # the share of the time so far for which other groups may go on, once one has reached the target


class SearchAgenda(Agenda):
    """First each group's stints in turn. Then a closing for each group that was cut short, and the polishes.

    A stint's number is its place among its group's, times the count of groups, plus its group. The polishes follow
    the last number that a stint could have, and the closings follow those.

    Without a time budget, the search is every stint up to the lowest that reaches the target. Any later ones that
    workers have done meanwhile are surplus. So the seed alone decides the result.
    """

    def __init__(self, search: Search, polishes: int, stored: Mapping[int, Advance]) -> None:
        self._search, self._groups, self._polishes = search, search.groups, polishes
        self._done, self._running = dict[int, int](), set[int]()  # the former with each one's cases
        self._next, self._cases_done, self._stop = list(range(self._groups)), 0, search.numbers
        self._has_ended = self._is_closing = False
        self._spent_before, self._began = 0.0, math.nan
        self._ready: list[tuple[int, Shard]] = []
        self._waiting_on: defaultdict[int, list[int]] = defaultdict(list)
        for number in sorted(stored):
            self._note(number, stored[number])
        for group in range(self._groups):
            self._offer(group)

    @property
    def _spent(self) -> float:
        """Time counts from the first shard of each run, and not while the run lies stopped."""
        return self._spent_before + (0.0 if math.isnan(self._began) else monotonic() - self._began)

    @property
    def shards(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        so_far = len(self._done) + len(self._running) + len(self._ready) - len(self.surplus)
        return so_far if self._is_closing else max(so_far, self._search.shards) + self._polishes

    @property
    def cases(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        search = self._search
        if self._is_closing:
            polishes = range(search.numbers, search.numbers + self._polishes)
            return self._cases_done + sum(number not in self._done for number in polishes)
        if search.time and self._cases_done and self._spent:
            expected = int(self._cases_done * max(1.0, search.time / self._spent))
            return (expected if search.is_open_ended else min(expected, search.cases)) + self._polishes
        return search.cases + self._polishes

    def _note(self, number: int, advance: Advance) -> None:
        self._done[number] = advance.cases
        self._cases_done += advance.cases
        self._spent_before += max(0.0, advance.marks.get(SPENT, 0.0) - self._spent)
        if self._search.time:
            self._has_ended |= number >= self._search.numbers or bool(advance.marks.get(ENDED))
        elif advance.marks.get(ENDED) and number < self._stop:
            self._stop, self._ready = number + 1, sorted(each for each in self._ready if each[0] < number)

    def _offer(self, group: int) -> None:
        """Make the group's next stint ready, or have it wait for a shard that it needs."""
        search = self._search
        while self._next[group] in self._done and self._next[group] < search.numbers:
            self._next[group] += self._groups
        number = self._next[group]
        if number >= self._stop or self._has_ended:
            return
        needs = search.needs(number)
        if (unmet := next((earlier for earlier in needs if earlier not in self._done), None)) is None:
            heapq.heappush(self._ready, (number, Shard(number, needs)))
        else:
            self._waiting_on[unmet].append(group)

    def count_ready(self, most: int) -> int:
        search = self._search
        if search.time and not self._is_closing and (self._has_ended or self._spent >= search.time):
            self._has_ended, self._ready = True, self._ready[: not (self._done or self._running)]
        if not (self._ready or self._running or self._is_closing):
            self._close()
        return min(len(self._ready), most)

    def _close(self) -> None:
        search, self._is_closing = self._search, True
        stints = sorted(number for number in self._done if number < search.numbers)
        self.surplus = [number for number in stints if number >= self._stop]
        self._cases_done -= sum(self._done[number] for number in self.surplus)
        latest = sorted({number % self._groups: number for number in stints if number < self._stop}.items())
        finds, first_closing = [number for _, number in latest], search.numbers + self._polishes
        closings = [Shard(first_closing + group, [number]) for group, number in latest if number not in search.last]
        polishes = [Shard(search.numbers + rank, finds) for rank in range(self._polishes)]
        self._ready = [(each.number, each) for each in polishes + closings if each.number not in self._done]

    def take(self, workers: int) -> Shard:
        shard, search = heapq.heappop(self._ready)[1], self._search
        self._running.add(shard.number)
        if self._is_closing:
            return shard
        if not search.time:
            return shard._replace(allowance=allowance_for(search.seconds * search.size(shard.number) / search.cases))
        self._began = monotonic() if math.isnan(self._began) else self._began
        longest = min(search.time / _LEAST_STINTS, _LONGEST_STINT_SECONDS)
        seconds = min(self._spent * (_OVERRUN if search.has_target else 1.0), longest)
        seconds = max(seconds * min(1.0, workers / self._groups), SHARD_SECONDS)
        expected = seconds if search.is_open_ended else search.batch.seconds * search.size(shard.number)
        return self.again(shard._replace(seconds=seconds, allowance=allowance_for(expected)))

    def again(self, shard: Shard) -> Shard:
        return shard._replace(spent=self._spent)

    def record(self, shard: Shard, advance: Advance) -> None:
        self._running.discard(shard.number)
        self._note(shard.number, advance)
        if shard.number < self._search.numbers:
            for group in (shard.number % self._groups, *self._waiting_on.pop(shard.number, ())):
                self._offer(group)
