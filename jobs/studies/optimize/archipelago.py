"""The island model as shards: one for each group of islands in each stint, which stores the group's whole state.

An epoch is the generations between two migrations, and a stint is the epochs that one shard runs.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import monotonic, time
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ....core.search.islands import Algorithm
from ....core.search.scores import Scorer
from ....core.statistics.draws import stream
from ...agenda import Shard, Timing, useful_pieces
from ...study import Product, Tables
from ...timing import Estimate, Stopwatch
from .island_layout import IslandBudget, IslandLayout
from .problem import Problem
from .stage import ENDED, SPENT, Search, history_table, notes

BREEDING_SECONDS = 3e-7  # of one member
_GENERATION_SECONDS = 3e-4  # beside its members'
_NOTES_A_STINT = 8  # rows of `history` for each island
_ENDLESS = 10**15  # generations, of a stint that the clock ends
_NUMBERS_OF_AN_OPEN_END = 50_000_000  # a part's name has eight digits
_USUAL_STINTS_OF_AN_OPEN_END = 30
_STINTS_BEFORE = 10  # where the search may end at any time, a stint is no longer than this share of those before it


Group = TypeVar("Group")
"""The state of a group of islands."""


class Champions(NamedTuple):
    """The best that each island has ever held."""

    points: np.ndarray
    cost: np.ndarray
    violation: np.ndarray
    restarts: np.ndarray


@dataclass
class Archipelago(Search, Generic[Group]):
    problem: Problem
    algorithms: list[Algorithm]
    budget: IslandBudget
    topology: str
    migrants: int
    target: float | None  # a cost
    seed: int
    seeds: np.ndarray

    def __post_init__(self) -> None:
        self.members, self.time, self.has_target = self.budget.members, self.budget.time, self.target is not None
        self._lay_out(self.budget.layout())

    @abstractmethod
    def _empty(self, islands: int) -> Group: ...

    @abstractmethod
    def _evolve(self, group: Group, own: range, random: np.random.Generator, score: Scorer) -> None:
        """One generation of the islands with these numbers."""

    @abstractmethod
    def _champions(self, group: Group) -> Champions: ...

    @abstractmethod
    def _immigrate(self, group: Group, own: range, heard: dict[int, Group], *occasion: int) -> list[int]:
        """From the groups that it hears, by their numbers. Says how many migrants found a place on each island."""

    @abstractmethod
    def _pack(self, group: Group, own: range, progress: Mapping[str, float]) -> pa.Table: ...

    @abstractmethod
    def _unpack(self, table: pa.Table) -> Group: ...

    def _lay_out(self, layout: IslandLayout) -> None:
        self._layout, self.finds, self.is_open_ended = layout, layout.islands, not layout.generations
        self._groups = self.budget.groups(layout.islands, layout.group)
        self._homes = {
            island: (group, place) for group, each in enumerate(self._groups) for place, island in enumerate(each)
        }
        self.groups, per_case = len(self._groups), self.budget.seconds_per_case
        self.batch = Timing(layout.group * self.members, per_case)
        if self.is_open_ended:
            self.numbers = _NUMBERS_OF_AN_OPEN_END // self.groups * self.groups
            self.shards, self.last = self.groups * _USUAL_STINTS_OF_AN_OPEN_END, range(0)
            self.cases = max(1, int((self.time or 0.0) * self.groups / per_case))
        else:
            self._first_epochs = self._stints(-(-layout.generations // layout.epoch))
            self.shards = self.numbers = len(self._first_epochs) * self.groups
            self.last = range(self.numbers - self.groups, self.numbers)
            self.cases = layout.generations * layout.islands * self.members
        self.seconds = min(self.cases * per_case, (self.time or math.inf) * self.groups)

    def _stints(self, epochs: int) -> Sequence[int]:
        """The first epoch of each."""
        if self._layout.stint == 1 or not (self.has_target or self.time):
            return range(0, epochs, self._layout.stint)
        firsts = [0]
        while (later := firsts[-1] + min(max(firsts[-1] // _STINTS_BEFORE, 1), self._layout.stint)) < epochs:
            firsts.append(later)
        return firsts

    @property
    def layout(self) -> dict[str, int]:
        return self._layout._asdict()

    def adopt(self, layout: Mapping[str, int]) -> None:
        stored = [layout[key] for key in IslandLayout._fields if key in layout]
        self._lay_out(IslandLayout(*stored) if stored else self.budget.layout_of_first_release())

    def widen(self, count_cores: Callable[[], int], time_a_case: Callable[[], float]) -> None:
        if self.budget.is_open_ended:
            self.budget = replace(self.budget, seconds_per_case=time_a_case() + BREEDING_SECONDS)
            self._lay_out(self.budget.layout(count_cores()))

    def estimate(self, seconds_per_case: float, stopwatch: Stopwatch) -> tuple[Estimate, None]:
        pieces = useful_pieces(self.batch.cases, seconds_per_case)
        if self.is_open_ended:
            widest = replace(self.budget, seconds_per_case=seconds_per_case + BREEDING_SECONDS).layout(10**6)
            return Estimate(self.time or 0.0, self.shards, -(-widest.islands // widest.group) * pieces, True), None
        each = seconds_per_case + BREEDING_SECONDS + _GENERATION_SECONDS / self.batch.cases
        return Estimate(min(self.cases * each, self.time or math.inf), self.shards, self.groups * pieces), None

    def _generations(self, stint: int) -> range:
        """Of a search with a budget of evaluations."""
        first, *later = (epoch * self._layout.epoch for epoch in self._first_epochs[stint : stint + 2])
        return range(first, later[0] if later else self._layout.generations)

    def size(self, shard: int) -> int:
        stint, group = divmod(shard, self.groups)
        generations = self._layout.epoch if self.is_open_ended else len(self._generations(stint))
        return generations * len(self._groups[group]) * self.members

    def _senders(self, island: int, *occasion: int) -> list[int]:
        islands = self._layout.islands
        if self.topology == "none" or islands == 1:
            return []
        if self.topology == "full":
            return [other for other in range(islands) if other != island]
        if self.topology == "ring":
            return [(island - 1) % islands]
        step = np.random.default_rng(stream(self.seed, "topology", *occasion, island)).integers(1, islands)
        return [int(island - step) % islands]

    def _heard(self, shard: int) -> list[int]:
        """The groups whose last stint this shard reads: its own first."""
        stint, group = divmod(shard, self.groups)
        senders = (self._homes[sender][0] for island in self._groups[group] for sender in self._senders(island, stint))
        return list(dict.fromkeys([group, *senders])) if stint else []

    def needs(self, shard: int) -> Sequence[int]:
        return [(shard // self.groups - 1) * self.groups + group for group in self._heard(shard)]

    def run(self, shard: Shard, earlier: list[Tables]) -> Product:
        (stint, group), began = divmod(shard.number, self.groups), monotonic()
        own, states = self._groups[group], [tables["search"] for tables in earlier]
        heard = {k: self._unpack(state) for k, state in zip(self._heard(shard.number), states, strict=True)}
        islands = self._unpack(states[0]) if states else self._empty(len(own))
        ended = any(state["done"][0].as_py() for state in states)
        spent = max(shard.spent, states[0]["spent_s"][0].as_py() if states else 0.0)
        generations, history = self._to_run(stint, states), []
        arrivals, reached, epoch = np.zeros(len(own), int), generations.start, self._layout.epoch
        for first, reached in () if ended else self._advance(shard.number, islands, heard, generations, arrivals):
            taken = monotonic() - began
            ended = self._reaches_target(islands) or spent + taken >= (self.time or math.inf)
            is_last = ended or (not self._layout.stint and reached == first + epoch and taken >= shard.seconds)
            if is_last or self._is_note_due(generations, reached, len(history) // len(own), taken, shard.seconds):
                history += self._notes(islands, own, (first // epoch, reached), arrivals)
                arrivals[:] = 0
            if is_last:
                break
        spent, clock = (spent + monotonic() - began, time()) if self.time else (0.0, 0.0)
        progress = {"done": ended, "spent_s": spent, "clock_s": clock, "generation": reached}
        tables = {"history": history_table(history), "search": self._pack(islands, own, progress)}
        if shard.number in self.last:
            tables["candidates"] = self.close(tables, shard.number)
        cases = (reached - generations.start) * len(own) * self.members
        return Product(tables, cases=cases, marks={ENDED: ended, SPENT: spent})

    def _advance(
        self, shard: int, islands: Group, heard: dict[int, Group], generations: range, arrivals: np.ndarray
    ) -> Iterator[tuple[int, int]]:
        """Evolve the islands. After each generation, yield the count of them at which its epoch began, and by now.

        Migrants from other groups arrive at the start of a stint, and those of its own at every epoch. Each island's
        are added to `arrivals`.
        """
        (stint, group), epoch = divmod(shard, self.groups), self._layout.epoch
        own, score = self._groups[group], self.problem.scorer(self.problem.searches[0])
        for first in generations[::epoch]:
            if first > generations.start:
                arrivals += self._immigrate(islands, own, {group: copy.deepcopy(islands)}, stint, first // epoch)
            elif stint:
                arrivals += self._immigrate(islands, own, heard, stint)
            random = np.random.default_rng(stream(self.seed, "islands", first // epoch, group))
            for reached in range(first + 1, min(first + epoch, generations.stop) + 1):
                self._evolve(islands, own, random, score)
                yield first, reached

    def _is_note_due(self, generations: range, reached: int, noted: int, taken: float, seconds: float) -> bool:
        """Notes are evenly spaced in generations; or in time, if the stint is to last so many `seconds`."""
        if self._layout.stint:
            return (generations.stop - reached) % -(-len(generations) // _NOTES_A_STINT) == 0
        return taken * _NOTES_A_STINT >= (noted + 1) * seconds and noted < _NOTES_A_STINT - 1

    def _to_run(self, stint: int, states: list[pa.Table]) -> range:
        if not self.is_open_ended:
            return self._generations(stint)
        first = states[0]["generation"][0].as_py() if states else 0
        return range(first, first + (self._layout.epoch if self._layout.stint else _ENDLESS))

    def _reaches_target(self, islands: Group) -> bool:
        if self.target is None:
            return False
        best = self._champions(islands)
        return bool(np.any((best.violation == 0) & (best.cost <= self.target)))

    def _notes(self, islands: Group, own: range, when: tuple[int, int], arrivals: np.ndarray) -> list[tuple]:
        """Rows of `history`, at an epoch and a count of generations."""
        best = self._champions(islands)
        figures = zip(own, self.problem.sign * best.cost, best.violation, best.restarts, arrivals, strict=True)
        return [(island, *when, when[1] * self.members, *rest) for island, *rest in figures]

    def close(self, state: Tables, shard: int) -> pa.Table:
        table, (stint, group) = state["search"], divmod(shard, self.groups)
        reached = (
            table["generation"][0].as_py() if "generation" in table.column_names else self._generations(stint).stop
        )
        own = self._groups[group]
        about = notes(0, len(own), "island", reached) | {"candidate": np.array(own)}
        return self.problem.candidates(self._champions(self._unpack(table)).points, about)
