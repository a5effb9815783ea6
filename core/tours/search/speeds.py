"""Which excess speeds are of use at a body on each date, and which cells of a grid of legs have them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...batches import frozen
from ...jit.decorators import entry, inlined
from ...transfers import ARRIVE_SPEED, DEPART_SQUARED
from .matching import Junction, oberth_factor


class Speeds(NamedTuple):
    """For each date and each level of excess speed, the least that the rest of a tour costs from there."""

    costs: np.ndarray
    spacing: float

    def at(self, dates: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """The last level is of all speeds that are too high."""
        return self.costs[dates, np.fmin(speeds * (1.0 / self.spacing), self.costs.shape[1] - 1).astype(np.intp)]

    @property
    def levels(self) -> np.ndarray:
        return self.spacing * (np.arange(self.costs.shape[1]) + 0.5)

    def eased(self, by: float) -> "Speeds":
        """For speeds that may yet change by this much."""
        costs = minimum_filter1d(self.costs, 2 * math.ceil(by / self.spacing) + 1, axis=1, mode="nearest")
        costs[:, -1] = np.inf
        return Speeds(costs, self.spacing)


def speeds_up_to(is_open: np.ndarray, most: float, spacing: float) -> Speeds:
    is_slow_enough = np.arange(math.ceil(most / spacing) + 1) * spacing < most
    return Speeds(np.where(is_open[:, None] & is_slow_enough, 0.0, np.inf), float(spacing))


def speeds_that_join(
    blank: Speeds, junction: Junction, dates: np.ndarray, known: np.ndarray, costs: np.ndarray
) -> Speeds:
    """Beside known legs, which have these dates, costs, and columns of speed and slack. `blank` allows all."""
    joined, levels = np.full(blank.costs.shape, np.inf), blank.levels
    gaps = np.maximum(np.abs(levels[:, None] - levels) - junction.most_slack - blank.spacing, 0.0)
    burns = gaps * oberth_factor(junction, np.maximum(np.minimum(levels[:, None], levels) - blank.spacing, 1e-9))
    _join(dates, frozen(known), frozen(costs), float(blank.spacing), burns, joined)
    return Speeds(joined + blank.costs, blank.spacing)


class Dated(NamedTuple):
    """One end of a grid of legs."""

    places: np.ndarray  # among the dates of its `Speeds`
    dates: np.ndarray
    speeds: Speeds


@inlined
def _level(speed: float, spacing: float, levels: int) -> int:
    """NaN is too high."""
    place = speed * (1.0 / spacing)
    return int(max(place, 0.0)) if place < levels - 1 else levels - 1


@inlined
def _cost_at(speeds: Speeds, date: int, speed: float) -> float:
    return speeds.costs[date, _level(speed, speeds.spacing, speeds.costs.shape[1])]


@entry
def _join(
    dates: np.ndarray, known: np.ndarray, costs: np.ndarray, spacing: float, burns: np.ndarray, joined: np.ndarray
) -> None:
    table, levels = np.full(joined.shape, np.inf), joined.shape[1]
    for leg in range(len(dates)):
        for side in (-1.0, 0.0, 1.0):
            level = _level(known[leg, 0] + side * known[leg, 1], spacing, levels)
            table[dates[leg], level] = min(table[dates[leg], level], costs[leg])
    for date in range(len(table)):
        for level in range(levels):
            for other in range(levels if table[date, level] < math.inf else 0):
                joined[date, other] = min(joined[date, other], table[date, level] + burns[level, other])


@entry
def useful_cells(
    costs: np.ndarray, start: Dated, end: Dated, times: tuple[float, float], budget: float, found: np.ndarray
) -> tuple[int, int, bool]:
    """Of a table of `transfer_costs`, note in `found` the places of each cell that is within the times and the budget.

    Gives how many those are, how many are within the times, and whether any of the latter leaves at a speed of use.
    """
    leaving, arriving = start.speeds, end.speeds
    count, timely, has_departures = 0, 0, False
    for row in range(len(start.places)):
        for column in range(len(end.places)):
            if not times[0] <= end.dates[column] - start.dates[row] <= times[1]:
                continue
            timely += 1
            cell, first, last = row * len(end.places) + column, start.places[row], end.places[column]
            before = _cost_at(leaving, first, math.sqrt(costs[DEPART_SQUARED, cell]))
            has_departures |= before <= budget
            if before + _cost_at(arriving, last, costs[ARRIVE_SPEED, cell]) <= budget:
                found[0, count], found[1, count] = first, last
                count += 1
    return count, timely, has_departures
