"""What a finished survey says: its ranking, its answer, and a picture of its best opportunity."""

from typing import Any

import numpy as np
import pyarrow as pa

from ....core.sky import timescales
from ....results.filters import compute
from ....results.parts import make_table
from ....results.run import Run
from ....results.text import counted
from ...arcs import DEPART, DV_TOTAL, FLIGHT_TIME
from ...schema.orbits import endpoint_name
from ...study import Finding
from ..common.date_grid import DateGrid, on_an_edge
from ..common.overview import PIXELS, overview, pixel_axes
from .days import families_of, score_tile
from .periods import PeriodFinder
from .scoring import Scored
from .vehicle import DELIVERED_MASS

_MOST_LINES = 12
_PICTURE_MARGIN = 110 * timescales.DAY


def sum_up(finder: PeriodFinder, run: Run) -> Finding:
    scoring, periods = finder.scoring, run.arrow("periods")
    column = scoring.objective.column
    worst, best = (scoring.sign * periods[f"{kind}_{column}"].to_numpy() for kind in ("worst", "best"))
    skipped = np.array(compute.equal(periods["status"], "bad_row"))
    order = np.lexsort((skipped, best, worst, -periods["departures"].to_numpy()))
    targets = periods["target"].combine_chunks().dictionary_encode().indices.to_numpy()
    leaders = periods.take(order[np.sort(np.unique(targets[order], return_index=True)[1])])
    ranking = make_table(
        {"rank": np.arange(1, len(leaders) + 1)} | dict(zip(leaders.column_names, leaders.columns, strict=True))
    )

    top = leaders.slice(0, 1).to_pylist()[0]
    (grid, scored), target = _around(finder, top), top["target"]
    whole, more = (range(grid.depart.size), range(grid.across.size)), scored.extra | {"feasible": scored.broken == 0}
    sliding = sum(1 << bit for bit, limit in enumerate(scoring.limits) if not limit.spans_wrap)
    more["barred"] = (scored.broken | sliding) != sliding  # by a rule that no slider of the report stands for
    picture = overview(scoring.model, grid, whole[0], whole[1], scored.arcs, more=more)
    summary = {
        "objective": column,
        "best": top if top["status"] == "ok" else None,
        "pictured": top["target"],
        "title": f"{endpoint_name(scoring.model.origin, 'Origin')} to {target[:1].upper()}{target[1:]}",
        "picture": scoring.model.picture(),
        "cost": scoring.model.cost.column,
        "across_period": [
            each.column for each in scoring.outputs() if each in (*scoring.across_period, DV_TOTAL, DELIVERED_MASS)
        ],
        "targets": len(scoring.targets),
        "opportunities": int(np.count_nonzero(~skipped)),
        "periods": int(np.count_nonzero(np.isfinite(worst))),
        "skipped": list(scoring.targets.problems.values())[:100],
        "limits": {limit.output.column: limit.in_range for limit in scoring.limits},
    }
    lines = _answer(finder, top, periods if len(scoring.targets) == 1 else leaders)
    if top["status"] == "no_feasible_day":
        lines += _nearest_misses(finder, grid, scoring.targets.names.index(target))
    if problems := summary["skipped"]:
        lines.append(
            f"Skipped {counted(len(scoring.targets.problems), 'row')} of the catalogue: {'; '.join(problems[:3])}."
        )
    warnings = lines[-1:] if problems else []
    if top["status"] == "ok":
        days = run.arrow("schedule", where=f"target == {top['target']!r} and opportunity == {top['opportunity']}")
        warnings += on_an_edge(
            finder.grid, "The best period", *(days[each.column].to_numpy() for each in (DEPART, FLIGHT_TIME))
        )
    tables = {"ranking": ranking, "overview": picture, "axes": pixel_axes(grid)}
    return Finding("\n".join(lines), summary, tables, warnings=warnings)


def _around(finder: PeriodFinder, row: dict[str, Any]) -> tuple[DateGrid, Scored]:
    """The grid near a period, or all of it if there is none, thinned to a picture's size."""
    depart, across = finder.grid.depart, finder.grid.across
    rows = range(depart.size)
    if row["status"] == "ok":
        ends = timescales.from_mjd([row["open_mjd_tdb"], row["close_mjd_tdb"]]) + np.array([-1, 1]) * _PICTURE_MARGIN
        rows = range(*np.searchsorted(depart.values(np.arange(depart.size)), ends))
    grid = DateGrid(depart.thinned(rows, PIXELS), across.thinned(range(across.size), PIXELS))
    tile = grid.tile(finder.scoring.model, range(grid.depart.size), range(grid.across.size))
    return grid, score_tile(finder.scoring, tile, finder.scoring.targets.names.index(row["target"]))


def _answer(finder: PeriodFinder, top: dict[str, Any], listed: pa.Table) -> list[str]:
    objective = finder.scoring.objective
    words, unit = objective.words, objective.dimension.unit.replace("^", "")

    def date(mjd: float) -> str:
        return timescales.format_date(float(timescales.from_mjd(mjd)), finder.grid.depart.scale)

    def describe(row: dict[str, Any]) -> str:
        if row["status"] != "ok":
            return f"{row['target']}: no launch period ({row['detail']})"
        span = f"{date(row['open_mjd_tdb'])} to {date(row['close_mjd_tdb'])}"
        days = f"{row['departures'] * finder.grid.depart.core_step / timescales.DAY:g} days"
        return f"{row['target']}: {span} ({days}), worst {words} {row[f'worst_{objective.column}']:.7g} {unit}"

    lines = [f"Best period, {describe(top)}." if top["status"] == "ok" else f"{describe(top)}."]
    if top["feasible_departures"]:
        cell = f"leaving {date(top['refined_depart_mjd_tdb'])} for {top['refined_flight_time_d']:.2f} days"
        lines.append(f"Its best single transfer: {words} {top[f'refined_{objective.column}']:.6g} {unit}, {cell}.")
    if len(listed) > 1:
        lines.append(
            "Each opportunity:" if len(finder.scoring.targets) == 1 else "Each target's best period, in order:"
        )
        lines += [f"  {describe(row)}" for row in listed.slice(0, _MOST_LINES).to_pylist()]
        lines += [f"  and {len(listed) - _MOST_LINES:,} more"] * (len(listed) > _MOST_LINES)
    return lines


def _nearest_misses(finder: PeriodFinder, grid: DateGrid, target: int) -> list[str]:
    """How near each limit comes to being met by a transfer, of any family, that meets the others."""
    scoring, lines = finder.scoring, []
    tile = grid.tile(scoring.model, range(grid.depart.size), range(grid.across.size))
    families = [scoring.score(arcs, target, tile.departs) for arcs in families_of(scoring, tile, target)]
    for bit, limit in enumerate(scoring.limits):
        values = np.concatenate([each.column(limit.output.column)[each.broken == 1 << bit] for each in families])
        if np.isfinite(values).any():
            nearest = values[np.nanargmin(limit.beyond(values))]
            lines.append(f"Within the other limits, {limit.output.column} comes no nearer than about {nearest:.6g}.")
    return lines
