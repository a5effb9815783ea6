"""Solved transfer arcs, and what the studies of dates ask of a model that makes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeGuard

import numpy as np
import pyarrow as pa

from ..core import status, transfers
from ..core.bodies import Body
from ..core.lambert.arcs import BRANCHES
from ..core.sky import timescales
from ..core.transfers import TransferGrid
from .schema import units
from .schema.forces import Forces
from .schema.limits import Preference
from .schema.orbits import Orbit
from .schema.outputs import Output
from .statuses import Statuses

DEPART, ARRIVE = Output("depart", units.DATE), Output("arrive", units.DATE)
FLIGHT_TIME, TYPE = Output("flight_time", units.DAYS), Output("type", units.COUNT)
C3 = Output("c3", units.SPEED_SQUARED, headline=True, better="less", label="C3")
DLA = Output("dla", units.ANGLE, headline=True, label="DLA")
DLA_EQUATOR = Output("dla_equator", units.ANGLE, headline=True, label="DLA on the origin's equator")
RLA = Output("rla", units.ANGLE, label="RLA", wraps_from=0.0)
VINF_ARRIVE = Output("vinf_arrive", units.SPEED, headline=True, better="less", label="arrival speed")
DV_DEPART = Output("dv_depart", units.SPEED, headline=True, better="less", label="departure dv")
DV_ARRIVE = Output("dv_arrive", units.SPEED, headline=True, better="less", label="arrival dv")
DV_TOTAL = Output("dv_total", units.SPEED, headline=True, better="less", label="total dv")
LOWEST_ALTITUDE = Output("lowest_altitude", units.LENGTH, optional=True)


@dataclass
class Arcs:
    """A batch of arcs, whose columns are made only when they are asked for."""

    depart: np.ndarray
    flight_time: np.ndarray
    costs: np.ndarray  # as core.transfers lays them out, then the lowest altitude or the DLA on the origin's equator
    revolutions: np.ndarray
    large: np.ndarray
    codes: np.ndarray

    def __len__(self) -> int:
        return len(self.codes)

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, rows: np.ndarray) -> "Arcs":
        return Arcs(*(array.take(rows, axis=-1) for array in self._arrays()))

    @property
    def ok(self) -> np.ndarray:
        return self.codes == status.OK

    def column(self, name: str) -> Any:
        return _COLUMNS[name](self)

    def columns(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: self.column(name) for name in names}

    def where(self, replaced: np.ndarray, other: "Arcs") -> "Arcs":
        return Arcs(*(np.where(replaced, b, a) for a, b in zip(self._arrays(), other._arrays(), strict=True)))

    def blanked(self, rows: np.ndarray) -> "Arcs":
        """A copy in which these rows keep their departure alone."""
        return self.where(rows, Arcs(self.depart, *(np.asarray(blank, dtype) for blank, dtype in _BLANKS)))


_BLANKS = (np.nan, float), (np.nan, float), (0, np.int32), (False, bool), (status.INVALID_INPUT, np.int8)


def concatenate(batches: Sequence[Arcs]) -> Arcs:
    nothing = Arcs(
        np.empty(0), np.empty(0), np.empty((transfers.COSTS + 1, 0)), *(np.empty(0, t) for _, t in _BLANKS[2:])
    )
    columns = zip(*(arcs._arrays() for arcs in batches or [nothing]), strict=True)
    return Arcs(*(np.concatenate(arrays, axis=-1) for arrays in columns))


def interleave(families: Sequence[Arcs]) -> Arcs:
    """Every family's arc for the first case, then for the second, and so on."""
    if len(families) == 1:
        return families[0]
    stacks = (np.stack(arrays, axis=-1) for arrays in zip(*(arcs._arrays() for arcs in families), strict=True))
    return Arcs(*(stack.reshape(*stack.shape[:-2], -1) for stack in stacks))


def _type(arcs: Arcs) -> np.ndarray:
    """1 below 180 degrees, 2 above, 3 and 4 with one revolution, and so on; 0 where there is no arc."""
    types = 2 * arcs.revolutions
    types += (arcs.costs[transfers.ANGLE] > 180.0).view(np.int8) + 1
    types[~arcs.ok] = 0
    return types


def _branch(arcs: Arcs) -> pa.Array:
    codes = (arcs.revolutions > 0) * (1 + arcs.large.astype(np.int32))
    return pa.DictionaryArray.from_arrays(codes, pa.array(["direct", *BRANCHES]))


