"""The `trajectory` table, which several models give for one case."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core.conics.elements import elements_from_state
from ...core.sky import timescales
from ...core.sky.bodies import Body
from ...results.parts import make_table
from ..schema import units
from ..schema.limits import Output

STATE_OUTPUTS = [
    *(Output(name, units.LENGTH) for name in ("x", "y", "z")),
    *(Output(name, units.SPEED) for name in ("vx", "vy", "vz")),
]
STATE_COLUMNS = [output.column for output in STATE_OUTPUTS]


class Path(NamedTuple):
    """A stretch without a jump in velocity. Its states are on ICRF axes, with the mass after them if it is known."""

    segment: str
    center: Body
    dates: np.ndarray
    states: np.ndarray
    craft: str = "craft"


def sample_times(mu: float, state: np.ndarray, duration: float) -> np.ndarray:
    """Enough even steps to draw the orbit and to interpolate it, within reason."""
    orbit = elements_from_state(mu, state)
    quickest = np.sqrt(mu * (1.0 + orbit.e) / max(orbit.periapsis, 0.1 * np.linalg.norm(state[:3])) ** 3)
    return np.linspace(0.0, duration, int(np.clip(np.nan_to_num(abs(duration) * quickest / 0.05), 100, 20_000)))


def dated(name: str, tdb: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_utc": timescales.utc_timestamps(tdb), f"{name}_mjd_tdb": timescales.mjd(tdb)}


def trajectory_table(paths: Sequence[Path]) -> pa.Table:
    lengths, dates = [len(path.dates) for path in paths], np.concatenate([path.dates for path in paths])
    names = {
        "craft": [p.craft for p in paths],
        "segment": [p.segment for p in paths],
        "center": [p.center.name for p in paths],
    }
    states = np.concatenate([np.column_stack([path.states, np.full(len(path.dates), np.nan)])[:, :7] for path in paths])
    columns = {name: np.repeat(values, lengths) for name, values in names.items()} | dated("epoch", dates)
    columns |= {"time_s": dates - dates[0], **dict(zip(STATE_COLUMNS, states.T, strict=False))}
    return make_table(columns | ({"mass_kg": states[:, 6]} if np.isfinite(states[:, 6]).any() else {}))
