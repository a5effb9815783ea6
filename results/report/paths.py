"""The panels of one trajectory: its path, and its burns."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...core.sky.bodies import AU, find_body
from ...core.sky.frames import icrf_to_ecliptic
from ..run import Run
from .panels import Panel, literal, new_figure

_MOST_LABELS = 14


def path_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    return [Panel("Trajectory", figure=_path_figure(run))]


def burn_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    burns = run.top("burns", 100)
    hidden = ("x_km", "y_km", "z_km", "epoch_mjd_tdb", "dv_x_km_s", "dv_y_km_s", "dv_z_km_s")
    return [Panel("Burns", rows=burns.select([name for name in burns.column_names if name not in hidden]).to_pylist())]


def in_view(center: str, vectors: np.ndarray) -> np.ndarray:
    """Positions as they are drawn: ecliptic and in au about the Sun, and as they are about anything else."""
    return icrf_to_ecliptic(vectors) / AU if center == "sun" else vectors


def _path_figure(run: Run) -> Figure:
    center = run.top("trajectory", 1)["center"][0].as_py()
    table = run.table("trajectory", where=f"center == {center!r}")
    points = in_view(center, table[["x_km", "y_km", "z_km"]].to_numpy())
    crafts, segments = table["craft"].to_numpy(), table["segment"].to_numpy()
    days = table["time_s"].to_numpy() / 86400.0
    unit = "au" if center == "sun" else "km"
    figure, (above, distance) = new_figure(1, 2, height=5.8, width_ratios=(1.35, 1))
    for count, ((craft, segment), group) in enumerate(
        itertools.groupby(range(len(table)), lambda k: (crafts[k], segments[k]))
    ):
        rows, own = list(group), craft == "craft"
        style = {"linewidth": 1.5} if own else {"linewidth": 0.8, "linestyle": "dashed", "alpha": 0.7}
        (line,) = above.plot(
            *points[rows, :2].T, label=literal(segment if own else craft) if count < _MOST_LABELS else None, **style
        )
        distance.plot(days[rows], np.linalg.norm(points[rows], axis=1), color=line.get_color(), **style)
    if "burns" in run.tables and len(burns := run.table("burns")):
        places = in_view(center, burns[["x_km", "y_km", "z_km"]].to_numpy())
        above.plot(*places[:, :2].T, "k^", markersize=5, label="burns")
    if "thrust_x_n" in table:
        thrust = in_view(center, table[["thrust_x_n", "thrust_y_n", "thrust_z_n"]].to_numpy())
        rows = np.flatnonzero(crafts == "craft")[:: max(1, np.count_nonzero(crafts == "craft") // 70)]
        above.quiver(
            *points[rows, :2].T,
            *(thrust[rows, :2] / np.nanmax(np.abs(thrust))).T,
            scale=11,
            width=0.003,
            color="#c1121f",
            minlength=0,
        )
    radius = 0.012 * np.abs(points).max() if center == "sun" else find_body(center).radius
    above.add_patch(Circle((0, 0), radius, color="#f2b705" if center == "sun" else "#9db8d2"))
    axes = "ecliptic" if center == "sun" else "ICRF"
    above.set(xlabel=f"x ({unit}, {axes})", ylabel=f"y ({unit})")
    above.set_aspect("equal", "datalim")
    distance.set(xlabel="Time (d)", ylabel=f"Distance from {center} ({unit})")
    figure.legend(loc="outside lower center", ncols=7, frameon=False, fontsize=9)
    return figure


def view_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    panels = []
    for frame, path in run.table("views").groupby("frame"):
        figure, axes = new_figure(1, 2, 4.8)
        for each, upward in zip(axes, ("y_km", "z_km"), strict=True):
            for _, part in path.groupby((path["segment"] != path["segment"].shift()).cumsum()):
                each.plot(part["x_km"], part[upward], linewidth=1.2)
            each.plot(0, 0, "k+", markersize=10)
            each.set(xlabel="x (km)", ylabel=f"{upward[0]} (km)")
            each.set_aspect("equal", "datalim")
        panels.append(Panel(f"In the {frame} frame", "The cross marks the frame's origin.", figure))
    return panels


def segment_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    rows = (
        run.top("segments", 200).select(["segment", "kind", "end_utc", "duration_s", "center", "mass_kg"]).to_pylist()
    )
    panels = [Panel("Segments", "In the order in which they end.", rows=rows)]
    if "iterations" in run.tables:
        errors = run.table("iterations", where="item == 'error_over_tolerance' and kept")
        figure, (axes,) = new_figure(height=3.6)
        for _, solve in list(errors.groupby((errors["iteration"] == 0).cumsum()))[:_MOST_LABELS]:
            axes.semilogy(
                solve["iteration"], solve["value"].clip(lower=1e-6), ".-", label=literal(solve["target"].iloc[0])
            )
        axes.axhline(1.0, color="black", linestyle="dashed", linewidth=0.7)
        axes.set(xlabel="Iteration", ylabel="Worst error over its tolerance")
        axes.legend(fontsize=8)
        panels.append(Panel("Solvers", figure=figure))
    return panels
