"""SciPy's SLSQP (Kraft, 1988), with each Jacobian scored as one batch of central differences."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .scores import Scorer, Scores

_ITERATION_LIMIT = 9  # SLSQP's exit mode
_DIFFERENCE_STEP = 1e-6  # of a stretched variable
_FAILED_COST, _FAILED_MARGIN = 1e6, -1e3  # where the model has no answer, so that the line search steps back
_ACTIVE_BELOW = 1e-6  # `project` treats an inequality with a smaller margin as active
_CLEARANCE = 1e-9
"""Inequalities are aimed this far inside, so that the answer passes a strict check."""


class Descent(NamedTuple):
    point: np.ndarray
    iterations: int
    path: np.ndarray  # rows of cost and violation
    capped: bool = False  # whether the limit on iterations ended it


class _NoAnswer(Exception):
    """The model has no answer around a point."""


def _columns(scores: Scores) -> np.ndarray:
    return np.column_stack([scores.cost, scores.residuals, scores.margins - _CLEARANCE])


def jacobian(score: Scorer, point: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Slopes (cost, residuals, margins; variables). They are one-sided at a bound, or where the model has no answer."""
    size = len(point)
    steps = _DIFFERENCE_STEP / stretch
    ends = np.clip(point + np.concatenate([np.diag(steps), np.diag(-steps), np.zeros((1, size))]), 0, 1)
    values = _columns(score(ends))
    unknown = ~np.isfinite(values).all(axis=1)
    ends[unknown], values[unknown] = point, values[-1]
    spans = np.diag(ends[:size] - ends[size:-1])
    with np.errstate(invalid="ignore"):
        return np.where(spans > 0, (values[:size] - values[size:-1]).T / spans, 0.0)


def descend(score: Scorer, start: np.ndarray, stretch: np.ndarray, iterations: int, tolerance: float) -> Descent:
    """Minimise from `start`. SLSQP sees each variable times its `stretch`. Its own verdict on the point is not used."""
    first = score(start[None])
    if not np.isfinite(_columns(first)).all():
        return Descent(start, 0, np.empty((0, 2)))
    equalities = 1 + first.residuals.shape[1]
    weights = np.append(1.0 / (abs(first.cost[0]) or 1.0), np.ones(_columns(first).shape[1] - 1))
    remembered: dict[str, tuple[bytes, np.ndarray]] = {}
    path, reached, capped = [], start, False

    def values(z: np.ndarray) -> np.ndarray:
        if remembered.get("values", (b"",))[0] != z.tobytes():
            scores = score(np.clip(z / stretch, 0.0, 1.0)[None])
            found = _columns(scores)[0] * weights
            if not np.isfinite(found).all():
                found = np.append(_FAILED_COST, np.full(len(found) - 1, _FAILED_MARGIN))
            remembered["values"] = z.tobytes(), found
            remembered["scores"] = b"", np.array([scores.cost[0], scores.violation[0]])
        return remembered["values"][1]

    def slopes(z: np.ndarray) -> np.ndarray:
        nonlocal reached
        if remembered.get("slopes", (b"",))[0] != z.tobytes():
            point = np.clip(z / stretch, 0.0, 1.0)
            found = jacobian(score, point, stretch) * weights[:, None] / stretch
            if not np.isfinite(found).all():
                raise _NoAnswer
            values(z)
            remembered["slopes"], reached = (z.tobytes(), np.ascontiguousarray(found)), point
            path.append(remembered["scores"][1])
        return remembered["slopes"][1]

    kinds = {"eq": slice(1, equalities), "ineq": slice(equalities, len(weights))}
    constraints = [
        {"type": kind, "fun": lambda z, rows=rows: values(z)[rows], "jac": lambda z, rows=rows: slopes(z)[rows]}
        for kind, rows in kinds.items()
        if rows.stop > rows.start
    ]
    try:
        found = minimize(
            lambda z: values(z)[0],
            start * stretch,
            jac=lambda z: slopes(z)[0],
            method="SLSQP",
            bounds=[(0.0, top) for top in stretch],
            constraints=constraints,
            options={"maxiter": iterations, "ftol": tolerance},
        )
        reached = np.clip(found.x / stretch, 0.0, 1.0) if values(found.x)[0] < _FAILED_COST else reached
        capped = found.status == _ITERATION_LIMIT
    except _NoAnswer:
        pass
    return Descent(reached, len(path), np.array(path).reshape(-1, 2), capped)


def project(exact: Scorer, model: Scorer, point: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The least moves that meet the exact constraints, with slopes from a cheaper model of them."""
    best, least, held = point, np.inf, np.zeros(0, bool)
    for _ in range(8):
        scores = exact(point[None])
        size = np.abs(scores.residuals).sum() + np.maximum(-scores.margins, 0.0).sum() * 1e3
        if (not size < 0.9 * least and scores.violation[0] == 0) or not np.isfinite(size):
            break
        if size < least:
            best, least = point, size
        near = scores.margins[0] < _ACTIVE_BELOW
        held = near | held if len(held) else near
        rows = np.concatenate([[False], np.ones(scores.residuals.shape[1], bool), held])
        errors = _columns(scores)[0] * np.concatenate(
            [np.ones(1 + scores.residuals.shape[1]), scores.margins[0] < _CLEARANCE]
        )
        slopes = jacobian(model, point, stretch)[rows] / stretch * ((point > 0) & (point < 1))
        if size == 0 or not np.isfinite(slopes).all():
            break
        point = np.clip(point - np.linalg.lstsq(slopes, errors[rows], rcond=1e-10)[0] / stretch, 0.0, 1.0)
    return best
