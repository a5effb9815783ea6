"""The island model as shards: one for each group of islands in each epoch, which stores the group's whole state."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....core.search.differential import TRAITS
from ....core.search.islands import Algorithm, Islands
from ....core.statistics.draws import stream
from ....results.parts import make_table
from ...cuts import SHARD_SECONDS
from ...study import Tables
from .problem import Problem
from .stage import Search, history_table, notes, point_column, read_points

_BATCH = 640
_NOTES_AN_EPOCH = 8


@dataclass
class Archipelago(Search):
    problem: Problem
    algorithms: list[Algorithm]  # dealt out to the islands in turn
    islands: int
    members: int
    evaluations: int
    epoch: int | None
    topology: str
    migrants: int
    target: float | None  # a cost
    time: float | None
    seed: int
    seeds: np.ndarray

    def __post_init__(self) -> None:
        per_case = self.problem.searches[0].seconds_per_case() + 3e-7
        most = min(-(-self.islands // 2), -(-_BATCH // self.members)) if per_case < 1e-4 else 1
        kinds = [range(first, self.islands, len(self.algorithms)) for first in range(len(self.algorithms))]
        self.groups = [kind[first : first + most] for kind in kinds for first in range(0, len(kind), most)]
        self._homes = {
            island: (group, place) for group, each in enumerate(self.groups) for place, island in enumerate(each)
        }
        self.generations = max(1, self.evaluations // (self.islands * self.members))
        self._epoch = self.epoch or int(np.clip(SHARD_SECONDS / (most * self.members * per_case), 10, 400))
        self.shards = -(-self.generations // self._epoch) * len(self.groups)
        self.last, self.finds = range(self.shards - len(self.groups), self.shards), self.islands
        self.seconds = min(self.evaluations * per_case, (self.time or np.inf) * len(self.groups))

    def _generations(self, epoch: int) -> range:
        return range(epoch * self._epoch, min((epoch + 1) * self._epoch, self.generations))

    def size(self, shard: int) -> int:
        epoch, group = divmod(shard, len(self.groups))
        return len(self._generations(epoch)) * len(self.groups[group]) * self.members

    def _senders(self, epoch: int, island: int) -> list[int]:
        if self.topology == "none" or self.islands == 1:
            return []
        if self.topology == "full":
            return [other for other in range(self.islands) if other != island]
        step = (
            1
            if self.topology == "ring"
            else np.random.default_rng(stream(self.seed, "topology", epoch, island)).integers(1, self.islands)
        )
        return [int(island - step) % self.islands]

    def _heard(self, shard: int) -> list[int]:
        """The groups whose last epoch this shard reads: its own first."""
        epoch, group = divmod(shard, len(self.groups))
        senders = (self._homes[sender][0] for island in self.groups[group] for sender in self._senders(epoch, island))
        return list(dict.fromkeys([group, *senders])) if epoch else []

    def needs(self, shard: int) -> Sequence[int]:
        return [(shard // len(self.groups) - 1) * len(self.groups) + group for group in self._heard(shard)]

    def run(self, shard: int, earlier: list[Tables]) -> Tables:
        (epoch, group), began = divmod(shard, len(self.groups)), time.time()
        own, problem, states = self.groups[group], self.problem, [tables["search"] for tables in earlier]
        heard = {number: _unpack(state, self.members) for number, state in zip(self._heard(shard), states, strict=True)}
        islands = _unpack(states[0], self.members) if states else Islands.empty(len(own), self.members, problem.size)
        done, spent, history = any(state["done"][0].as_py() for state in states), 0.0, []
        if states and self.time:  # time between epochs counts, unless it was the run lying stopped
            spent, pause = states[0]["spent_s"][0].as_py(), began - states[0]["clock_s"][0].as_py()
            spent += min(pause, 10.0 + len(self.groups) * spent / epoch)
        arrivals = [
            0 if done or not epoch else self._immigrate(islands, place, island, epoch, heard)
            for place, island in enumerate(own)
        ]
        random = np.random.default_rng(stream(self.seed, "islands", epoch, group))
        score = problem.scorer(problem.searches[0])
        generations = self._generations(epoch)
        for generation in () if done else generations:
            islands.evolve(random, self.algorithms[own[0] % len(self.algorithms)], score, self.seeds)
            done = self.target is not None and bool(
                np.any((islands.violation[:, -1] == 0) & (islands.cost[:, -1] <= self.target))
            )
            done |= self.time is not None and spent + time.time() - began >= self.time
            if done or (generations[-1] - generation) % -(-len(generations) // _NOTES_AN_EPOCH) == 0:
                counts = epoch, generation + 1, (generation + 1) * self.members
                figures = zip(
                    own,
                    problem.sign * islands.cost[:, -1],
                    islands.violation[:, -1],
                    islands.restarts,
                    arrivals,
                    strict=True,
                )
                history += [(island, *counts, *rest) for island, *rest in figures]
                arrivals = [0] * len(own)
            if done:
                break
        clock = (spent + time.time() - began, time.time()) if self.time else (0.0, 0.0)
        tables = {"history": history_table(history), "search": _pack(islands, own, done, *clock)}
        if shard in self.last:
            tables["candidates"] = problem.candidates(
                islands.points[:, -1], notes(0, len(own), "island", self.generations) | {"candidate": np.array(own)}
            )
        return tables

    def _immigrate(self, islands: Islands, place: int, island: int, epoch: int, heard: dict[int, Islands]) -> int:
        """Take in the best of the senders' living members, and say how many found a place."""
        offers = []
        for sender in self._senders(epoch, island):
            group, at = self._homes[sender]
            source = heard[group]
            offers += [
                (source.violation[at, k], source.cost[at, k], source.points[at, k])
                for k in source.order()[at, : self.migrants]
            ]
        offers.sort(key=lambda offer: offer[:2])
        return sum(islands.welcome(place, point, cost, violation) for violation, cost, point in offers[: self.migrants])


def _pack(islands: Islands, numbers: range, done: bool, spent: float, clock: float) -> pa.Table:
    count, rows = islands.cost.size, islands.cost.shape[1]
    each = {"island": np.array(numbers), "idle": islands.idle, "restarts": islands.restarts}
    each |= {"mark_cost": islands.mark[:, 0], "mark_violation": islands.mark[:, 1]}
    columns = {name: np.repeat(values, rows) for name, values in each.items()}
    columns |= {
        "cost": islands.cost.ravel(),
        "violation": islands.violation.ravel(),
        "find": np.arange(count) % rows == rows - 1,
    }
    columns |= {
        "point": point_column(islands.points.reshape(count, -1)),
        "traits": point_column(islands.traits.reshape(count, -1)),
    }
    return make_table(
        columns | {"done": np.full(count, done), "spent_s": np.full(count, spent), "clock_s": np.full(count, clock)}
    )


def _unpack(table: pa.Table, members: int) -> Islands:
    def column(name: str) -> np.ndarray:
        return table[name].to_numpy().reshape(-1, members + 1).copy()

    points = read_points(table["point"]).reshape(len(table) // (members + 1), members + 1, -1)
    traits = read_points(table["traits"]).reshape(-1, members + 1, TRAITS)
    mark = np.column_stack([column("mark_cost")[:, 0], column("mark_violation")[:, 0]])
    return Islands(
        points, column("cost"), column("violation"), traits, column("idle")[:, 0], column("restarts")[:, 0], mark
    )
