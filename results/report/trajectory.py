"""The pictures of one trajectory, in inertial and in rotating frames."""

import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...core.bodies import AU, PLANETS, SUN, Body, find_body
from ...core.errors import InputError
from ...core.frames import icrf_to_ecliptic
from ...core.sky.ephemeris import open_ephemeris
from ...core.sky.timescales import from_mjd
from ..run import Run
from ..text import format_value
from .panels import Panel, drawn_table, literal, new_figure, time_scale

if TYPE_CHECKING:
    import pandas as pd

_MOST_LABELS = 14
_MOST_POINTS = 50_000


def path_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    """The whole flight about the Sun or its first centre, and then each part that has another centre."""
    (paths, dots), burn_table = _thinned(run, table), drawn_table(summary, "burns")
    burns = run.table(burn_table, where="dv_km_s > 0") if burn_table else paths.head(0)
    centers = sorted(dict.fromkeys(paths["center"]), key=lambda name: name != SUN.name)
    first = _body(centers[0])
    placed = [name for name in centers if _is_placed(_body(name), first)]
    note = "The parts about bodies that DE440 does not hold are drawn apart." * (placed != centers)
    whole, its_burns = (each.loc[each["center"].isin(placed)] for each in (paths, burns))
    flybys = run.table(name) if (name := drawn_table(summary, "flybys")) else None
    panels = [Panel("Trajectory", note, _path_figure(first, dots, whole, its_burns, flybys))]
    if flybys is not None and (reach := _inner_reach(first, paths, flybys)):
        panels.append(Panel("The inner system", figure=_path_figure(first, dots, paths, burns, flybys, reach)))
    for name in centers[1:]:
        near = (each.loc[each["center"] == name] for each in (paths, burns))
        panels.append(Panel(f"About {name.title()}", figure=_path_figure(_body(name), dots, *near)))
    for name in (name for name in centers if name != SUN.name):
        panels += _capture_panels(_body(name), dots, paths.loc[(paths["center"] == name) & (paths["craft"] == "craft")])
    return panels


def _capture_panels(center: Body, dots: dict[str, Any], paths: "pd.DataFrame") -> list[Panel]:
    """Of a flight that comes on a hyperbola and stays: the orbit that it ends on, in its own plane."""
    r, v = (
        paths[[f"{letter}{axis}_km{unit}" for axis in "xyz"]].to_numpy() for letter, unit in (("", ""), ("v", "_s"))
    )
    distances = np.linalg.norm(r, axis=1)
    is_bound = np.vecdot(v, v) * distances < 2.0 * center.mu
    if not len(r) or is_bound[0] or not is_bound[-1]:
        return []
    normal, periapsis = np.cross(r[-1], v[-1]), r[np.where(is_bound, distances, np.inf).argmin()]
    axes = np.array([np.cross(np.cross(normal, periapsis), normal), np.cross(normal, periapsis)])
    points = r @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)).T
    near, (figure, (plot,)) = distances < 1.3 * distances[is_bound].max(), new_figure(height=5.8)
    for rows in (rows[near[rows]] for rows in _stretches(paths, "segment")[-_MOST_LABELS:] if near[rows].any()):
        plot.plot(*points[rows].T, label=literal(paths["segment"].iloc[rows[0]]), **dots)
    plot.add_patch(Circle((0, 0), center.radius, color="#d5e2ef", zorder=0))
    plot.set(xlabel="Towards the periapsis (km)", ylabel="In the orbit's plane (km)")
    plot.set_aspect("equal", "datalim")
    plot.legend(fontsize=9)
    return [Panel(f"Capture at {center.name.title()}", figure=figure)]


def _body(name: str) -> Body:
    """One that the job itself defined is drawn as a point."""
    try:
        body = find_body(name)
    except InputError:
        body = Body(name, -zlib.crc32(name.encode()))
    return body if body.radius > 0 else replace(body, radius=0.0)


