"""A pork-chop at the resolution of a picture: the cheapest cell of each type in each pixel."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ....core import transfers
from ....core.reductions import least_in_groups
from ....results.parts import make_table
from ...arcs import ArcModel, Arcs
from ...schema.axes import Axis
from .date_grid import DateGrid

PIXELS = 500


def _pixels(axis: Axis, points: range) -> np.ndarray:
    return np.arange(points.start, points.stop) * min(PIXELS, axis.size) // axis.size


def overview(
    model: ArcModel,
    grid: DateGrid,
    rows: range,
    columns: range,
    arcs: Arcs,
    kept: np.ndarray | None = None,
    more: Mapping[str, np.ndarray] | None = None,
) -> pa.Table:
    """Reduce a tile's arcs, which lie in row order with any branches side by side, or those of them `kept`.

    `more` holds other columns of the arcs.
    """
    x, y = _pixels(grid.depart, rows), _pixels(grid.across, columns)
    kinds = 2 if model.max_revolutions == 0 else 4  # short or long way, without or with revolutions
    groups = ((kinds * PIXELS * (x - x[0]))[:, None] + kinds * y).ravel()
    groups = groups if len(groups) == len(arcs) else groups.repeat(len(arcs) // len(groups))
    if kept is not None:
        groups, arcs = groups[kept], arcs.take(kept)
    groups += arcs.costs[transfers.ANGLE] > 180.0
    if model.max_revolutions:
        groups += 2 * (arcs.revolutions > 0)
    winners = least_in_groups(groups, arcs.column(model.cost.column), kinds * PIXELS * (x[-1] - x[0] + 1))
    pixels, winners = np.flatnonzero(winners >= 0) // kinds, winners[winners >= 0]
    place = {"pixel_x": x[0] + pixels // PIXELS, "pixel_y": pixels % PIXELS}
    cells = winners if kept is None else kept[winners]
    others = {name: column[cells] for name, column in (more or {}).items()}
    return make_table(place | arcs.take(winners).columns(model.column_names()) | others)


def pixel_axes(grid: DateGrid) -> pa.Table:
    """Where the middle of each pixel lies."""
    names, values = [], []
    across = "arrive_mjd_tdb" if grid.by_arrival else "flight_time_d"
    for name, axis in (("depart_mjd_tdb", grid.depart), (across, grid.across)):
        count = min(PIXELS, axis.size)
        edges = -(-np.arange(count + 1) * axis.size // count)
        names += [name] * count
        values.append(0.5 * (axis.column(edges[:-1]) + axis.column(edges[1:] - 1)))
    return make_table({"axis": names, "value": np.concatenate(values)})
