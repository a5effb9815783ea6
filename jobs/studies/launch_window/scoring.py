"""Scoring transfers: which limits each breaks, and what it costs if it breaks none."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core import transfers
from ...arcs import C3, DLA, DLA_EQUATOR, RLA, TYPE, VINF_ARRIVE, ArcModel, Arcs
from ...schema.limits import Limit
from ...schema.outputs import Output
from .site import LaunchSite
from .targets import Targets
from .vehicle import LAUNCH_MASS, Vehicle


@dataclass
class Scored:
    arcs: Arcs
    extra: dict[str, np.ndarray]  # the vehicle's columns
    broken: np.ndarray  # a bit for each of the rules; all of them where there is no arc
    cost: np.ndarray  # infinite unless feasible
    least_c3: np.ndarray  # of any of the case's arcs, whatever the rules
    binding: np.ndarray | None = None  # of a case with several arcs, the rules that any of them breaks alone

    def broken_alone(self, cases: np.ndarray) -> np.ndarray:
        """For each of these cases, the bits of the rules that are all that bars one of its arcs."""
        if self.binding is not None:
            return self.binding[cases]
        broken = self.broken[cases]
        return broken * (np.bitwise_count(broken) == 1)

    def column(self, name: str) -> Any:
        return self.extra[name] if name in self.extra else self.arcs.column(name)


@dataclass
class Scoring:
    model: ArcModel
    targets: Targets
    vehicle: Vehicle
    objective: Output
    limits: list[Limit]
    types: list[int] | None
    site: LaunchSite | None

    @property
    def sign(self) -> float:
        """What turns the objective into a cost, and back."""
        return self.objective.sign

    @property
    def rules(self) -> list[str]:
        others = ["types"] * (self.types is not None) + ["launcher"] * (self.vehicle.launcher is not None)
        return [limit.output.name for limit in self.limits] + others + ["site"] * (self.site is not None)

    @property
    def across_period(self) -> list[Output]:
        """The outputs whose worst value in a period is kept."""
        own_dla = [DLA_EQUATOR] * (DLA_EQUATOR in self.model.outputs())
        return list({each.column: each for each in (C3, VINF_ARRIVE, DLA, *own_dla, self.objective)}.values())

    def outputs(self) -> list[Output]:
        return self.model.outputs() + self.vehicle.outputs()

    def column_names(self) -> list[str]:
        return self.model.column_names() + [output.column for output in self.vehicle.outputs()]

    def unjudged(self, arcs: Arcs, which: Any) -> Scored:
        """With the vehicle's columns, for arcs that go to one target, or each to its own."""
        bodies = np.array([(body.mu, body.radius) for body in self.targets.bodies.values()])
        mu, radius = bodies[which].T if len(bodies) else (np.nan, np.nan)
        c3, vinf = arcs.costs[transfers.DEPART_SQUARED], arcs.costs[transfers.ARRIVE_SPEED]
        broken = np.zeros(len(arcs), np.min_scalar_type(4 << len(self.rules)))
        return Scored(arcs, self.vehicle.columns(c3, vinf, mu, radius), broken, c3, c3)

    def score(self, arcs: Arcs, which: Any, departs: np.ndarray) -> Scored:
        """The arcs lie in rows, one for each of these departures."""
        scored = self.unjudged(arcs, which)
        kept = [limit.allows(scored.column(limit.output.column)) for limit in self.limits]
        if self.types is not None:
            kept.append(
                np.isin(np.arange(2 * self.model.max_revolutions + 3), self.types).take(arcs.column(TYPE.column))
            )
        if self.vehicle.launcher is not None:
            kept.append(scored.extra[LAUNCH_MASS.column] > 0)
        if self.site is not None and len(arcs):
            asymptotes = (arcs.column(angle.column).reshape(len(departs), -1) for angle in (DLA, RLA))
            kept.append(self.site.reaches(departs, *asymptotes).ravel())
        for bit, allowed in enumerate(kept):
            scored.broken |= (~allowed).astype(scored.broken.dtype) << bit
        if arcs.codes.any():
            scored.broken[~arcs.ok] = np.iinfo(scored.broken.dtype).max
        scored.cost = self.sign * scored.column(self.objective.column)
        np.copyto(scored.cost, np.inf, where=scored.broken != 0)
        return scored

    def best_family(self, families: Iterable[Arcs], which: Any, departs: np.ndarray) -> Scored:
        """For each case, the best feasible arc; or, with none, the arc that breaks fewest rules."""
        best, *others = (self.score(arcs, which, departs) for arcs in families)
        for other in others:
            nearer = np.bitwise_count(other.broken) < np.bitwise_count(best.broken)
            if self.site is not None:  # the best arc that only the site bars gives a day its unreachable DLA
                nearer |= (best.broken != 0) & (self._cost_but_for_site(other) < self._cost_but_for_site(best))
            least_c3, every = np.fmin(best.least_c3, other.least_c3), np.ones(len(other.arcs), bool)
            binding = best.broken_alone(every) | other.broken_alone(every)
            best = self.score(best.arcs.where(nearer | (other.cost < best.cost), other.arcs), which, departs)
            best.least_c3, best.binding = least_c3, binding
        return best

    def _cost_but_for_site(self, scored: Scored) -> np.ndarray:
        is_barred = scored.broken == 1 << self.rules.index("site")
        return np.where(is_barred, self.sign * scored.column(self.objective.column), np.inf)

    def cases(self, which: np.ndarray, departs: np.ndarray, flight_times: np.ndarray) -> Scored:
        """Unrelated transfers, each with its own target and dates."""
        grid = self.model.case_grid(departs, flight_times, self.targets.at(self.model, which, departs + flight_times))
        return self.best_family(self.model.solve(grid, departs), which, departs)

    def name_rules(self, bits: int) -> str:
        return ", ".join(rule for bit, rule in enumerate(self.rules) if bits >> bit & 1)
