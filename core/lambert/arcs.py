"""`orbitsweep.lambert`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..batches import as_cases, frozen
from ..errors import InputError, suggest
from ..jit.blocks import BLOCK, copy_vectors, fill, fill_vector, prefetch_vectors
from ..jit.decorators import entry, unsigned
from ..jit.workspace import workspace
from ..status import WithStatus
from . import block

BRANCHES = ("small_a", "large_a")


@dataclass(frozen=True)
class Arc(WithStatus):
    """The velocities at both ends in km/s, NaN where `ok` is false."""

    v1: np.ndarray
    v2: np.ndarray


class Families(NamedTuple):
    """For each case, its whole revolutions and whether it takes the branch with the larger axis."""

    revolutions: np.ndarray
    large: np.ndarray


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
    shape, problem = as_cases(
        r1=(r1, 3), r2=(r2, 3), normal=(normal, 3), tof=(tof, 0), mu=(mu, 0), long_way=(way, 0),
        revolutions=(revolutions, 0), branch=(1.0 if branch == "large_a" else -1.0, 0),
    )  # fmt: skip
    poles = np.asarray(normal, dtype=float)
    if long_way is None and not (np.isfinite(poles).all() and poles.any(axis=-1).all()):
        raise InputError("must be a finite vector that is not zero, such as (0, 0, 1).", "normal")
    given = np.asarray(revolutions, dtype=float)
    if not np.all((given >= 0) & (given <= 1e9) & (given == np.floor(given))):
        raise InputError("must be a whole number from 0 to 1e9.", "revolutions")
    arc = _solve(problem)
    return Arc(arc.codes.reshape(shape), arc.v1.reshape(*shape, 3), arc.v2.reshape(*shape, 3))


def arcs_of(mu: float, r1: np.ndarray, r2: np.ndarray, time: np.ndarray, normal: np.ndarray, families: Families) -> Arc:
    """Rows of cases that are known to be sound, each of its own family."""
    numbers = (
        np.full(len(time), mu),
        np.zeros(len(time)),
        families.revolutions.astype(float),
        2.0 * families.large - 1.0,
    )
    return _solve([frozen(each) for each in (r1, r2, normal, time, *numbers)])


def _solve(problem: list[np.ndarray]) -> Arc:
    r1, r2, normal, tof, mu, way, revolutions, side = problem
    arc = Arc(np.empty(len(tof), np.int8), np.empty((len(tof), 3)), np.empty((len(tof), 3)))
    _lambert_cases(r1, r2, normal, (mu, tof, way, revolutions, side), workspace(block.SIZE), arc.v1, arc.v2, arc.codes)
    return arc


@entry
def _lambert_cases(
    r1: np.ndarray,
    r2: np.ndarray,
    normal: np.ndarray,
    numbers: tuple[np.ndarray, ...],
    work: np.ndarray,
    v1: np.ndarray,
    v2: np.ndarray,
    codes: np.ndarray,
) -> None:
    for first in range(0, len(codes), BLOCK):
        count = min(BLOCK, len(codes) - first)
        fill_vector(work, block.R1, r1, first, count)
        fill_vector(work, block.R2, r2, first, count)
        fill_vector(work, block.NORMAL, normal, first, count)
        for row in range(len(numbers)):
            fill(work, block.MU + row * BLOCK, numbers[row], first, count)
        prefetch_vectors(r2, first + BLOCK)
        block.prepare(work, count)
        prefetch_vectors(v1, first)
        prefetch_vectors(v2, first)
        block.solve(work, count)
        prefetch_vectors(r1, first + BLOCK)
        copy_vectors(work, block.V1, v1, first, count)
        copy_vectors(work, block.V2, v2, first, count)
        for i in range(count):
            codes[unsigned(first + i)] = work[unsigned(block.STATUS + i)]
