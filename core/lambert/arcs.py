"""`orbitsweep.lambert`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..batches import as_cases, frozen
from ..errors import InputError, suggest
from ..jit.decorators import entry, unsigned
from ..jit.vectors import read, write
from ..jit.workspace import workspace
from ..status import WithStatus
from . import block

BRANCHES = ("small_a", "large_a")


@dataclass(frozen=True)
class Arc(WithStatus):
    """The velocities at both ends in km/s, NaN where `ok` is false."""

    v1: np.ndarray
    v2: np.ndarray


def lambert(
    mu: ArrayLike,
    r1: ArrayLike,
    r2: ArrayLike,
    tof: ArrayLike,
    revolutions: ArrayLike = 0,
    branch: str = "small_a",
    normal: ArrayLike = (0, 0, 1),
    long_way: ArrayLike | None = None,
) -> Arc:
    """The conic from r1 to r2 in `tof` seconds, for one case or arrays of cases.

    The arc is prograde about `normal` (the short way, if its plane holds `normal`), unless `long_way` is given.
    With whole revolutions there are two arcs, and `branch` picks the smaller or the larger semi-major axis.

    >>> lambert(398600.4, [10000, 0, 0], [8000, -5000, 0], 7200).v1.round(4).tolist()
    [0.3659, 5.8229, 0.0]
    """
    if branch not in BRANCHES:
        raise InputError(f"{branch!r} is not a branch. {suggest(str(branch), BRANCHES)}", "branch")
    way = 0.0 if long_way is None else np.where(long_way, -1.0, 1.0)
    shape, (*problem, counts) = as_cases(
        mu=(mu, 0), r1=(r1, 3), r2=(r2, 3), tof=(tof, 0), normal=(normal, 3), long_way=(way, 0),
        revolutions=(revolutions, 0),
    )  # fmt: skip
    poles = np.asarray(normal, dtype=float)
    if long_way is None and not (np.isfinite(poles).all() and poles.any(axis=-1).all()):
        raise InputError("must be a finite vector that is not zero, such as (0, 0, 1).", "normal")
    distinct = np.unique(np.asarray(revolutions, dtype=float))
    if not np.all((distinct >= 0) & (distinct <= 1e9) & (distinct == np.floor(distinct))):
        raise InputError("must be a whole number from 0 to 1e9.", "revolutions")

    v1, v2, codes = np.empty((len(counts), 3)), np.empty((len(counts), 3)), np.empty(len(counts), np.int8)
    large = branch == "large_a"
    if len(distinct) == 1:
        _solve(problem, int(distinct[0]), large, v1, v2, codes)
    else:
        for count in distinct:
            chosen = counts == count
            found = v1[chosen], v2[chosen], codes[chosen]
            _solve([frozen(array[chosen]) for array in problem], int(count), large, *found)
            v1[chosen], v2[chosen], codes[chosen] = found
    return Arc(codes.reshape(shape), v1.reshape(*shape, 3), v2.reshape(*shape, 3))


def _solve(problem: list[np.ndarray], revolutions: int, large: bool, *found: np.ndarray) -> None:
    mu, r1, r2, tof, normal, way = problem
    v1, v2, codes = found
    _lambert_cases(mu, r1, r2, tof, normal, way, revolutions, large, workspace(block.SIZE), v1, v2, codes)


@entry
def _lambert_cases(
    mu: np.ndarray,
    r1: np.ndarray,
    r2: np.ndarray,
    tof: np.ndarray,
    normal: np.ndarray,
    way: np.ndarray,
    revolutions: int,
    large: bool,
    work: np.ndarray,
    v1: np.ndarray,
    v2: np.ndarray,
    codes: np.ndarray,
) -> None:
    for first in range(0, len(codes), block.BLOCK):
        count = min(block.BLOCK, len(codes) - first)
        for i in range(count):
            case = unsigned(first + i)
            block.put(work, block.R1 + i, read(r1, case, 0))
            block.put(work, block.R2 + i, read(r2, case, 0))
            block.put(work, block.NORMAL + i, read(normal, case, 0))
            block.put(work, block.MU + i, (mu[case], tof[case], way[case]))
        block.prepare(work, count)
        block.solve(work, count, revolutions, large)
        for i in range(count):
            case = unsigned(first + i)
            write(v1, case, 0, block.get(work, block.V1 + i))
            write(v2, case, 0, block.get(work, block.V2 + i))
            codes[case] = work[block.STATUS + i]
