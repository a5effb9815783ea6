"""The panels of a grid of Monte Carlos, of a total's parts, and of the B-plane after each burn."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..filters import compute
from ..run import Run
from .fonts import literal
from .live.commands import replaying
from .live.explorers import cloud_panels
from .panels import BLUE, Panel, axis_label, calendar, new_figure, panel_grid, use_calendar

_MOST_ROWS, _MOST_DRAWN, _MOST_PLANES, _MOST_BRUSHED = 60, 5000, 6, 2000
_OF_PARTS = "The p99 of a total is usually less than the sum of its parts'."


def _in_view(column: str) -> tuple[float, str]:
    """A factor and a label: burns are shown in m/s."""
    is_speed = column.endswith("_km_s")
    return (1e3, axis_label(column.removesuffix("_km_s") + "_m_s")) if is_speed else (1.0, axis_label(column))


def point_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if "tails" not in summary:
        return []
    cases, tails = run.top("cases", _MOST_DRAWN).to_pandas(), summary["tails"]
    parts = [name for name, about in summary["outputs"].items() if about.get("part_of") and f"{name}.mean" in cases]
    along = summary["inputs"][0]
    is_axis = cases[along].dtype.kind == "f" and cases[along].is_unique
    along = along if is_axis else "case"
    cases, is_date = cases.sort_values(along), along.endswith("_mjd_tdb")
    x = calendar(cases[along]) if is_date else cases[along].to_numpy()

    def finish(axes: Any, label: str) -> None:
        axes.set(xlabel=axis_label(along.removesuffix("_mjd_tdb")), ylabel=label)
        if is_date:
            use_calendar(axes.xaxis, 5)
            axes.tick_params(axis="x", labelsize=8, labelrotation=20)

    panels, names, points = [], list(tails), math.prod(summary["points"])
    cut = f" Only the first {len(cases):,} of the {points:,} points are drawn." * (len(cases) < points)
    if names:
        figure, axes = panel_grid(len(names))
        for each, name in zip(axes, names, strict=True):
            (factor, label), tail = _in_view(name), f"{name}.{tails[name]}"
            each.fill_between(x, factor * cases[f"{tail}.low"], factor * cases[f"{tail}.high"], color=BLUE, alpha=0.25)
            each.plot(x, factor * cases[tail], ".-", color=BLUE, label=tails[name])
            each.plot(
                x, factor * cases[f"{name}.p50"], color="black", linewidth=0.8, linestyle="dashed", label="median"
            )
            each.ticklabel_format(axis="y", useOffset=False)
            finish(each, label)
        axes[0].legend(fontsize=8)
        panels.append(Panel("Across the points", f"Each band is the 95 % interval of that quantile.{cut}", figure))
    if len(parts) > 1:
        figure, (sizes, shares) = new_figure(1, 2, 4.2)
        labels = [literal(summary["outputs"][name]["label"]) for name in parts]
        for name, label in zip(parts, labels, strict=True):
            sizes.semilogy(
                x, _in_view(name)[0] * cases[f"{name}.p99"].where(cases[f"{name}.p99"] > 0), ".-", label=label
            )
        spreads = np.nan_to_num([cases[f"{name}.p99"] - cases[f"{name}.min"] for name in parts])
        shares.stackplot(x, 100.0 * spreads / np.maximum(spreads.sum(axis=0), 1e-300), alpha=0.8)
        finish(sizes, f"p99 of each part of {_in_view(summary['outputs'][parts[0]]['part_of'])[1]}")
        finish(shares, "Share of the parts' rise from least to p99 (%)")
        figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
        panels.append(Panel("Each part", _OF_PARTS + cut, figure))
    statistics = [f"{name}.{tail}" for name, tail in tails.items()]
    inputs = [name.replace("_mjd_tdb", "_utc") for name in summary["inputs"]]
    shown = ["case", *summary["labels"], *inputs, *statistics, *{"success"} & set(cases), "failed", "status"]
    rows = run.top("cases", _MOST_ROWS).select(shown).to_pylist()
    panels += _sample_cloud(run, summary)
    return [*panels, Panel("Points", f"The first {len(rows)}, with {summary['samples']:,} samples each.", rows=rows)]


def _sample_cloud(run: Run, summary: dict[str, Any]) -> list[Panel]:
    """Of the first point, since its samples are the table's first rows."""
    first = run.top("samples", min(summary["samples"], _MOST_BRUSHED))
    rows, columns = first.filter(compute.equal(first["status"], "ok")), first.column_names
    names = [name for name in columns if name not in ("case", "point", "sample", "status") and "_utc" not in name]
    note, command = f"{len(rows):,} samples of the first point.", replaying(run, "study.each.replay")
    return cloud_panels("Explore the samples", note, rows, [*summary["tails"], *names][:40], summary, command)


def share_panels(summary: dict[str, Any]) -> list[Panel]:
    """Of one Monte Carlo."""
    parts = [name for name, about in summary["outputs"].items() if about.get("part_of")]
    parts = [name for name in parts if summary["statistics"].get(name, {}).get("count")]
    if len(parts) < 2:
        return []
    total = summary["outputs"][parts[0]]["part_of"]
    (factor, _), whole, rows = _in_view(total), summary["statistics"][total]["mean"], []
    for name in (*parts, total):
        entry = summary["statistics"][name]
        row = {"part": _in_view(name)[1]} | {key: factor * entry[key] for key in ("mean", "p50", "p99")}
        rows.append(row | {"share of the mean": f"{entry['mean'] / (whole or 1.0):.1%}"})
    return [Panel("Each part", _OF_PARTS, rows=rows)]


def b_plane_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    note = (
        "Where the samples head after each target's burns, if no later one were made. The ellipses are 1 and 3 sigma, "
        "and a sample within the disc would hit the body."
    )
    where = None
    if "point" in run.columns(table):
        point = next(iter(summary["worst"].values()), {"case": 0})["case"]
        where, note = f"point == {point}", f"{note} This is case {point}; the table {table} has every point."
    rows = run.arrow(table, where=where).to_pylist()
    drawn = [row for row in rows if row["samples"] > 1][:_MOST_PLANES]
    hidden = ("point", "correlation")
    shown = [{name: value for name, value in row.items() if name not in hidden} for row in rows]
    return [Panel("B-plane", note, _ellipses(drawn) if drawn else None, shown)]


def _ellipses(rows: list[dict[str, Any]]) -> Figure:
    (figure, axes), turn = panel_grid(len(rows)), np.linspace(0.0, 2.0 * np.pi, 200)
    for each, row in zip(axes, rows, strict=True):
        together = np.clip(np.nan_to_num(row["correlation"]), -1.0, 1.0)
        t = row["sigma_t_km"] * np.cos(turn)
        r = row["sigma_r_km"] * (together * np.cos(turn) + np.sqrt(1.0 - together**2) * np.sin(turn))
        each.add_patch(Circle((0, 0), row["impact_radius_km"], color="#e0a080", zorder=0))
        for sigmas in (1, 3):
            each.plot(row["b_dot_t_km"] + sigmas * t, row["b_dot_r_km"] + sigmas * r, color=BLUE, linewidth=1.0)
        each.plot(row["b_dot_t_km"], row["b_dot_r_km"], "+", color=BLUE)
        each.set_title(f"After {literal(row['after'])}: {row['impact_probability']:.2%} hit", fontsize=10)
        each.set(xlabel="B·T (km)", ylabel="B·R (km)")
        each.set_aspect("equal", "datalim")
        each.invert_yaxis()
    return figure
