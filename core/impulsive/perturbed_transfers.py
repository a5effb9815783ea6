"""The table of costs of `core.transfers`, for arcs that are flown under perturbations."""

import numpy as np

from .. import transfers
from ..dynamics.setting import Dynamics
from .shooting import Problems, perturbed_lambert


def perturbed_costs(
    dynamics: Dynamics, grid: transfers.TransferGrid, departs: np.ndarray, revolutions: int, large: bool
) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.divmod(np.arange(len(grid.row_time) * len(grid.column_time)), len(grid.column_time))
    origins, targets = grid.origins[row], grid.targets[grid.row_target[row] + grid.column_target[column]]
    shift, r, v = grid.row_shift[row, None], targets[:, :3], targets[:, 3:]
    change = -shift * dynamics.physics.mu * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    r1, r2, times = origins[:, :3], r + shift * (v + 0.5 * change), grid.row_time[row] + grid.column_time[column]
    family = np.full(len(row), revolutions), np.full(len(row), large)
    arc = perturbed_lambert(Problems(dynamics.take(row), departs[row], r1, r2, times, grid.normals[row], *family))

    leaving, plane = arc.v1 - origins[:, 3:], np.cross(r1, r2)
    sine = np.linalg.norm(plane, axis=1) * np.sign(np.vecdot(plane, np.cross(r1, arc.v1)))
    costs = np.empty((transfers.COSTS + 1, len(row)))
    costs[transfers.LOWEST] = arc.lowest
    costs[transfers.DEPART_SQUARED] = np.vecdot(leaving, leaving)
    costs[transfers.ARRIVE_SPEED] = np.linalg.norm(arc.v2 - v - change, axis=1)
    costs[transfers.DECLINATION] = np.degrees(np.arctan2(leaving[:, 2], np.hypot(leaving[:, 0], leaving[:, 1])))
    costs[transfers.RIGHT_ASCENSION] = np.degrees(np.arctan2(leaving[:, 1], leaving[:, 0])) % 360.0
    costs[transfers.ANGLE] = np.degrees(np.arctan2(sine, np.vecdot(r1, r2))) % 360.0
    return costs, arc.codes
