"""The panels of a search for tours, and the table of one tour's flybys."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..run import Run
from .fonts import literal
from .live.commands import one_tour
from .live.explorers import cloud_panels
from .panels import STATIC, Panel, calendar, new_figure, output_label, panel_grid, table_panel, use_calendar

_MOST_SEQUENCES, _MOST_ROWS, _MOST_DRAWN, _PIXELS = 10, 100, 4000, 150
_OTHERS = "#b4bcc6"


def tour_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    ended = run.table("sequences").sort_values("depth").groupby("sequence").agg({"tours": "sum", "removed_by": "last"})
    rows = ended.loc[ended["tours"] == 0, ["removed_by"]].reset_index().to_dict("records")
    note = "The limit that removed each one's last candidates."
    none = [table_panel("Sequences without a tour", note, rows, _MOST_ROWS)] * bool(rows)
    if not summary["best"]:
        return none
    ranking = run.top("ranking", _MOST_ROWS + 1)
    colours = dict(
        zip(ranking["sequence"].to_pylist()[:_MOST_SEQUENCES], map(colormaps["tab10"], range(10)), strict=False)
    )
    front = run.table("front")
    front = front.iloc[:: 1 + len(front) // _MOST_DRAWN]
    names = ["flight_time_d", summary["objective"], *summary["front_of"], "depart_mjd_tdb"]
    note = "No tour that was found beats any of these in C3, dv on the way, flight time and arrival speed together."
    return [
        Panel(
            "Families of tours",
            "Each point is the best tour of its sequence near that launch date and flight time.",
            _families(run, summary, colours),
        ),
        table_panel("The best of each sequence", "", ranking.select(summary["shown"]).to_pylist(), _MOST_ROWS),
        Panel("Pareto front", note, _front(front, summary, colours), live=STATIC),
        *cloud_panels(
            "Explore the front",
            "",
            pa.Table.from_pandas(front.sort_values(summary["objective"])),
            names,
            summary,
            one_tour(run),
            "sequence",
        ),
        *none,
    ]


def _best_by_pixel(
    objective: str, sign: float, sizes: np.ndarray, batches: Iterator[pa.Table | pd.DataFrame]
) -> pd.DataFrame:
    best = pd.DataFrame()
    for batch in batches:
        rows = pd.concat([best, batch.to_pandas() if isinstance(batch, pa.Table) else batch], ignore_index=True)
        rows = rows.iloc[np.argsort(sign * rows[objective].to_numpy(), kind="stable")]
        pixels = (rows[["depart_mjd_tdb", "flight_time_d"]] // sizes).assign(sequence=rows["sequence"])
        best = rows.loc[~pixels.duplicated()]
    return best


def _families(run: Run, summary: dict[str, Any], colours: dict[str, Any]) -> Figure:
    objective, bands = summary["objective"], run.table("sequences")
    sign = -1.0 if summary["outputs"][objective]["better"] == "more" else 1.0
    span = bands["last_depart_mjd_tdb"].max() - bands["first_depart_mjd_tdb"].min()
    sizes = np.maximum([span, run.table("ranking")["flight_time_d"].max()], 1e-3) / _PIXELS
    reduce = functools.partial(_best_by_pixel, objective, sign, sizes)
    tours = reduce(run.map_parts("tours", reduce, ["sequence", "depart_mjd_tdb", "flight_time_d", objective])).head(
        2 * _MOST_DRAWN
    )
    figure, axes = new_figure(1, 2, 5.5)
    for each, name in zip(axes, ("flight_time_d", objective), strict=True):
        _scatter(each, tours, calendar(tours["depart_mjd_tdb"]), tours[name].to_numpy(), colours)
        each.set(xlabel="Launch date", ylabel=output_label(summary, name))
        use_calendar(each.xaxis, 4)
    return _with_legend(figure, axes[0])


def _scatter(axes: Any, tours: pd.DataFrame, x: np.ndarray, y: np.ndarray, colours: dict[str, Any]) -> None:
    if (others := ~tours["sequence"].isin(list(colours)).to_numpy()).any():
        axes.scatter(x[others], y[others], 9, _OTHERS, linewidths=0, label="others")
    for name, colour in reversed(colours.items()):
        rows = (tours["sequence"] == name).to_numpy()
        axes.scatter(x[rows], y[rows], 12, color=colour, linewidths=0, alpha=0.8, label=literal(name))


def _with_legend(figure: Figure, axes: Any) -> Figure:
    handles, names = axes.get_legend_handles_labels()
    figure.legend(
        handles[::-1], names[::-1], loc="outside lower center", ncols=3, frameon=False, markerscale=2, fontsize=9
    )
    return figure


def _front(front: pd.DataFrame, summary: dict[str, Any], colours: dict[str, Any]) -> Figure:
    c3, dv, time, speed = summary["front_of"]
    figure, axes = panel_grid(4)
    for each, pair in zip(axes, ((time, c3), (time, dv), (c3, dv), (time, speed)), strict=True):
        _scatter(each, front, front[pair[0]].to_numpy(), front[pair[1]].to_numpy(), colours)
        each.set(xlabel=output_label(summary, pair[0]), ylabel=output_label(summary, pair[1]))
    return _with_legend(figure, axes[0])


def flyby_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    rows = run.arrow(table).drop_columns(["epoch_mjd_tdb", "radius_km", "x_km", "y_km", "z_km"]).to_pylist()
    return [Panel("Flybys", rows=rows)]
