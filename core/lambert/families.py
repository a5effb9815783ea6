"""Choosing the revolutions and the branch of the Lambert arc between two orbits."""

import math

import numpy as np

from .. import status
from ..batches import frozen
from ..jit.decorators import entry
from ..jit.vectors import cross, dot, norm, read, subtract
from .arcs import Families
from .geometry import defect, triangle, velocities
from .roots import root


def nearest_families(mu: float, start: np.ndarray, end: np.ndarray, time: np.ndarray, most: int) -> Families:
    """For states (n, 6), the family that needs the least change from their velocities, prograde about the first.

    Only those counts of revolutions are tried that lie about between the two orbits' own.
    """
    families = Families(np.zeros(len(time), np.int64), np.zeros(len(time), bool))
    _choose_each(mu, frozen(start), frozen(end), frozen(time), most, *families)
    return families


@entry
def _choose_each(
    mu: float,
    start: np.ndarray,
    end: np.ndarray,
    time: np.ndarray,
    most: int,
    revolutions: np.ndarray,
    large: np.ndarray,
) -> None:
    for case in range(len(time)):
        r1, v1, r2, v2 = read(start, case, 0), read(start, case, 3), read(end, case, 0), read(end, case, 3)
        shape = triangle(mu, r1, r2, time[case], cross(r1, v1), 0.0)
        if defect(shape) != status.OK:
            continue
        swept = math.copysign(math.atan2(norm(shape.plane), dot(r1, r2)), shape.lam) / (2.0 * math.pi) % 1.0
        first = time[case] * max(2.0 * mu / shape.radius1 - dot(v1, v1), 0.0) ** 1.5 / (2.0 * math.pi * mu) - swept
        second = time[case] * max(2.0 * mu / shape.radius2 - dot(v2, v2), 0.0) ** 1.5 / (2.0 * math.pi * mu) - swept
        if not abs(first + second) < 1e6:
            continue
        low = min(max(math.floor(min(first, second) + 0.3), 0), most)
        high = min(math.ceil(max(first, second) - 0.3), most)
        least = math.inf
        for count in range(low, high + 1 if high > 0 else 0):
            for branch in range(2 if count else 1):
                leaving, arriving = velocities(shape, root(shape.lam, shape.k, shape.time, count, branch == 1)[0])
                cost = norm(subtract(leaving, v1)) + norm(subtract(arriving, v2))
                if cost < least:
                    least, revolutions[case], large[case] = cost, count, branch == 1
