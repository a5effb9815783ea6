"""One self-contained HTML page for a run, or for several side by side."""

import base64
import contextlib
import io
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from PIL import Image

from ...core.errors import InputError
from ..filters import full_names
from ..run import FIGURE_FORMATS, REPORT, Run, figure_name, written_fields
from ..text import format_duration, format_value
from .dispersions import b_plane_panels, point_panels
from .first_release import upgraded
from .fonts import choose_fonts
from .grid import grid_panels
from .launch_window import window_panels
from .levels import Levels, checked_levels
from .live import packing
from .live.figures import live_figure
from .mission import burn_panels, contact_panels, eclipse_panels, iteration_panels, segment_panels
from .monte_carlo import sample_panels
from .optimize import primer_panels, search_panels
from .panels import STATIC, Panel, as_image, table_panel
from .porkchop import porkchop_panels
from .profiles import curve_panels
from .raster import quantities
from .tours import flyby_panels, tour_panels
from .trajectory import path_panels
from .views import view_panels

COMPARISON = "comparison.html"
_MOST_BYTES = 5_800_000  # of a page; beyond it, figures stay pictures
_TEXT_BYTES = 200_000  # of those, kept for the tables and our scripts
_MOST_STATUSES = 50
_COMPARED = ("min", "mean", "std", "p99")
_DRAWING = threading.Lock()  # matplotlib's fonts are shared between threads

_STUDY_VIEWS: dict[str, Callable[[Run, dict[str, Any]], list[Panel]]] = {
    "overview": porkchop_panels,
    "periods": window_panels,
    "tours": tour_panels,
    "cases": grid_panels,
    "samples": point_panels,
    "convergence": sample_panels,
}
"""The panels that a run gets for having each of a study's tables. Those of an optimiser's search come last."""

_DRAWINGS: dict[str, Callable[[Run, str, dict[str, Any]], list[Panel]]] = {
    "b_planes": b_plane_panels,
    "flybys": flyby_panels,
    "burns": burn_panels,
    "trajectory": path_panels,
    "views": view_panels,
    "eclipses": eclipse_panels,
    "contacts": contact_panels,
    "segments": segment_panels,
    "iterations": iteration_panels,
    "curves": curve_panels,
    "primer": primer_panels,
}
"""The ways in which a model may ask for a table to be drawn, in the order of the page."""


def figures_of(run: Run, levels: Levels) -> dict[str, Figure]:
    with _DRAWING:
        figures = {each.title: each.figure for each in _panels(run, _summary(run, levels)) if each.figure}
        for figure in figures.values():
            choose_fonts(figure)
    return figures


def _summary(run: Run, levels: Levels) -> dict[str, Any]:
    """With the levels by their columns. Those without a name are the main quantity's."""
    summary = upgraded(run, run.summary)
    if not levels:
        return summary
    if "overview" not in run.tables:
        raise InputError(f"are for a pork-chop's contours, and {run.store.label} has none. Remove them.", "levels")
    names = [name or summary.get("objective", summary["cost"]) for name in levels]
    columns = full_names(names, quantities(run, summary), "levels")
    return summary | {"levels": dict(zip(columns, map(checked_levels, levels.values()), strict=True))}


def write_report(run: Run, formats: Sequence[str] = (), levels: Levels | None = None) -> str:
    """Write report.html and the figures in plots/, as PNG and in any other `formats`. Returns where the page is."""
    formats = [each.strip().lower() for listed in formats for each in listed.split(",")]
    for form in (form for form in formats if form not in FIGURE_FORMATS):
        raise InputError(f'"{form}" is not known. Choose from: {", ".join(FIGURE_FORMATS)}.', "--format")
    summary = _summary(run, levels or {})
    with _DRAWING, _packing_plotly():
        panels = _panels(run, summary)
        images = [panel.figure and as_image(panel.figure) for panel in panels]
        for panel, image in zip(panels, images, strict=True):
            name = figure_name(panel.title)
            for form in {"png", *formats}:
                if panel.figure and image:
                    run.store.write(f"{name}.{form}", image if form == "png" else as_image(panel.figure, form))
    commonest, total = sorted(summary["statuses"].items(), key=lambda item: -item[1]), sum(summary["statuses"].values())
    statuses = [{"status": name, "cases": f"{count:,}", "share": f"{count / total:.3%}"} for name, count in commonest]
    closing = [table_panel("Cases by status", "", statuses, _MOST_STATUSES), Panel("This run", rows=[_facts(run)])]
    texts = {
        "title": summary["name"],
        "warnings": summary["warnings"],
        "answer": summary["answer"],
        "job": run.job_text,
    }
    return _write(run, REPORT, panels + closing, [*images, None, None], **texts)


