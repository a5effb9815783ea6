"""The local search that follows a global one."""

from typing import NamedTuple

import numpy as np

from ....core.search import cma
from ....core.search.scores import Scorer, ranking
from ....core.search.sqp import descend, project
from ....core.statistics.draws import stream
from .problem import Problem

LEADERS = 2
"""How many of the best finds also try the model's own suggestions."""

_MOST_SUGGESTIONS = 3
_NO_WORSE = 1e-6  # the share of its cost that a simpler design may add
# SQP's tolerances: where it ends the polish; where CMA-ES follows; and on a rougher form, which only gives a start.
_FINAL_TOLERANCE, _FINE_TOLERANCE, _ROUGH_TOLERANCE = 1e-10, 1e-9, 1e-7
_MOST_FINAL_ITERATIONS = 160
_CMA_SECONDS, _CMA_GENERATION_SECONDS = 0.5, 1e-3  # a cheap model gets more generations and members, up to these times


class Polished(NamedTuple):
    point: np.ndarray
    iterations: int
    capped: bool  # whether the cap on them ended it


def is_no_worse(problem: Problem, point: np.ndarray, other: np.ndarray, allowance: float = _NO_WORSE) -> bool:
    """But for that share of the other's cost."""
    (cost, violation), (rival, its_violation) = (
        problem.scorer(problem.searches[-1])(x[None])[:2] for x in (point, other)
    )
    return (violation[0], cost[0]) < (its_violation[0], rival[0] + allowance * abs(rival[0]))


def polished(problem: Problem, point: np.ndarray, rank: int, smooth: bool, seed: int) -> Polished:
    """From the point, and then from any others that the model suggests."""
    end = _descend(problem, point, rank, smooth, seed)
    for suggest, allowance in ((problem.next_point, 0.0), (problem.simpler_point, _NO_WORSE)):
        for _ in range(_MOST_SUGGESTIONS if rank < LEADERS or allowance else 0):
            if (start := suggest(end.point)) is None:
                break
            other = _descend(problem, start, rank, smooth, seed)
            end = end._replace(iterations=end.iterations + other.iterations)
            if not is_no_worse(problem, other.point, end.point, allowance):
                break
            end = other._replace(iterations=end.iterations)
    return end


def _descend(problem: Problem, start: np.ndarray, rank: int, smooth: bool, seed: int) -> Polished:
    """CMA-ES follows SQP over kinks, but cannot hold an equality. The design's settings stay as they are."""
    point, settings, iterations = start[: problem.size], start[problem.size :], 0

    def with_settings(score: Scorer) -> Scorer:
        return (
            (lambda points: score(np.hstack([points, np.tile(settings, (len(points), 1))]))) if len(settings) else score
        )

    scorers = [with_settings(problem.scorer(model)) for model in problem.searches]
    held = smooth or scorers[-1](point[None]).residuals.size > 0
    path, capped = [point], False
    for score in scorers[1:] or scorers:
        tolerance = _FINAL_TOLERANCE if held else _FINE_TOLERANCE if score is scorers[-1] else _ROUGH_TOLERANCE
        most = _MOST_FINAL_ITERATIONS if held else 30 + 8 * problem.size
        descent = descend(score, path[-1], problem.stretch, most, tolerance)
        path.append(descent.point)
        iterations, capped = iterations + descent.iterations, descent.capped
    if held:
        point = project(with_settings(problem.scorer(problem.model)), scorers[-1], path[-1], problem.stretch)
    else:
        seconds = problem.searches[-1].seconds_per_case()
        members = max(8 + 2 * problem.size, min(int(_CMA_GENERATION_SECONDS / seconds), 8 * problem.size))
        generations = int(np.clip(_CMA_SECONDS / (seconds * members), 60, 100 * problem.size)) // (1 + rank)
        random = np.random.default_rng(stream(seed, "polish", rank))
        point = path[ranking(*scorers[-1](np.array(path))[:2])[0]]
        point, steps, capped = cma.polish(scorers[-1], point, random, generations, members)
        iterations += steps
    return Polished(np.append(point, settings), iterations, capped)
