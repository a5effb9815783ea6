"""The panels of a launch-window survey."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ..run import Run
from .fonts import literal
from .levels import beyond, usual_range
from .panels import ACCENT, Panel, calendar, new_figure, output_label, table_panel, use_calendar
from .porkchop import LIVE_NOTE, Chart, live_map
from .raster import DEPART, FLIGHT_TIME, read_raster

_MOST_TARGETS, _MOST_ROWS = 25, 100
_NEIGHBOURING_DAYS = 20  # that are drawn on each side of a period
_NEAR_MIDNIGHT = 0.01  # days: a period that opens this soon before a midnight is labelled with the next day


def window_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    best, objective = summary["best"], summary["objective"]
    chosen = f"target == {summary['pictured']!r}"
    schedule = run.arrow("schedule", where=f"{chosen} and opportunity == {best['opportunity'] if best else -1}")
    ranking = run.top("ranking", _MOST_ROWS)
    leaders = ranking["target"].to_pylist()[:_MOST_TARGETS]
    periods = run.arrow("periods", where=f"target in {leaders!r} and status != 'bad_row'")
    worst = [name for name in ranking.column_names if name.startswith("worst_")]
    shown = ["target", "open_utc", "close_utc", "departures", *worst, f"refined_{objective}", "status", "detail"]
    panels = []
    raster = read_raster(run, summary) if "overview" in run.tables else None
    if raster and min(raster.depart.shape) > 1 and np.isfinite(raster.layers[summary["cost"]]).any():
        is_drawn = objective in raster.layers and np.isfinite(raster.layers[objective]).any()
        layer, title = objective if is_drawn else summary["cost"], summary.get("title", summary["pictured"].title())
        chart, marks = Chart(raster, layer, title, summary), []
        chart.draw_overlays()
        chart.mask_excluded()
        if best:
            _draw_period(chart, schedule)
            marks = [("Each day's transfer", schedule[DEPART].to_numpy(), schedule[FLIGHT_TIME].to_numpy())]
        title = "The period on the pork-chop" if best else "Pork-chop"
        panels.append(Panel(title, LIVE_NOTE, chart.finish(), live=live_map(run, chart, marks)))
    if best:
        first, last = best["open_mjd_tdb"] - _NEIGHBOURING_DAYS, best["close_mjd_tdb"] + _NEIGHBOURING_DAYS
        near = f"{first} <= depart_mjd_tdb <= {last}"
        figure = _across_period(run.arrow("days", where=f"{chosen} and {near}"), schedule, summary)
        panels.append(Panel("Across the period", "Grey is each neighbouring day's best feasible transfer.", figure))
    if summary["periods"] and summary["opportunities"] > 1:
        panels.append(
            Panel(
                "Calendar of opportunities",
                figure=_calendar(periods, leaders, objective, output_label(summary, objective)),
            )
        )
    if summary["targets"] > 1:
        note = f"Each target's best period: the first {len(ranking)} of {summary['targets']:,}."
        panels.append(Panel("Ranking", note, rows=ranking.select(["rank", *shown]).to_pylist()))
    else:
        panels.append(table_panel("Periods", "", periods.select(["opportunity", *shown[1:]]).to_pylist(), _MOST_ROWS))
    if best:
        hidden = ["target", "depart_mjd_tdb", "arrive_mjd_tdb", "revolutions", "opportunity", "status"]
        days = schedule.select([name for name in schedule.column_names if name not in hidden])
        panels.append(table_panel("Day by day", "", days[: _MOST_ROWS + 1].to_pylist(), _MOST_ROWS))
    if best and "liftoffs" in run.tables:
        inside = f"{chosen} and {best['open_mjd_tdb']} <= depart_mjd_tdb <= {best['close_mjd_tdb']}"
        rows = run.top("liftoffs", _MOST_ROWS + 1, where=inside).drop_columns(["target", "depart_utc"]).to_pylist()
        panels.append(table_panel("Lift-off windows", "Azimuths are inertial, clockwise from north.", rows, _MOST_ROWS))
    if summary["skipped"]:
        panels.append(Panel("Skipped rows of the catalogue", "\n".join(summary["skipped"])))
    return panels


def _draw_period(chart: Chart, schedule: pa.Table) -> None:
    x, y = chart.place(schedule["depart_mjd_tdb"].to_numpy(), schedule["flight_time_d"].to_numpy())
    chart.legend.append(chart.axes.axvspan(x[0], x[-1], color=ACCENT, alpha=0.13, label="Launch period"))
    style = {"color": ACCENT, "markeredgecolor": "white", "markeredgewidth": 0.5, "markersize": 5}
    chart.legend += chart.axes.plot(x, y, "o", label="Each day's transfer", zorder=5, **style)


def _across_period(days: pa.Table, schedule: pa.Table, summary: dict[str, Any]) -> Figure:
    names = summary["across_period"]
    figure, axes = new_figure(len(names), height=2.1 * len(names), sharex=True)
    dates = calendar(schedule["depart_mjd_tdb"])
    for each, name in zip(axes, names, strict=True):
        each.plot(calendar(days["depart_mjd_tdb"]), days[name].to_numpy(), ".", color="#9aa3ad")
        each.plot(dates, schedule[name].to_numpy(), ".-", color=ACCENT)
        each.axvspan(dates[0], dates[-1], color=ACCENT, alpha=0.08)
        low, high = each.get_ylim()
        for limit in summary["limits"].get(name, ()):
            if limit is not None and 2 * low - high < limit < 2 * high - low:
                each.axhline(limit, color="black", linestyle="dashed", linewidth=0.8)
        each.set_ylabel(output_label(summary, name))
    use_calendar(axes[-1].xaxis)
    axes[-1].set_xlabel("Departure date")
    return figure


def _calendar(periods: pa.Table, leaders: list[str], objective: str, words: str) -> Figure:
    """For one target, each period at the height of its cost; for several, a line a target, coloured by it."""
    rows = [row for row in periods.to_pylist() if row["status"] == "ok"]
    opens, closes = (calendar([row[f"{end}_mjd_tdb"] for row in rows]) for end in ("open", "close"))
    worst, label = [row[f"worst_{objective}"] for row in rows], f"{words}, worst of the period"
    figure, (axes,) = new_figure(height=max(4.0, 1.5 + 0.28 * len(leaders)))
    if len(leaders) == 1:
        axes.hlines(worst, opens, closes, color=ACCENT, linewidth=6)
        axes.plot(opens, worst, "o", color=ACCENT)
        for row, x, y in zip(rows[:40], opens, worst, strict=False):
            day = np.datetime64("1858-11-17") + int(row["open_mjd_tdb"] + _NEAR_MIDNIGHT)
            axes.annotate(str(day), (x, y), (0, 8), textcoords="offset points", ha="center", fontsize=9)
        axes.set_ylabel(label)
        axes.margins(0.07, 0.15)
    else:
        lines = [leaders.index(row["target"]) for row in rows]
        axes.hlines(lines, opens, closes, color="#9aa3ad", linewidth=4)
        low, high = usual_range(np.array(worst))
        dots = axes.scatter(opens, lines, c=worst, s=55, zorder=3, edgecolors="black", vmin=low, vmax=high)
        figure.colorbar(dots, label=label, extend=beyond(np.array(worst), low, high))
        axes.set_yticks(range(len(leaders)), [literal(name[:40]) for name in leaders])
        axes.set_ylim(len(leaders) - 0.5, -0.5)
    use_calendar(axes.xaxis)
    axes.set_xlabel("The period opens")
    return figure
