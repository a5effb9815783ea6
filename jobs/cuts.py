"""Where independent cases are cut into shards. No row and no statistic depends on it."""

import bisect
from collections.abc import Sequence

import numpy as np

SHARD_SECONDS = 0.5

_OF_EACH_SIZE = 12
_MOST_CASES_A_SHARD = 1 << 16


class Cuts:
    """Shards start small and grow, so that a short job still has many and a long one has large ones."""

    def __init__(self, cases: int, seconds_per_case: float) -> None:
        self.cases = cases
        self._largest = max(1, min(_MOST_CASES_A_SHARD, int(SHARD_SECONDS / seconds_per_case)))
        self._first = max(1, min(self._largest, int(0.004 / seconds_per_case)))
        self._doublings = (self._largest // self._first).bit_length()
        self.fit_around([])

    def fit_around(self, stored: Sequence[range]) -> list[int]:
        """Make a shard of each of these ranges, which are in order and apart, and give those shards' numbers."""
        bounds, numbers = [0], []
        for cases in stored:
            if cases.start > bounds[-1]:
                inside = range(self._first_from(bounds[-1] + 1), self._first_from(cases.start))
                bounds += [*map(self._usual_start, inside), cases.start]
            numbers.append(len(bounds) - 1)
            bounds.append(cases.stop)
        self._bounds, self._next_usual = np.array(bounds), self._first_from(bounds[-1] + 1)
        later = self._first_from(self.cases) - self._next_usual + 1 if bounds[-1] < self.cases else 0
        self.shards = len(bounds) - 1 + later
        return numbers

    def _usual_start(self, shard: int) -> int:
        level = min(shard // _OF_EACH_SIZE, self._doublings)
        size = self._largest if level == self._doublings else self._first << level
        return _OF_EACH_SIZE * self._first * (2**level - 1) + (shard - level * _OF_EACH_SIZE) * size

    def _first_from(self, case: int) -> int:
        """The first of the usual shards that starts at this case or after it."""
        return bisect.bisect_left(range(case + 1), case, key=self._usual_start)

    def _start(self, shard: int) -> int:
        beyond = shard - len(self._bounds)
        return int(self._bounds[shard]) if beyond < 0 else self._usual_start(self._next_usual + beyond)

    def __getitem__(self, shard: int) -> range:
        return range(self._start(shard), min(self._start(shard + 1), self.cases))