def _dv_depart(arcs: Arcs) -> np.ndarray:
    return np.sqrt(arcs.costs[transfers.DEPART_SQUARED])


_COLUMNS: dict[str, Callable[[Arcs], Any]] = {
    "depart_utc": lambda arcs: timescales.utc_timestamps(arcs.depart),
    "depart_mjd_tdb": lambda arcs: timescales.mjd(arcs.depart),
    "arrive_utc": lambda arcs: timescales.utc_timestamps(arcs.depart + arcs.flight_time),
    "arrive_mjd_tdb": lambda arcs: timescales.mjd(arcs.depart + arcs.flight_time),
    "flight_time_d": lambda arcs: arcs.flight_time / timescales.DAY,
    "revolutions": lambda arcs: arcs.revolutions,
    "branch": _branch,
    "type": _type,
    "transfer_angle_deg": lambda arcs: arcs.costs[transfers.ANGLE],
    "c3_km2_s2": lambda arcs: arcs.costs[transfers.DEPART_SQUARED],
    "dla_deg": lambda arcs: arcs.costs[transfers.DECLINATION],
    "dla_equator_deg": lambda arcs: arcs.costs[transfers.COSTS],
    "rla_deg": lambda arcs: arcs.costs[transfers.RIGHT_ASCENSION],
    "vinf_arrive_km_s": lambda arcs: arcs.costs[transfers.ARRIVE_SPEED],
    "dv_depart_km_s": _dv_depart,
    "dv_arrive_km_s": lambda arcs: arcs.costs[transfers.ARRIVE_SPEED],
    "dv_total_km_s": lambda arcs: _dv_depart(arcs) + arcs.costs[transfers.ARRIVE_SPEED],
    "lowest_altitude_km": lambda arcs: arcs.costs[transfers.LOWEST],
    "status": lambda arcs: Statuses(arcs.codes).column(),
}


class ArcModel(Protocol):
    """A model that joins two ends by one arc, and can solve a whole grid of dates at once."""

    origin: Body | Orbit
    target: Body | Orbit | None
    forces: Forces
    min_revolutions: int
    max_revolutions: int
    choose_by: str | None

    @property
    def destination(self) -> Body | Orbit: ...

    @property
    def mu(self) -> float: ...

    @property
    def is_interplanetary(self) -> bool: ...

    @property
    def cost(self) -> Output:
        """What the best cell has least of."""
        ...

    def check_ends(self) -> None:
        """Check all but the dates, which the study sets."""

    def check_end(self, end: Body | Orbit) -> None: ...

    def require_covered(self, end: Body | Orbit, first: float, last: float, field: str) -> None: ...

    def outputs(self) -> list[Output]: ...

    def column_names(self) -> list[str]:
        """The columns of an arc, but for its status."""
        ...

    def seconds_per_case(self) -> float: ...

    def families(self) -> list[tuple[int, bool]]:
        """Each count of revolutions, with whether the branch is the one with the larger axis."""
        ...

    def states(self, end: Body | Orbit, dates: np.ndarray) -> np.ndarray: ...

    def normals(self, origins: np.ndarray) -> np.ndarray: ...

    def case_grid(self, departs: np.ndarray, flight_times: np.ndarray, targets: np.ndarray) -> TransferGrid:
        """Unrelated cases, as a grid of one column."""
        ...

    def solve(self, grid: TransferGrid, departs: np.ndarray) -> Iterator[Arcs]:
        """The grid's cells, one family at a time."""
        ...

    def choose(self, families: Iterator[Arcs], preference: Preference) -> tuple[Arcs, dict[str, np.ndarray]]:
        """One arc for each cell, and any doubts about that choice."""
        ...

    def doubts(self, arcs: Arcs) -> dict[str, np.ndarray]: ...

    def describe(self, row: dict[str, Any], scale: str) -> str:
        """The best cell in words, with its dates on this time scale."""
        ...

    def picture(self) -> dict[str, Any]:
        """How a pork-chop of it is drawn: the `maps` of columns, the cost's first, and the contours laid over that."""
        ...


def is_arc_model(model: object) -> TypeGuard[ArcModel]:
    return all(hasattr(type(model), name) for name in vars(ArcModel) if not name.startswith("_"))
