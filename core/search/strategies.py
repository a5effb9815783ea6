"""Many runs of active CMA-ES side by side (Hansen, 2016), each with its own mean and covariance."""

import functools
import math
from typing import NamedTuple

import numpy as np

_LEAST_VARIANCE = 1e-14  # of their sum, so that rounding leaves the covariance positive


class Rates(NamedTuple):
    weights: np.ndarray  # of the members by rank; the worse half's are negative
    mass: float  # the effective number of parents
    path: float
    step: float
    rank_one: float
    rank_many: float
    damping: float
    expected_length: float  # of a standard normal vector


@functools.cache
def rates_for(size: int, members: int) -> Rates:
    """The tutorial's table 1."""
    weights = math.log(0.5 * (members + 1)) - np.log(np.arange(1, members + 1))
    good, bad = weights[weights > 0], weights[weights < 0]
    mass, bad_mass = good.sum() ** 2 / np.sum(good**2), bad.sum() ** 2 / np.sum(bad**2)
    path, step = (4 + mass / size) / (size + 4 + 2 * mass / size), (mass + 2) / (size + mass + 5)
    rank_one = 2.0 / ((size + 1.3) ** 2 + mass)
    rank_many = min(1 - rank_one, 2 * (mass - 1.75 + 1 / mass) / ((size + 2) ** 2 + mass))
    most_bad = min(
        1 + rank_one / rank_many, 1 + 2 * bad_mass / (mass + 2), (1 - rank_one - rank_many) / (size * rank_many)
    )
    weights = np.where(weights > 0, weights / good.sum(), -most_bad * weights / bad.sum())
    damping = 1 + step + 2 * max(0.0, math.sqrt((mass - 1) / (size + 1)) - 1)
    expected_length = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
    return Rates(weights, mass, path, step, rank_one, rank_many, damping, expected_length)


class Strategies(NamedTuple):
    """Arrays (runs, ...)."""

    mean: np.ndarray
    sigma: np.ndarray
    covariance: np.ndarray
    path: np.ndarray
    step_path: np.ndarray

    def steps(self, normals: np.ndarray) -> np.ndarray:
        """From normal draws (runs, members, size), before they are scaled by sigma."""
        return normals @ np.linalg.cholesky(self.covariance).swapaxes(1, 2)

    def updated(self, normals: np.ndarray, steps: np.ndarray, ranks: np.ndarray) -> "Strategies":
        size, rates = self.mean.shape[1], rates_for(*normals.shape[:0:-1])
        weights = rates.weights[ranks]
        good = np.maximum(weights, 0.0)[:, None]
        moved, whitened = (good @ steps)[:, 0], (good @ normals)[:, 0]
        step_path = (1 - rates.step) * self.step_path + math.sqrt(rates.step * (2 - rates.step) * rates.mass) * whitened
        length = np.sqrt(np.vecdot(step_path, step_path)) / rates.expected_length
        is_steady = (length < 1.4 + 2 / (size + 1))[:, None]
        path = (1 - rates.path) * self.path + is_steady * math.sqrt(rates.path * (2 - rates.path) * rates.mass) * moved
        weights = rates.rank_many * np.where(weights > 0, weights, weights * size / np.vecdot(normals, normals))
        vectors = np.concatenate([steps, path[:, None]], axis=1)
        weighted = vectors * np.pad(weights, ((0, 0), (0, 1)), constant_values=rates.rank_one)[..., None]
        covariance = weighted.swapaxes(1, 2) @ vectors
        covariance += (1 - rates.rank_one - rates.rank_many * rates.weights.sum()) * self.covariance
        covariance += _LEAST_VARIANCE * np.trace(covariance, axis1=1, axis2=2)[:, None, None] * np.eye(size)
        sigma = self.sigma * np.exp(np.minimum(1.0, rates.step / rates.damping * (length - 1)))
        return Strategies(self.mean + self.sigma[:, None] * moved, sigma, covariance, path, step_path)
