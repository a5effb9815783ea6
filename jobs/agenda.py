"""What is left of a run, and which of it can start. An agenda lives in the driver, and computes no case."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

SHARD_SECONDS = 0.5
"""What a shard should take, unless the run is so long that this would make more than USUAL_PARTS of a table."""
USUAL_PARTS = 4096
LONGEST_SHARD_SECONDS = 300.0
_SLOWER_THAN_EXPECTED = 3.0  # how many times its expected time a long shard may take, beyond the usual deadline
_LEAST_PIECE_SECONDS, _PIECE_SECONDS_A_WORKER = 0.02, 0.002  # less work than this is not worth sending to a worker


class Shard(NamedTuple):
    """One piece of work, which writes a part of each of its tables."""

    number: int  # its first case, if it has `cases`
    needs: Sequence[int] = ()  # the earlier shards whose carried tables it reads
    cases: range | None = None
    batches: int = 1  # how many times it may look at the clock
    seconds: float = math.inf  # after which it ends where it can, and leaves the rest
    spent: float = 0.0  # of a search's time budget
    allowance: float = 0.0  # seconds to add to its deadline, since it was made long to save files or overhead
    is_first: bool = False  # on its worker, which has yet to load the model's code
    retry: bool = False  # whether it is stored, and its failed rows are to run again


class Timing(NamedTuple):
    cases: int
    seconds: float


class Advance(NamedTuple):
    """What a finished shard tells its agenda."""

    cases: int
    marks: Mapping[str, Any] = {}  # these are stored with its parts
    timings: Sequence[Timing] = ()  # of its batches
    is_warm: bool = False  # whether its worker had run a shard before, and so had its code loaded
    stalled: int = 0  # the cases after those, whose batch it broke off since that took too long


class Agenda(ABC):
    """`shards` and `cases` are the whole run's, as far as they are known yet."""

    shards: int
    cases: int
    surplus: Sequence[int] = ()  # shards that were done, and proved not to be part of the run

    @abstractmethod
    def count_ready(self, most: int) -> int:
        """How many shards could start now, counted no further than `most`."""

    @abstractmethod
    def take(self, workers: int) -> Shard:
        """One of those, for one of this many workers."""

    @abstractmethod
    def record(self, shard: Shard, advance: Advance) -> None: ...

    def again(self, shard: Shard) -> Shard:
        """The shard for another attempt."""
        return shard

    def halves(self, shard: Shard) -> list[Shard]:
        """In place of a shard that no worker can run, so that one case costs no others. None if it cannot be cut."""
        return []


class NumberedAgenda(Agenda):
    """Of shards that are known beforehand. It walks them lazily, and holds back each until its needs are done."""

    def __init__(
        self, shards: int, cases: int, needs: Callable[[int], Sequence[int]], done: set[int], retried: Collection[int]
    ) -> None:
        self.shards, self.cases, self._needs, self._done, self._retried = shards, cases, needs, done, retried
        self._unseen = (number for number in range(shards) if number not in done)
        self._ready: deque[Shard] = deque()
        self._unmet: dict[int, int] = {}
        self._waiting_on: defaultdict[int, list[Shard]] = defaultdict(list)

    def count_ready(self, most: int) -> int:
        while len(self._ready) < most and (number := next(self._unseen, None)) is not None:
            shard = Shard(number, self._needs(number), retry=number in self._retried)
            unmet = [earlier for earlier in shard.needs if earlier not in self._done]
            for earlier in unmet:
                self._waiting_on[earlier].append(shard)
            if unmet:
                self._unmet[number] = len(unmet)
            else:
                self._ready.append(shard)
        return min(len(self._ready), most)

    def take(self, workers: int) -> Shard:
        return self._ready.popleft()

    def record(self, shard: Shard, advance: Advance) -> None:
        self._done.add(shard.number)
        for later in self._waiting_on.pop(shard.number, ()):
            self._unmet[later.number] -= 1
            if not self._unmet[later.number]:
                del self._unmet[later.number]
                self._ready.append(later)


def allowance_for(expected_seconds: float) -> float:
    """The seconds to add to a shard's deadline. A shard of about the usual length gets none."""
    return _SLOWER_THAN_EXPECTED * expected_seconds if expected_seconds > 2 * SHARD_SECONDS else 0.0


def shard_seconds(run_seconds: float) -> float:
    """What a shard should take, of a run that takes one core this long."""
    return min(max(SHARD_SECONDS, run_seconds / USUAL_PARTS), LONGEST_SHARD_SECONDS)


def useful_pieces(evaluations: int, seconds_each: float, workers: int = 0) -> int:
    """Among how many workers a batch of evaluations is worth sharing. A larger cluster keeps the driver busier."""
    piece_seconds = _LEAST_PIECE_SECONDS + _PIECE_SECONDS_A_WORKER * workers
    return max(1, min(evaluations, int(evaluations * seconds_each / piece_seconds)))
