"""Lambert arcs one case at a time, where each case has its own revolutions and branch."""

import math
from typing import NamedTuple

import numpy as np

from .. import status
from ..batches import frozen
from ..jit.decorators import entry, kernel
from ..jit.vectors import cross, dot, norm, read, subtract, write
from .arcs import Arc
from .geometry import Triangle, defect, triangle, velocities
from .roots import branch_root, direct_root, divide_branches


class Families(NamedTuple):
    revolutions: np.ndarray
    large: np.ndarray


def arcs_of(mu: float, r1: np.ndarray, r2: np.ndarray, time: np.ndarray, normal: np.ndarray, families: Families) -> Arc:
    arc = Arc(np.empty(len(time), np.int8), np.empty((len(time), 3)), np.empty((len(time), 3)))
    counts, large = frozen(families.revolutions.astype(np.int64)), frozen(families.large)
    _solve_each(mu, frozen(r1), frozen(r2), frozen(time), frozen(normal), counts, large, arc.v1, arc.v2, arc.codes)
    return arc


def nearest_families(mu: float, start: np.ndarray, end: np.ndarray, time: np.ndarray, most: int) -> Families:
    """For states (n, 6), the family that needs the least change from their velocities, prograde about the first.

    Only those counts of revolutions are tried that lie about between the two orbits' own.
    """
    families = Families(np.zeros(len(time), np.int64), np.zeros(len(time), bool))
    _choose_each(mu, frozen(start), frozen(end), frozen(time), most, *families)
    return families


@kernel
def _root(shape: Triangle, revolutions: int, large: bool) -> float:
    if revolutions == 0:
        return direct_root(shape.lam, shape.k, shape.time)
    divide = divide_branches(shape.lam, shape.k, shape.time, revolutions)
    return divide if math.isnan(divide) else branch_root(shape.lam, shape.k, shape.time, revolutions, divide, large)


@entry
def _solve_each(
    mu: float,
    r1: np.ndarray,
    r2: np.ndarray,
    time: np.ndarray,
    normal: np.ndarray,
    revolutions: np.ndarray,
    large: np.ndarray,
    v1: np.ndarray,
    v2: np.ndarray,
    codes: np.ndarray,
) -> None:
    for case in range(len(time)):
        shape = triangle(mu, read(r1, case, 0), read(r2, case, 0), time[case], read(normal, case, 0), 0.0)
        code = int(defect(shape))
        x = _root(shape, revolutions[case], large[case]) if code == status.OK else math.nan
        leaving, arriving = velocities(shape, x)
        write(v1, case, 0, leaving)
        write(v2, case, 0, arriving)
        codes[case] = code or (
            status.OK if math.isfinite(x) else status.TOO_SHORT if revolutions[case] else status.NOT_CONVERGED
        )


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
        low, high, least = (
            min(max(math.floor(min(first, second) + 0.3), 0), most),
            min(math.ceil(max(first, second) - 0.3), most),
            math.inf,
        )
        for count in range(low, high + 1 if high > 0 else 0):
            for branch in range(2 if count else 1):
                leaving, arriving = velocities(shape, _root(shape, count, branch == 1))
                cost = norm(subtract(leaving, v1)) + norm(subtract(arriving, v2))
                if cost < least:
                    least, revolutions[case], large[case] = cost, count, branch == 1
