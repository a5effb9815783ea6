"""The panel of a `profile` table: its columns against time, grouped by the first word of their names."""

from typing import Any

from ..run import Run
from .panels import Panel, axis_label, literal, panel_grid


def profile_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    table = run.table("profile")
    time, groups = table.columns[0], {}
    for name in table.columns[1:]:
        groups.setdefault(name.split("_")[0], []).append(name)
    figure, axes = panel_grid(len(groups), 2)
    for each, (word, names) in zip(axes, groups.items(), strict=True):
        curves = [name for name in names if not name.startswith(f"{word}_limit")]
        for name in curves:
            each.plot(table[time], table[name], linewidth=1.1, label=axis_label(name))
        for name in set(names) - set(curves):
            for side in (1, -1) if table[curves].min(axis=None) < -1e-3 * table[name].max() else (1,):
                each.plot(table[time], side * table[name], color="black", linestyle="dashed", linewidth=0.7)
        each.set(xlabel=axis_label(time), ylabel=literal(word) if len(curves) > 1 else axis_label(curves[0]))
        if len(curves) > 1:
            each.legend(fontsize=8)
    return [Panel("Along the flight", "Dashed lines are limits." * any("_limit" in name for name in table), figure)]
