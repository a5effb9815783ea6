"""One self-contained HTML page for a run, or for several side by side."""

import base64
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2

from ..run import REPORT, Run, written_fields
from ..text import format_duration, format_value
from .dispersions import b_plane_panels, point_panels
from .first_release import upgraded
from .grid import grid_panels
from .launch_window import window_panels
from .mission import burn_panels, contact_panels, eclipse_panels, iteration_panels, segment_panels
from .monte_carlo import sample_panels
from .optimize import primer_panels, search_panels
from .panels import Panel, as_png
from .porkchop import porkchop_panels
from .profiles import curve_panels
from .tours import flyby_panels, tour_panels
from .trajectory import path_panels, view_panels

COMPARISON = "comparison.html"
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


def write_report(run: Run) -> str:
    """Write report.html and plots/*.png, and return where the page is."""
    summary = upgraded(run, run.summary)
    with _DRAWING:
        panels = _panels(run, summary)
        images = [panel.figure and as_png(panel.figure) for panel in panels]
    for panel, image in zip(panels, images, strict=True):
        if image:
            run.store.write(f"plots/{re.sub('[^a-z0-9]+', '-', panel.title.lower()).strip('-')}.png", image)
    commonest, total = sorted(summary["statuses"].items(), key=lambda item: -item[1]), sum(summary["statuses"].values())
    statuses = [{"status": name, "cases": f"{count:,}", "share": f"{count / total:.3%}"} for name, count in commonest]
    closing = [Panel("Cases by status", rows=statuses[:50]), Panel("This run", rows=[_facts(run)])]
    texts = {
        "title": summary["name"],
        "warnings": summary["warnings"],
        "answer": summary["answer"],
        "job": run.job_text,
    }
    return _write(run, REPORT, panels + closing, [*images, None, None], **texts)


def write_comparison(runs: list[Run]) -> str:
    """Write comparison.html into the first run's folder: the answers in one table, then each run's main plot."""
    summaries = [upgraded(run, run.summary) for run in runs]
    labels = [run.store.label for run in runs]
    fields = _side_by_side(labels, [written_fields(run.job_text) for run in runs])
    differing = [row for row in fields if len({row[label] for label in labels}) > 1]
    panels = [
        Panel("Answers", rows=_side_by_side(labels, [_key_figures(summary) for summary in summaries])),
        Panel("What differs between the jobs", "" if differing else "Nothing.", rows=differing),
    ]
    for run, summary in zip(runs, summaries, strict=True):
        figure = next((panel.figure for panel in _panels(run, summary) if panel.figure), None)
        panels.append(Panel(run.store.label, summary["answer"], figure))
    panels.append(Panel("The runs", rows=_side_by_side(labels, [_facts(run) for run in runs])))
    images = [panel.figure and as_png(panel.figure) for panel in panels]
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
    for column in summary.get("headline", ()):
        figures |= {
            f"{name} of {column}": summary["statistics"][column][name] for name in ("min", "mean", "std", "p99")
        }
    return figures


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


def _write(run: Run, name: str, panels: list[Panel], images: list[Any], **texts: Any) -> str:
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source, {"format_value": format_value})
    encoded = [image and base64.b64encode(image).decode() for image in images]
    page = template.render(panels=zip(panels, encoded, strict=True), **texts)
    run.store.write(name, page.encode())
    return f"{run.store.label.rstrip('/')}/{name}"
