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

_NUDGE = 1e-5
_SPOT_ON = 1e-3
_SHORT_STEP = 4.0


class Correction(NamedTuple):
    variables: np.ndarray
    errors: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray, bool]]  # the first case's trials: variables, errors, and whether kept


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
    retry = Correction(start[again], found.errors, [])
    for count in (1, targets):
        first_few = functools.partial(_first_errors, errors, again, count)
        stage = _newton(first_few, retry.variables, bounds, derivatives, iterations, min(longest, _SHORT_STEP))
        retry = stage._replace(steps=retry.steps + stage.steps)
    met = np.abs(retry.errors).max(axis=1) <= 1.0
    found.variables[again[met]], found.errors[again[met]] = retry.variables[met], retry.errors[met]
    return found._replace(steps=found.steps + retry.steps * bool(again[0] == 0 and met[0]))


def _first_errors(errors: Errors, cases: np.ndarray, count: int, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    return errors(cases[rows], x)[:, :count]


def _newton(
    errors: Errors, start: np.ndarray, bounds: np.ndarray, derivatives: str, iterations: int, longest: float
) -> Correction:
    count = len(start)
    x, radius, active = start.copy(), np.ones(count), np.arange(count)
    f, slopes = _linearise(errors, active, x, derivatives == "central")
    fresh, steps = np.ones(count, bool), [(x[0].copy(), f[0].copy(), True)]
    for _ in range(iterations):
        active = active[np.isfinite(slopes[active]).all(axis=(1, 2)) & (np.abs(f[active]).max(axis=1) > _SPOT_ON)]
        if not len(active):
            break
        inverse = np.linalg.pinv(slopes[active], rcond=1e-11)
        newton = -np.einsum("cvt,ct->cv", inverse, f[active])
        length = np.linalg.norm(newton, axis=1)
        trial = np.clip(
            x[active] + newton * np.minimum(1.0, radius[active] / np.maximum(length, 1e-300))[:, None], *bounds
        )
        step = trial - x[active]
        moved = np.linalg.norm(step, axis=1)
        if derivatives == "broyden":
            found = errors(active, trial)
            surprise = found - f[active] - np.einsum("ctv,cv->ct", slopes[active], step)
            found_slopes = (
                slopes[active] + surprise[:, :, None] * step[:, None] / np.maximum(moved, 1e-150)[:, None, None] ** 2
            )
        else:
            found, found_slopes = _linearise(errors, active, trial, derivatives == "central")
        onward = -np.einsum("cvt,ct->cv", inverse, found)
        bend = np.linalg.norm(onward - (newton - step), axis=1) / np.maximum(moved, 1e-300)
        kept = (np.linalg.norm(onward, axis=1) < length) & np.isfinite(found_slopes).all(axis=(1, 2))
        if active[0] == 0:
            steps.append((trial[0], found[0], bool(kept[0])))
        x[active[kept]], f[active[kept]], slopes[active[kept]] = trial[kept], found[kept], found_slopes[kept]
        stale = active[~kept & ~fresh[active]]  # a failed step on updated slopes blames them, not the radius
        change = np.where(kept, np.clip(0.5 / np.maximum(bend, 1e-9), 0.7, 4.0), np.where(fresh[active], 0.25, 1.0))
        radius[active] = np.minimum(
            np.where(kept, np.maximum(change * moved, (bend < 0.5) * radius[active]), change * moved), longest
        )
        met = np.abs(f[active]).max(axis=1) <= 1.0
        going = ~(met & ~kept & fresh[active]) & (moved > 1e-12 * (1.0 + np.abs(x[active]).max(axis=1)))
        fresh[active] = ~kept | (derivatives != "broyden")
        if len(stale):
            f[stale], slopes[stale] = _linearise(errors, stale, x[stale], False)
        active = active[going]
    return Correction(x, f, steps)


def _linearise(errors: Errors, cases: np.ndarray, x: np.ndarray, central: bool) -> tuple[np.ndarray, np.ndarray]:
    """The errors and their slopes (cases, targets, variables), all flown as one batch."""
    size = x.shape[1]
    nudges = _NUDGE * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)[: size * central]])
    nudged = (x[:, None] + nudges).reshape(-1, size)
    found = errors(np.repeat(cases, len(nudges)), nudged).reshape(len(cases), len(nudges), -1)
    change = 0.5 * (found[:, 1 : size + 1] - found[:, size + 1 :]) if central else found[:, 1:] - found[:, :1]
    return found[:, 0].copy(), change.swapaxes(1, 2) / _NUDGE
