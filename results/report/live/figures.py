"""A matplotlib figure as plots that the page can draw again, with hover and zoom. It must have been drawn once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.quiver import Quiver
from matplotlib.text import Annotation

from ..fonts import as_written
from ..panels import calendar

_MOST_POINTS = 120_000
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}
_SYMBOLS = {"s": "square", "^": "triangle-up", "+": "cross-thin", "*": "star", "P": "cross", "X": "x"}
_PIXELS_A_POINT = 1.4

Trace = dict[str, Any]


class _Unsupported(Exception):
    """The figure stays a picture."""


def live_figure(figure: Figure) -> dict[str, Any] | None:
    plots: dict[Any, dict[str, Any]] = {}
    try:
        for axes in (axes for axes in figure.axes if axes.get_label() != "<colorbar>"):
            if plot := plots.get(axes.get_subplotspec()):  # a twin
                plot["y2"] = _axis(axes.yaxis)
                plot["traces"] += [trace | {"yaxis": "y2"} for trace in _traces(axes, [])]
            else:
                plots[axes.get_subplotspec()] = _plot(axes, not plots and bool(figure.legends))
    except _Unsupported:
        return None
    points = sum(np.size(trace.get("z", trace["x"])) for plot in plots.values() for trace in plot["traces"])
    rows, columns = next(iter(plots)).get_gridspec().get_geometry()
    height = max(240, round(100 * figure.get_figheight() / rows))
    about = {"kind": "figure", "columns": columns, "height": height, "plots": list(plots.values())}
    return about if points <= _MOST_POINTS else None


def _plot(axes: Any, has_figures_legend: bool) -> dict[str, Any]:
    if not all(isinstance(text, Annotation) for text in axes.texts):
        raise _Unsupported
    shapes: list[dict[str, Any]] = []
    notes = [
        {"x": x, "y": y, "text": as_written(text.get_text()), "shift": text.xyann, "anchor": text.get_ha()}
        for text in axes.texts
        for x, y in [_native(axes, np.array([text.xy]))[:, 0]]
    ]
    return {
        "x": _axis(axes.xaxis),
        "y": _axis(axes.yaxis),
        "title": as_written(axes.get_title()),
        "traces": list(_traces(axes, shapes)),
        "shapes": shapes,
        "notes": notes,
        "equal": axes.get_aspect() == 1.0,
        "legend": has_figures_legend or axes.get_legend() is not None,
    }


def _is_dated(axis: Any) -> bool:
    return isinstance(axis.get_major_formatter(), dates.DateFormatter)


def _axis(axis: Any) -> dict[str, Any]:
    """Dates are modified Julian."""
    about = {"label": as_written(axis.get_label_text()), "date": _is_dated(axis), "log": axis.get_scale() == "log"}
    about["range"] = list(axis.get_view_interval() - calendar(0.0) * about["date"])
    if isinstance(axis.get_major_locator(), ticker.FixedLocator):
        about["ticks"] = [list(axis.get_majorticklocs()), [as_written(k.get_text()) for k in axis.get_ticklabels()]]
    return about


def _native(axes: Any, points: Any) -> np.ndarray:
    """Points (n, 2) as (2, n), with dates modified Julian."""
    offsets = [[calendar(0.0) * _is_dated(axis)] for axis in (axes.xaxis, axes.yaxis)]
    return np.ma.filled(np.ma.asarray(points, float), np.nan).reshape(-1, 2).T - offsets


def _trace(axes: Any, artist: Any, points: Any, **keys: Any) -> Trace:
    x, y = (_shortened(each) for each in _native(axes, points))
    label = artist.get_label() or "_"
    return {"x": x, "y": y, "name": "" if label.startswith("_") else as_written(label)} | keys


def _shortened(values: np.ndarray) -> np.ndarray:
    """Single precision, where that keeps six digits of their spread."""
    known = values[np.isfinite(values)]
    is_enough = len(known) > 200 and 1e-30 < np.abs(known).max() < min(10.0 * np.ptp(known), 1e30)
    return values.astype(np.float32) if is_enough else values


def _colour(colour: Any, alpha: float | None = None) -> str:
    red, green, blue, opacity = colors.to_rgba(colour, alpha)
    return f"rgba({255 * red:.0f},{255 * green:.0f},{255 * blue:.0f},{opacity:.2f})"


def _joined(pieces: Any) -> np.ndarray:
    return np.vstack([np.empty((0, 2)), *(np.vstack([each, [np.nan, np.nan]]) for each in pieces)])


def _filled(axes: Any, artist: Any, outlines: Any, colour: Any) -> Trace:
    style = {"mode": "none", "fill": "toself", "fillcolor": _colour(colour), "hoverinfo": "skip"}
    return _trace(axes, artist, _joined(outlines), **style)


def _across(axes: Any, artist: Any, points: np.ndarray, **style: Any) -> dict[str, Any]:
    """A line or a band from one edge of the plot to the other."""
    in_data = artist.get_transform().contains_branch_seperately(axes.transData)
    ends = zip("xy", in_data, _native(axes, points), strict=True)
    return style | {name: [each.min(), each.max()] if is_data else None for name, is_data, each in ends}


def _traces(axes: Any, shapes: list[dict[str, Any]]) -> Iterator[Trace]:
    for bars in axes.containers:  # which are all horizontal
        ends = [(bar.get_width(), bar.get_center()[1]) for bar in bars]
        style = {"type": "bar", "orientation": "h", "width": bars[0].get_height(), "hoverinfo": "x+name"}
        yield _trace(axes, bars, ends, marker={"color": _colour(bars[0].get_facecolor())}, **style)
    artists: list[Any] = [*([] if axes.containers else axes.patches), *axes.collections, *axes.lines]
    for artist in sorted(artists, key=lambda each: each.get_zorder()):
        if artist in axes.lines:
            yield from _line(axes, artist, shapes)
        elif artist in axes.patches:
            yield from _patch(axes, artist, shapes)
        else:
            yield _collection(axes, artist)


def _line(axes: Any, line: Any, shapes: list[dict[str, Any]]) -> Iterator[Trace]:
    stroke = {"color": _colour(line.get_color(), line.get_alpha()), "width": _PIXELS_A_POINT * line.get_linewidth()}
    stroke["dash"] = _DASHES.get(line.get_linestyle(), "solid")
    if line.get_transform() != axes.transData:
        shapes.append(_across(axes, line, line.get_xydata(), type="line", line=stroke))
        return
    mode = ["lines"] * (line.get_linestyle() != "None") + ["markers"] * (line.get_marker() != "None")
    size = _PIXELS_A_POINT * line.get_markersize() * (0.6 if line.get_marker() == "." else 1.0)
    marker = {"color": _colour(line.get_markerfacecolor()), "symbol": _SYMBOLS.get(line.get_marker(), "circle")}
    marker |= {"size": size, "line": {"color": _colour(line.get_markeredgecolor()), "width": 1}}
    if "lines" not in mode and len(line.get_xydata()) > 5000:  # a page draws so many marks too slowly
        raise _Unsupported
    yield _trace(axes, line, line.get_xydata(), mode="+".join(mode), line=stroke | {"simplify": False}, marker=marker)


def _patch(axes: Any, patch: Any, shapes: list[dict[str, Any]]) -> Iterator[Trace]:
    colour = patch.get_facecolor()
    if isinstance(patch, StepPatch):
        heights, edges, _ = patch.get_data()
        bars = np.column_stack([0.5 * (edges[1:] + edges[:-1]), heights])
        yield _trace(axes, patch, bars, type="bar", width=np.diff(edges), marker={"color": _colour(colour)})
        return
    outline = np.vstack(
        [curve(np.linspace(0, 1, 3 * curve.degree)) for curve, _ in patch.get_path().iter_bezier() if curve.degree]
    )
    outline = patch.get_patch_transform().transform(outline)
    if patch.get_transform().contains_branch(axes.transData):
        yield _filled(axes, patch, [outline], colour)
    else:
        shapes.append(_across(axes, patch, outline, type="rect", fillcolor=_colour(colour), line={"width": 0}))


def _colour_scale(artist: Any) -> dict[str, Any]:
    scale = [[share, _colour(artist.cmap(share))] for share in np.linspace(0.0, 1.0, 11).tolist()]
    label = as_written(artist.colorbar.ax.get_ylabel()) if artist.colorbar else ""
    return {"colorscale": scale, "colorbar": {"title": {"text": label, "side": "right"}, "thickness": 14}}


def _coloured_by(artist: Any) -> np.ndarray:
    return np.ma.filled(artist.get_array(), np.nan)


def _collection(axes: Any, artist: Any) -> Trace:
    if isinstance(artist, Quiver):
        tails = np.asarray(artist.get_offsets())
        heads = tails + np.column_stack([artist.U, artist.V]) * np.ptp(axes.get_xlim()) / artist.scale
        stroke = {"color": _colour(np.ravel(artist.get_facecolor())[:4]), "width": 1}
        return _trace(axes, artist, _joined(np.stack([tails, heads], 1)), mode="lines", line=stroke, hoverinfo="skip")
    if isinstance(artist, PathCollection):
        marker: dict[str, Any] = {"size": _PIXELS_A_POINT * float(artist.get_sizes()[0]) ** 0.5 + 1}
        if artist.get_array() is not None:
            marker |= _colour_scale(artist) | dict(zip(("cmin", "cmax"), artist.get_clim(), strict=True))
            marker["color"] = _coloured_by(artist)
        else:
            each = [_colour(colour) for colour in artist.get_facecolor()]
            marker["color"] = each[0] if len(set(each)) == 1 else each
        return _trace(axes, artist, artist.get_offsets(), mode="markers", marker=marker)
    if isinstance(artist, QuadMesh):
        corners, values = np.asarray(artist.get_coordinates()), _coloured_by(artist)
        edges = {"x": _native(axes, corners[0])[0], "y": _native(axes, corners[:, 0])[1]}
        limits = dict(zip(("zmin", "zmax"), artist.get_clim(), strict=True))
        return {"type": "heatmap", "z": _shortened(values), "name": ""} | edges | limits | _colour_scale(artist)
    if isinstance(artist, LineCollection):
        stroke = {
            "color": _colour(artist.get_edgecolor()[0]),
            "width": _PIXELS_A_POINT * np.max(artist.get_linewidth()),
        }
        return _trace(axes, artist, _joined(artist.get_segments()), mode="lines", line=stroke)
    if isinstance(artist, PolyCollection):
        return _filled(axes, artist, [path.vertices for path in artist.get_paths()], artist.get_facecolor()[0])
    raise _Unsupported
