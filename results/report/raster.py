"""A pork-chop's pixels, merged from its overview one part at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
    names, values = np.array(axes["axis"].to_pylist()), axes["value"].to_numpy()
    depart, across = np.meshgrid(values[names == names[0]], values[names != names[0]], indexing="ij")
    by_arrival = bool(names[-1] == "arrive_mjd_tdb")
    layers = {cost: np.full(depart.shape, np.nan)}
    for batch in run.batches("overview"):
        pixels = batch["pixel_x"].to_numpy() * depart.shape[1] + batch["pixel_y"].to_numpy()
        costs = batch[cost].to_numpy()
        np.fmin.at(layers[cost].reshape(-1), pixels, costs)
        winners = costs == layers[cost].flat[pixels]
        for name in {*picture["maps"], *picture["contours"]} - {cost}:
            layer = layers.setdefault(name, np.full(depart.shape, np.nan))
            layer.flat[pixels[winners]] = batch[name].to_numpy()[winners]
    return Raster(depart, across - depart if by_arrival else across, by_arrival, layers)