def _is_placed(body: Body, center: Body) -> bool:
    try:
        return bool(open_ephemeris().span(body, center))
    except InputError:
        return False


def _thinned(run: Run, table: str) -> tuple["pd.DataFrame", dict[str, Any]]:
    """The rows to draw, and their style. A long flight is dots at every n-th row, since lines would cut its corners."""
    every = -(-sum(len(batch) for batch in run.batches(table, ["segment"])) // _MOST_POINTS)
    rows = (batch.take(np.unique([*range(0, len(batch), every), len(batch) - 1])) for batch in run.batches(table))
    return pa.concat_tables(rows).to_pandas(), {
        "linestyle": "none",
        "marker": ".",
        "markersize": 1,
    } if every > 1 else {}


def _in_view(center: Body, vectors: np.ndarray) -> np.ndarray:
    """Positions as they are drawn: ecliptic and in au about the Sun, and as they are about anything else."""
    return icrf_to_ecliptic(vectors) / AU if center == SUN else vectors


def _places(center: Body, table: "pd.DataFrame") -> np.ndarray:
    positions = table[["x_km", "y_km", "z_km"]].to_numpy(copy=True)
    for name in set(table["center"]) - {center.name}:
        rows = (table["center"] == name).to_numpy()
        dates = from_mjd(table["epoch_mjd_tdb"].to_numpy()[rows])
        positions[rows] += open_ephemeris().states(_body(name), center, dates)[:, :3]
    return _in_view(center, positions)


def _stretches(table: "pd.DataFrame", *keys: str) -> list[np.ndarray]:
    """The rows of each run in which these columns stay the same."""
    labels = table[list(keys)].to_numpy()
    return np.split(np.arange(len(table)), 1 + np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1)))


def _inner_reach(center: Body, paths: "pd.DataFrame", flybys: "pd.DataFrame") -> float:
    """A distance that holds the launch and the flybys near it, if the whole flight is far larger; or 0."""
    radii = np.linalg.norm(_places(center, paths), axis=1)
    near = np.linalg.norm(_places(center, flybys.assign(center=center.name)), axis=1)
    reach = 1.5 * near[near < 2.0 * radii[0]].max(initial=0.0)
    return max(reach, 1.5 * radii[0]) if reach and radii.max() > 2.0 * max(reach, radii[0]) else 0.0


def _mark_flybys(axes: Any, center: Body, flybys: "pd.DataFrame", reach: float, extent: float) -> None:
    """Those that crowd at the middle are named only in the enlarged view, whose half-width is `reach`."""
    places = _places(center, flybys.assign(center=center.name))[:, :2]
    axes.plot(*places.T, "o", color="#f2b705", markeredgecolor="black", markersize=7, zorder=4, label="flybys")
    for count, (place, row) in enumerate(zip(places, flybys.to_dict("records"), strict=True)):
        if np.abs(place).max() < reach if reach else np.linalg.norm(place) > 0.22 * extent:
            earlier = np.linalg.norm(places[:count] - place, axis=1) < 0.2 * (reach or extent)
            text = f"{row['flyby']}: {literal(row['body'])}, {format_value(row['epoch_utc'])[:10]}"
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(
                text, place, (7, 7 - 13 * earlier.sum()), textcoords="offset points", fontsize=9, bbox=box, zorder=5
            )


