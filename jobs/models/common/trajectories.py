"""The `trajectory` and `burns` tables, which several models give for one case."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.conics.elements import elements_from_state
from ....core.sky import frames, timescales
from ....core.sky.bodies import Body
from ....results.parts import make_table
from ...schema import units
from ...schema.limits import Output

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


class Burn(NamedTuple):
    name: str
    center: Body
    date: float
    before: np.ndarray  # the state
    dv: np.ndarray  # NaN for a burn deep in a planet's well, which has only a `size`
    size: float | None = None


def burn_table(burns: Sequence[Burn]) -> pa.Table:
    states = np.array([burn.before[:6] for burn in burns]).reshape(-1, 6)
    dv = np.array([burn.dv for burn in burns]).reshape(-1, 3)
    sizes = np.array([np.linalg.norm(burn.dv) if burn.size is None else burn.size for burn in burns], float)
    columns = {
        "burn": pa.array([burn.name for burn in burns], pa.string()),
        "center": pa.array([burn.center.name for burn in burns], pa.string()),
        **dated("epoch", np.array([burn.date for burn in burns], float)),
    }
    parts = np.hstack([frames.onto(frames.vnc_axes(states), dv), dv])
    columns |= {"dv_km_s": sizes} | {f"dv_{axis}_km_s": part for axis, part in zip("vncxyz", parts.T, strict=True)}
    return make_table(columns | dict(zip(STATE_COLUMNS[:3], states.T, strict=False)))
