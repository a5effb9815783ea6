"""Cutting independent cases into shards by their measured pace. No row and no statistic depends on the cuts."""

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping
from time import monotonic

from .agenda import LONGEST_SHARD_SECONDS, SHARD_SECONDS, Advance, Agenda, Shard, Timing, allowance_for, shard_seconds

MOST_CASES_A_SHARD = 1 << 18
_MOST_CASES_A_BATCH = 1 << 16
_MOST_BATCHES = 16
_FIRST_SECONDS = 0.004  # of a shard that is cut by the model's own guess, which may be far too low
_FIRST_GROWTH, _GROWTH = 8, 64  # of a shard over the largest so far, before and after the overhead is known
_OVERHEADS_A_BATCH = 20  # so that the overhead is at most 5 % of a batch's time
_LEAST_SHARE_OF_CASES = 0.05  # of a batch's time, so that a noisy overhead cannot make the cases seem free
_TIMINGS_KEPT = 32  # the pace follows the latest batches, since the cost of a case may drift
_LEAST_OVERHEAD = 0.004  # of a batch, with joining it to the others. Uneven cases hide so little from the fit
_OVERHEADS_AT_THE_END = 10  # a worker's share of what is left is halved until it is worth only this many
_DRIVER_SECONDS = 0.0007  # what handing out a shard costs
_PIECES_OF_A_STALL = 16  # a batch that took too long is cut into this many, so that workers share its slow cases
_PATIENCE = 3.0  # a shard that takes this many times the usual hands back the rest of its cases


class Pace:
    """A batch takes `overhead`, and `per_case` for each of its cases. The overhead may be most of it."""

    def __init__(self, guess: float) -> None:
        self.per_case, self.overhead = guess, 0.0
        self.is_measured = self.knows_overhead = False
        self._recent: deque[Timing] = deque(maxlen=_TIMINGS_KEPT)
        self._smallest = self._largest = Timing(0, 0.0)
        self._quickest = math.inf

    def note(self, timings: Collection[Timing]) -> None:
        if not timings:
            return
        self._recent.extend(timings)
        self._smallest = min([*timings, *[self._smallest] * self.is_measured])
        self._largest = max([*timings, self._largest])
        self._quickest = min(self._quickest, *(each.seconds for each in timings))
        small, large, self.is_measured = self._smallest, self._largest, True
        self.knows_overhead = large.cases >= 2 * small.cases
        if self.knows_overhead:
            slope = (large.seconds - small.seconds) / (large.cases - small.cases)
            self.overhead = min(max(small.seconds - slope * small.cases, 0.0), self._quickest)
        cases, seconds = map(sum, zip(*self._recent, strict=True))
        self.per_case = max(seconds - self.overhead * len(self._recent), _LEAST_SHARE_OF_CASES * seconds, 1e-9) / cases

    def forget(self) -> None:
        """The cases have changed their cost."""
        self._recent.clear()


