"""Sharing the reading of many parts among a run's workers. Each reduces what it reads, and the driver only merges."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from .store import Store

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_A_PART, _SECONDS_A_BYTE = 1e-3, 3e-9
_SECONDS_TO_SHARE = 1e-3  # what the driver spends on one share
_LONGEST_SHARE_SECONDS = 10.0


class Readers:
    """Whoever reads. By default it is this process alone."""

    def count(self, seconds: float) -> int:
        """How many workers would read what takes one this long, or 0 if it is left to this process."""
        return 0

    def on_workers(self, task: Callable[[Store, Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """The task's result for each item, in order. Called only if `count` is not 0."""
        raise NotImplementedError

    def share(
        self, store: Store, task: Callable[[Store, Sequence[Item]], Result], items: Sequence[Item], seconds: float
    ) -> Iterator[Result]:
        """The task's results for stretches of the items, in order. Where those are cut must change no answer."""
        if not (workers := self.count(seconds)):
            return iter([task(store, items)])
        rounds = math.ceil(seconds / (workers * _LONGEST_SHARE_SECONDS))
        shares = max(1, min(len(items), workers * rounds, int(math.sqrt(seconds / _SECONDS_TO_SHARE))))
        cuts = [len(items) * k // shares for k in range(shares + 1)]
        return self.on_workers(task, [items[cuts[k] : cuts[k + 1]] for k in range(shares)])


def reading_seconds(sizes: Sequence[int]) -> float:
    """Roughly what one core takes to read and reduce parts of these sizes."""
    return len(sizes) * _SECONDS_A_PART + sum(sizes) * _SECONDS_A_BYTE
