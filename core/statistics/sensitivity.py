"""Sobol's indices from two samples, A and B, and from A with one factor at a time taken from B.

The first-order estimator is Saltelli's (2010) and the total one is Jansen's (1999).
"""

import numpy as np

SUMS = ("count", "mean", "scatter", "change", "change_by_b", "change_squared")


def sums_of(a: np.ndarray, b: np.ndarray, mixed: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The SUMS (blocks, factors, 6) of one output, over the blocks of cases that begin at `starts`.

    Cases that failed in any of the samples are left out.
    """
    kept = np.isfinite(a + b + sum(mixed))

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.where(kept, values, 0.0), starts, axis=-1)

    with np.errstate(invalid="ignore"):
        count, change = total(np.ones(len(a))), mixed - a
        mean = (total(a) + total(b)) / np.maximum(2.0 * count, 1.0)
        centre = np.repeat(mean, np.diff(starts, append=len(a)))
        scatter = total((a - centre) ** 2) + total((b - centre) ** 2)
        columns = count, mean, scatter, total(change), total(change * (b - centre)), total(change**2)
    return np.stack(np.broadcast_arrays(*columns)).T


def merged(sums: np.ndarray) -> np.ndarray:
    """The SUMS (..., 6) of all the blocks (blocks, ..., 6) together."""
    count, mean, scatter, change, change_by_b, change_squared = np.moveaxis(sums, -1, 0)
    whole = (count * mean).sum(axis=0) / np.maximum(count.sum(axis=0), 1.0)
    shift = mean - whole
    about_whole = scatter + 2.0 * count * shift**2, change, change_by_b + shift * change, change_squared
    return np.stack([count.sum(axis=0), whole, *(each.sum(axis=0) for each in about_whole)], axis=-1)


def indices(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first-order and total index of each factor, from its SUMS (factors, 6) over all the cases."""
    _, _, scatter, _, change_by_b, change_squared = sums.T
    with np.errstate(invalid="ignore", divide="ignore"):
        return 2.0 * change_by_b / scatter, change_squared / scatter
