"""A batch of solved transfers, whose columns are made only when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa

from ..core import status, transfers
from ..core.lambert.arcs import BRANCHES
from ..core.sky import timescales
from .statuses import Statuses


@dataclass
class Arcs:
    depart: np.ndarray
    flight_time: np.ndarray
    costs: np.ndarray  # as core.transfers lays them out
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

    def cheaper_of(self, other: "Arcs") -> "Arcs":
        """For each case, the arc with the lesser departure cost. Where both fail, this one's reason stands."""
        wins = other.ok & ~(self.costs[transfers.DEPART_SQUARED] <= other.costs[transfers.DEPART_SQUARED])
        return self.where(wins, other)

    def where(self, replaced: np.ndarray, other: "Arcs") -> "Arcs":
        return Arcs(*(np.where(replaced, b, a) for a, b in zip(self._arrays(), other._arrays(), strict=True)))

    def blanked(self, rows: np.ndarray) -> "Arcs":
        """A copy in which these rows keep their departure alone."""
        return self.where(rows, Arcs(self.depart, *(np.asarray(blank, dtype) for blank, dtype in _BLANKS)))


_BLANKS = (np.nan, float), (np.nan, float), (0, np.int32), (False, bool), (status.INVALID_INPUT, np.int8)


def concatenate(batches: Sequence[Arcs]) -> Arcs:
    nothing = Arcs(np.empty(0), np.empty(0), np.empty((transfers.COSTS, 0)), *(np.empty(0, t) for _, t in _BLANKS[2:]))
    columns = zip(*(arcs._arrays() for arcs in (nothing, *batches)), strict=True)
    return Arcs(*(np.concatenate(arrays, axis=-1) for arrays in columns))


def interleave(families: Sequence[Arcs]) -> Arcs:
    """Every family's arc for the first case, then for the second, and so on."""
    if len(families) == 1:
        return families[0]
    stacks = (np.stack(arrays, axis=-1) for arrays in zip(*(arcs._arrays() for arcs in families), strict=True))
    return Arcs(*(stack.reshape(*stack.shape[:-2], -1) for stack in stacks))


def _type(arcs: Arcs) -> np.ndarray:
    """1 below 180 degrees, 2 above, 3 and 4 with one revolution, and so on; 0 where there is no arc."""
    return (2 * arcs.revolutions + (arcs.costs[transfers.ANGLE] > 180.0) + 1) * arcs.ok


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
    "rla_deg": lambda arcs: arcs.costs[transfers.RIGHT_ASCENSION],
    "vinf_arrive_km_s": lambda arcs: arcs.costs[transfers.ARRIVE_SPEED],
    "dv_depart_km_s": _dv_depart,
    "dv_arrive_km_s": lambda arcs: arcs.costs[transfers.ARRIVE_SPEED],
    "dv_total_km_s": lambda arcs: _dv_depart(arcs) + arcs.costs[transfers.ARRIVE_SPEED],
    "status": lambda arcs: Statuses(arcs.codes).column(),
}
