"""Distributions, each of which turns uniform draws into its own by its inverse CDF."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..errors import InputError

ROUNDING = 1e-6
"""How far from symmetric and semi-definite a printed correlation matrix may be."""


@dataclass(frozen=True)
class Normal:
    """Cut off at `low` and `high`, by its inverse CDF, so that no draw is thrown away."""

    mean: float
    sigma: float
    low: float
    high: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        if self.sigma == 0 or (self.low, self.high) == (-math.inf, math.inf):
            return self.mean + self.sigma * special.ndtri(u)
        side = -1.0 if self.low > self.mean else 1.0  # the lower tail keeps its digits
        first, last = (special.log_ndtr(side * (end - self.mean) / self.sigma) for end in (self.low, self.high))
        share = np.logaddexp(first + np.log1p(-u), last + np.log(u))
        return np.clip(self.mean + side * self.sigma * special.ndtri_exp(share), self.low, self.high)


@dataclass(frozen=True)
class LogNormal:
    logarithm: Normal

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return np.exp(self.logarithm(u))


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * u


@dataclass(frozen=True)
class Triangular:
    low: float
    mode: float
    high: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        return np.where(
            u * width < rise, self.low + np.sqrt(u * width * rise), self.high - np.sqrt((1.0 - u) * width * fall)
        )


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root of the correlations, scaled. It is unique, and takes a singular matrix."""
    variances = np.diag(covariance)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = covariance / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > ROUNDING:
        row, column = np.unravel_index(np.abs(correlation - correlation.T).argmax(), correlation.shape)
        raise InputError(f"is not symmetric: entries ({row}, {column}) and ({column}, {row}) differ. Make them equal.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -ROUNDING or variances.min() < 0 or covariance[variances == 0].any():
        raise InputError(
            "is not positive semi-definite. Look for a negative variance, or correlations that are too strong."
        )
    return (scale * (variances > 0))[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)
