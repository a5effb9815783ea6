"""The pictures of a trajectory in rotating frames."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle

from ...core.bodies import AU, MOON, Body
from ...core.frames.rotating import ROTATING, libration_point
from ..run import Run
from .panels import Panel, new_figure
from .trajectory import stretches, thinned_rows

_LUNAR_DISTANCE = 384_400.0  # km, on average


def view_panels(run: Run, table: str, summary: dict[str, Any]) -> list[Panel]:
    panels, (paths, dots) = [], thinned_rows(run, table)
    for frame, path in paths.groupby("frame"):
        figure, axes = new_figure(1, 2, 4.8)
        points = path[["x_km", "y_km", "z_km"]].to_numpy()
        bodies = _bodies_in_view(str(frame), points)
        for each, upward in zip(axes, (1, 2), strict=True):
            for rows in stretches(path, "segment"):
                each.plot(points[rows, 0], points[rows, upward], linewidth=1.2, **dots)
            for body, place in bodies:
                where = place[0], place[upward]
                each.add_patch(Circle(where, body.radius, color="#9aa3ad", zorder=0))
                each.plot(*where, "o", color="#9aa3ad", markersize=5, zorder=1)
                each.annotate(body.name.title(), where, (6, 6), textcoords="offset points", fontsize=9)
            each.plot(0, 0, "k+", markersize=10)
            each.set(xlabel="x (km)", ylabel=f"{'xyz'[upward]} (km)")
            each.set_aspect("equal", "datalim")
        note = "The cross marks the frame's origin." + " The bodies are drawn at their mean distance." * bool(bodies)
        panels.append(Panel(f"In the {frame} frame", note, figure))
    return panels


def _bodies_in_view(frame: str, points: np.ndarray) -> list[tuple[Body, np.ndarray]]:
    """Those of the pair that are near enough to the flight not to shrink its picture much."""
    larger, smaller, point = ROTATING[frame]
    distance = _LUNAR_DISTANCE if smaller == MOON else AU
    origin = np.append(libration_point(smaller.mu / (larger.mu + smaller.mu), point), 0.0)
    places = (larger, -distance * origin), (smaller, distance * (np.array([1.0, 0.0, 0.0]) - origin))
    reach = 3.0 * np.ptp(points, axis=0).max()
    return [(body, place) for body, place in places if np.linalg.norm(points - place, axis=1).min() < reach]
