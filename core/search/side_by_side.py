"""Many small problems polished at once by CMA-ES, so that one batch scores a generation of them all."""

from collections.abc import Callable

import numpy as np

from .. import interrupts
from .strategies import Strategies

_PENALTY = 20.0  # times the first cost, for each unit of violation


def polish_all(
    score: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], bounds: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Each problem's feasible point of least cost, or its nearest miss.

    Each starts at 0, with variables whose useful steps are about 1, between `bounds` (2, problems, size). `score`
    takes points (problems, members, size), and gives their costs and violations, which are infinite without an answer.
    """
    count, size = bounds.shape[1:]
    members, zeros, each = 12 + size, np.zeros((count, size)), np.arange(count)
    best = zeros.clip(*bounds)
    runs = Strategies(best.copy(), np.ones(count), np.tile(np.eye(size), (count, 1, 1)), zeros, zeros)
    least, violation = (values[:, 0] for values in score(best[:, None]))
    weight = _PENALTY * np.where(np.isfinite(least), np.abs(least) + 1e-3, 1.0)[:, None]
    for _ in range(40 + 14 * size):
        interrupts.check()
        steps = runs.steps(normals := random.standard_normal((count, members, size)))
        wanted = runs.mean[:, None] + runs.sigma[:, None, None] * steps
        points = wanted.clip(*bounds[:, :, None])
        costs, violations = score(points)
        leaders = each, np.lexsort((costs, violations))[:, 0]
        better = (violations[leaders] < violation) | ((violations[leaders] == violation) & (costs[leaders] < least))
        best[better], least[better], violation[better] = (
            points[leaders][better],
            costs[leaders][better],
            violations[leaders][better],
        )
        merits = costs + weight * (violations + 1e-5 * np.sum((wanted - points) ** 2, axis=2))
        runs = runs.updated(normals, steps, np.argsort(np.argsort(merits, axis=1), axis=1))
    return best
