"""Differential correction of many cases at once: Newton steps by SVD, inside a trust region.

A step is kept if the Newton step from its end is shorter than the one that led there (Deuflhard's test). That does not
depend on how the targets are scaled, so the search follows a narrow valley instead of stalling in it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Errors = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From cases' numbers and scaled variables, each target's error over its tolerance; NaN where there is no flight."""

_DIFFERENCE_STEP = 1e-5  # of a scaled variable
_SINGULAR_BELOW = 1e-11  # of the greatest singular value: no step is taken along a direction with less
_CONVERGED = 1e-3  # of a tolerance, so that an answer depends little on the path to it
_BORROWED_CONVERGED = 2e-5  # about where Newton's last step lands, so that the two ways agree
_SHORT_STEP = 4.0  # the greatest trust radius of a second try
_BORROWED_STEPS, _LEAST_GAIN = 10, 5.0  # on another case's slopes, each step must cut the error by this factor
_DISTANCES, _DIRECTIONS = (3.0, 7.0, 15.0, 30.0, 60.0, 120.0), 48  # of the points tried around a guess that fails
_FAR_STARTS = 12  # the best of those points, from which Newton's method starts


class Correction(NamedTuple):
    variables: np.ndarray
    errors: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray, bool]]  # the first case's trials: variables, errors, and whether kept
    slopes: np.ndarray  # (cases, targets, variables) at the answers


def correct(
    errors: Errors, start: np.ndarray, bounds: np.ndarray, derivatives: str, iterations: int, longest: float
) -> Correction:
    """Drive the errors to zero, or to their least squares. A change of 1 in a variable is the first trust radius.

    Long steps may carry a case far from an answer that lay near its guess. One that does not arrive therefore starts
    again in short steps: first for its first target alone, since the errors of later ones may mean little until that
    is met, and then for all.
    """
    found = _newton(errors, start, bounds, derivatives, iterations, longest)
    again = np.flatnonzero(np.abs(found.errors).max(axis=1, initial=0.0) > 1.0)
    if not len(again) or (targets := found.errors.shape[1]) == 1:
        return found
    retry = Correction(start[again], found.errors, [], found.slopes)
    for count in (1, targets):
        first_few = functools.partial(_first_errors, errors, again, count)
        stage = _newton(first_few, retry.variables, bounds, derivatives, iterations, min(longest, _SHORT_STEP))
        retry = stage._replace(steps=retry.steps + stage.steps)
    met = np.abs(retry.errors).max(axis=1) <= 1.0
    found.variables[again[met]], found.errors[again[met]] = retry.variables[met], retry.errors[met]
    found.slopes[again[met]] = retry.slopes[met]
    return found._replace(steps=found.steps + retry.steps * bool(again[0] == 0 and met[0]))


def correct_beside(
    errors: Errors, start: np.ndarray, bounds: np.ndarray, slopes: np.ndarray, longest: float
) -> Correction:
    """Cases near one whose `slopes` are known, by Broyden's method from those: one flight a step, and no Jacobian.

    A case stops as soon as that no longer converges fast. Its errors then show whether it needs `correct`.
    """
    x, active = start.copy(), np.arange(len(start))
    f, own = errors(active, x).copy(), np.repeat(slopes[None], len(start), axis=0)
    steps = [(x[0].copy(), f[0].copy(), True)]
    for _ in range(_BORROWED_STEPS):
        if not len(active := active[np.abs(f[active]).max(axis=1) > _BORROWED_CONVERGED]):
            break
        inverse = np.linalg.pinv(own[active], rcond=_SINGULAR_BELOW)
        step = -np.einsum("cvt,ct->cv", inverse, f[active])
        length = np.linalg.norm(step, axis=1)
        trial = np.clip(x[active] + step * np.minimum(1.0, longest / np.maximum(length, 1e-300))[:, None], *bounds)
        found, step = errors(active, trial), trial - x[active]
        gain = length / np.maximum(np.linalg.norm(np.einsum("cvt,ct->cv", inverse, found), axis=1), 1e-300)
        kept = gain > _LEAST_GAIN
        if len(slopes) >= x.shape[1]:  # there is one answer, so the way to it does not matter
            kept |= (gain > 1.5) | (np.linalg.norm(found, axis=1) < 0.5 * np.linalg.norm(f[active], axis=1))
        steps += [(trial[0], found[0], bool(kept[0]))] * bool(active[0] == 0)
        active, step, found = active[kept], step[kept], found[kept]
        own[active] = _broyden(own[active], step, found - f[active], np.maximum(np.vecdot(step, step), 1e-300))
        x[active], f[active] = trial[kept], found
    return Correction(x, f, steps, own)


