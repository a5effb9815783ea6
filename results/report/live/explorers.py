"""What the page needs for a map with limits to slide, for rows to brush, and for a trajectory to turn."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..fonts import as_written
from ..levels import Scale
from ..panels import Panel, column_label
from .commands import Command
from .packing import Rounded, rounded

_MOST_DIMENSIONS, _MOST_PATH_POINTS = 12, 20_000
_BRUSH = "Drag over the points, or along an axis below, to pick out rows in both. Click a point to run it alone."


def map_layer(summary: dict[str, Any], name: str, values: np.ndarray, scale: Scale) -> dict[str, Any]:
    label = as_written(column_label(summary, name))
    return {"name": name, "label": label, "values": rounded(values)} | scale._asdict()


def cloud_panels(
    title: str,
    note: str,
    rows: pa.Table,
    names: list[str],
    summary: dict[str, Any],
    command: Command | None,
    group: str | None = None,
) -> list[Panel]:
    """Linked scatter and parallel coordinates. The scatter starts with the first two `names`; `group` colours it."""
    needed = [each["column"] for each in command or () if isinstance(each, dict)]
    columns = [_column(rows, name, summary) for name in dict.fromkeys(names + needed) if name in rows.column_names]
    varied = [each["name"] for each in columns if each["name"] in names and _varies(each["values"])]
    if len(varied) < 2:
        return []
    live = {"kind": "cloud", "columns": columns, "dimensions": varied, "parallel": _MOST_DIMENSIONS}
    live |= {"command": command, "group": _column(rows, group, summary) if group else None}
    return [Panel(title, f"{note} {_BRUSH}".strip(), live=live)]


def _varies(values: np.ndarray) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1


def _column(rows: pa.Table, name: str, summary: dict[str, Any]) -> dict[str, Any]:
    about = {"name": name, "label": as_written(column_label(summary, name)), "date": name.endswith("_mjd_tdb")}
    if pa.types.is_floating(kind := rows[name].type) or pa.types.is_integer(kind):
        return about | {"values": np.array(rows[name], float)}
    words = [str(each)[:80] for each in rows[name].to_pylist()]
    codes = {word: code for code, word in enumerate(dict.fromkeys(words))}
    return about | {"values": np.array([codes[word] for word in words], float), "words": list(codes)}


def orbit_panel(
    paths: list[tuple[str, np.ndarray]], marks: list[tuple[str, np.ndarray]], radius: float, axes: str
) -> Panel:
    """Each path is a name and points (n, 4): x, y, z and the date. So is each set of marks."""
    every = 1 + sum(len(points) for _, points in paths) // _MOST_PATH_POINTS

    def described(name: str, points: np.ndarray, every: int = 1) -> dict[str, Any]:
        kept = points[np.unique([*range(0, len(points), every), len(points) - 1])]
        return {"name": name, "places": kept[:, :3].astype(np.float32), "dates": Rounded(kept[:, 3], 6)}

    live = {"kind": "orbit", "radius": radius, "axes": axes, "paths": [described(*each, every) for each in paths]}
    live["marks"] = [described(*each) for each in marks if len(each[1])]
    return Panel("In three dimensions", "Drag to turn it. Dates are TDB.", live=live)
