"""A search's shards: the endings of its sequences from the shortest up, in blocks of dates; and then its launches.

An ending is the legs from a sequence's third on, and an opening is its first. Each is solved once, however many
sequences share it.
"""

import bisect
import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.tours.search.matching import Following
from ....core.tours.search.table import COLUMNS, from_columns, no_legs
from ....results.parts import make_table
from ...model import Model
from ...study import NumberedPlan, Product, Tables
from ...timing import Estimate, Stopwatch
from . import pruning
from .candidates import Candidates, Tours
from .space import Hop, Hops, Space, endings

_SECONDS_A_CELL, _SECONDS_A_RETURN = 2e-7, 4e-6  # for each family; a return has its resonances and burns too
_BLOCK_SECONDS = 1.5
_WORTH_RELEASING = 1 << 24  # bytes
_MOST_LAUNCHES = 512  # of a band
_LEGS_A_CELL = 0.1  # a guess at how many survive, for the size of the run
_MOST_TIMED, _TIMED_SECONDS = 12, 10.0  # an estimate times so many bands of launches, or as many as start in this time
_WORK_OF_BURNS = 2.0  # each leg that may have a deep-space burn about doubles a band's time
_GOLDEN = (5.0**0.5 - 1.0) / 2.0  # steps of this share of a range cover it evenly, wherever they stop
_THINNED = (
    "{} can be flown in so many ways that only the most promising were followed, so some of its tours may be missing. "
    "To follow all, lower study.limits.dv_on_the_way or take a longer study.step."
)


class Block(NamedTuple):
    hops: Hops
    dates: range  # on which its first hop starts; of a whole sequence, launch dates
    before: float = 0.0  # the least time from a launch to that


class Found(NamedTuple):
    tours: Tours
    totals: np.ndarray  # as the grid prices them
    removed_by: str
    depth: int  # how many hops from the target its legs could be joined
    is_thinned: bool = False


