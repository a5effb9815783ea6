"""A tile's table of cells. Columns that repeat an axis are worked out once for each date, and stored as codes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....results import coded_parquet
from ....results.parts import coded, make_table
from ...arcs import Arcs
from ..common.date_grid import Tile

_LEAST_REPEATS = 16  # of each value, for a code to be worth its dictionary
_LEAST_ROWS = 1 << 17
_EXACT_PARTS = 1024.0  # of a second: dates that are whole numbers of these add up with no rounding


def cells_table(tile: Tile, arcs: Arcs, kept: np.ndarray | None, names: Sequence[str]) -> pa.Table:
    """Of the arcs, which lie in row order with any branches side by side, or of those of them `kept`."""
    stored, grid, columns = arcs if kept is None else arcs.take(kept), tile.without_targets, {}
    height, width = len(tile.departs), len(grid.column_time)
    no_rows, no_columns = np.zeros(height), np.zeros(width)

    def repeat(prefix: str, field: str, values: np.ndarray, by_row: np.ndarray, by_column: np.ndarray) -> None:
        """Code the columns with this prefix, whose `field` in cell (i, j) is `values[by_row[i] + by_column[j]]`."""
        wanted = [name for name in names if name.startswith(prefix)]
        if not wanted or len(values) > min(len(stored) // _LEAST_REPEATS, coded_parquet.MOST_CODES):
            return
        codes = (by_row.astype(np.uint16)[:, None] + by_column.astype(np.uint16)).ravel()
        codes = codes if len(codes) == len(arcs) else codes.repeat(len(arcs) // len(codes))
        distinct = replace(arcs, **{"depart": 0.0, "flight_time": 0.0, field: values})
        columns.update({name: coded(codes if kept is None else codes[kept], distinct.column(name)) for name in wanted})

    if len(stored) >= _LEAST_ROWS:
        repeat("depart_", "depart", tile.departs, np.arange(height), no_columns)
        if not grid.row_time.any():
            repeat("flight_time_", "flight_time", grid.column_time, no_rows, np.arange(width))
        if _arrives_on_its_dates(tile):
            repeat("arrive_", "depart", tile.arrivals, grid.row_target, grid.column_target)
    return make_table({name: columns[name] if name in columns else stored.column(name) for name in names})


def _arrives_on_its_dates(tile: Tile) -> bool:
    """Whether each cell's departure plus its flight time is, to the bit, the date at which its target was placed."""
    grid, arrivals = tile.without_targets, tile.arrivals
    starts = tile.departs + grid.row_time
    if len(arrivals) > coded_parquet.MOST_CODES or any(
        (each * _EXACT_PARTS % 1.0).any() for each in (tile.departs, grid.column_time, arrivals)
    ):
        return False
    is_additive = not grid.row_target.any() or not np.diff(arrivals, 2).any()
    first_row = np.array_equal(arrivals[grid.column_target], starts[0] + grid.column_time)
    return is_additive and first_row and np.array_equal(arrivals[grid.row_target], starts + grid.column_time[0])
