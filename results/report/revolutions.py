"""A flight of many revolutions, whose whole path would be a solid disc: its ends, and the history of its elements."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.bodies import SUN, Body
from ...core.conics.elements import elements_from_state
from .panels import BLUE, Panel, panel_grid, time_scale

if TYPE_CHECKING:
    import pandas as pd

_MANY, _MOST_SPANS = 20, 1000
_END_TURNS = 1.1  # drawn at each end of the flight: over one, so that the orbit closes
_STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]


def _turns(center: Body, paths: "pd.DataFrame") -> np.ndarray | None:
    """The revolutions made up to each row, by the mean motion. None unless the craft makes many about this centre."""
    if center == SUN or not center.mu > 0 or set(paths["center"]) != {center.name} or len(paths) < 2:
        return None
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(np.sqrt(center.mu / elements_from_state(center.mu, paths[_STATE]).a ** 3)) / (2 * np.pi)
    is_own = (paths["craft"] == "craft").to_numpy()
    steps = np.abs(np.diff(paths["time_s"].to_numpy())) * (is_own[1:] & is_own[:-1])
    turns = np.append(0.0, np.cumsum(rates[1:] * steps))
    return np.where(is_own, turns, np.nan) if turns[-1] > _MANY else None


def shown_revolutions(center: Body, paths: "pd.DataFrame") -> np.ndarray:
    """Which rows to draw in space."""
    turns = _turns(center, paths)
    if turns is None:
        return np.ones(len(paths), bool)
    return (turns < _END_TURNS) | (turns > np.nanmax(turns) - _END_TURNS)


def _spans(turns: np.ndarray) -> list[np.ndarray]:
    """The rows of each whole revolution, or of each few."""
    rows, last = np.flatnonzero(np.isfinite(turns)), int(np.nanmax(turns))
    starts = np.searchsorted(turns[rows], np.arange(0, last + 1, 1 + last // _MOST_SPANS))
    return [each for each in np.split(rows, starts)[1:-1] if len(each)]


def extremes(center: Body, paths: "pd.DataFrame", values: np.ndarray) -> np.ndarray:
    """The middle time of each revolution, and the least and greatest value in it, as (3, n)."""
    turns, times = _turns(center, paths), paths["time_s"].to_numpy()
    assert turns is not None
    return np.array([(times[rows].mean(), values[rows].min(), values[rows].max()) for rows in _spans(turns)]).T


def element_panels(center: Body, paths: "pd.DataFrame", where: str = "") -> list[Panel]:
    paths = paths.loc[paths["center"] == center.name]
    if (turns := _turns(center, paths)) is None:
        return []
    orbit, times = elements_from_state(center.mu, paths[_STATE]), paths["time_s"].to_numpy()
    known = np.isfinite(turns)

    def mean(values: np.ndarray) -> np.ndarray:
        """Over each whole revolution, between the instants at which it begins and ends."""
        steps = np.diff(turns[known]) * np.nan_to_num(values[known][1:] + values[known][:-1]) / 2
        ends = np.arange(0, turns[known][-1], 1 + int(turns[known][-1]) // _MOST_SPANS)
        return np.diff(np.interp(ends, turns[known], np.append(0.0, np.cumsum(steps)))) / np.diff(ends)

    eccentricity, node = mean(orbit.e * np.exp(1j * orbit.argp)), mean(np.exp(1j * np.asarray(orbit.raan)))
    curves = {
        "Semi-major axis (km)": mean(np.asarray(orbit.a)),
        "Eccentricity": np.abs(eccentricity),
        "Inclination (deg)": np.degrees(mean(np.asarray(orbit.i))),
        "RAAN (deg)": np.degrees(np.unwrap(np.angle(node) % (2 * np.pi))),
    }
    (figure, axes), (unit, label) = panel_grid(len(curves)), time_scale(np.ptp(times))
    for each, (name, values) in zip(axes, curves.items(), strict=True):
        each.plot(mean(times) / unit, values, color=BLUE, linewidth=1.2)
        each.set(xlabel=label, ylabel=name)
        each.ticklabel_format(axis="y", useOffset=False)
    return [Panel(f"Elements{where}", "The osculating elements in ICRF, averaged over each revolution.", figure)]
