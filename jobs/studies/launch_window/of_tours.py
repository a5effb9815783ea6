"""A launch window over a tour: each day's best is found on a grid of dates, and then refined off it."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....core.launch.periods import best_period, split_opportunities
from ....core.sky import timescales
from ....core.statistics.draws import stream
from ....results.parts import make_table
from ....results.run import Run
from ...arcs import ARRIVE, FLIGHT_TIME
from ...binding import review
from ...details import dated
from ...evaluation import count_doubts
from ...schema.limits import Limit, limit_warnings
from ...schema.outputs import Output
from ...schema.sections import inside
from ...statuses import OUTSIDE_LIMITS
from ...study import Finding, Product
from ...tours import TourModel
from ..common.labels import labels
from ..flyby_search.candidates import Candidates
from ..flyby_search.plan import Found, SearchPlan
from ..flyby_search.posing import Question
from ..flyby_search.space import Space
from ..flyby_search.summary import Searched, limit_key, on_edges, searched_ranges
from ..flyby_search.tables import encounter_table, output_columns, tour_of

if TYPE_CHECKING:
    from .study import LaunchWindow

_FAMILIES_A_DAY, _DAYS_A_SHARD = 3, 64
_REFINING_SECONDS = 0.01  # of a family
_MOST_LINES = 12
_NEVER = 1e12  # seconds between the opportunities of an origin on a hyperbola, which has only one
_ACROSS = ("c3_km2_s2", "dla_deg", "dv_on_the_way_km_s", "vinf_arrive_km_s")
_IN_THE_MODEL = {"launcher": "launcher", "isp": "isp", "capture": "arrival", "parking": "free_vinf"}


def tour_window(study: "LaunchWindow", model: TourModel, seed: int) -> "TourWindowPlan":
    for key in sorted(
        study.model_fields_set - {"kind", "depart", "flight_time", "arrive", "limits", "period", "objective", "spacing"}
    ):
        fix = f"Use model.{_IN_THE_MODEL[key]}." if key in _IN_THE_MODEL else "Remove it."
        raise InputError(f"is not for a launch window over a tour. {fix}", f"study.{key}")
    with inside("study"):
        length = study.period_length()
    axes = [(output, axis) for output, axis in ((FLIGHT_TIME, study.flight_time), (ARRIVE, study.arrive)) if axis]
    for name in (output.name for output, axis in axes if axis.size == 1):
        raise InputError("is one value, and a tour's must have room. Give a start and a stop.", f"study.{name}")
    spans = [Limit(output, *map(float, output.in_column_unit(np.array(axis.ends)))) for output, axis in axes]
    objective = study.objective if "objective" in study.model_fields_set else None
    question = Question(model, study.depart, study.limits, objective=objective, more_limits=spans)
    plan = TourWindowPlan(question.space(), question.outputs(), length, study.spacing, study.depart.scale, seed)
    plan.warnings = review(model, [model], []) + limit_warnings(plan.space.limits)
    plan.implied = {"study.objective": plan.space.objective.name}
    plan.bounds = {output.name: axis.ends for output, axis in axes}
    return plan


class TourWindowPlan(SearchPlan):
    launch_tables = ("days", "encounters")
    bounds: dict[str, tuple[float, float]]  # the ends of any `flight_time` and `arrive` axes

    def __init__(
        self, space: Space, outputs: list[Output], length: int | None, spacing: float | None, scale: str, seed: int
    ) -> None:
        super().__init__(space, seed, _DAYS_A_SHARD)
        self.outputs, self._length, self._spacing, self._scale = outputs, length, spacing, scale
        self.seconds += _REFINING_SECONDS * _FAMILIES_A_DAY * len(space.launches)
        self._target = space.stops[-1].name or "target"

    def of_launches(self, shard: int, candidates: Candidates, found: Found) -> Product:
        days, tours = np.array(self.blocks[shard].dates), found.tours
        judged, day_of = candidates.judged(tours), np.searchsorted(self.space.launches, tours.depart)
        order = judged.order(found.totals)
        leaders = [candidates.leaders(tours, order[day_of[order] == day], _FAMILIES_A_DAY) for day in days]
        if len(tours.depart):
            random = np.random.default_rng(stream(self.seed, "refine", shard))
            tours = candidates.refined(tours.take(np.concatenate(leaders)), random, keeps_launch=True)
            judged, day_of = candidates.judged(tours), day_of[np.concatenate(leaders)]
        order = np.lexsort((judged.cost, judged.violation, day_of))
        best = order[np.diff(day_of[order], prepend=-1) > 0]
        binding = np.full(len(days), found.removed_by, object)
        for row in best:
            broken = [name for name, excess in judged.excesses.items() if excess[row] > 0]
            binding[day_of[row] - days[0]] = ", ".join(broken)
        best = best[judged.violation[best] == 0]
        judged, places = candidates.judged(tours := tours.take(best)), day_of[best] - days[0]
        found_columns = output_columns(self.outputs, tours, judged)
        found_columns |= {f"flight_times.{k}_d": time / timescales.DAY for k, time in enumerate(judged.solved.times)}
        columns: dict[str, Any] = {
            "target": labels([self._target], 0 * days),
            "tour": days,
            **dated("depart", self.space.launches[days]),
        }
        for name, values in found_columns.items():
            if name not in columns:
                columns[name] = np.full(
                    len(days), np.datetime64("NaT") if values.dtype.kind == "M" else np.nan, values.dtype
                )
                columns[name][places] = values
        is_feasible = np.isin(np.arange(len(days)), places)
        columns |= {"binding": binding, "status": labels([OUTSIDE_LIMITS, "ok"], is_feasible)}
        tables = {"days": make_table(columns), "encounters": encounter_table(candidates, days[places], tours, judged)}
        statuses = Counter({"ok": len(places), OUTSIDE_LIMITS: len(days) - len(places)})
        return Product(tables, +statuses, count_doubts(judged.outcome))

    def _costs(self, days: pa.Table) -> np.ndarray:
        """Infinite for a day without a tour."""
        objective = self.space.objective
        return np.nan_to_num(objective.sign * days[objective.column].to_numpy(), nan=np.inf, posinf=np.inf)

    def _period(
        self, number: int, span: range, days: pa.Table, across: list[Output]
    ) -> tuple[dict[str, Any], pa.Table]:
        """An opportunity's row of `periods`, and its days of `schedule`."""
        objective, days = self.space.objective, days.slice(span.start, len(span))
        costs = self._costs(days)
        period, feasible = best_period(costs[:, None], self._length), int(np.isfinite(costs).sum())
        schedule = days.slice(period.first, period.length) if period else days.slice(0, 0)
        dates = timescales.from_mjd(schedule["depart_mjd_tdb"].to_numpy()) if period else np.full(1, np.nan)
        row: dict[str, Any] = {
            "target": [self._target],
            "opportunity": np.array([number]),
            **dated("open", dates[:1]),
            **dated("close", dates[-1:]),
        }
        row |= {"departures": np.array([len(schedule)]), "feasible_departures": np.array([feasible])}
        for output in across:
            values = output.sign * np.abs(schedule[output.column].to_numpy())
            row[f"worst_{output.column}"] = np.array([output.sign * values.max() if period else np.nan])
        best = days.slice(int(costs.argmin()), 1)
        row |= dated(
            "refined_depart", np.where(feasible, timescales.from_mjd(best["depart_mjd_tdb"].to_numpy()), np.nan)
        )
        row |= {f"refined_{name}": best[name].to_numpy() for name in (FLIGHT_TIME.column, objective.column)}
        blocking = Counter(name for text in days["binding"].to_pylist() for name in text.split(", ") if name)
        detail = (
            f"limited most often by {limit_key(blocking.most_common(1)[0][0])}"
            if blocking
            else "no tour keeps the limits on enough days"
        )
        row |= {
            "detail": ["" if period else detail],
            "status": ["ok" if period else "too_few_days" if feasible else "no_feasible_day"],
        }
        return row, schedule.append_column("opportunity", pa.array(np.full(len(schedule), number)))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        space, days, objective = self.space, run.arrow("days"), self.space.objective
        across = [each for each in self.outputs if each.column in _ACROSS or each == objective]
        spacing = self._spacing or np.nan_to_num(space.motions[0].period, nan=_NEVER)
        spans = split_opportunities(self._costs(days), spacing / np.diff(space.launches[:2]).max(initial=1.0))
        rows, schedules = zip(*(self._period(k, span, days, across) for k, span in enumerate(spans, 1)), strict=True)
        periods = pa.concat_tables(map(make_table, rows))
        worst = objective.sign * periods[f"worst_{objective.column}"].to_numpy()
        ranking = periods.take(np.lexsort((worst, -periods["departures"].to_numpy()))[:1]).add_column(
            0, "rank", pa.array([1])
        )
        top = ranking.to_pylist()[0]
        summary = {
            "objective": objective.column,
            "best": top if top["status"] == "ok" else None,
            "pictured": self._target,
        }
        summary |= {
            "across_period": [each.column for each in across],
            "targets": 1,
            "opportunities": len(periods),
            "skipped": [],
        }
        summary |= {
            "periods": int(np.isfinite(worst).sum()),
            "limits": {k.output.column: k.in_range for k in space.limits},
        }
        tables: dict[str, Any] = {"periods": periods, "schedule": pa.concat_tables(schedules), "ranking": ranking}
        warnings = list[str]()
        if top["status"] == "ok":
            schedule, (sequence,) = schedules[top["opportunity"] - 1], space.sequences
            warnings = self._on_edges(schedule)
            tour = schedule["tour"][int(np.argmin(objective.sign * schedule[objective.column].to_numpy()))]
            flown = tour_of(sequence, run.arrow("encounters", where=f"tour == {tour}"))
            tables |= Candidates(space, sequence).model_of(flown, is_one_case=True).details()
        lines = [f"{'Best period, ' * (top['status'] == 'ok')}{self._described(top)}."]
        if len(periods) > 1:
            lines += ["Each opportunity:", *(f"  {self._described(row)}" for row in periods[:_MOST_LINES].to_pylist())]
            lines += [f"  and {len(periods) - _MOST_LINES:,} more"] * (len(periods) > _MOST_LINES)
        return Finding("\n".join(lines), summary, tables, warnings=warnings)

    def _on_edges(self, schedule: pa.Table) -> list[str]:
        def seconds(column: str) -> np.ndarray:
            return schedule[column].to_numpy() * timescales.DAY

        space, departs = self.space, self.space.launches[schedule["tour"].to_numpy()]
        legs = [seconds(f"flight_times.{k}_d") for k in range(len(space.stops) - 1)]
        ranges = searched_ranges(space, space.sequences[0], departs, legs)
        whole = {FLIGHT_TIME.name: seconds(FLIGHT_TIME.column), ARRIVE.name: departs + seconds(FLIGHT_TIME.column)}
        ranges += [Searched(f"study.{name}", whole[name], *ends) for name, ends in self.bounds.items()]
        return on_edges(space, "The best period", ranges)

    def _described(self, row: dict[str, Any]) -> str:
        label, objective = self.space.label(self.space.sequences[0]), self.space.objective
        if row["status"] != "ok":
            return f"{label}: no launch period ({row['detail']})"
        first, last = (
            timescales.format_date(float(timescales.from_mjd(row[f"{end}_mjd_tdb"])), self._scale)
            for end in ("open", "close")
        )
        worst = f"{row[f'worst_{objective.column}']:.7g} {objective.dimension.unit.replace('^', '')}"
        return f"{label}: {first} to {last} ({row['departures']} departures), worst {objective.words} {worst}"