class Cuts(Agenda):
    """Shards start small, grow while the pace is learnt, and shrink at the end so that the workers finish together."""

    def __init__(
        self,
        cases: int,
        guess: float,
        cut_from: Callable[[int], int] = lambda case: case,
        stored: Mapping[int, Advance] = {},
        retried: Collection[int] = (),
    ) -> None:
        """`cut_from` gives the first place for a cut at a case or after it. `stored` is by first case."""
        self.cases, self.pace, self._cut_from = cases, Pace(guess), cut_from
        held = [range(first, first + stored[first].cases) for first in sorted(stored)]
        ends = zip([0, *(each.stop for each in held)], [*(each.start for each in held), cases], strict=True)
        self._gaps = deque(range(*pair) for pair in ends if pair[0] < pair[1])
        self._already_cut = deque(Shard(each.start, cases=each, retry=True) for each in held if each.start in retried)
        self._uncut, self._cut = sum(map(len, self._gaps)), len(held)
        self._least = self._most = max(1, min(int(_FIRST_SECONDS / guess), _MOST_CASES_A_BATCH))
        self._per_case_at_most = 0.0  # with the overhead, and perhaps a worker's warming up
        self._slowest_alone = 0.0  # of the batches of one case. Others like it are no surprise
        self._has_tried_least = False  # on a warm worker
        self._running: dict[int, tuple[float, int]] = {}  # when each shard began, and its cases
        self._began, self._given = 0.0, 0  # the sums of those

    @property
    def shards(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        usual = min(shard_seconds(self.cases * self.pace.per_case) / self.pace.per_case, MOST_CASES_A_SHARD)
        return self._cut + math.ceil(self._uncut / max(1, int(usual)))

    @property
    def seconds_left(self) -> float:
        """Of the cases that have not been given out; or 0 while most of a batch's time may be its overhead."""
        pace = self.pace
        is_sure = pace.is_measured and (pace.knows_overhead or pace.per_case * self._least > SHARD_SECONDS)
        return self._uncut * pace.per_case * is_sure

    @property
    def _per_case(self) -> float:
        return self.pace.per_case if self.pace.knows_overhead else max(self.pace.per_case, self._per_case_at_most)

    def count_ready(self, most: int) -> int:
        least = max(1, int(_FIRST_SECONDS / self.pace.per_case)) if self.pace.is_measured else 1
        return min(len(self._already_cut) + -(-self._uncut // least), most)

    def take(self, workers: int) -> Shard:
        if self._already_cut:
            return self._already_cut.popleft()
        pace, gap = self.pace, self._gaps.popleft()
        usual = max(shard_seconds(self.cases * pace.per_case), 4 * _DRIVER_SECONDS * workers)
        usual = min(max(usual, _OVERHEADS_A_BATCH * pace.overhead), LONGEST_SHARD_SECONDS)
        cases = range(gap.start, min(self._cut_from(gap.start + self._size(usual, workers)), gap.stop))
        if cases.stop < gap.stop:
            self._gaps.appendleft(range(cases.stop, gap.stop))
        self._uncut, self._cut = self._uncut - len(cases), self._cut + 1
        self._note_running(cases.start, (monotonic(), len(cases)))
        expected = len(cases) * self._per_case + pace.overhead
        patience = _PATIENCE * max(usual, expected, self._slowest_alone) if pace.knows_overhead else math.inf
        shard = Shard(cases.start, (), cases, self._batches(len(cases), expected), patience)
        return shard._replace(allowance=allowance_for(expected) * (len(cases) > 1))

    def _note_running(self, number: int, now: tuple[float, int] | None) -> None:
        began, cases = self._running.pop(number, (0.0, 0))
        if now:
            self._running[number] = now
            began, cases = began - now[0], cases - now[1]
        self._began, self._given = self._began - began, self._given - cases

    def _size(self, usual: float, workers: int) -> int:
        pace = self.pace
        if pace.knows_overhead or (pace.is_measured and self._most < 2 * self._least):
            size = min((usual - pace.overhead) / pace.per_case, self._most)
        else:  # two sizes tell the overhead from the cases
            size = self._most if self._has_tried_least else self._least
            self._has_tried_least = self._most > self._least
        return max(1, min(int(min(size, self._share(workers))), MOST_CASES_A_SHARD))

    def _share(self, workers: int) -> float:
        """The most cases that one worker may take, if all are to finish together."""
        pace = self.pace
        if workers == 1:
            return math.inf
        if not pace.knows_overhead:
            worth_sending = _DRIVER_SECONDS * (workers + 20) / self._per_case
            return max(self._uncut // (2 * workers), min(worth_sending, -(-self.cases // workers)))
        elapsed = len(self._running) * monotonic() - self._began
        under_way = min(
            max(self._given - (elapsed - len(self._running) * pace.overhead) / pace.per_case, 0), self._given
        )
        whole = round((self._uncut + under_way) / workers)
        is_last = whole * pace.per_case < _OVERHEADS_AT_THE_END * pace.overhead + 2 * _DRIVER_SECONDS * (workers + 20)
        # Smaller shards than this would take longer to hand out than they save.
        worth_sending = 2 * math.sqrt(self._uncut * pace.per_case * _DRIVER_SECONDS)
        least = max(pace.overhead + _FIRST_SECONDS, worth_sending) / pace.per_case
        return max(whole, least) if is_last else whole // 2

    def _batches(self, cases: int, expected: float) -> int:
        """Several where that costs little, so that a shard can end early if its cases prove slow."""
        cheap = expected / (_OVERHEADS_A_BATCH * max(self.pace.overhead, _LEAST_OVERHEAD))
        wanted = min(int(cheap), _MOST_BATCHES, cases) if self.pace.knows_overhead else 1
        return max(wanted, -(-cases // _MOST_CASES_A_BATCH))

    def record(self, shard: Shard, advance: Advance) -> None:
        assert shard.cases is not None
        self._note_running(shard.number, None)
        self._cut -= not advance.cases
        stalled, rest = shard.cases[advance.cases :][: advance.stalled], shard.cases[advance.cases + advance.stalled :]
        self._cut_finely(stalled, 2 * shard.seconds)
        if rest:
            self._gaps.appendleft(rest)
            self._uncut += len(rest)
        if advance.is_warm and shard.number and advance.timings:  # case 0 comes with extra ones
            if rest and not stalled:
                self.pace.forget()
            self.pace.note(advance.timings[-1:] if rest else advance.timings)
            self._slowest_alone = max(
                [self._slowest_alone, *(each.seconds for each in advance.timings if each.cases == 1)]
            )
        if seconds := sum(each.seconds for each in advance.timings):
            self._per_case_at_most = seconds / advance.cases
            growth = _GROWTH if self.pace.knows_overhead else _FIRST_GROWTH
            self._most = max(self._most, int(advance.cases * min(growth, LONGEST_SHARD_SECONDS / seconds)))

    def _cut_finely(self, stalled: range, seconds: float) -> None:
        first, step = stalled.start, -(-len(stalled) // _PIECES_OF_A_STALL)
        while first < stalled.stop:
            piece = range(first, min(self._cut_from(first + step), stalled.stop))
            self._already_cut.append(Shard(first, (), piece, min(len(piece), _MOST_BATCHES), seconds))
            first, self._cut = piece.stop, self._cut + 1

    def again(self, shard: Shard) -> Shard:
        """Whole, because a worker that was given up for lost may yet store these very cases."""
        return shard._replace(seconds=math.inf)

    def halves(self, shard: Shard) -> list[Shard]:
        assert shard.cases is not None
        first, stop = shard.cases.start, shard.cases.stop
        middle = self._cut_from((first + stop) // 2)
        if shard.retry or not first < middle < stop:
            return []
        self._cut += 1
        self._note_running(shard.number, None)
        return [
            shard._replace(number=each.start, cases=each, seconds=math.inf)
            for each in (range(first, middle), range(middle, stop))
        ]
