"""Sobol's indices from two samples, A and B, and from A with one factor at a time taken from B.

The first-order estimator is Saltelli's (2010) and the total one is Jansen's (1999).
"""

import numpy as np

SUMS = ("count", "mean", "scatter", "change", "change_by_b", "change_squared")


def sums_of(a: np.ndarray, b: np.ndarray, mixed: np.ndarray) -> np.ndarray:
    """The SUMS (factors, 6) of one output over one batch. Cases that failed in any of the samples are left out."""
    kept = np.isfinite(a + b + mixed.sum(axis=0))
    a, b, change = a[kept], b[kept], mixed[:, kept] - a[kept]
    mean = (a.sum() + b.sum()) / max(2 * len(a), 1)
    scatter = np.sum((a - mean) ** 2) + np.sum((b - mean) ** 2)
    columns = len(a), mean, scatter, change.sum(axis=1), (change * (b - mean)).sum(axis=1), (change**2).sum(axis=1)
    return np.column_stack(np.broadcast_arrays(*columns))


def indices(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first-order and total index of each factor, from sums (batches, factors, 6)."""
    count, mean, scatter, change, change_by_b, change_squared = np.moveaxis(sums, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = mean - (count * mean).sum(axis=0) / count.sum(axis=0)
        spread = (scatter + 2.0 * count * shift**2).sum(axis=0) / 2.0
        return (change_by_b + shift * change).sum(axis=0) / spread, 0.5 * change_squared.sum(axis=0) / spread
