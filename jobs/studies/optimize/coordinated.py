"""Coordinated restarts as shards. An island is one run after another, and a group shares an archive."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....core.search.restarts import Restarts
from ....core.search.scores import Scorer
from ....results.parts import make_table
from .archipelago import Archipelago, Champions
from .stage import point_column, read_points


@dataclass
class Coordinated(Archipelago[Restarts]):
    def _empty(self, islands: int) -> Restarts:
        return Restarts.empty(islands, self.members, self.problem.size)

    def _evolve(self, group: Restarts, own: range, random: np.random.Generator, score: Scorer) -> None:
        group.evolve(random, score, self.seeds)

    def _champions(self, group: Restarts) -> Champions:
        cost, violation = group.champion_scores.T
        return Champions(group.champion, cost, violation, group.restarts.astype(int))

    def _immigrate(self, group: Restarts, own: range, heard: dict[int, Restarts], *occasion: int) -> list[int]:
        """The archive takes in the best of those that it hears, and the group's first island counts them."""
        others = [each for number, each in heard.items() if number != self._homes[own[0]][0]]
        offers = (
            pair
            for each in others
            for pair in [*zip(each.archive, each.archive_merits, each.archive_draws, strict=True)][: self.migrants]
        )
        return [sum(group.store(*offer) for offer in offers), *[0] * (len(own) - 1)]

    def _pack(self, group: Restarts, own: range, progress: Mapping[str, float]) -> pa.Table:
        """A row for each island's best, over which the group's numbers are spread."""
        champions, numbers = self._champions(group), group.packed()
        columns = {"island": np.array(own), "cost": champions.cost, "violation": champions.violation}
        state = np.pad(numbers, (0, -len(numbers) % len(own))).reshape(len(own), -1)
        columns |= {
            "find": np.ones(len(own), bool),
            "point": point_column(champions.points),
            "state": point_column(state),
        }
        return make_table(columns | {name: np.full(len(own), value) for name, value in progress.items()})

    def _unpack(self, table: pa.Table) -> Restarts:
        (group := self._empty(len(table))).load(read_points(table["state"]).ravel())
        return group
