"""The panels of a grid: lines along one axis, and heat maps over two."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..filters import compute
from ..run import Run
from ..text import format_value
from .panels import Panel, axis_label, calendar, literal, panel_grid, use_calendar

_PIXELS = 400
_MOST_LINES = 8
_MOST_ROWS = 60


def grid_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if "shape" not in summary:
        return []
    names = [name for name in summary["headline"] if summary["statistics"][name]["count"]]
    shape, inputs = summary["shape"], summary["inputs"]
    rows = (
        run.top("cases", _MOST_ROWS)
        .select(list(dict.fromkeys(["case", *summary.get("labels", ()), *inputs, *names, "status"])))
        .to_pylist()
    )
    panels = [Panel("Cases", f"The first {len(rows)} of {summary['cases']:,}.", rows=rows)]
    if names:
        about = {name: summary["outputs"].get(name, {}) for name in names}
        if "first_pass" in run.tables:  # the misses of optima are rounding noise
            names = [name for name in names if not about[name].get("residual")] or names
        signs = {name: -1.0 if about[name].get("better") == "more" else 1.0 for name in names}
        chosen = sorted(range(len(shape)), key=lambda axis: -shape[axis])[:2]
        places, values = _best_by_pixel(run, shape, chosen, [inputs[axis] for axis in chosen], signs)
        labels = [inputs[axis] for axis in chosen]
        reduced = values[0].size < summary["cases"]
        note = "Each point is the best over the other axes and its pixel: the least, unless more is better. " * reduced
        note += "Cases that are not ok are left blank." * (summary["failed"] > 0)
        is_map = len(chosen) == 2 and shape[chosen[1]] > _MOST_LINES
        figure = (_heat_maps if is_map else _lines)(places, labels, names, values)
        panels.insert(0, Panel("Heat maps" if is_map else "Lines", note, figure))
    return panels


def _best_by_pixel(
    run: Run, shape: list[int], axes: list[int], inputs: list[str], signs: dict[str, float]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The inputs along each of the axes, and each output (names, first axis, second axis or 1)."""
    sizes = [min(shape[axis], _PIXELS) for axis in axes]
    places = [np.empty(size, object) for size in sizes]
    values = np.full((len(signs), math.prod(sizes)), np.nan)
    reduce = functools.partial(_least_by_pixel, shape, dict(zip(axes, inputs, strict=True)), signs)
    for along, pixels, least in run.map_parts(
        "cases", reduce, list(dict.fromkeys(["case", *inputs, *signs, "status"]))
    ):
        values[:, pixels] = np.fmin(values[:, pixels], least)
        for place, found in zip(places, along, strict=True):
            for pixel in (pixel for pixel in found if place[pixel] is None):
                place[pixel] = found[pixel]
    return places, values.reshape(len(signs), sizes[0], -1) * np.reshape(list(signs.values()), (-1, 1, 1))


def _least_by_pixel(
    shape: list[int], inputs: dict[int, str], signs: dict[str, float], cases: Iterator[pa.Table]
) -> tuple[list[dict[int, Any]], np.ndarray, np.ndarray]:
    """Of some parts: each axis's first input in each pixel, the pixels that they reach, and the least values there."""
    sizes = [min(shape[axis], _PIXELS) for axis in inputs]
    places, values = [dict[int, Any]() for _ in sizes], np.full((len(signs), math.prod(sizes)), np.nan)
    for batch in cases:
        index = np.unravel_index(batch["case"].to_numpy(), shape)
        pixels = [index[axis] * size // shape[axis] for axis, size in zip(inputs, sizes, strict=True)]
        for place, pixel, name in zip(places, pixels, inputs.values(), strict=True):
            distinct, first = np.unique(pixel, return_index=True)
            place |= dict(zip(distinct.tolist(), batch[name].take(pa.array(first)).to_pylist(), strict=True)) | place
        flat, ok = np.asarray(np.ravel_multi_index(pixels, sizes)), compute.equal(batch["status"], "ok").to_numpy()
        for layer, (name, sign) in zip(values, signs.items(), strict=True):
            np.fmin.at(layer, flat[ok], sign * batch[name].to_numpy()[ok])
    reached = np.flatnonzero(~np.isnan(values).all(axis=0))
    return places, reached, values[:, reached]


def _along(axis: Any, places: np.ndarray, label: str) -> np.ndarray:
    """Label an axis, and give where its points lie."""
    axis.set_label_text(axis_label(label.removesuffix("_mjd_tdb")))
    if isinstance(places[0], str):
        axis.set_ticks(range(len(places)), [literal(place[:20]) for place in places])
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
        low, usual = np.nanmin(layer), np.nanpercentile(layer, 75)
        top = min(np.nanmax(layer), usual + (usual - low)) if usual > low else None  # so that a spike hides no valley
        mesh = each.pcolormesh(np.sort(x), np.sort(y), shown, cmap=colormaps["viridis"], vmax=top)
        figure.colorbar(mesh, label=axis_label(name), extend="max" if top and top < np.nanmax(layer) else "neither")
        for axis, label in zip((each.xaxis, each.yaxis), labels, strict=True):
            if label.endswith("_mjd_tdb"):
                use_calendar(axis, 4)
    return figure