def _path_figure(
    center: Body,
    dots: dict[str, Any],
    paths: "pd.DataFrame",
    burns: "pd.DataFrame",
    flybys: "pd.DataFrame | None" = None,
    reach: float = 0.0,
) -> Figure:
    """With a `reach`, only the part of the flight within it."""
    points, seconds = _places(center, paths), paths["time_s"].to_numpy()
    crafts, segments = paths["craft"].to_numpy(), paths["segment"].to_numpy()
    radius = 0.012 * (reach or np.abs(points).max()) if center == SUN else center.radius
    heights, (time_unit, time_label) = (
        np.linalg.norm(points, axis=1) - radius * (center != SUN),
        time_scale(np.ptp(seconds)),
    )
    figure, (above, history) = new_figure(1, 2, height=5.8, width_ratios=(1.35, 1))
    for count, rows in enumerate(_stretches(paths, "craft", "segment")):
        own = crafts[rows[0]] == "craft"
        style = {"linewidth": 1.5} | dots if own else {"linewidth": 0.8, "linestyle": "dashed", "alpha": 0.7}
        label = literal((segments if own else crafts)[rows[0]]) if count < _MOST_LABELS else None
        (line,) = above.plot(*points[rows, :2].T, label=label, **style)
        history.plot(seconds[rows] / time_unit, heights[rows], color=line.get_color(), **style)
    flown = np.flatnonzero(crafts == "craft")
    if center == SUN and len(flown) == len(paths):
        _draw_planets_met(above, from_mjd(paths["epoch_mjd_tdb"].to_numpy()), points)
    for row, marker, label in ((flown[0], "o", "start"), (flown[-1], "s", "end")):
        above.plot(*points[row, :2], marker, color="white", markeredgecolor="black", markersize=9, label=label)
    if len(burns):
        above.plot(*_places(center, burns)[:, :2].T, "k^", markersize=5, label="burns")
    if "thrust_x_n" in paths:
        rows = flown[:: max(1, len(flown) // 70)]
        thrust = _in_view(center, paths[["thrust_x_n", "thrust_y_n", "thrust_z_n"]].to_numpy()[rows])
        arrows = thrust[:, :2] / (np.abs(thrust).max() or 1.0)
        above.quiver(*points[rows, :2].T, *arrows.T, scale=11, width=0.003, color="#c1121f", minlength=0)
    above.add_patch(Circle((0, 0), radius, color="#f2b705" if center == SUN else "#d5e2ef", zorder=0))
    unit, axes = ("au", "ecliptic") if center == SUN else ("km", "ICRF")
    above.set(xlabel=f"x ({unit}, {axes})", ylabel=f"y ({unit})")
    if flybys is not None:
        _mark_flybys(above, center, flybys, reach, np.abs(points).max())
    above.set_aspect("equal", "box" if reach else "datalim")
    if reach:
        above.set(xlim=(-reach, reach), ylim=(-reach, reach))
        inside = seconds[np.linalg.norm(points, axis=1) < reach] / time_unit
        history.set(xlim=(0, 1.03 * inside.max()), ylim=(0, 1.15 * heights[seconds / time_unit <= inside.max()].max()))
    history.set(
        xlabel=time_label,
        ylabel="Distance from the Sun (au)" if center == SUN else "Altitude (km)" if radius else "Radius (km)",
    )
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def _draw_planets_met(axes: Any, dates: np.ndarray, points: np.ndarray) -> None:
    for planet in PLANETS:
        path = _in_view(SUN, open_ephemeris().states(planet, SUN, dates)[:, :3])
        if (np.linalg.norm(path - points, axis=1) < planet.reach / AU).any():
            drawn = np.linspace(dates.min(), dates.max(), 3000)
            path = _in_view(SUN, open_ephemeris().states(planet, SUN, drawn)[:, :3])
            axes.plot(*path[:, :2].T, linewidth=0.6, alpha=0.5, zorder=1, label=planet.name.title())


def view_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    panels, (paths, dots) = [], _thinned(run, table)
    for frame, path in paths.groupby("frame"):
        figure, axes = new_figure(1, 2, 4.8)
        for each, upward in zip(axes, ("y_km", "z_km"), strict=True):
            for rows in _stretches(path, "segment"):
                each.plot(*path[["x_km", upward]].to_numpy()[rows].T, linewidth=1.2, **dots)
            each.plot(0, 0, "k+", markersize=10)
            each.set(xlabel="x (km)", ylabel=f"{upward[0]} (km)")
            each.set_aspect("equal", "datalim")
        panels.append(Panel(f"In the {frame} frame", "The cross marks the frame's origin.", figure))
    return panels
