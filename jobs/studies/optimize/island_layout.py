"""How an island search is divided: its islands into groups, and its epochs into stints. A shard is one of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...agenda import LONGEST_SHARD_SECONDS, USUAL_PARTS

# A life is the generations in which a population converges, after which its island starts again.
_BATCH = 640  # evaluations of a cheap model that are worth making at once
_CHEAP_SECONDS = 1e-4  # a costlier evaluation gains nothing from a larger batch
_EPOCH_SECONDS = 0.5  # between migrations, by default
_USUAL_ISLANDS = 80
_LONG_LIVES = 10  # a budget buys more than the usual islands once each would have this many lives
_COORDINATED_BATCH, _COORDINATED_LIVES, _COORDINATED_LONG_LIVES = 1024, 6, 50  # their like, for coordinated restarts
_MOST_GROUPS = 1024
_MOST_GROUPS_THAT_ALL_MEET = 32  # since each then reads the state of every other
MOST_GENES = 10**8  # variables of all the members of all the islands, which bounds the memory


class IslandLayout(NamedTuple):
    islands: int
    group: int  # the most islands in one
    generations: int  # or 0, if only the clock ends the search
    epoch: int  # the generations between migrations
    stint: int  # the most epochs in a shard, or 0 if the clock decides


@dataclass(frozen=True)
class IslandBudget:
    """What the job says. None leaves a choice to the defaults."""

    variables: int
    members: int
    methods: int
    seconds_per_case: float
    usual_evaluations: int
    evaluations: int | None
    time: float | None
    islands: int | None
    epoch: int | None
    all_meet: bool  # whether every island hears every other
    is_coordinated: bool = False  # whether its islands are short runs that learn from each other

    @property
    def is_open_ended(self) -> bool:
        return self.time is not None and self.evaluations is None

    @property
    def _life(self) -> int:
        """Generations that are enough for a population to converge."""
        return 75 + 30 * self.variables

    @property
    def _batch_of_islands(self) -> int:
        return (
            -(-(_COORDINATED_BATCH if self.is_coordinated else _BATCH) // self.members)
            if self.seconds_per_case < _CHEAP_SECONDS
            else 1
        )

    def _pairs_for(self, lives: int) -> int:
        return 2 * ((self.evaluations or self.usual_evaluations) // (2 * lives * self.members * self._life))

    def _usual_islands(self) -> int:
        if self.is_coordinated:  # each needs many lives, since later runs build on earlier ones
            return self.islands or min(max(self._pairs_for(_COORDINATED_LIVES), 2), 2 * self._batch_of_islands)
        return self.islands or max(self.methods, min(max(self._pairs_for(1), 2), _USUAL_ISLANDS))

    def _group(self, islands: int) -> int:
        return min(-(-islands // 2), self._batch_of_islands)

    def groups(self, islands: int, group: int) -> list[range]:
        """The methods are dealt out to the islands in turn, and a group has one method."""
        kinds = [range(first, islands, self.methods) for first in range(self.methods)]
        return [kind[first : first + group] for kind in kinds for first in range(0, len(kind), group)]

    def _epoch(self, group: int) -> int:
        return self.epoch or int(np.clip(_EPOCH_SECONDS / (group * self.members * self.seconds_per_case), 10, 400))

    def _widened(self, islands: int) -> int:
        groups = _MOST_GROUPS_THAT_ALL_MEET if self.all_meet else _MOST_GROUPS
        most = min(groups * self._batch_of_islands, MOST_GENES // (self.members * self.variables))
        return self.islands or max(self._usual_islands(), min(islands, most))

    def layout(self, cores: int = 1) -> IslandLayout:
        """It follows the `cores` only if the clock alone ends the search, since the rows then depend on them anyway."""
        if self.is_open_ended:
            return self._for_cores(cores)
        islands = self._widened(
            self._pairs_for(_COORDINATED_LONG_LIVES if self.is_coordinated else _LONG_LIVES) if self.evaluations else 0
        )
        group, evaluations = self._group(islands), self.evaluations or self.usual_evaluations
        generations, epoch = evaluations // (islands * self.members), self._epoch(group)
        parts = -(-generations // epoch) * len(self.groups(islands, group))
        longest = int(LONGEST_SHARD_SECONDS / (epoch * group * self.members * self.seconds_per_case))
        stint = 1 if self.epoch or not self.evaluations else max(1, min(-(-parts // USUAL_PARTS), longest))
        return IslandLayout(islands, group, generations, epoch, stint)

    def _for_cores(self, cores: int) -> IslandLayout:
        """A group for each core; or for several, if one could not give an island of a costly model a whole life."""
        assert self.time
        cores_an_island = int(np.clip(self._life * self.members * self.seconds_per_case / self.time, 1, self.members))
        islands = self._widened(-(-cores // cores_an_island) * self._batch_of_islands)
        group = min(self._group(islands), max(1, islands // cores))
        return IslandLayout(islands, group, 0, self._epoch(group), int(self.epoch is not None))

    def layout_of_first_release(self) -> IslandLayout:
        """Its parts record none. It gave a time budget twice the evaluations that it expected the time to hold."""
        islands, evaluations = self._usual_islands(), self.evaluations or self.usual_evaluations
        group = self._group(islands)
        if self.time and not self.evaluations:
            groups = len(self.groups(islands, group))
            evaluations = max(evaluations, int(2 * self.time * groups / self.seconds_per_case))
        return IslandLayout(islands, group, max(1, evaluations // (islands * self.members)), self._epoch(group), 1)
