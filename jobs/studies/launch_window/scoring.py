"""Scoring transfers: which limits each breaks, and what it costs if it breaks none."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core import transfers
from ...arcs import Arcs
from ...models.transfer import Transfer
from ...schema.limits import Limit, Output
from .targets import Targets
from .vehicle import Vehicle


@dataclass
class Scored:
    arcs: Arcs
    extra: dict[str, np.ndarray]  # the vehicle's columns
    broken: np.ndarray  # a bit for each of the scoring's rules; all of them where there is no arc
    cost: np.ndarray  # infinite unless feasible

    def column(self, name: str) -> Any:
        return self.extra[name] if name in self.extra else self.arcs.column(name)


@dataclass
class Scoring:
    model: Transfer
    targets: Targets
    vehicle: Vehicle
    objective: Output
    limits: list[Limit]
    types: list[int] | None

    @property
    def sign(self) -> float:
        """What turns the objective into a cost, and back."""
        return -1.0 if self.objective.name == "delivered_mass" else 1.0

    @property
    def rules(self) -> list[str]:
        others = ["types"] * (self.types is not None) + ["launcher"] * (self.vehicle.launcher is not None)
        return [limit.output.name for limit in self.limits] + others

    def column_names(self) -> list[str]:
        return self.model.column_names() + [output.column for output in self.vehicle.outputs()]

    def score(self, arcs: Arcs, which: Any) -> Scored:
        """Arcs that go to one target, or each to its own."""
        bodies = np.array([(body.mu, body.radius) for body in self.targets.bodies.values()])
        mu, radius = bodies[which].T if len(bodies) else (np.nan, np.nan)
        c3, vinf = arcs.costs[transfers.DEPART_SQUARED], arcs.costs[transfers.ARRIVE_SPEED]
        scored = Scored(
            arcs,
            self.vehicle.columns(c3, vinf, mu, radius),
            np.zeros(len(arcs), np.min_scalar_type(4 << len(self.rules))),
            c3,
        )
        kept = [limit.allows(scored.column(limit.output.column)) for limit in self.limits]
        if self.types is not None:
            kept.append(np.isin(np.arange(2 * self.model.max_revolutions + 3), self.types).take(arcs.column("type")))
        if self.vehicle.launcher is not None:
            kept.append(scored.extra["launch_mass_kg"] > 0)
        for bit, allowed in enumerate(kept):
            scored.broken |= (~allowed).astype(scored.broken.dtype) << bit
        if arcs.codes.any():
            scored.broken[~arcs.ok] = np.iinfo(scored.broken.dtype).max
        scored.cost = self.sign * scored.column(self.objective.column)
        np.copyto(scored.cost, np.inf, where=scored.broken != 0)
        return scored

    def best_family(self, families: Iterable[Arcs], which: Any) -> Scored:
        """For each case, the best feasible arc; or, with none, the arc that breaks fewest rules."""
        best, *others = (self.score(arcs, which) for arcs in families)
        for other in others:
            nearer = np.bitwise_count(other.broken) < np.bitwise_count(best.broken)
            best = self.score(best.arcs.where(nearer | (other.cost < best.cost), other.arcs), which)
        return best

    def cases(self, which: np.ndarray, departs: np.ndarray, flight_times: np.ndarray) -> Scored:
        """Unrelated transfers, each with its own target and dates."""
        grid = self.model.case_grid(departs, flight_times, self.targets.at(self.model, which, departs + flight_times))
        return self.best_family(self.model.solve(grid, departs), which)

    def name_rules(self, bits: int) -> str:
        return ", ".join(rule for bit, rule in enumerate(self.rules) if bits >> bit & 1)
