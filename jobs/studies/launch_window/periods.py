"""The second stage of a survey: from each target's days to its opportunities, and a period in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.bodies.rotation import JULIAN_YEAR
from ....core.launch.periods import Period, best_period, longest_run, split_opportunities
from ....core.launch.refine import refine
from ....core.sky import timescales
from ....results.parts import make_table
from ...arcs import FLIGHT_TIME
from ...details import dated
from ...statuses import Statuses
from ..common.date_grid import DateGrid
from .days import arc_table, score_tile, target_labels
from .scoring import Scoring

_LONGEST_SPACING = 3 * JULIAN_YEAR
"""A target whose year is near the origin's has a synodic period of decades, yet a chance every year or two."""

_CELLS_AT_ONCE = 1 << 18


@dataclass
class Opportunity:
    target: int
    number: int = 0
    days: range = range(0)
    feasible_days: int = 0
    period: Period | None = None
    flight_times: np.ndarray | None = None  # of the period's days
    best: tuple[float, float] = (np.nan, np.nan)  # the departure and flight time of the best feasible cell
    status: str = "ok"
    detail: str = ""


@dataclass
class PeriodFinder:
    scoring: Scoring
    grid: DateGrid
    length: int | None  # departures in a period, or None for the longest
    spacing: float | None
    fixed_arrival: bool

    def find(self, targets: range, days: pa.Table) -> list[Opportunity]:
        """`days` holds every departure of each of these targets that has no problem, in order."""
        scoring, size = self.scoring, self.grid.depart.size
        cost = np.nan_to_num(scoring.sign * days[scoring.objective.column].to_numpy(), nan=np.inf).reshape(-1, size)
        least_c3 = np.nan_to_num(days["least_c3_km2_s2"].to_numpy(), nan=np.inf).reshape(-1, size)
        times = days[FLIGHT_TIME.column].to_numpy().reshape(-1, size) * timescales.DAY
        departs, binding = self.grid.depart.values(np.arange(size)), days["binding"].combine_chunks()
        sound = [target for target in targets if target not in scoring.targets.problems]
        found = [
            Opportunity(k, status="bad_row", detail=scoring.targets.problems[k]) for k in set(targets) - set(sound)
        ]
        for row, (target, spacing) in enumerate(zip(sound, self._spacings(sound), strict=True)):
            for number, span in enumerate(split_opportunities(least_c3[row], spacing), 1):
                costs = cost[row, span.start : span.stop]
                chance = Opportunity(target, number, span, int(np.count_nonzero(costs < np.inf)))
                if chance.feasible_days:
                    best = span.start + int(costs.argmin())
                    chance.best = departs[best], times[row, best]
                    self._choose_period(chance, costs, departs, times[row])
                if chance.period is None:
                    self._explain(chance, costs < np.inf, binding.slice(row * size + span.start, len(span)))
                found.append(chance)
        return sorted(found, key=lambda chance: chance.target)

    def _spacings(self, targets: list[int]) -> np.ndarray:
        """The departures between one opportunity and the next: the synodic period, unless the job gives it."""
        model, start = self.scoring.model, np.full(len(targets), self.grid.depart.ends[0])
        ends = model.states(model.origin, start), self.scoring.targets.at(model, np.array(targets, int), start)
        per_a = [2.0 / np.linalg.norm(end[:, :3], axis=1) - np.sum(end[:, 3:] ** 2, axis=1) / model.mu for end in ends]
        rates = np.sqrt(model.mu * np.maximum(per_a, 0.0) ** 3)
        synodic = 2.0 * np.pi / np.fmax(np.abs(rates[0] - rates[1]), 2.0 * np.pi / _LONGEST_SPACING)
        return np.full(len(targets), self.spacing or synodic) / self.grid.depart.core_step

    def _choose_period(self, chance: Opportunity, costs: np.ndarray, departs: np.ndarray, times: np.ndarray) -> None:
        period = self._with_one_arrival(chance) if self.fixed_arrival else best_period(costs[:, None], self.length)
        if period is not None:
            chance.period = period._replace(first=chance.days.start + period.first)
            days = slice(chance.period.first, chance.period.first + period.length)
            fixed = self.fixed_arrival
            chance.flight_times = self.grid.across.values(period.option) - departs[days] if fixed else times[days]

    def _with_one_arrival(self, chance: Opportunity) -> Period | None:
        best, columns = None, range(self.grid.across.size)
        width = max(1, _CELLS_AT_ONCE // len(chance.days))
        for first in columns[::width]:
            tile = self.grid.tile(self.scoring.model, chance.days, columns[first : first + width])
            period = best_period(
                score_tile(self.scoring, tile, chance.target).cost.reshape(len(chance.days), -1), self.length
            )
            if period is not None and period.beats(best):
                best = period._replace(option=first + period.option)
        return best

    def _explain(self, chance: Opportunity, feasible: np.ndarray, binding: pa.Array) -> None:
        """Say why there is no period, and name each rule that could be relaxed alone to give one."""
        needed, longest = self.length or 1, longest_run(feasible)
        chance.status = "too_few_days" if chance.feasible_days else "no_feasible_day"
        if longest >= needed:
            chance.detail = "no one arrival date serves that many days"
        elif len(feasible) < needed:
            chance.detail = f"the opportunity has only {len(feasible)} departures"
        elif not self.scoring.rules:
            chance.detail = "too few of the departures have a transfer"
        else:
            coded = binding.dictionary_encode()
            texts, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
            lifted = {
                rule: np.array([rule in text.split(", ") for text in texts])[codes] for rule in self.scoring.rules
            }
            binds = [rule for rule, freed in lifted.items() if longest_run(feasible | freed) >= needed]
            chance.detail = f"limited by {' or '.join(binds)}" if binds else "no one limit binds alone"
            if longest:
                chance.detail += f"; the longest run has {longest} of {needed} departures"

    def schedule(self, found: list[Opportunity]) -> tuple[pa.Table, np.ndarray, np.ndarray]:
        """Each day of each period, and for each row its target and its place on the departure axis."""
        periods = [(chance, chance.period) for chance in found if chance.period]
        lengths = [period.length for _, period in periods]
        which = np.repeat(np.array([chance.target for chance, _ in periods], int), lengths)
        numbers = np.repeat(np.array([chance.number for chance, _ in periods], int), lengths)
        days = np.concatenate([np.empty(0, int), *(period.first + np.arange(period.length) for _, period in periods)])
        times = np.concatenate([np.empty(0), *(np.asarray(chance.flight_times) for chance, _ in periods)])
        arcs = self.scoring.cases(which, self.grid.depart.values(days), times).arcs
        return arc_table(self.scoring, which, arcs, {"opportunity": numbers}), which, days

    def table(self, found: list[Opportunity], schedule: pa.Table) -> pa.Table:
        """The `periods` table."""
        scoring, which = self.scoring, np.array([chance.target for chance in found], int)
        lengths = np.array([chance.period.length if chance.period else 0 for chance in found], int)
        first = np.array([chance.period.first if chance.period else 0 for chance in found], int)
        columns: dict[str, Any] = {"target": target_labels(scoring, which)}
        columns["opportunity"] = np.array([chance.number for chance in found], int)
        for name, day in (("open", first), ("close", first + np.maximum(lengths - 1, 0))):
            columns |= dated(name, np.where(lengths > 0, self.grid.depart.values(day), np.nan))
        columns |= {"departures": lengths, "feasible_departures": np.array([c.feasible_days for c in found], int)}
        for output in scoring.across_period:
            name, worst = output.column, np.minimum if output.better == "more" else np.maximum
            values = schedule[name].to_numpy()
            columns[f"worst_{name}"] = np.full(len(found), np.nan)
            starts = (np.cumsum(lengths) - lengths)[lengths > 0]
            columns[f"worst_{name}"][lengths > 0] = worst.reduceat(np.abs(values), starts)
        columns |= self._best_cells(found, which)
        statuses = Statuses.all_ok(len(found))
        for row, chance in enumerate(found):
            statuses.fail(row, chance.status)
        columns["detail"] = pa.array([chance.detail for chance in found], pa.string())
        return make_table(columns | {"status": statuses.column()})

    def _best_cells(self, found: list[Opportunity], which: np.ndarray) -> dict[str, Any]:
        """Each opportunity's best feasible cell, on the grid and refined between its points."""
        scoring, grid = self.scoring, self.grid
        rows = np.flatnonzero([chance.feasible_days for chance in found])
        departs, times = np.array([found[row].best for row in rows]).reshape(-1, 2).T
        spans = grid.depart.values(np.array([(found[k].days[0], found[k].days[-1]) for k in rows], int).reshape(-1, 2))
        low, high = grid.across.ends
        steps = grid.depart.core_step, (high - low) / max(grid.across.size - 1, 1)

        def place(problems: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            depart = np.clip(departs[problems] + np.real(points) * steps[0], spans[problems, 0], spans[problems, 1])
            across = times[problems] + grid.by_arrival * departs[problems] + np.imag(points) * steps[1]
            return depart, np.clip(across, low, high) - grid.by_arrival * depart

        def cost(problems: np.ndarray, points: np.ndarray) -> np.ndarray:
            return scoring.cases(which[rows[problems]], *place(problems, points)).cost

        on_grid = scoring.cases(which[rows], departs, times)
        refined = scoring.cases(which[rows], *place(slice(None), refine(cost, on_grid.cost)))

        def spread(values: np.ndarray) -> np.ndarray:
            column = np.full(len(found), np.nan)
            column[rows] = values
            return column

        columns = {}
        for prefix, scored in (("best", on_grid), ("refined", refined)):
            columns |= dated(f"{prefix}_depart", spread(scored.arcs.depart))
            names = FLIGHT_TIME.column, scoring.objective.column
            columns |= {f"{prefix}_{name}": spread(scored.column(name)) for name in names}
        return columns