def correct_from_afar(errors: Errors, guess: np.ndarray, bounds: np.ndarray, iterations: int) -> Correction:
    """One case (number 0) whose guess leads nowhere: from the best of many points around it, to a near answer."""

    def same_case(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return errors(0 * rows, x)

    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS // 2, len(guess)))
    directions = np.unique(np.vstack([directions, -directions]), axis=0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = np.unique(np.clip(guess + np.vstack([each * directions for each in _DISTANCES]), *bounds), axis=0)
    misses = np.linalg.norm(same_case(np.arange(len(points)), points), axis=1)
    found = _newton(same_case, points[np.argsort(misses)[:_FAR_STARTS]], bounds, "forward", iterations, np.inf)

    def distances(each: Correction) -> np.ndarray:
        is_met = np.abs(each.errors).max(axis=1) <= 1.0
        return np.where(is_met, np.linalg.norm(each.variables - guess, axis=1), np.inf)

    def best_of(each: Correction) -> Correction:
        x, f, slopes = (column[[distances(each).argmin()]] for column in (each.variables, each.errors, each.slopes))
        return Correction(x, f, [(x[0], f[0], True)], slopes)

    best = best_of(found)
    for _ in range(iterations * bool(np.isfinite(distances(best)[0]))):  # slide along the answers, if there are many
        slopes, back = best.slopes[0], guess - best.variables[0]
        slide = back - np.linalg.pinv(slopes, rcond=_SINGULAR_BELOW) @ slopes @ back
        if np.linalg.norm(slide) < 1e-2 * np.linalg.norm(back):
            break
        starts = np.clip(best.variables + np.outer([1.0, 0.4, 0.15, 0.05], slide), *bounds)
        nearer = best_of(_newton(same_case, starts, bounds, "forward", iterations, np.inf))
        if not distances(nearer)[0] < distances(best)[0]:
            break
        best = nearer
    return best


def _first_errors(errors: Errors, cases: np.ndarray, count: int, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    return errors(cases[rows], x)[:, :count]


def _broyden(slopes: np.ndarray, step: np.ndarray, change: np.ndarray, step_squared: np.ndarray) -> np.ndarray:
    """Broyden's update (1965): the nearest slopes for which `step` gives this `change` of the errors."""
    residual = change - np.einsum("ctv,cv->ct", slopes, step)
    return slopes + residual[:, :, None] * step[:, None] / step_squared[:, None, None]


def _newton(
    errors: Errors, start: np.ndarray, bounds: np.ndarray, derivatives: str, iterations: int, longest: float
) -> Correction:
    count = len(start)
    x, radius, active = start.copy(), np.ones(count), np.arange(count)
    f, slopes = _linearise(errors, active, x, derivatives == "central")
    fresh, steps = np.ones(count, bool), [(x[0].copy(), f[0].copy(), True)]
    for _ in range(iterations):
        active = active[np.isfinite(slopes[active]).all(axis=(1, 2)) & (np.abs(f[active]).max(axis=1) > _CONVERGED)]
        if not len(active):
            break
        inverse = np.linalg.pinv(slopes[active], rcond=_SINGULAR_BELOW)
        newton = -np.einsum("cvt,ct->cv", inverse, f[active])
        length = np.linalg.norm(newton, axis=1)
        trial = np.clip(
            x[active] + newton * np.minimum(1.0, radius[active] / np.maximum(length, 1e-300))[:, None], *bounds
        )
        step = trial - x[active]
        moved = np.linalg.norm(step, axis=1)
        if derivatives == "broyden":
            found = errors(active, trial)
            found_slopes = _broyden(slopes[active], step, found - f[active], np.maximum(moved, 1e-150) ** 2)
        else:
            found, found_slopes = _linearise(errors, active, trial, derivatives == "central")
        onward = -np.einsum("cvt,ct->cv", inverse, found)
        nonlinearity = np.linalg.norm(onward - (newton - step), axis=1) / np.maximum(moved, 1e-300)
        kept = (np.linalg.norm(onward, axis=1) < length) & np.isfinite(found_slopes).all(axis=(1, 2))
        if active[0] == 0:
            steps.append((trial[0], found[0], bool(kept[0])))
        x[active[kept]], f[active[kept]], slopes[active[kept]] = trial[kept], found[kept], found_slopes[kept]
        stale = active[~kept & ~fresh[active]]  # a failed step on updated slopes blames them, not the radius
        change = np.where(
            kept, np.clip(0.5 / np.maximum(nonlinearity, 1e-9), 0.7, 4.0), np.where(fresh[active], 0.25, 1.0)
        )
        grown = np.maximum(change * moved, (nonlinearity < 0.5) * radius[active])
        radius[active] = np.minimum(np.where(kept, grown, change * moved), longest)
        met = np.abs(f[active]).max(axis=1) <= 1.0
        going = ~(met & ~kept & fresh[active]) & (moved > 1e-12 * (1.0 + np.abs(x[active]).max(axis=1)))
        fresh[active] = ~kept | (derivatives != "broyden")
        if len(stale):
            f[stale], slopes[stale] = _linearise(errors, stale, x[stale], False)
        active = active[going]
    return Correction(x, f, steps, slopes)


def _linearise(errors: Errors, cases: np.ndarray, x: np.ndarray, central: bool) -> tuple[np.ndarray, np.ndarray]:
    """The errors and their slopes (cases, targets, variables), all flown as one batch."""
    size = x.shape[1]
    nudges = _DIFFERENCE_STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)[: size * central]])
    nudged = (x[:, None] + nudges).reshape(-1, size)
    found = errors(np.repeat(cases, len(nudges)), nudged).reshape(len(cases), len(nudges), -1)
    change = 0.5 * (found[:, 1 : size + 1] - found[:, size + 1 :]) if central else found[:, 1:] - found[:, :1]
    return found[:, 0].copy(), change.swapaxes(1, 2) / _DIFFERENCE_STEP
