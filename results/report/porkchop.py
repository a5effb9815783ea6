"""The pork-chop plot."""

import math
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps, colors, patheffects, ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.lib.stride_tricks import sliding_window_view

from ..run import Run
from .fonts import literal
from .levels import Scale, even_levels, useful_levels, usual_range
from .live.commands import one_transfer
from .live.explorers import map_layer
from .live.packing import Rounded
from .panels import STATIC, Panel, calendar, new_figure, output_label, use_calendar
from .raster import ANGLE, BARRED, DEPART, FEASIBLE, FLIGHT_TIME, TYPE, Raster, quantities, read_raster

_MINIMA = {"type_1": "Type I", "type_2": "Type II", "multi_revolution": "Multi-revolution"}
_CONTOUR_STYLES = (("#c1121f", "solid"), ("#0b3fd1", "dashed"))
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_MOST_LIVE_VALUES, _MOST_PIXELS = 1_300_000, 500
_SMOOTHED = 6  # points on each side
_EXCLUDED = (1.0, 1.0, 1.0, 0.68)
LIVE_NOTE = "Hover for a cell's values, drag to zoom, and click a cell to run it alone. Dates are TDB."


def porkchop_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if not summary.get("minima"):
        return []
    cost, raster = summary["cost"], read_raster(run, summary)
    minima = {_MINIMA[name]: row for name, row in summary["minima"].items()}
    note = "Where the grid is finer than the picture, each pixel shows its cheapest cell."
    if min(raster.depart.shape) < 2:
        figure = _line_figure(raster, cost, output_label(summary, cost))
        panels = [Panel("Cost along the grid", f"{note} Dates are TDB.", figure)]
    else:
        chart = Chart(raster, cost, summary["title"], summary)
        chart.draw_overlays()
        chart.mark(minima)
        marks = [(f"{name} minimum", [row[DEPART]], [row[FLIGHT_TIME]]) for name, row in minima.items()]
        panels = [Panel("Pork-chop", f"{LIVE_NOTE} {note}", chart.finish(), live=live_map(run, chart, marks))]
        for name in (name for name in summary["picture"]["maps"] if name != cost):
            other = Chart(raster, name, summary["title"], summary)
            other.mark(minima)
            title = output_label(summary, name, with_unit=False)
            panels.append(Panel(title, figure=other.finish(), live=STATIC))
    skipped = ("status", "arrive_mjd_tdb", "type")
    rows = [{"minimum": name} | {k: v for k, v in row.items() if k not in skipped} for name, row in minima.items()]
    return [panels[0], Panel("Minima", rows=rows), *panels[1:]]


def scale_of(raster: Raster, name: str, summary: dict[str, Any]) -> Scale:
    """The levels suit the cheap part of the grid, and a mass starts from its greatest."""
    values, better = raster.layers[name], summary["outputs"].get(name, {}).get("better")
    reach, given = summary["picture"]["maps"].get(name), summary.get("levels", {}).get(name)
    if given is not None:
        return Scale(given, better == "more", bool(reach or better))
    if not np.isfinite(values).any():
        return Scale(np.array([0.0, 1.0]))
    if reach or better == "less":
        return Scale(useful_levels(values, reach or 3.0), False, True)
    if better == "more" and (most := np.nanmax(values)) > 0:
        return Scale(even_levels(max(0.3 * most, np.nanmin(values)), most), True, True)
    return Scale(even_levels(*usual_range(values)))


def live_map(run: Run, chart: "Chart", marks: list[tuple[str, Any, Any]]) -> dict[str, Any]:
    """Each set of marks has a name, departures and flight times."""
    whole, summary, names = chart.raster, chart.summary, quantities(run, chart.summary)
    known = np.isfinite(whole.layers[DEPART]).sum()
    raster = whole.coarsened(math.ceil((known * (len(names) + 2) / _MOST_LIVE_VALUES) ** 0.5))
    ridge = _ridge(whole)
    upward = (raster.arrive if raster.by_arrival else raster.flight_time)[0]
    return {
        "kind": "map",
        "title": chart.title,
        "x": {"label": "Departure date", "date": True, "values": raster.depart[:, 0]},
        "y": {
            "label": "Arrival date" if raster.by_arrival else "Flight time (d)",
            "date": raster.by_arrival,
            "values": upward,
        },
        "layers": [map_layer(summary, name, raster.layers[name], scale_of(whole, name, summary)) for name in names],
        "shown": chart.layer,
        "contoured": True,
        "exact": {name: Rounded(raster.layers[name], 9) for name in (DEPART, FLIGHT_TIME)}
        | {TYPE: Rounded(raster.layers[TYPE], 0)},
        "is_reduced": raster.depart.size < whole.depart.size or max(whole.depart.shape) >= _MOST_PIXELS,
        "limits": {k: ends for k, ends in summary.get("limits", {}).items() if None in ends or ends[0] <= ends[1]},
        "barred": _barred(raster, summary),
        "ridge": [ridge[0], ridge[1] + ridge[0] * whole.by_arrival],
        "marks": [
            {"name": name, "x": np.array(x), "y": np.add(y, np.multiply(x, raster.by_arrival))} for name, x, y in marks
        ],
        "command": one_transfer(run, summary),
    }