def write_comparison(runs: list[Run], levels: Levels | None = None) -> str:
    """Write comparison.html into the first run's folder: the answers in one table, then each run's main plot."""
    summaries = [_summary(run, levels or {}) for run in runs]
    labels = [run.store.label for run in runs]
    fields = _side_by_side(labels, [written_fields(run.job_text) for run in runs])
    differing = [row for row in fields if len({row[label] for label in labels}) > 1]
    panels = [
        Panel("Answers", rows=_side_by_side(labels, [_key_figures(summary) for summary in summaries])),
        Panel("What differs between the jobs", "" if differing else "Nothing.", rows=differing),
    ]
    for run, summary in zip(runs, summaries, strict=True):
        main = next((panel for panel in _panels(run, summary) if panel.figure), Panel(""))
        panels.append(Panel(run.store.label, figure=main.figure, live=main.live, answer=summary["answer"]))
    panels.append(Panel("The runs", rows=_side_by_side(labels, [_facts(run) for run in runs])))
    images = [panel.figure and as_image(panel.figure) for panel in panels]
    warnings = [f"{label}: {text}" for label, each in zip(labels, summaries, strict=True) for text in each["warnings"]]
    return _write(runs[0], COMPARISON, panels, images, title=f"{len(runs)} runs compared", warnings=warnings)


def _panels(run: Run, summary: dict[str, Any]) -> list[Panel]:
    tables = run.tables
    panels = [panel for table, view in _STUDY_VIEWS.items() if table in tables for panel in view(run, summary)]
    for kind, draw in _DRAWINGS.items():
        for table in (table for table, drawing in summary["drawings"].items() if drawing["kind"] == kind):
            panels += draw(run, table, summary)
    return panels + (search_panels(run, summary) if "candidates" in tables else [])


def _key_figures(summary: dict[str, Any]) -> dict[str, Any]:
    best = summary.get("best") or {}
    figures = {name: best[name] for name in summary.get("shown", best) if name in best}
    if "success" in summary:
        least, most = summary["success"].get("range", [summary["success"]["probability"]] * 2)
        figures["probability of success"] = least if least == most else f"{least:.6g} to {most:.6g}"
    for column in summary.get("headline", ()) if "statistics" in summary else ():
        figures |= {f"{name} of {column}": summary["statistics"][column][name] for name in _COMPARED}
    return figures | {f"worst {name}": worst["value"] for name, worst in summary.get("worst", {}).items()}


def _side_by_side(labels: list[str], records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    pairs = list(zip(labels, records, strict=True))
    return [{"": name} | {label: format_value(record.get(name), name) for label, record in pairs} for name in names]


def _facts(run: Run) -> dict[str, Any]:
    manifest = run.manifest
    return {
        "model": manifest["model"],
        "study": manifest["study"],
        "cases": f"{manifest['cases']:,}",
        "wall time": format_duration(sum(each["wall_s"] for each in manifest["runs"])),
        "CPU time": format_duration(sum(each["cpu_s"] for each in manifest["runs"])),
        "workers": max(each["workers"] for each in manifest["runs"]),
        "orbitsweep": manifest["versions"]["orbitsweep"],
        "job hash": manifest["job_hash"][:12],
    }


@contextlib.contextmanager
def _packing_plotly() -> Iterator[None]:
    """On another core, while the figures are drawn."""
    thread = threading.Thread(target=packing.plotly_text)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _for_a_page(png: bytes) -> str:
    """In 256 colours, which takes a third of the room."""
    small = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        small, "png", compress_level=3
    )
    return base64.b64encode(small.getvalue()).decode()


def _live_texts(panels: list[Panel], room: int) -> list[str]:
    """The explorers come first for the room, and then the other figures from the top down."""
    texts = [""] * len(panels)
    for place, panel in sorted(enumerate(panels), key=lambda each: each[1].live is None):
        live = panel.live or (panel.figure and live_figure(panel.figure))
        if live and live is not STATIC and len(text := packing.packed(live)) <= room:
            texts[place], room = text, room - len(text)
    return texts


def _write(run: Run, name: str, panels: list[Panel], images: list[Any], **texts: Any) -> str:
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source, {"format_value": format_value})
    pictures = [_for_a_page(image) if image else "" for image in images]
    live = _live_texts(panels, _MOST_BYTES - _TEXT_BYTES - len(packing.plotly_text()) - sum(map(len, pictures)))
    shown = [each for each in zip(panels, pictures, live, strict=True) if any(each[1:]) or not each[0].live]
    page = template.render(
        panels=shown, plotly=any(live) and packing.plotly_text(), script=packing.own_script(), **texts
    )
    run.store.write(name, page.encode())
    return f"{run.store.label.rstrip('/')}/{name}"
