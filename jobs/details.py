"""The tables that describe one case in detail, each with how it is drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.sky import timescales
from ..results.parts import make_table


class Plot(NamedTuple):
    """Some columns of a table, drawn against its first."""

    label: str
    columns: Sequence[str]
    limit: str | None = None  # a column that bounds them, on one side or both


@dataclass(frozen=True)
class Detail:
    """A table, in as many parts as keep it out of memory. `drawn_as` names one of the report's drawings."""

    parts: Iterable[pa.Table]
    drawn_as: str | None = None
    plots: Sequence[Plot] = ()

    def drawing(self) -> dict[str, Any]:
        return {"kind": self.drawn_as, "plots": [plot._asdict() for plot in self.plots]}


def table(columns: Mapping[str, Any], drawn_as: str | None = None) -> Detail:
    """A table from its columns, whose names end in their units."""
    return Detail([make_table(columns)], drawn_as)


def curves(columns: Mapping[str, Any], plots: Sequence[Plot] = ()) -> Detail:
    """A table whose columns are drawn against its first: as `plots` group them, and the others each alone."""
    grouped = {name for plot in plots for name in (*plot.columns, plot.limit)}
    alone = [Plot("", [name]) for name in list(columns)[1:] if name not in grouped]
    order = list(columns).index
    return Detail([make_table(columns)], "curves", sorted([*plots, *alone], key=lambda plot: order(plot.columns[0])))


def dated(name: str, tdb: np.ndarray) -> dict[str, np.ndarray]:
    """The two columns of a date."""
    return {f"{name}_utc": timescales.utc_timestamps(tdb), f"{name}_mjd_tdb": timescales.mjd(tdb)}