def _barred(raster: Raster, summary: dict[str, Any]) -> Rounded | None:
    """1 where a cell is excluded by something that has no slider: a rule, or a limit on a date."""
    if BARRED not in raster.layers:
        return None
    barred, depart = raster.layers[BARRED] == 1, raster.layers[DEPART]
    for name, dates in ((DEPART, depart), ("arrive_mjd_tdb", depart + raster.layers[FLIGHT_TIME])):
        low, high = summary["limits"].get(name, (None, None))
        barred |= (dates < (low or -np.inf) - 1e-9) | (dates > (high or np.inf) + 1e-9)
    return Rounded(barred.astype(float), 0)


def _ridge(raster: Raster) -> np.ndarray:
    """The departures and flight times of transfers through 180 degrees, as (2, n) with NaN between the lines."""
    if ANGLE not in raster.layers or min(raster.depart.shape) < 2:
        return np.empty((2, 0))
    angle = raster.layers[ANGLE] % 360.0 - 180.0
    near = np.ma.masked_where(~(np.abs(angle) < 60.0), angle)  # and not where it wraps round
    lines: Any = contour_generator(raster.depart, raster.flight_time, near, line_type="Separate").lines(0.0)
    smooth = (  # since the angle jumps there, and so places the line only to within a cell
        sliding_window_view(
            np.pad(line, [(_SMOOTHED, _SMOOTHED), (0, 0)], "reflect", reflect_type="odd"), 2 * _SMOOTHED + 1, 0
        ).mean(axis=2)
        for line in lines
    )
    return np.vstack([np.empty((0, 2)), *(piece for line in smooth for piece in (line, [np.nan] * 2))]).T


def _around(places: np.ndarray, useful: np.ndarray) -> tuple[float, float]:
    low, high = places[useful].min(), places[useful].max()
    margin = 0.05 * (high - low) or np.inf
    return max(low - margin, places.min()), min(high + margin, places.max())


