"""Means, covariances and extremes, gathered one batch at a time."""

import numpy as np


class Moments:
    """Of rows with a column for each quantity. NaN is left out, pair by pair."""

    def __init__(self, width: int) -> None:
        self.least, self.greatest = np.full(width, np.nan), np.full(width, np.nan)
        self._origin = np.full(width, np.nan)  # each column's first value, taken off so that squares do not cancel
        self._pairs, self._sums, self._products = np.zeros((3, width, width))

    def add(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        known = np.isfinite(rows)
        self._origin = np.where(
            np.isfinite(self._origin), self._origin, rows[known.argmax(axis=0), np.arange(rows.shape[1])]
        )
        self.least = np.fmin(self.least, np.fmin.reduce(rows, axis=0))
        self.greatest = np.fmax(self.greatest, np.fmax.reduce(rows, axis=0))
        offsets = rows - self._origin
        if known.all():
            self._pairs += len(rows)
            self._sums += offsets.sum(axis=0)[:, None]
        else:
            offsets, weights = np.where(known, offsets, 0.0), known.astype(float)
            self._pairs += weights.T @ weights
            self._sums += offsets.T @ weights
        self._products += offsets.T @ offsets

    def merge(self, later: "Moments") -> None:
        """Take in the rows of another, whose sums are first moved to this one's origin."""
        self._origin = np.where(np.isfinite(self._origin), self._origin, later._origin)
        self.least, self.greatest = np.fmin(self.least, later.least), np.fmax(self.greatest, later.greatest)
        shift = np.where(np.isfinite(later._origin), later._origin - self._origin, 0.0)
        sums = later._sums + later._pairs * shift[:, None]
        self._products += later._products + sums * shift + later._sums.T * shift[:, None]
        self._pairs += later._pairs
        self._sums += sums

    @property
    def count(self) -> np.ndarray:
        return np.diag(self._pairs).astype(int)

    @property
    def mean(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._origin + np.diag(self._sums) / self.count

    @property
    def covariance(self) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self._products - self._sums * self._sums.T / self._pairs) / (self._pairs - 1.0)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))
