"""Shards that start small and grow, so that their bounds do not depend on how many cases there are."""

from ...study import SHARD_SECONDS

_OF_EACH_SIZE = 12
_MOST_CASES_A_SHARD = 1 << 16


class GrowingShards:
    """A short job still has many shards, a long one has large ones, and adding cases only adds shards."""

    def __init__(self, cases: int, seconds_per_case: float) -> None:
        self.cases = cases
        self._largest = max(1, min(_MOST_CASES_A_SHARD, int(SHARD_SECONDS / seconds_per_case)))
        self._first = max(1, min(self._largest, int(0.004 / seconds_per_case)))
        self._doublings = (self._largest // self._first).bit_length()
        low, high = 0, cases
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self._start(middle) < cases else (low, middle)
        self.shards = low

    def _start(self, shard: int) -> int:
        level = min(shard // _OF_EACH_SIZE, self._doublings)
        size = self._largest if level == self._doublings else self._first << level
        return _OF_EACH_SIZE * self._first * (2**level - 1) + (shard - level * _OF_EACH_SIZE) * size

    def __getitem__(self, shard: int) -> range:
        return range(self._start(shard), min(self._start(shard + 1), self.cases))
