"""The panels of an optimisation."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..run import Run
from .live.commands import with_values
from .live.explorers import cloud_panels
from .panels import ACCENT, BLUE, Panel, axis_label, calendar, new_figure, panel_grid, table_panel, use_calendar

_MOST_LINES, _MOST_ROWS, _MOST_BRUSHED = 64, 25, 3000
_PRIMER_LIMIT = 1.01  # an optimal plan's primer vector stays within 1 (Lawden, 1963); the rest allows for its error
_NEARLY_FEASIBLE = 0.05  # a search on a cheaper form of the model may end about this far out


def search_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if "objectives" in summary:
        return _front_panels(run, summary) if "front" in run.tables else []
    panels = []
    if summary["best"]:
        rows = run.top("optima", _MOST_ROWS + 1).select(["found", *summary["shown"]]).to_pylist()
        note = "`found` counts the islands or starts that ended there."
        panels.append(table_panel("Distinct optima", note, rows, _MOST_ROWS))
    if "history" in run.tables:
        note = "Each line is one island's best so far, or one start's path, on the model that the search uses."
        panels.append(Panel("Convergence", note, _convergence(run, summary)))
    if summary["best"] and summary["variables"]:
        panels.append(Panel("Where the searches ended", figure=_landscape(run, summary)))
    return panels


def _front_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    names, front = summary["objectives"], run.table("front")
    pairs = [*itertools.combinations(names, 2), *((names[0], k) for k in summary["variables"] if k not in names)][:9]
    figure, axes = panel_grid(len(pairs), 2)
    for each, pair in zip(axes, pairs, strict=True):
        places = [calendar(front[name]) if name.endswith("_mjd_tdb") else front[name] for name in pair]
        each.scatter(*places, 10, BLUE if pair[1] in names else ACCENT)
        for axis, name in zip((each.xaxis, each.yaxis), pair, strict=True):
            axis.set_label_text(axis_label(name.removesuffix("_mjd_tdb")))
            if name.endswith("_mjd_tdb"):
                use_calendar(axis, 5)
    rows = run.arrow("front", summary["shown"])[:: 1 + len(front) // _MOST_ROWS].to_pylist()
    note = "No point that was found beats any of these in every objective. The table has some of them."
    fields, table = summary.get("fields"), run.arrow("front")
    command = with_values(run, fields) if fields else None
    some = table.append_column("row", [np.arange(len(table))])[:: 1 + len(table) // _MOST_BRUSHED]
    explorer = cloud_panels("Explore the front", "", some, names + summary["variables"], summary, command)
    return [Panel("Pareto front", note, figure, rows), *explorer]


def primer_panels(run: Run, name: str, summary: dict[str, Any]) -> list[Panel]:
    table = run.table(name)
    figure, (axes,) = new_figure(height=3.2)
    axes.plot(table["time_s"] / 3600.0, table["length"], color=BLUE)
    burns, opens = run.table("burns", where="dv_km_s > 0"), run.top("trajectory", 1)["epoch_mjd_tdb"][0].as_py()
    axes.plot(24.0 * (burns["epoch_mjd_tdb"] - opens), np.ones(len(burns)), "k^", zorder=3, label="burns")
    axes.legend(loc="lower left")
    axes.axhline(1.0, color=ACCENT, linestyle="dashed", linewidth=0.9)
    axes.set(xlabel="Time (h)", ylabel="Length of the primer vector")
    peak = np.fmax.reduce(table["length"].to_numpy())
    would_help = peak > _PRIMER_LIMIT
    verdict = "One more burn, near its peak, would lower the total." if would_help else "One more burn would not help."
    return [Panel("Primer vector", f"It peaks at {peak:.4f}. {verdict}", figure)] if np.isfinite(peak) else []


def _convergence(run: Run, summary: dict[str, Any]) -> Figure:
    history = run.table("history", where=f"island < {_MOST_LINES}").replace([np.inf, -np.inf], np.nan)
    constrained = bool((history["violation"] > 0).any())
    figure, axes = new_figure(1, 1 + constrained, 4.2)
    for _, line in history.groupby("island"):
        axes[0].plot(line["evaluations"], line["objective"], linewidth=0.8)
        if constrained:
            axes[1].semilogy(line["evaluations"], line["violation"].clip(lower=1e-12), linewidth=0.8)
    ends = history.groupby("island")["objective"].last().dropna()
    if len(ends):
        low, high = (ends.quantile(0.25), ends.max()) if summary["maximize"] else (ends.min(), ends.quantile(0.75))
        pad = max(high - low, 0.1 * abs(low), 1e-12)
        axes[0].set_ylim(*((low - pad, high + 0.1 * pad) if summary["maximize"] else (low - 0.1 * pad, high + pad)))
    for each, label in zip(axes, (axis_label(summary["objective"]), "Violation"), strict=False):
        each.set(xlabel="Evaluations of each", ylabel=label)
    return figure


def _landscape(run: Run, summary: dict[str, Any]) -> Figure:
    names, objective = summary["variables"][:6], summary["objective"]
    figure, axes = panel_grid(len(names))
    tables = run.top("candidates", 5000, where=f"violation < {_NEARLY_FEASIBLE}"), run.top("optima", 200)
    for each, name in zip(axes, names, strict=True):
        is_date = name.endswith("_mjd_tdb")
        for table, colour, size, label in zip(
            tables, (BLUE, ACCENT), (12, 30), ("A search's end", "A distinct optimum"), strict=True
        ):
            places = calendar(table[name]) if is_date else table[name].to_numpy()
            each.scatter(places, table[objective].to_numpy(), size, colour, alpha=0.7, label=label)
        each.set(xlabel=axis_label(name.removesuffix("_mjd_tdb")), ylabel=axis_label(objective))
        if is_date:
            use_calendar(each.xaxis, 3 if len(names) > 2 else 5)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
