"""The pieces of a report, and what all its plots share."""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import dates as mdates
from matplotlib import rc_context
from matplotlib.figure import Figure

from .fonts import choose_fonts, literal

ACCENT, BLUE = "#d9480f", "#2a6f97"
STATIC = {"kind": "static"}
"""The `live` of a figure that stays a picture, since another panel explores the same data."""

_MJD_OF_1970 = 40587.0
_UNITS = {
    "_mjd_tdb": "MJD TDB",
    "_km2_s2": "km²/s²",
    "_m2_kg": "m²/kg",
    "_kg_m3": "kg/m³",
    "_m2": "m²",
    "_km_s": "km/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    "_deg_s": "deg/s",
}
_UNITS |= {"_km3_s2": "km³/s²", "_km_s_km": "km/s/km", "_kg_m2": "kg m²", "_n_m": "N m", "_n": "N", "_pa": "Pa"}
_UNITS |= {"_km2_s": "km²/s", "_m2_s": "m²/s", "_kg_s": "kg/s", "_rad_s": "rad/s", "_per_s": "1/s"}  # users' own
_UNITS |= {f"_{unit}": unit for unit in ("km", "m", "kg", "deg", "yr", "d", "h", "s")}


@dataclass
class Panel:
    """A heading with any of a note, a plot and a table. The page shows `live`, if there is one, for the plot."""

    title: str
    note: str = ""
    figure: Figure | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    live: dict[str, Any] | None = None
    answer: str = ""  # text whose columns must stay aligned


def table_panel(title: str, note: str, rows: list[dict[str, Any]], most: int) -> Panel:
    """The first rows of a table. If it is given more than the `most`, it says that it is cut short."""
    cut = f"Only the first {most:,} rows are shown; the run's tables have the rest." * (len(rows) > most)
    return Panel(title, f"{note} {cut}".strip(), rows=rows[:most])


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it without pyplot."""
        return as_image(self)


def new_figure(rows: int = 1, columns: int = 1, height: float = 5.0, **options: Any) -> tuple[Figure, Any]:
    """A figure that needs no display, and a flat array of its axes."""
    figure = _Figure(figsize=(11.0, height), layout="constrained")
    axes: Any = figure.subplots(rows, columns, squeeze=False, **options)
    for each in axes.flat:
        each.grid(alpha=0.25, linewidth=0.5)
    return figure, axes.ravel()


def panel_grid(count: int, most_columns: int = 3) -> tuple[Figure, Any]:
    """A figure with this many small plots."""
    columns = min(count, 2 if count == 4 else most_columns)
    rows = -(-count // columns)
    figure, axes = new_figure(rows, columns, rows * (3.1 if columns == 3 else 4.0))
    for unused in axes[count:]:
        unused.remove()
    for each in axes[:count]:
        each.locator_params(nbins=4)
        each.ticklabel_format(scilimits=(-4, 5))
    return figure, axes[:count]


def _unit_ending(column: str) -> str:
    return max((ending for ending in _UNITS if column.endswith(ending)), key=len, default="")


def axis_label(column: str) -> str:
    """A column's name in words, with its unit in brackets."""
    ending = _unit_ending(column)
    return literal(column.removesuffix(ending).removeprefix("segments.").replace("_", " ")) + (
        f" ({_UNITS[ending]})" if ending else ""
    )


def output_label(summary: dict[str, Any], column: str, with_unit: bool = True) -> str:
    """An output as its model words it, with its unit in brackets."""
    about = summary["outputs"][column]
    unit = about["unit"].replace("^2", "²") * with_unit
    return literal(about["label"][:1].upper() + about["label"][1:]) + f" ({unit})" * bool(unit)


def column_label(summary: dict[str, Any], column: str) -> str:
    """Of an output or of an input."""
    if column.endswith("_mjd_tdb"):
        return axis_label(column.removesuffix("_mjd_tdb")) + " (TDB)"
    is_worded = summary["outputs"].get(column, {}).get("label", column).replace(" ", "_") not in column
    return output_label(summary, column) if is_worded else axis_label(column)


def in_view(column: str, size: float) -> tuple[float, str]:
    """A factor and a name for a column whose values are about this large: a long time is not shown in seconds."""
    is_seconds = _unit_ending(column) == "_s"
    for unit, seconds in (("d", 86400.0), ("h", 3600.0)):
        if is_seconds and size > 3.0 * seconds:
            return 1.0 / seconds, f"{column.removesuffix('_s')}_{unit}"
    return 1.0, column


def drawn_table(summary: dict[str, Any], kind: str) -> str | None:
    """The model's table of this kind, if it has one."""
    return next((table for table, drawing in summary["drawings"].items() if drawing["kind"] == kind), None)


def time_scale(seconds: float) -> tuple[float, str]:
    """The seconds in a unit that suits this span, and the axis's label."""
    return (60.0, "Time (min)") if seconds < 1e4 else (3600.0, "Time (h)") if seconds < 3e5 else (86400.0, "Time (d)")


def calendar(mjd: Any) -> np.ndarray:
    """Dates as matplotlib counts them."""
    return np.asarray(mjd, dtype=float) - _MJD_OF_1970 + mdates.date2num(np.datetime64("1970-01-01"))


def use_calendar(axis: Any, most_ticks: int = 9) -> None:
    """Label an axis of `calendar` values, once its limits are set."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(mdates.AutoDateLocator(minticks=most_ticks // 2, maxticks=most_ticks + 1))
    axis.set_major_formatter(mdates.DateFormatter("%Y-%m-%d" if high - low > 6 else "%Y-%m-%d\n%H:%M"))


def as_image(figure: Figure, form: str = "png") -> bytes:
    """In an SVG or a PDF, text stays text."""
    image = io.BytesIO()
    choose_fonts(figure)
    options: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
    options["agg.path.chunksize"] = 5000  # or a line that crosses itself often overflows the renderer
    with rc_context(options):
        figure.savefig(image, format=form, dpi=110 if form == "png" else 300)
    return image.getvalue()
