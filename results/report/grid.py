"""The panels of a grid: lines along one axis, and heat maps over two."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..grid_picture import GridPicture, grid_picture
from ..run import Run
from ..text import format_value
from .fonts import as_written, literal
from .levels import Scale, beyond, even_levels, usual_range
from .live.commands import replaying
from .live.explorers import cloud_panels, map_layer
from .live.packing import Rounded
from .panels import Panel, axis_label, calendar, column_label, in_view, panel_grid, use_calendar

_MOST_LINES = 8
_MOST_ROWS = 60
_MOST_LIVE_VALUES = 700_000
_ROUNDING = 1e-9  # a smaller share of a value is noise


def grid_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if "shape" not in summary:
        return []
    names = [name for name in summary["headline"] if summary["statistics"][name]["count"]]
    shape, inputs = summary["shape"], summary["inputs"]
    shown = list(dict.fromkeys(["case", *summary.get("labels", ()), *inputs, *names, "status"]))
    rows = run.top("cases", _MOST_ROWS).select(shown).to_pylist()
    table = Panel("Cases", f"The first {len(rows)} of {math.prod(shape):,}.", rows=rows)
    if not names:
        return [table]
    about = {name: summary["outputs"].get(name, {}) for name in names}
    if "first_pass" in run.tables:  # the misses of optima are rounding noise
        names = [name for name in names if not about[name].get("residual")] or names
    signs, labels = {k: -1.0 if about[k].get("better") == "more" else 1.0 for k in names}, summary.get("labels", [])
    picture = grid_picture(run, shape, inputs, signs, labels)
    dull = {name: why for name in names if (why := _why_dull(name, picture, summary))}
    names, sample = [name for name in names if name not in dull], picture.sample
    note = f"{len(sample):,} of the {math.prod(shape) - summary['failed']:,} cases that are ok."
    explorer = cloud_panels(
        "Explore the cases", note, sample, [inputs[0], *names, *inputs, *labels], summary, replaying(run)
    )
    return [_picture_panel(run, picture, names, dull, summary), *explorer, table]


def _why_dull(name: str, picture: GridPicture, summary: dict[str, Any]) -> str:
    """Why a picture of this output would show nothing; or no text."""
    entry, unit = summary["statistics"][name], summary["outputs"].get(name, {}).get("unit")
    size = max(abs(entry["min"] or 0.0), abs(entry["max"] or 0.0))
    if entry["count"] < 2:
        return ""
    if (entry["max"] or 0.0) - (entry["min"] or 0.0) <= _ROUNDING * size:
        return f"{name} is {format_value(entry['min'])} throughout"
    alike = [
        each for other, each in summary["statistics"].items() if summary["outputs"].get(other, {}).get("unit") == unit
    ]
    is_least = unit and size < 1e-3 * _ROUNDING * max(abs(each["max"] or 0.0) for each in alike)
    if is_least or (size < 1e-3 * _ROUNDING and (unit or name == "e")):
        return f"{name} is within {size:.2g} of 0, which is rounding"
    values = picture.sample[name].to_numpy()
    for given in summary["inputs"]:
        own = np.array(picture.sample[given])
        if len(own) > 1 and own.dtype.kind == "f" and np.allclose(own, values, rtol=_ROUNDING, atol=_ROUNDING * size):
            return f"{name} equals {given}"
    return ""


def _picture_panel(
    run: Run, picture: GridPicture, names: list[str], dull: dict[str, str], summary: dict[str, Any]
) -> Panel:
    labels, places = list(picture.places), list(picture.places.values())
    is_map = len(places) == 2 and len(places[1]) > _MOST_LINES
    is_whole = math.prod(map(len, places)) == math.prod(summary["shape"])
    others = [name for name in summary["inputs"][: len(summary["shape"])] if name not in labels]
    gains = [name for name in names if summary["outputs"].get(name, {}).get("better") == "more"]
    reduced = f"Each point is the least over {', '.join(others) or 'the cases in its pixel'}"
    reduced += f"; of {', '.join(gains)}, the greatest." if gains else "."
    notes = [f"{reduced} So the plots may show different cases."] * (not is_whole)
    notes += [f"The {summary['failed']:,} cases that are not ok are left blank."] * (summary["failed"] > 0)
    notes += [f"Not drawn: {'; '.join(dull.values())}."] * bool(dull)
    panel = Panel("Heat maps" if is_map else "Lines", " ".join(notes))
    if names:
        views = [in_view(name, abs(summary["statistics"][name]["p50"] or 0.0)) for name in names]
        values = np.array([factor * picture.values[name] for name, (factor, _) in zip(names, views, strict=True)])
        panel.figure = (_heat_maps if is_map else _lines)(places, labels, [name for _, name in views], values)
        if not is_whole:
            panel.figure.suptitle(literal(reduced), fontsize=10, wrap=True)
        if len(summary["inputs"]) > len(summary["shape"]):  # rows that vary several fields do not lie on a line
            for line in (line for axes in panel.figure.axes for line in axes.lines):
                line.set(linestyle="none", marker="o", markersize=4)
        if is_map and is_whole and values.size <= _MOST_LIVE_VALUES:
            panel.live = _live_map(run, picture, names, summary)
    return panel


def _live_map(run: Run, picture: GridPicture, names: list[str], summary: dict[str, Any]) -> dict[str, Any]:
    """Of a grid in which each pixel is one case."""
    axes, orders = {}, []
    for key, (name, places) in zip("xy", picture.places.items(), strict=True):
        is_text = isinstance(places[0], str)
        values = np.arange(len(places), dtype=float) if is_text else places.astype(float)
        orders.append(np.argsort(values))
        axes[key] = {"label": as_written(column_label(summary, name)), "date": name.endswith("_mjd_tdb")}
        axes[key] |= {"values": values[orders[-1]], "words": list(places) if is_text else None}
    is_turned = summary["inputs"].index(next(iter(picture.places))) > summary["inputs"].index(list(picture.places)[1])
    numbers = np.arange(len(orders[0]) * len(orders[1])).reshape(len(orders[0]), -1, order="F" if is_turned else "C")
    layers, ordered = [], np.ix_(*orders)
    for name in names:
        values, is_gain = picture.values[name][ordered], summary["outputs"].get(name, {}).get("better") == "more"
        layers.append(map_layer(summary, name, values, Scale(even_levels(*usual_range(values)), is_gain)))
    live = {"kind": "map", "title": "", "layers": layers, "shown": names[0], "limits": {}, "marks": []}
    return live | axes | {"exact": {"case": Rounded(numbers[ordered].astype(float), 0)}, "command": replaying(run)}


def _along(axis: Any, places: np.ndarray, label: str) -> np.ndarray:
    """Label an axis, and give where its points lie."""
    axis.set_label_text(axis_label(label.removesuffix("_mjd_tdb")))
    if isinstance(places[0], str):
        every = 1 + len(places) // 30
        axis.set_ticks(range(0, len(places), every), [literal(place[:20]) for place in places[::every]])
        axis.set_tick_params(labelrotation=60 * (axis.axis_name == "x" and len(places) > 4))
        return np.arange(len(places))
    return calendar(places) if label.endswith("_mjd_tdb") else places.astype(float)


def _lines(places: list[np.ndarray], labels: list[str], names: list[str], values: np.ndarray) -> Figure:
    figure, axes = panel_grid(len(names))
    for each, name, layer in zip(axes, names, values, strict=True):
        x = _along(each.xaxis, places[0], labels[0])
        order = np.argsort(x)
        for k, line in enumerate(layer.T):
            label = literal(f"{labels[1]} = {format_value(places[1][k])}") if len(places) > 1 else None
            each.plot(x[order], line[order], ".-" if len(x) < 60 else "-", label=label)
        each.set_ylabel(axis_label(name))
        if labels[0].endswith("_mjd_tdb"):
            use_calendar(each.xaxis, 4)
    if len(places) > 1:
        axes[0].legend(fontsize=8)
    return figure


def _heat_maps(places: list[np.ndarray], labels: list[str], names: list[str], values: np.ndarray) -> Figure:
    figure, axes = panel_grid(len(names), 2)
    for each, name, layer in zip(axes, names, values, strict=True):
        x, y = _along(each.xaxis, places[0], labels[0]), _along(each.yaxis, places[1], labels[1])
        shown = layer[np.ix_(np.argsort(x), np.argsort(y))].T
        low, high = usual_range(layer)
        mesh = each.pcolormesh(np.sort(x), np.sort(y), shown, cmap=colormaps["viridis"], vmin=low, vmax=high)
        mesh.set_rasterized(True)
        figure.colorbar(mesh, label=axis_label(name), extend=beyond(layer, low, high))
        for axis, label in zip((each.xaxis, each.yaxis), labels, strict=True):
            if label.endswith("_mjd_tdb"):
                use_calendar(axis, 4)
    return figure
