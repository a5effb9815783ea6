"""A pork-chop's pixels, merged from its overview."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..run import Run


@dataclass
class Raster:
    """Arrays (departures, columns). Each layer holds the value of the cheapest cell in the pixel, or NaN."""

    depart: np.ndarray
    flight_time: np.ndarray
    by_arrival: bool
    layers: dict[str, np.ndarray]

    @property
    def arrive(self) -> np.ndarray:
        return self.depart + self.flight_time


def read_raster(run: Run, summary: dict[str, Any]) -> Raster:
    cost, picture = summary["cost"], summary["picture"]
    axes = run.arrow("axes")
    axis, middles = np.array(axes["axis"].to_pylist()), axes["value"].to_numpy()
    depart, across = np.meshgrid(middles[axis == axis[0]], middles[axis != axis[0]], indexing="ij")
    by_arrival = bool(axis[-1] == "arrive_mjd_tdb")
    names = [cost, *sorted({*picture["maps"], *picture["contours"]} - {cost})]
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
