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
    pixel = np.repeat(((x - x[0]) * PIXELS)[:, None] + y, len(arcs) // (len(x) * len(y)))
    if kept is not None:
        pixel, arcs = pixel[kept], arcs.take(kept)
    kinds = 2 if model.max_revolutions == 0 else 4  # short or long way, without or with revolutions
    groups = kinds * pixel + (arcs.costs[transfers.ANGLE] > 180.0)
    if model.max_revolutions:
        groups += 2 * (arcs.revolutions > 0)
    winners = least_in_groups(groups, arcs.column(model.cost.column), kinds * PIXELS * (x[-1] - x[0] + 1))
    winners = winners[winners >= 0]
    place = {"pixel_x": x[0] + pixel[winners] // PIXELS, "pixel_y": pixel[winners] % PIXELS}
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
