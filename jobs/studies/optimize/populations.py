"""Islands of differential evolution or of a genetic algorithm, whose best members migrate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....core.search.differential import TRAITS
from ....core.search.islands import Islands
from ....core.search.scores import Scorer
from ....results.parts import make_table
from .archipelago import Archipelago, Champions
from .stage import point_column, read_points


@dataclass
class Populations(Archipelago[Islands]):
    def _empty(self, islands: int) -> Islands:
        return Islands.empty(islands, self.members, self.problem.size)

    def _evolve(self, group: Islands, own: range, random: np.random.Generator, score: Scorer) -> None:
        group.evolve(random, self.algorithms[own[0] % len(self.algorithms)], score, self.seeds)

    def _champions(self, group: Islands) -> Champions:
        return Champions(group.points[:, -1], group.cost[:, -1], group.violation[:, -1], group.restarts)

    def _immigrate(self, group: Islands, own: range, heard: dict[int, Islands], *occasion: int) -> list[int]:
        """Each island takes in the best living members of those senders that it hears. Says how many found a place."""
        best = {number: source.order()[:, : self.migrants] for number, source in heard.items()}
        arrivals = []
        for place, island in enumerate(own):
            homes = (self._homes[sender] for sender in self._senders(island, *occasion))
            offers = [
                (heard[home].violation[at, k], heard[home].cost[at, k], heard[home].points[at, k])
                for home, at in homes
                if home in heard
                for k in best[home][at]
            ]
            chosen = sorted(offers, key=lambda offer: offer[:2])[: self.migrants]
            arrivals.append(sum(group.welcome(place, point, cost, violation) for violation, cost, point in chosen))
        return arrivals

    def _pack(self, group: Islands, own: range, progress: Mapping[str, float]) -> pa.Table:
        count, rows = group.cost.size, group.cost.shape[1]
        each = {"island": np.array(own), "idle": group.idle, "restarts": group.restarts}
        each |= {"mark_cost": group.mark[:, 0], "mark_violation": group.mark[:, 1]}
        columns = {name: np.repeat(values, rows) for name, values in each.items()}
        columns |= {
            "cost": group.cost.ravel(),
            "violation": group.violation.ravel(),
            "find": np.arange(count) % rows == rows - 1,
        }
        columns |= {
            "point": point_column(group.points.reshape(count, -1)),
            "traits": point_column(group.traits.reshape(count, -1)),
        }
        return make_table(columns | {name: np.full(count, value) for name, value in progress.items()})

    def _unpack(self, table: pa.Table) -> Islands:
        members = self.members

        def column(name: str) -> np.ndarray:
            return table[name].to_numpy().reshape(-1, members + 1).copy()

        points = read_points(table["point"]).reshape(len(table) // (members + 1), members + 1, -1)
        traits = read_points(table["traits"]).reshape(-1, members + 1, TRAITS)
        mark = np.column_stack([column("mark_cost")[:, 0], column("mark_violation")[:, 0]])
        idle, restarts = (column(name)[:, 0].copy() for name in ("idle", "restarts"))
        return Islands(points, column("cost"), column("violation"), traits, idle, restarts, mark)
