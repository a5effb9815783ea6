"""A pork-chop's pixels, merged from its overview."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..run import Run

DEPART, FLIGHT_TIME, ANGLE, TYPE = "depart_mjd_tdb", "flight_time_d", "transfer_angle_deg", "type"
FEASIBLE, BARRED = "feasible", "barred"


@dataclass
class Raster:
    """Arrays (departures, columns). Each layer holds the value of the cheapest cell in the pixel, or NaN."""

    depart: np.ndarray  # of the pixel's middle, as is the next
    flight_time: np.ndarray
    by_arrival: bool
    layers: dict[str, np.ndarray]  # the cost's first

    @property
    def arrive(self) -> np.ndarray:
        return self.depart + self.flight_time

    def coarsened(self, factor: int) -> "Raster":
        """With the cheapest of each square of pixels."""

        def squares(values: np.ndarray) -> np.ndarray:
            padded = np.pad(values, [(0, -size % factor) for size in values.shape], constant_values=np.nan)
            blocks = padded.reshape(len(padded) // factor, factor, -1, factor).swapaxes(1, 2)
            return blocks.reshape(*blocks.shape[:2], -1)

        cheapest = np.nan_to_num(squares(next(iter(self.layers.values()))), nan=np.inf).argmin(axis=2, keepdims=True)
        layers = {name: np.take_along_axis(squares(each), cheapest, 2)[..., 0] for name, each in self.layers.items()}
        depart, flight_time = (np.nanmean(squares(each), axis=2) for each in (self.depart, self.flight_time))
        return Raster(depart, flight_time, self.by_arrival, layers)


def quantities(run: Run, summary: dict[str, Any]) -> list[str]:
    """The columns worth a map, the cost first."""
    picture, stored = summary["picture"], run.columns("overview")
    costs = [name for name, about in summary["outputs"].items() if about.get("better")]
    names = [
        summary["cost"],
        summary.get("objective"),
        *picture["maps"],
        *picture["contours"],
        *summary.get("limits", ()),
    ]
    return [name for name in dict.fromkeys(names + costs) if name in stored and not name.endswith("_mjd_tdb")]


def read_raster(run: Run, summary: dict[str, Any]) -> Raster:
    axes = run.arrow("axes")
    axis, middles = np.array(axes["axis"].to_pylist()), axes["value"].to_numpy()
    depart, across = np.meshgrid(middles[axis == axis[0]], middles[axis != axis[0]], indexing="ij")
    by_arrival, stored = bool(axis[-1] == "arrive_mjd_tdb"), run.columns("overview")
    others = [name for name in (DEPART, FLIGHT_TIME, ANGLE, TYPE, FEASIBLE, BARRED) if name in stored]
    names = list(dict.fromkeys(quantities(run, summary) + others))
    reduce, layers = functools.partial(_cheapest, names, depart.shape), np.full((len(names), depart.size), np.nan)
    for pixels, values in run.map_parts("overview", reduce, ["pixel_x", "pixel_y", *names]):
        _keep_cheapest(layers, pixels, values)
    by_name = dict(zip(names, layers.reshape(-1, *depart.shape), strict=True))
    return Raster(depart, across - depart if by_arrival else across, by_arrival, by_name)


def _keep_cheapest(layers: np.ndarray, pixels: np.ndarray, values: np.ndarray) -> None:
    """The first layer is the cost."""
    np.fmin.at(layers[0], pixels, values[0])
    winners = values[0] == layers[0, pixels]
    layers[:, pixels[winners]] = values[:, winners]


def _cheapest(names: list[str], shape: tuple[int, ...], overview: Iterator[pa.Table]) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that these parts reach, and their layers."""
    layers = np.full((len(names), shape[0] * shape[1]), np.nan)
    for batch in overview:
        pixels = batch["pixel_x"].to_numpy() * shape[1] + batch["pixel_y"].to_numpy()
        _keep_cheapest(layers, pixels, np.array([batch[name].to_numpy() for name in names], float))
    reached = np.flatnonzero(~np.isnan(layers[0]))
    return reached, layers[:, reached]
