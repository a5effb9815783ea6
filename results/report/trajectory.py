"""The pictures of one trajectory, in inertial and in rotating frames."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ...core.bodies import AU, EARTH, MOON, PLANETS, SUN, Body, find_body
from ...core.errors import InputError
from ...core.frames import icrf_to_ecliptic
from ...core.sky.ephemeris import open_ephemeris
from ...core.sky.timescales import from_mjd
from ..run import Run
from ..text import format_value
from .fonts import literal
from .live.explorers import orbit_panel
from .panels import BLUE, Panel, drawn_table, new_figure, time_scale
from .revolutions import element_panels, extremes, shown_revolutions

if TYPE_CHECKING:
    import pandas as pd

_MOST_LABELS = 14
_MOST_POINTS, _WHOLE_ENDS = 50_000, 500
_TOWARDS_THE_MOON = 150_000.0  # km


def path_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    """The whole flight about the Sun or its first centre, and then each part that has another centre."""
    (paths, dots), burn_table = thinned_rows(run, table), drawn_table(summary, "burns")
    burns = run.table(burn_table, where="dv_km_s > 0") if burn_table else paths.head(0)
    centers = sorted(dict.fromkeys(paths["center"]), key=lambda name: name != SUN.name)
    first = _body(centers[0])
    placed = [name for name in centers if _is_placed(_body(name), first)]
    note = "The parts about bodies that DE440 does not hold are drawn apart." * (placed != centers)
    whole, its_burns = (each.loc[each["center"].isin(placed)] for each in (paths, burns))
    flybys = run.table(name) if (name := drawn_table(summary, "flybys")) else None
    panels = [Panel("Trajectory", note, _path_figure(first, dots, whole, its_burns, flybys))]
    panels += [_orbit(first, whole, its_burns, flybys), *element_panels(first, paths)]
    if flybys is not None and (reach := _inner_reach(first, paths, flybys)):
        panels.append(Panel("The inner system", figure=_path_figure(first, dots, paths, burns, flybys, reach)))
    for name in centers[1:]:
        near = (each.loc[each["center"] == name] for each in (paths, burns))
        panels.append(Panel(f"About {name.title()}", figure=_path_figure(_body(name), dots, *near)))
        panels += element_panels(_body(name), paths, f" about {name.title()}")
    for name in (name for name in centers if name != SUN.name):
        panels += _capture_panels(_body(name), dots, paths.loc[(paths["center"] == name) & (paths["craft"] == "craft")])
    return panels


def _orbit(center: Body, paths: "pd.DataFrame", burns: "pd.DataFrame", flybys: "pd.DataFrame | None") -> Panel:
    def dated(table: "pd.DataFrame") -> np.ndarray:
        return np.column_stack([_places(center, table), table["epoch_mjd_tdb"]])

    points, lines = dated(paths), dict[str, list[np.ndarray]]()
    points[~shown_revolutions(center, paths)] = np.nan
    for rows in stretches(paths, "craft", "segment"):
        craft, segment = paths[["craft", "segment"]].iloc[rows[0]]
        name = segment if craft == "craft" else craft
        lines.setdefault(name if name in lines or len(lines) < _MOST_LABELS else "others", []).append(points[rows])
    gap = np.full((1, 4), np.nan)
    drawn = [
        (name, _without_gaps(np.vstack([k for each in parts for k in (each, gap)]))) for name, parts in lines.items()
    ]
    drawn += [(body.name.title(), path) for body, path in _bodies_met(center, paths, points[:, :3])]
    marks = [("burns", dated(burns))] + (
        [] if flybys is None else [("flybys", dated(flybys.assign(center=center.name)))]
    )
    return orbit_panel(
        drawn, marks, 0.0 if center == SUN else center.radius, "au, ecliptic" if center == SUN else "km, ICRF"
    )


def _without_gaps(points: np.ndarray) -> np.ndarray:
    """With one row of NaN for each run of them."""
    is_gap = np.isnan(points[:, 0])
    return points[~(is_gap & np.append(False, is_gap[:-1]))]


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
    for rows in (rows[near[rows]] for rows in stretches(paths, "segment")[-_MOST_LABELS:] if near[rows].any()):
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


def thinned_rows(run: Run, table: str) -> tuple["pd.DataFrame", dict[str, Any]]:
    """The rows to draw, and their style. A long flight is dots at every n-th row, since lines would cut its corners."""
    count, before, kept = sum(len(batch) for batch in run.batches(table, ["segment"])), 0, []
    every = -(-count // _MOST_POINTS)
    for batch in run.batches(table):
        rows = before + np.arange(len(batch))
        kept.append(batch.filter((rows % every == 0) | (rows < _WHOLE_ENDS) | (rows >= count - _WHOLE_ENDS)))
        before += len(batch)
    dots = {"linestyle": "none", "marker": ".", "markersize": 1}
    return pa.concat_tables(kept).to_pandas(), dots if every > 1 else {}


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


def stretches(table: "pd.DataFrame", *keys: str) -> list[np.ndarray]:
    """The rows of each run in which these columns stay the same."""
    labels = table[list(keys)].to_numpy()
    return np.split(np.arange(len(table)), 1 + np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1)))


def _inner_reach(center: Body, paths: "pd.DataFrame", flybys: "pd.DataFrame") -> float:
    """A distance that holds the launch and the flybys near it, if the whole flight is far larger; or 0."""
    radii = np.linalg.norm(_places(center, paths), axis=1)
    near = np.linalg.norm(_places(center, flybys.assign(center=center.name)), axis=1)
    reach = 1.5 * near[near < 2.0 * radii[0]].max(initial=0.0)
    return max(reach, 1.5 * radii[0]) if reach and radii.max() > 2.0 * max(reach, radii[0]) else 0.0


def _mark_flybys(axes: Any, center: Body, flybys: "pd.DataFrame", reach: float, inner: float, extent: float) -> None:
    """Those within `inner` crowd at the middle, and are named only in the enlarged view, which has a `reach`."""
    places = _places(center, flybys.assign(center=center.name))[:, :2]
    axes.plot(*places.T, "o", color="#f2b705", markeredgecolor="black", markersize=7, zorder=4, label="flybys")
    for count, (place, row) in enumerate(zip(places, flybys.to_dict("records"), strict=True)):
        if (np.abs(place).max() < inner) == bool(reach):
            earlier = np.linalg.norm(places[:count] - place, axis=1) < 0.2 * (reach or extent)
            text = f"{row['flyby']}: {literal(row['body'])}, {format_value(row['epoch_utc'])[:10]}"
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            is_right = place[0] > 0.3 * (reach or extent)  # so that it stays inside the plot
            style = {"ha": "right" if is_right else "left", "fontsize": 9, "bbox": box, "zorder": 5}
            axes.annotate(
                text, place, (-7 if is_right else 7, 7 - 13 * earlier.sum()), textcoords="offset points", **style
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
    is_shown = shown_revolutions(center, paths)
    dots = dots if is_shown.all() else {}
    figure, (above, history) = new_figure(1, 2, height=5.8, width_ratios=(1.35, 1))
    for count, rows in enumerate(stretches(paths, "craft", "segment")):
        own = crafts[rows[0]] == "craft"
        style = {"linewidth": 1.5} | dots if own else {"linewidth": 0.8, "linestyle": "dashed", "alpha": 0.7}
        label = literal((segments if own else crafts)[rows[0]]) if count < _MOST_LABELS else None
        style["color"] = f"C{count % 10}"
        if is_shown[rows].any():
            above.plot(*_without_gaps(np.where(is_shown[rows, None], points[rows, :2], np.nan)).T, label=label, **style)
        if is_shown.all():
            history.plot(seconds[rows] / time_unit, heights[rows], **style)
    if not is_shown.all():
        above.set_title("The first and last revolutions", fontsize=10)
        middles, lowest, highest = extremes(center, paths, heights)
        history.fill_between(middles / time_unit, lowest, highest, color=BLUE, alpha=0.3, linewidth=0)
        for each in (lowest, highest):
            history.plot(middles / time_unit, each, color=BLUE, linewidth=1.2)
        history.set_title("The least and greatest of each revolution", fontsize=10)
    flown = np.flatnonzero(crafts == "craft")
    for body, path in _bodies_met(center, paths, points):
        shade = {} if center == SUN else {"color": "#6b7480"}
        above.plot(*path[:, :2].T, linewidth=0.6, alpha=0.6, zorder=1, label=body.name.title(), **shade)
        if center != SUN:
            _mark_nearest(above, body, path, points, paths["epoch_mjd_tdb"].to_numpy())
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
        _mark_flybys(above, center, flybys, reach, _inner_reach(center, paths, flybys), np.abs(points).max())
    above.locator_params(nbins=6)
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


def _bodies_met(center: Body, paths: "pd.DataFrame", points: np.ndarray) -> Iterator[tuple[Body, np.ndarray]]:
    """The planets that the flight comes near, or the Moon if it goes that far out; with their x, y, z and dates."""
    mjd, sky = paths["epoch_mjd_tdb"].to_numpy(), open_ephemeris()
    candidates = PLANETS if center == SUN and set(paths["craft"]) == {"craft"} else [MOON] * (center == EARTH)
    for body in candidates:
        first, last = sky.span(body, center)
        if not first <= from_mjd(mjd.min()) <= from_mjd(mjd.max()) <= last:
            continue
        if center == SUN:
            apart = _in_view(SUN, sky.states(body, SUN, from_mjd(mjd))[:, :3]) - points
            is_met = (np.linalg.norm(apart, axis=1) < body.reach / AU).any()
        else:
            is_met = (np.linalg.norm(points, axis=1) > _TOWARDS_THE_MOON).any()
        if is_met:
            dates = np.linspace(mjd.min(), mjd.max(), 1500)
            yield body, np.column_stack([_in_view(center, sky.states(body, center, from_mjd(dates))[:, :3]), dates])


def _mark_nearest(axes: Any, body: Body, path: np.ndarray, points: np.ndarray, dates: np.ndarray) -> None:
    places = np.column_stack([np.interp(dates, path[:, 3], each) for each in path[:, :3].T])
    place = places[np.nanargmin(np.linalg.norm(places - points, axis=1))]
    axes.plot(*place[:2], "o", color="#9aa3ad", markersize=7, zorder=1, label=f"{body.name.title()}, when nearest")
