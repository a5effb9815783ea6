"""The cost of Lambert transfers between two moving ends, for a grid or a list of cases."""

import math
from typing import NamedTuple

import numpy as np

from . import status
from .batches import dense
from .conics.elements import elements_from_state
from .jit.blocks import BLOCK, WIDTH, load, load_vector, prefetch_numbers, put, store, store_vector
from .jit.decorators import entry, inlined, kernel, unsigned
from .jit.elementary import atan2
from .jit.lanes import where
from .jit.vectors import add, combine, dot, norm, read, scale, subtract
from .jit.workspace import workspace
from .lambert import block

DEPART_SQUARED, ARRIVE_SPEED, DECLINATION, RIGHT_ASCENSION, ANGLE = range(5)
"""The rows of a table of costs. Speeds are relative to the ends, in km/s, and angles are in degrees."""
COSTS = 5
LOWEST = COSTS
"""A further row that a table may have: the arc's least distance from the centre, in km."""

_ORIGIN_VELOCITY, _TARGET_VELOCITY, _SHIFT, _COST = (block.SIZE + row * BLOCK for row in (0, 3, 6, 7))
_DEGREES = 180.0 / math.pi


class TransferGrid(NamedTuple):
    """Cell (i, j) leaves `origins[i]` and meets `targets[row_target[i] + column_target[j]]`.

    So each distinct date needs one state. A list of unrelated cases is a grid of one column.
    """

    origins: np.ndarray  # (rows, 6)
    normals: np.ndarray  # (rows, 3): the arcs are prograde about these
    row_time: np.ndarray  # the flight time is row_time[i] + column_time[j]
    column_time: np.ndarray
    targets: np.ndarray  # (dates, 6)
    row_target: np.ndarray
    column_target: np.ndarray
    row_shift: np.ndarray  # how long after its target state a row arrives: milliseconds, as between UTC and TDB


