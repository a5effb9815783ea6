"""The evaluations that one shard of an optimisation asks for: who makes them, and keeping the costly ones."""

import contextlib
import functools
import io
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, cast

import numpy as np
import xxhash

from ....core.search.scores import Scores
from ... import shard_context
from ...shard_context import Checkpoint

Scored = tuple[Scores, set[str]]
"""With the causes for which a user's code failed at some of the points."""

_WORTH_KEEPING_SECONDS = 0.05
_SAVE_EVERY_SECONDS = 10.0
_USUAL_SAVE_SECONDS = 0.1  # saves that take longer come less often
_FIELDS = (*Scores._fields, "failures")


class Evaluations:
    """A search asks for the same points when it is run again. So an interrupted shard goes on from its checkpoint."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self.count, self.failures = 0, set[str]()
        self._checkpoint, self._next_save = checkpoint, time.monotonic() + _SAVE_EVERY_SECONDS
        self._kept: dict[str, np.ndarray] = {}
        if checkpoint and (data := checkpoint.read()):
            self._kept = dict(np.load(io.BytesIO(data)))

    def scores(self, form: int, points: np.ndarray, score: Callable[[], list[Scored]]) -> Scores:
        """Of a form of the model. `score` gives those of some stretches of the points, in order."""
        if self._kept and f"{(key := _key(form, points))} cost" in self._kept:
            *arrays, failures = (self._kept[f"{key} {name}"] for name in _FIELDS)
            self.failures.update(failures.tolist())
            return Scores(*(each.copy() for each in arrays))
        began = time.monotonic()
        scores, failures = _joined(score())
        self.count += len(points)
        self.failures |= failures
        if self._checkpoint and (now := time.monotonic()) - began > _WORTH_KEEPING_SECONDS:
            arrays, key = (*scores, np.array(sorted(failures), str)), _key(form, points)
            self._kept |= {f"{key} {name}": each.copy() for name, each in zip(_FIELDS, arrays, strict=True)}
            if now >= self._next_save:
                np.savez(data := io.BytesIO(), **cast(Any, self._kept))
                self._checkpoint.write(data.getvalue())
                self._next_save = now + _SAVE_EVERY_SECONDS * max(1.0, (time.monotonic() - now) / _USUAL_SAVE_SECONDS)
        return scores

    def warnings(self) -> list[str]:
        return [
            f"Some evaluations failed ({cause}). The search kept away from those points and may have stopped at their "
            "edge, so a better optimum may lie among them or beyond."
            for cause in sorted(self.failures)
        ]


_CURRENT: ContextVar[Evaluations | None] = ContextVar("evaluations", default=None)


def current() -> Evaluations:
    return _CURRENT.get() or Evaluations()


@contextlib.contextmanager
def of_a_shard() -> Iterator[Evaluations]:
    token = _CURRENT.set(evaluations := Evaluations(shard_context.settings().checkpoint))
    try:
        yield evaluations
    finally:
        _CURRENT.reset(token)


def made(problem: Any, task: Callable[[Any, np.ndarray], Any], points: np.ndarray, whole: bool = False) -> list[Any]:
    """The task's results for stretches of the points, made with this problem or by workers with their own copies."""
    spread = shard_context.settings().spread
    return spread(functools.partial(_with_problem, task), points, whole) if spread else [task(problem, points)]


def _with_problem(task: Callable[[Any, np.ndarray], Any], plan: Any, points: np.ndarray) -> Any:
    return task(plan.problem, points)


def _key(form: int, points: np.ndarray) -> str:
    return f"{form}-{xxhash.xxh3_128_hexdigest(points.tobytes())}"


def _joined(pieces: list[Scored]) -> Scored:
    if len(pieces) == 1:
        return pieces[0]
    cost, violation, residuals, margins = zip(*(scores for scores, _ in pieces), strict=True)
    whole = Scores(np.concatenate(cost), np.concatenate(violation), _stacked(residuals), _stacked(margins))
    return whole, set[str]().union(*(failures for _, failures in pieces))


def _stacked(pieces: tuple[np.ndarray, ...]) -> np.ndarray:
    """A piece whose points all failed may not know how many conditions there are."""
    width = max(each.shape[1] for each in pieces)
    return np.vstack([each if each.shape[1] == width else np.full((len(each), width), np.nan) for each in pieces])