class Chart:
    """Filled contours of one layer. Arrival dates run upwards, unless the grid would be a thin diagonal band."""

    def __init__(self, raster: Raster, layer: str, title: str, summary: dict[str, Any]) -> None:
        self.summary, self._contours = summary, summary["picture"]["contours"]
        self.raster, self.layer, self.title, self.values = raster, layer, title, raster.layers[layer]
        self.figure, (self.axes,) = new_figure(height=8.5)
        self.by_date = raster.by_arrival or (
            bool(self._contours) and np.ptp(raster.depart) < 2.0 * np.ptp(raster.flight_time)
        )
        self._per_day = 24.0 if raster.flight_time.max() <= 5.0 else 1.0
        self.x, self.y = self.place(raster.depart, raster.flight_time)
        self.legend: list[Any] = []
        levels, is_gain, _ = scale_of(raster, layer, summary)
        self.useful = self.values >= levels[0] if is_gain else self.values <= levels[-1]
        palette = 0.3 + 0.7 * colormaps["viridis"](np.linspace(0.15, 1, 256))[:: -1 if is_gain else 1, :3]
        has_better = (self.values > levels[-1] if is_gain else self.values < levels[0]).any()
        extend = ("max" if is_gain else "min") if has_better else "neither"
        shades = {"cmap": colors.ListedColormap(palette), "norm": colors.BoundaryNorm(levels, 256, extend=extend)}
        filled = self.axes.contourf(self.x, self.y, self.values, levels, extend=extend, **shades)
        label = output_label(summary, layer)
        self.figure.colorbar(filled, label=label, ticks=levels, format="%g", pad=0.015, aspect=35)
        self._lines(self.values, levels, label, "#1a1a1a", "solid", "%g")
        self._draw_ridge()
        self.axes.set_title(literal(title))
        if self.useful.any():
            self.axes.set(xlim=_around(self.x, self.useful), ylim=_around(self.y, self.useful))

    def place(self, depart: Any, flight_time: Any) -> tuple[Any, Any]:
        return calendar(depart), calendar(depart + flight_time) if self.by_date else flight_time * self._per_day

    def _draw_ridge(self) -> None:
        """It is narrower than a cell, so its contours would be a string of beads. A band covers them."""
        if (ridge := _ridge(self.raster)).size:
            x, y = self.place(ridge[0], ridge[1])
            edged = [patheffects.withStroke(linewidth=6.5, foreground="#555555")]
            style = {"color": "white", "linewidth": 5, "path_effects": edged, "zorder": 2.5}
            self.legend += self.axes.plot(x, y, label="180° transfers", scalex=False, scaley=False, **style)

    def mask_excluded(self) -> None:
        feasible = self.raster.layers.get(FEASIBLE)
        if feasible is not None and (self.useful & (feasible == 0)).any():
            self.axes.contourf(self.x, self.y, feasible, [-1.0, 0.5], colors=[_EXCLUDED], zorder=2.6)
            self.axes.contour(self.x, self.y, feasible, [0.5], colors="black", linewidths=1.4, zorder=2.7)
            self.legend.append(Patch(facecolor="#e3eef0", edgecolor="black", label="Pale: outside the limits"))

    def _lines(
        self, values: np.ndarray, levels: Any, label: str, color: str, style: Any, form: str, at: float | None = None
    ) -> None:
        if not np.isfinite(values).any():
            return
        lines = self.axes.contour(self.x, self.y, values, levels, colors=color, linewidths=0.7, linestyles=style)
        if sum(map(len, lines.allsegs)) < 300:  # more labels than this would hide the picture
            starts = at and [path[int(at * len(path))] for level in lines.allsegs for path in level if len(path)]
            for text in self.axes.clabel(lines, fmt=form, fontsize=8, inline=False, manual=starts or False):
                text.set_path_effects(_HALO)
        self.legend.append(Line2D([], [], color=color, linestyle=style, linewidth=1, label=label))

    def draw_overlays(self) -> None:
        contours = {name: fixed for name, fixed in self._contours.items() if name != self.layer}
        for (name, fixed), (color, style) in zip(contours.items(), _CONTOUR_STYLES, strict=False):
            values = np.where(self.useful, self.raster.layers[name], np.nan)
            if not np.isfinite(values).any():
                continue
            fixed = list(self.summary.get("levels", {}).get(name, fixed or ()))
            unit = self.summary["outputs"][name]["unit"]
            form = "%g°" if unit == "deg" else f"%g {unit}"
            self._lines(
                values, fixed or useful_levels(values, 2.5, 5)[1:], output_label(self.summary, name), color, style, form
            )
        if self.by_date:
            times = self.raster.flight_time * self._per_day
            levels = np.asarray(ticker.MaxNLocator(9).tick_values(max(times.min(), 0), times.max()))
            self._lines(times, levels[levels > 0], "Flight time", "#666666", "dotted", f"%g {self._time_unit}", 0.05)

    @property
    def _time_unit(self) -> str:
        return "d" if self._per_day == 1.0 else "h"

    def mark(self, minima: dict[str, dict[str, Any]]) -> None:
        cost = self.summary["cost"]
        for (name, row), marker in zip(minima.items(), "*PX", strict=False):
            style = {"color": "white", "markeredgecolor": "black", "markersize": 15 if marker == "*" else 10}
            value = f"{self.summary['outputs'][cost]['label']} {row[cost]:.5g}"
            point = self.place(row["depart_mjd_tdb"], row["flight_time_d"])
            self.legend += self.axes.plot(
                *point, marker, label=f"{name} minimum: {value}", clip_on=False, zorder=4, **style
            )

    def _thin_labels(self) -> None:
        """Of contour labels that would overlap, keep the one drawn first."""
        kept = np.empty((0, 2))
        for text in list(self.axes.texts):
            place = self.axes.transLimits.transform(text.get_position())
            if (np.abs(kept - place) < (0.04, 0.022)).all(axis=1).any() or not (np.abs(place - 0.5) < 0.49).all():
                text.set_visible(False)
            else:
                kept = np.vstack([kept, place])

    def finish(self) -> Figure:
        self.axes.set_xlabel("Departure date")
        self.axes.set_ylabel("Arrival date" if self.by_date else f"Flight time ({self._time_unit})")
        self._thin_labels()
        use_calendar(self.axes.xaxis)
        if self.by_date:
            use_calendar(self.axes.yaxis)
        self.figure.legend(handles=self.legend, loc="outside lower center", ncols=3, frameon=False)
        return self.figure


def _line_figure(raster: Raster, cost: str, label: str) -> Figure:
    figure, (axes,) = new_figure()
    by_departure = raster.depart.shape[0] > 1
    along = calendar(raster.depart) if by_departure else raster.flight_time
    axes.semilogy(along.ravel(), raster.layers[cost].ravel(), ".-")
    axes.set(xlabel="Departure date" if by_departure else "Flight time (d)", ylabel=label)
    if by_departure:
        use_calendar(axes.xaxis)
    return figure