def transfer_costs(
    mu: float, grid: TransferGrid, revolutions: int, large: bool, has_angles: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The table of costs, with a column for each cell in row order, and each cell's status code."""
    cells = len(grid.row_time) * len(grid.column_time)
    costs, codes = np.empty((COSTS if has_angles else DECLINATION, cells)), np.empty(cells, np.int8)
    grid = TransferGrid(*map(dense, grid))
    _transfer_cells(mu, grid, revolutions, large, workspace(_COST + COSTS * BLOCK), costs, codes)
    return costs, codes


def _departure_directions(costs: np.ndarray) -> np.ndarray:
    declination, ascension = np.radians(costs[[DECLINATION, RIGHT_ASCENSION]])
    level = np.cos(declination)
    return np.column_stack([level * np.cos(ascension), level * np.sin(ascension), np.sin(declination)])


def declinations_about(poles: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """In degrees, of the departures in a table of `transfer_costs`, with a pole for each row of its grid."""
    directions = _departure_directions(costs).reshape(len(poles), -1, 3)
    return np.degrees(np.arcsin(np.clip((directions * poles[:, None]).sum(axis=-1), -1.0, 1.0))).ravel()


def lowest_radii(mu: float, grid: TransferGrid, costs: np.ndarray, revolutions: int) -> np.ndarray:
    """The LOWEST row for a table of `transfer_costs`."""
    states = np.repeat(grid.origins, len(grid.column_time), axis=0)
    angle = np.radians(costs[ANGLE])
    states[:, 3:] += np.sqrt(costs[DEPART_SQUARED])[:, None] * _departure_directions(costs)
    with np.errstate(all="ignore"):
        orbit = elements_from_state(mu, states)
        first, last = orbit.true_anomaly, orbit.true_anomaly + angle + math.tau * revolutions
        nearer_end = orbit.periapsis * (1.0 + orbit.e) / (1.0 + orbit.e * np.maximum(np.cos(first), np.cos(last)))
    return np.where(last >= math.tau, orbit.periapsis, nearer_end)


@inlined
def _gather(work: np.ndarray, grid: TransferGrid, first: int, count: int) -> None:
    """What a row's cells share is written in whole lanes, as far as they go."""
    columns = len(grid.column_time)
    (row, column), done = divmod(first, columns), 0
    while done < count:
        r, cells = unsigned(row), min(columns - column, count - done)
        in_lanes = cells - cells % WIDTH
        for i in range(done, done + in_lanes, WIDTH):
            store_vector(work, block.R1 + i, read(grid.origins, r, 0))
            store_vector(work, _ORIGIN_VELOCITY + i, read(grid.origins, r, 3))
            store_vector(work, block.NORMAL + i, read(grid.normals, r, 0))
            store(work, _SHIFT + i, grid.row_shift[r])
        for i in range(done + in_lanes, done + cells):
            put(work, block.R1 + i, read(grid.origins, r, 0))
            put(work, _ORIGIN_VELOCITY + i, read(grid.origins, r, 3))
            put(work, block.NORMAL + i, read(grid.normals, r, 0))
            work[unsigned(_SHIFT + i)] = grid.row_shift[r]
        first_target, time = grid.row_target[r], grid.row_time[r]
        for i in range(done, done + cells):
            c = unsigned(column + i - done)
            target = unsigned(first_target + grid.column_target[c])
            put(work, block.R2 + i, read(grid.targets, target, 0))
            put(work, _TARGET_VELOCITY + i, read(grid.targets, target, 3))
            work[unsigned(block.TOF + i)] = time + grid.column_time[c]
        row, column, done = row + 1, 0, done + cells


@kernel
def _shift_targets(work: np.ndarray, count: int) -> None:
    """Move the targets on by a few milliseconds, under central gravity."""
    for i in range(0, count, WIDTH):
        r, v = load_vector(work, block.R2 + i), load_vector(work, _TARGET_VELOCITY + i)
        shift = load(work, _SHIFT + i)
        change = scale(-shift * load(work, block.MU + i) / (dot(r, r) * norm(r)), r)
        store_vector(work, block.R2 + i, add(r, combine(shift, v, 0.5 * shift, change)))
        store_vector(work, _TARGET_VELOCITY + i, add(v, change))


@kernel
def _measure(work: np.ndarray, count: int, has_angles: bool) -> None:
    for i in range(0, count, WIDTH):
        leaving = subtract(load_vector(work, block.V1 + i), load_vector(work, _ORIGIN_VELOCITY + i))
        arriving = subtract(load_vector(work, block.V2 + i), load_vector(work, _TARGET_VELOCITY + i))
        x, y, z = leaving
        store(work, _COST + DEPART_SQUARED * BLOCK + i, dot(leaving, leaving))
        store(work, _COST + ARRIVE_SPEED * BLOCK + i, norm(arriving))
        if not has_angles:
            continue
        store(work, _COST + DECLINATION * BLOCK + i, _DEGREES * atan2(z, math.sqrt(x * x + y * y)))
        ascension = _DEGREES * atan2(y, x)
        store(work, _COST + RIGHT_ASCENSION * BLOCK + i, where(ascension < 0.0, ascension + 360.0, ascension))
    for i in range(0, count * has_angles, WIDTH):
        solved = load(work, block.STATUS + i) == status.OK
        store(work, _COST + ANGLE * BLOCK + i, where(solved, _DEGREES * block.transfer_angle(work, i), math.nan))


@entry
def _transfer_cells(
    mu: float, grid: TransferGrid, revolutions: int, large: bool, work: np.ndarray, costs: np.ndarray, codes: np.ndarray
) -> None:
    shifted = False
    for shift in grid.row_shift:
        shifted |= shift != 0.0
    for i in range(BLOCK):
        work[block.MU + i], work[block.REVOLUTIONS + i], work[block.SIDE + i] = mu, revolutions, 1.0 if large else -1.0
    for first in range(0, len(codes), BLOCK):
        count = min(BLOCK, len(codes) - first)
        _gather(work, grid, first, count)
        if shifted:
            _shift_targets(work, count)
        block.prepare(work, count)
        for cost in range(len(costs)):
            prefetch_numbers(costs, cost * len(codes) + first)
        block.solve(work, count)
        _measure(work, count, len(costs) == COSTS)
        for cost in range(len(costs)):
            for i in range(count):
                costs[cost, unsigned(first + i)] = work[unsigned(_COST + cost * BLOCK + i)]
        for i in range(count):
            codes[unsigned(first + i)] = work[block.STATUS + i]
