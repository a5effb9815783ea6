"""The panel of a table of curves: its columns against its first, grouped as the model asks."""

from typing import Any

from ...core.bodies.rotation import JULIAN_YEAR
from ...core.sky.timescales import DAY
from ..run import Run
from .fonts import literal
from .panels import Panel, axis_label, panel_grid

_DAYS_TO_YEARS = 1000  # a longer time is drawn in years


def curve_panels(run: Run, name: str, summary: dict[str, Any]) -> list[Panel]:
    table, plots = run.table(name), summary["drawings"][name]["plots"]
    if not plots:
        return []
    along, (figure, axes) = table.columns[0], panel_grid(len(plots), 2)
    if along == "time_d" and table[along].to_numpy().max() > _DAYS_TO_YEARS:
        along, table = "time_yr", table.assign(time_yr=table[along] / (JULIAN_YEAR / DAY))
    for each, plot in zip(axes, plots, strict=True):
        curves = plot["columns"]
        for column in curves:
            each.plot(table[along], table[column], linewidth=1.1, label=axis_label(column))
        if limit := plot["limit"]:
            for side in (1, -1) if table[curves].min(axis=None) < -1e-3 * table[limit].max() else (1,):
                each.plot(table[along], side * table[limit], color="black", linestyle="dashed", linewidth=0.7)
        each.set(xlabel=axis_label(along), ylabel=literal(plot["label"]) if len(curves) > 1 else axis_label(curves[0]))
        each.locator_params(nbins=8)
        if len(curves) > 1:
            each.legend(fontsize=8)
    title = "Along the flight" if name == "profile" else name.replace("_", " ").capitalize()
    return [Panel(title, "Dashed lines are limits." * any(plot["limit"] for plot in plots), figure)]
