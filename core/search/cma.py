"""A local polish by CMA-ES (Hansen, 2016), which needs no derivatives and learns its way along kinks and valleys."""

import math

import numpy as np

from .scores import Scorer, ranking

_FIRST_SIGMA = 1e-3  # of the cube: the start is already near its optimum
_SETTLED = 1e-10  # of the cost: the search ends when the better half of a generation differ by less
_LEAST_SPREAD, _MOST_SPREAD = 1e-13, 10.0  # of the cube: outside these the search has collapsed or diverged
_STILL_GAINING = 1e-6
"""A search that gained this share of its cost in the last quarter of its generations was stopped short."""


def polish(
    score: Scorer, start: np.ndarray, random: np.random.Generator, generations: int, members: int
) -> tuple[np.ndarray, int, bool]:
    """The best point, the generations spent, and whether more would help. Points are clipped to the cube."""
    size, parents = len(start), members // 2
    weights = math.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights /= weights.sum()
    mass = 1.0 / np.sum(weights**2)  # the effective number of parents
    path_rate, step_rate = (4 + mass / size) / (size + 4 + 2 * mass / size), (mass + 2) / (size + mass + 5)
    rank_one = 2.0 / ((size + 1.3) ** 2 + mass)
    rank_many = min(1 - rank_one, 2 * (mass - 2 + 1 / mass) / ((size + 2) ** 2 + mass))
    damping = 1 + step_rate + 2 * max(0.0, math.sqrt((mass - 1) / (size + 1)) - 1)
    expected_length = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))

    mean, sigma, covariance = start.copy(), _FIRST_SIGMA, np.eye(size)
    path, step_path = np.zeros(size), np.zeros(size)
    first = score(start[None])
    best, record, generation = start, (first.violation[0], first.cost[0]), 0
    earlier = record
    for generation in range(1, generations + 1):
        earlier = record if 4 * generation <= 3 * generations else earlier
        variances, axes = np.linalg.eigh(covariance)
        normals = random.standard_normal((members, size))
        steps = normals * np.sqrt(np.maximum(variances, 1e-16 * variances[-1])) @ axes.T
        wanted = mean + sigma * steps
        points = np.clip(wanted, 0.0, 1.0)
        cost, violation = score(points)[:2]
        outside = np.sum((wanted - points) ** 2, axis=1)  # a penalty, which draws the mean back to the bounds
        order = ranking(cost + outside * np.where(np.isfinite(cost), np.abs(cost) + 1e-300, 0.0), violation)
        if (violation[order[0]], cost[order[0]]) < record:
            best, record = points[order[0]], (violation[order[0]], cost[order[0]])
        chosen = steps[order[:parents]]
        mean = mean + sigma * weights @ chosen
        whitened = axes @ (weights @ normals[order[:parents]])
        step_path = (1 - step_rate) * step_path + math.sqrt(step_rate * (2 - step_rate) * mass) * whitened
        length = float(np.linalg.norm(step_path)) / expected_length
        steady = length < 1.4 + 2 / (size + 1)
        path = (1 - path_rate) * path + steady * math.sqrt(path_rate * (2 - path_rate) * mass) * weights @ chosen
        covariance = (
            (1 - rank_one - rank_many) * covariance
            + rank_one * np.outer(path, path)
            + rank_many * (chosen.T * weights) @ chosen
        )
        sigma *= math.exp(min(1.0, step_rate / damping * (length - 1)))
        with np.errstate(invalid="ignore"):
            least, median = cost[order[[0, parents]]]
            flat = violation[order[parents]] == 0 and median - least <= _SETTLED * abs(least)
        if flat or not _LEAST_SPREAD < sigma * math.sqrt(variances[-1]) < _MOST_SPREAD:
            return best, generation, False
    return best, generation, bool(earlier > (record[0], record[1] + _STILL_GAINING * abs(record[1])))