class SearchPlan(NumberedPlan):
    """Its cases are the cells of dates that it may solve."""

    carried = ("legs", "pieces")
    suits_threads = True
    launch_tables: tuple[str, ...]
    knows_its_cost = False  # whatever the model's cases cost, the joins take most of the time

    def __init__(self, space: Space, seed: int, most_launches: int = _MOST_LAUNCHES) -> None:
        self.space, self.seed, self.warnings = space, seed, []
        self.variants = list[Model]([space.model])
        self.blocks, self._blocks_of = list[Block](), dict[Hops, range]()
        for ending, (dates, before) in sorted(self._endings().items(), key=lambda item: len(item[0])):
            height = max(1, int(_BLOCK_SECONDS / self._seconds_a_row(ending[0])))
            pieces = _cut(dates, height)
            self._blocks_of[ending] = range(len(self.blocks), len(self.blocks) + len(pieces))
            self.blocks += [Block(ending, piece, before) for piece in pieces]
        self._first_opening, self._openings = len(self.blocks), dict[tuple[Hop, range], int]()
        bands = {hop: self._bands(hop, most_launches) for hop in dict.fromkeys(each[0] for each in space.sequences)}
        for hop, band in ((first, each) for first in bands for each in bands[first]):
            self._openings[hop, band] = len(self.blocks)
            self.blocks.append(Block((hop,), band))
        self.first_launch_shard = len(self.blocks)
        self.blocks += [Block(sequence, band) for sequence in space.sequences for band in bands[sequence[0]]]
        self.tables = (*self.launch_tables, *self.carried)
        self.shards = len(self.blocks)
        self.cases = sum(map(self.size, range(self.shards)))
        self.seconds = sum(map(self._seconds, range(self.shards)))
        self.stored_bytes = 4.0 * len(COLUMNS) * _LEGS_A_CELL * self.cases

    def _bands(self, first: Hop, most: int) -> list[range]:
        """Long enough that neighbours repeat little of the second hop."""
        spread = 0.5 * np.ptp(self.space.times_of(first)) / self.space.launch_step
        return _cut(range(len(self.space.launches)), int(np.clip(spread, 16, most)))

    def _endings(self) -> dict[Hops, tuple[range, float]]:
        space, found = self.space, dict[Hops, tuple[range, float]]()
        for sequence in space.sequences:
            for first, ending in endings(sequence):
                dates = space.departures(sequence, first, range(len(space.launches)))
                before = sum(space.times_of(hop)[0] for hop in sequence[:first])
                known, sooner = found.get(ending, (dates, before))
                spans = [each for each in (known, dates) if each] or [range(0)]
                found[ending] = range(min(k.start for k in spans), max(k.stop for k in spans)), min(before, sooner)
        return found

    def _cells_a_row(self, hop: Hop) -> int:
        return max(1, int(np.diff(self.space.times_of(hop))[0] / self.space.step) + 1)

    def _seconds_a_row(self, hop: Hop) -> float:
        each = _SECONDS_A_CELL * (1 + 2 * self.space.model.max_revolutions)
        return self._cells_a_row(hop) * (each + _SECONDS_A_RETURN * self.space.has_burns(hop))

    def _rows(self, shard: int) -> list[tuple[Hop, int]]:
        hops, dates, _ = self.blocks[shard]
        if shard < self.first_launch_shard:
            return [(hops[0], len(dates))]
        return [(hop, len(self.space.departures(hops, 1, dates))) for hop in hops[1:2]]

    def size(self, shard: int) -> int:
        return max(1, sum(self._cells_a_row(hop) * rows for hop, rows in self._rows(shard)))

    def _seconds(self, shard: int) -> float:
        return sum(self._seconds_a_row(hop) * rows for hop, rows in self._rows(shard))

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        """Most of the time goes on joining the legs that survive, and only running a shard tells how many do.

        So it times a few bands of launches, each drawn with a chance in proportion to its likely work, and the
        endings that those need.
        """
        first, timed = self.first_launch_shard, dict[int, float]()
        work = np.array([self._likely_work(block) for block in self.blocks[first:]])
        shares = (0.5 + _GOLDEN * np.arange(_MOST_TIMED)) % 1.0
        drawn = (first + np.searchsorted(np.cumsum(work), shares * work.sum())).tolist()
        stopwatch.time(lambda: self._time_shards(drawn, timed), self.seconds)
        seconds = self.seconds
        if earlier := [shard for shard in timed if shard < first]:
            guessed = sum(map(self._seconds, earlier))
            seconds = sum(map(self._seconds, range(first))) * sum(map(timed.__getitem__, earlier)) / (guessed or np.inf)
            if paces := [timed[shard] / work[shard - first] for shard in drawn if shard in timed]:
                seconds += float(np.mean(paces) * work.sum())
        return Estimate(seconds, self.shards, max(len(work), 1))

    def _likely_work(self, block: Block) -> float:
        return len(block.dates) * len(block.hops) * _WORK_OF_BURNS ** sum(map(self.space.has_burns, block.hops))

    def _time_shards(self, shards: list[int], timed: dict[int, float]) -> None:
        """Note the seconds of as many as there is time for, and of those that they need, even if it is broken off."""
        made, deadline = dict[int, Tables](), time.perf_counter() + _TIMED_SECONDS
        timed.clear()

        def make(shard: int) -> Tables:
            if shard not in made:
                earlier, began = [dict(make(each)) for each in self.needs(shard)], time.perf_counter()
                try:
                    made[shard] = self.run(shard, earlier).tables
                finally:
                    timed[shard] = time.perf_counter() - began
            return made[shard]

        for shard in shards:
            if time.perf_counter() < deadline:
                make(shard)

    def writes(self, shard: int) -> tuple[str, ...]:
        return self.carried if shard < self.first_launch_shard else self.launch_tables

    def _overlapping(self, ending: Hops, dates: range) -> Sequence[int]:
        """At least one of the ending's blocks, which says why if it has no legs."""
        shards = self._blocks_of[ending]
        first = min(bisect.bisect_right(shards, dates.start, key=lambda k: self.blocks[k].dates.stop), len(shards) - 1)
        return shards[
            first : max(bisect.bisect_left(shards, dates.stop, key=lambda k: self.blocks[k].dates.start), first + 1)
        ]

    def needs(self, shard: int) -> Sequence[int]:
        space, (hops, dates, _) = self.space, self.blocks[shard]
        if shard >= self.first_launch_shard:
            spans = [(ending, space.departures(hops, first, dates)) for first, ending in endings(hops)]
        else:
            shortest, longest = np.array(space.times_of(hops[0])) / space.step
            spans = [(hops[1:], range(dates.start + int(shortest), dates.stop + int(longest) + 1))] * (len(hops) > 1)
        opening = [self._openings[hops[0], dates]] if shard >= self.first_launch_shard else []
        return opening + [number for ending, span in spans for number in self._overlapping(ending, span)]

    def _read(self, shard: int, earlier: list[Tables], ending: Hops) -> tuple[Following, str, int]:
        """The ending's legs; or why it has none, and how many hops it got."""
        own = [
            tables
            for number, tables in zip(self.needs(shard), earlier, strict=True)
            if number in self._blocks_of[ending]
        ]
        legs = _take_legs(own)
        furthest = max((each["pieces"].to_pylist()[0] for each in own), key=lambda row: row["depth"])
        return pruning.following(self.space, legs), "" if len(legs) else furthest["removed_by"], furthest["depth"]

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        space, (hops, dates, before) = self.space, self.blocks[shard]
        if shard >= self.first_launch_shard:
            candidates = Candidates(space, hops)
            product = self.of_launches(shard, candidates, found := self._search(shard, earlier, candidates))
            product.warnings = [*product.warnings, *[_THINNED.format(space.label(hops))] * found.is_thinned]
            return product
        after, removed_by, depth = self._read(shard, earlier, hops[1:]) if hops[1:] else (None, "", 0)
        legs = no_legs()
        if shard >= self._first_opening:
            legs, removed_by = pruning.opening(space, hops[0], dates)
        elif not removed_by:
            legs, removed_by = pruning.leading_on(space, hops[0], space.side(hops[0].start, dates), after, before)
            legs = pruning.following(space, legs).legs  # in order, once for all that read them
            depth = len(hops) - bool(removed_by)
        about = {
            "piece": [space.label(hops)],
            "legs": np.array([len(legs)]),
            "removed_by": [removed_by],
            "depth": np.array([depth]),
        }
        return Product({"legs": make_table(dict(zip(COLUMNS, legs.T, strict=True))), "pieces": make_table(about)})

    def _search(self, shard: int, earlier: list[Tables], candidates: Candidates) -> Found:
        space, (hops, launches, _), later = self.space, self.blocks[shard], list[Following]()

        def nothing(removed_by: str, depth: int) -> Found:
            return Found(candidates.from_legs(np.array([no_legs()] * len(hops))), np.empty(0), removed_by, depth)

        if removed_by := earlier[0]["pieces"]["removed_by"][0].as_py():
            return nothing(removed_by, 0)
        opening = _take_legs(earlier[:1])
        for _, ending in endings(hops):
            legs, removed_by, depth = self._read(shard, earlier, ending)
            if removed_by:
                return nothing(removed_by, depth)
            later.append(legs)
        tables, removed_by, hop = pruning.first_hops(space, hops, launches, opening, later[0] if later else None)
        if removed_by:
            return nothing(removed_by, len(hops) - 1 - hop)
        legs, totals, is_thinned = pruning.best_tours(
            space, hops, tables[0], [*(pruning.following(space, each) for each in tables[1:]), *later]
        )
        return Found(candidates.from_legs(legs), totals, "" if len(totals) else "dv_on_the_way", len(hops), is_thinned)

    @abstractmethod
    def of_launches(self, shard: int, candidates: Candidates, found: Found) -> Product:
        """The `launch_tables` of one sequence and band of launch dates."""


def _take_legs(earlier: list[Tables]) -> np.ndarray:
    """It takes them out of the tables, and has Arrow give back what it has freed, so that they are in memory once."""
    batches = [batch for tables in earlier for batch in tables.pop("legs").to_batches()]
    is_large = sum(batch.nbytes for batch in batches) > _WORTH_RELEASING
    release = pa.default_memory_pool().release_unused if is_large else lambda: None
    release()
    legs = from_columns([[column.to_numpy() for column in batch.columns] for batch in batches])
    del batches
    release()
    return legs


def _cut(dates: range, most: int) -> list[range]:
    """Into even pieces, of which there is at least one."""
    edges = (
        np.linspace(dates.start, max(dates.stop, dates.start), max(1, round(len(dates) / most)) + 1).round().astype(int)
    )
    return [range(first, stop) for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)]


def table_of_one(row: dict[str, object]) -> pa.Table:
    return make_table({name: np.array([value]) for name, value in row.items()})
