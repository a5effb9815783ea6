"""The pork-chop plot."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, patheffects, ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..run import Run
from .panels import Panel, calendar, literal, new_figure, output_label, use_calendar
from .raster import Raster, read_raster

_MINIMA = {"type_1": "Type I", "type_2": "Type II", "multi_revolution": "Multi-revolution"}
_CONTOUR_STYLES = (("#c1121f", "solid"), ("#0b3fd1", "dashed"))
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_ROUND = np.array([1, 1.2, 1.4, 1.6, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9])


def porkchop_panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    if not summary.get("minima"):
        return []
    cost, raster = summary["cost"], read_raster(run, summary)
    minima = {_MINIMA[name]: row for name, row in summary["minima"].items()}
    note = "Where the grid is finer than the picture, each pixel shows its cheapest cell. Dates are TDB."
    if min(raster.depart.shape) < 2:
        panels = [Panel("Cost along the grid", note, _line_figure(raster, cost, output_label(summary, cost)))]
    else:
        chart = Chart(raster, cost, summary["title"], summary)
        chart.draw_overlays()
        chart.mark(minima)
        panels = [Panel("Pork-chop", note, chart.finish())]
        for name in (name for name in summary["picture"]["maps"] if name != cost):
            other = Chart(raster, name, summary["title"], summary)
            other.mark(minima)
            panels.append(Panel(output_label(summary, name, with_unit=False), figure=other.finish()))
    skipped = ("status", "arrive_mjd_tdb", "type")
    rows = [{"minimum": name} | {k: v for k, v in row.items() if k not in skipped} for name, row in minima.items()]
    return [panels[0], Panel("Minima", rows=rows), *panels[1:]]


def useful_levels(values: np.ndarray, reach: float = 5.0, count: int = 12) -> np.ndarray:
    """Round levels from the least value up to a few times it, closer together at the bottom."""
    finite = values[np.isfinite(values)]
    low = max(finite.min(), 1e-4 * np.median(finite), 1e-12)
    high = max(min(max(reach * low, np.percentile(finite, 15)), finite.max()), low * (1 + 1e-6))
    if high < 2.0 * low:
        return np.asarray(ticker.MaxNLocator(count).tick_values(low, high))
    ladder = np.concatenate([_ROUND * 10.0**k for k in range(int(np.log10(low)) - 1, int(np.log10(high)) + 2)])
    rungs = ladder[np.searchsorted(ladder, low, "right") - 1 : np.searchsorted(ladder, high) + 1]
    return np.unique([*rungs[:: max(1, round(len(rungs) / count))], rungs[-1]])


def _around(places: np.ndarray, useful: np.ndarray) -> tuple[float, float]:
    low, high = places[useful].min(), places[useful].max()
    margin = 0.05 * (high - low) or np.inf
    return max(low - margin, places.min()), min(high + margin, places.max())


class Chart:
    """Filled contours of one layer. Arrival dates run upwards, unless the grid would be a thin diagonal band."""

    def __init__(self, raster: Raster, layer: str, title: str, summary: dict[str, Any]) -> None:
        self.summary, self._contours = summary, summary["picture"]["contours"]
        self.raster, self.values = raster, raster.layers[layer]
        self.figure, (self.axes,) = new_figure(height=8.5)
        self.by_date = raster.by_arrival or (
            bool(self._contours) and np.ptp(raster.depart) < 2.0 * np.ptp(raster.flight_time)
        )
        self._per_day = 24.0 if raster.flight_time.max() <= 5.0 else 1.0
        self.x, self.y = self.place(raster.depart, raster.flight_time)
        self.legend: list[Any] = []
        levels = useful_levels(self.values, summary["picture"]["maps"][layer])
        self.useful = self.values <= levels[-1]
        shades = colors.ListedColormap(0.3 + 0.7 * colormaps["viridis"](np.linspace(0.15, 1, 256))[:, :3])
        filled = self.axes.contourf(
            self.x, self.y, self.values, levels, cmap=shades, norm=colors.BoundaryNorm(levels, 256)
        )
        self.figure.colorbar(
            filled, label=output_label(summary, layer), ticks=levels, format="%g", pad=0.015, aspect=35
        )
        self._lines(self.values, levels[1:], output_label(summary, layer), "#1a1a1a", "solid", "%g")
        self.axes.set_title(literal(title))
        if self.useful.any():
            self.axes.set(xlim=_around(self.x, self.useful), ylim=_around(self.y, self.useful))

    def place(self, depart: Any, flight_time: Any) -> tuple[Any, Any]:
        return calendar(depart), calendar(depart + flight_time) if self.by_date else flight_time * self._per_day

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
        for (name, fixed), (color, style) in zip(self._contours.items(), _CONTOUR_STYLES, strict=False):
            values = np.where(self.useful, self.raster.layers[name], np.nan)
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
            self.legend += self.axes.plot(*point, marker, label=f"{name} minimum: {value}", clip_on=False, **style)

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
