"""Coordinated restarts: short runs of differential evolution and then CMA-ES, in boxes drawn from a shared archive.

The scheme is that of Dietmar Wolz's fcmaes. Three things are added. In a hop, some variables of a good point are
drawn anew while the rest stay near. A run ends once it could not overtake the point that it set out from. And runs are
of two styles: short ones that explore, for which a point sinks in the order of choice each time that it is drawn, so
that one rich family does not take all the effort; and patient ones that deepen the best.
A group's runs go side by side, so that one batch scores a generation of them all.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from . import differential
from .scores import Scorer
from .strategies import Strategies

MEMBERS = 32
_FRESH, _EVOLVING, _ADAPTING = range(3)
_INFEASIBLE = 1e100  # a merit is the cost, or else this times 1 more than the violation

ARCHIVED, _ENOUGH_ARCHIVED = 150, 20
_APART = 0.08  # the root mean square of the differences between two archived points
_ELITE = 0.15  # about the share of the archive from which boxes are drawn
_MOST_GENERATIONS = 1500
_CONFINED_TO = 0.17  # half the width of a confined variable's range
_BOUND_PENALTY = 10.0  # times the merit, for each squared unit outside the cube: it draws CMA-ES back to the bounds
_LEAST_SPREAD, _MOST_SPREAD = 1e-14, 100.0  # of the cube: outside these, CMA-ES has collapsed or diverged
_RIVAL = 10  # the place in the archive that a run in the whole cube must be able to reach
_SAME_OPTIMUM = 3e-3  # of the merit: a point that differs from its neighbour by less inherits its count of draws
_PROGRESS = 1e-4  # a smaller relative gain is left to the polish


class _Style(NamedTuple):
    demotion: int  # the places that a point sinks by, each time that it is drawn
    anywhere: float  # the share of runs in the whole cube
    between: float  # and about two points; the others are hops
    redrawn: tuple[float, float]  # the share of a hop's variables
    near: tuple[float, float]  # how far the others may go
    confined: float  # the share of open variables held to a random range, or the widest basin would always win
    evolution: tuple[int, int]  # generations
    lap: int  # generations
    laps_ahead: int  # within which a run must be on course to reach its goal


_EXPLORING = _Style(10, 0.2, 0.1, (0.1, 0.7), (0.02, 0.25), 0.4, (15, 60), 15, 4)
_DEEPENING = _Style(0, 0.0, 0.5, (0.05, 0.35), (0.02, 0.15), 0.0, (20, 100), 40, 8)
_STYLES, _DEEPENING_SHARE = (_EXPLORING, _DEEPENING), 0.25


def _merit(cost: np.ndarray, violation: np.ndarray) -> np.ndarray:
    return np.where(violation > 0, _INFEASIBLE * (1.0 + np.maximum(violation, 1e-15)), cost)


@dataclass
class Restarts:
    """Arrays (runs, ...), and then the archive, best first. When a run ends, another takes its place."""

    phase: np.ndarray
    style: np.ndarray
    age: np.ndarray  # generations in this phase
    limit: np.ndarray  # of the differential evolution
    restarts: np.ndarray
    low: np.ndarray  # of the box
    span: np.ndarray
    members: np.ndarray  # in the box, from 0 to 1
    merits: np.ndarray
    traits: np.ndarray
    mean: np.ndarray
    sigma: np.ndarray
    covariance: np.ndarray
    path: np.ndarray
    step_path: np.ndarray
    mark: np.ndarray  # the median merit a lap ago
    goal: np.ndarray  # the merit to overtake
    best: np.ndarray  # of this run
    best_merit: np.ndarray
    champion: np.ndarray  # the best that any run in this place has found
    champion_scores: np.ndarray  # its cost and violation
    archive: np.ndarray
    archive_merits: np.ndarray
    archive_draws: np.ndarray

    @classmethod
    def empty(cls, runs: int, members: int, size: int) -> "Restarts":
        shapes = dict.fromkeys(("low", "span", "mean", "path", "step_path", "best", "champion"), (runs, size))
        shapes |= {"members": (runs, members, size), "traits": (runs, members, differential.TRAITS)}
        shapes |= {"covariance": (runs, size, size), "archive": (ARCHIVED, size), "archive_draws": ARCHIVED}
        arrays = {each.name: np.zeros(shapes.get(each.name, runs)) for each in fields(cls)}
        unknown = {"merits": (runs, members), "champion_scores": (runs, 2), "archive_merits": ARCHIVED}
        arrays |= {name: np.full(shape, np.inf) for name, shape in unknown.items()}
        return cls(**arrays | {"restarts": np.full(runs, -1.0)})

    def packed(self) -> np.ndarray:
        return np.concatenate([getattr(self, each.name).ravel() for each in fields(self)])

    def load(self, numbers: np.ndarray) -> None:
        for array in (getattr(self, each.name) for each in fields(self)):
            array.flat, numbers = numbers[: array.size], numbers[array.size :]

    @property
    def _strategies(self) -> Strategies:
        return Strategies(self.mean, self.sigma, self.covariance, self.path, self.step_path)

    def store(self, point: np.ndarray, merit: float, draws: float = 0.0) -> bool:
        """Put a point in the archive in place of its worse neighbours, unless it has a better one."""
        if not np.isfinite(merit):
            return False
        near = np.mean((self.archive - point) ** 2, axis=1) < _APART**2
        alike = near & (np.abs(self.archive_merits - merit) < _SAME_OPTIMUM * abs(merit))
        self.archive_draws[alike] = draws = self.archive_draws[alike].max(initial=draws)
        if np.any(self.archive_merits[near] <= merit) or not merit < self.archive_merits[-1]:
            return False
        self.archive_merits[near] = np.inf
        self.archive[-1], self.archive_merits[-1], self.archive_draws[-1] = point, merit, draws
        order = np.argsort(self.archive_merits, kind="stable")
        for array in (self.archive, self.archive_merits, self.archive_draws):
            array[:] = array[order]
        return True

    def evolve(self, random: np.random.Generator, score: Scorer, seeds: np.ndarray) -> None:
        """One generation of every run. The first runs start from `seeds`, which are NaN where they leave it open."""
        for run in np.flatnonzero(self.phase == _FRESH).tolist():
            self._begin(random, run)
        evolving, adapting = np.flatnonzero(self.phase == _EVOLVING), np.flatnonzero(self.phase == _ADAPTING)
        trials, traits = self._breed(random, evolving, seeds)
        strategies = Strategies(*(each[adapting] for each in self._strategies))
        normals = random.standard_normal((len(adapting), *self.members.shape[1:]))
        steps = strategies.steps(normals)
        wanted = strategies.mean[:, None] + strategies.sigma[:, None, None] * steps
        points = np.concatenate([self.low[evolving, None] + self.span[evolving, None] * trials, wanted]).clip(0.0, 1.0)
        cost, violation = (each.reshape(points.shape[:2]) for each in score(points.reshape(-1, points.shape[2]))[:2])
        merits, first = _merit(cost, violation), len(evolving)
        self._note_best(np.append(evolving, adapting), points, merits, cost, violation)

        rows, kept = np.nonzero(merits[:first] <= self.merits[evolving])
        for ours, new in ((self.members, trials), (self.traits, traits), (self.merits, merits)):
            ours[evolving[rows], kept] = new[rows, kept]
        wanted -= points[first:]
        size = np.nan_to_num(np.abs(merits[first:]), posinf=0.0) + 1e-300
        ranks = np.argsort(np.argsort(merits[first:] + _BOUND_PENALTY * size * np.vecdot(wanted, wanted)))
        for ours, new in zip(self._strategies, strategies.updated(normals, steps, ranks), strict=True):
            ours[adapting] = new

        self.age += 1
        for run in evolving[self.age[evolving] >= self.limit[evolving]].tolist():
            self._start_cma(run)
        laps = np.where(self.style[adapting], _DEEPENING.lap, _EXPLORING.lap)
        for place in np.flatnonzero(self.age[adapting] % laps == 0).tolist():
            self._end_if_hopeless(adapting[place], float(np.median(merits[first + place])))

    def _elite(self, random: np.random.Generator, count: int, demotion: int) -> int:
        order = np.argsort(np.arange(count) + demotion * self.archive_draws[:count], kind="stable")
        return int(order[min(int(random.exponential(count * _ELITE * random.random() + 0.5)), count - 1)])

    def _begin(self, random: np.random.Generator, run: int) -> None:
        size, count, draw = self.low.shape[1], int(np.isfinite(self.archive_merits).sum()), random.random()
        centre, reach = np.full(size, 0.5), np.ones(size)
        self.goal[run] = self.archive_merits[max(min(_RIVAL, count - 1), 0)]
        is_informed = count >= _ENOUGH_ARCHIVED or (count > 0 and self.restarts[run] > 0)
        self.style[run] = is_informed and random.random() < _DEEPENING_SHARE
        style = _STYLES[int(self.style[run])]
        if is_informed and draw > style.anywhere:
            one, other = (self._elite(random, count, style.demotion) for _ in range(2))
            centre, other = self.archive[one], other if other != one else int(random.integers(count))
            self.goal[run] = self.archive_merits[one if style.demotion else 0]
            self.archive_draws[one] += style.demotion > 0
            if draw < style.anywhere + style.between:
                reach = np.maximum(np.abs(self.archive[other] - centre) * random.uniform(1.0, 3.0), 0.01)
            else:
                is_redrawn = random.random(size) < random.uniform(*style.redrawn)
                reach = np.where(is_redrawn, 1.0, np.exp(random.uniform(*np.log(style.near))))
        is_confined = (reach == 1.0) & (random.random(size) < style.confined * is_informed)
        centre = np.where(is_confined, random.random(size), centre)
        reach = np.where(is_confined, _CONFINED_TO, reach)
        self.low[run] = np.maximum(centre - reach, 0.0)
        self.span[run] = np.minimum(centre + reach, 1.0) - self.low[run]
        self.phase[run], self.age[run], self.limit[run] = _EVOLVING, 0, random.integers(*style.evolution)
        self.merits[run] = self.best_merit[run] = np.inf
        self.restarts[run] += 1

    def _breed(self, random: np.random.Generator, runs: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        trials, traits = differential.propose(
            random, self.members[runs], np.argsort(self.merits[runs]), self.traits[runs], True
        )
        for place in np.flatnonzero(self.age[runs] == 0).tolist():
            trials[place] = random.random(trials.shape[1:])
            traits[place] = differential.first_traits(random, trials.shape[1:2])
            if self.restarts[runs[place]] == 0 and len(
                given := seeds[runs[place] :: len(self.phase)][: trials.shape[1]]
            ):
                trials[place, : len(given)] = np.where(np.isnan(given), trials[place, : len(given)], given)
        return trials, traits

    def _note_best(self, runs: np.ndarray, points: np.ndarray, merits: np.ndarray, *scores: np.ndarray) -> None:
        leaders = np.arange(len(runs)), merits.argmin(axis=1)
        points, merits = points[leaders], merits[leaders]
        better = (merits < self.best_merit[runs]) | np.isinf(self.best_merit[runs])
        self.best[runs[better]], self.best_merit[runs[better]] = points[better], merits[better]
        better = merits < _merit(*self.champion_scores[runs].T)
        self.champion[runs[better]] = points[better]
        self.champion_scores[runs[better]] = np.column_stack([each[leaders] for each in scores])[better]

    def _start_cma(self, run: int) -> None:
        """CMA-ES starts at the best member, with the spread of the better half."""
        half = self.members[run, np.argsort(self.merits[run])[: self.members.shape[1] // 2]]
        offsets = self.low[run] + self.span[run] * half - self.best[run]
        spread = offsets.T @ offsets / len(half)
        self.covariance[run] = 0.5 * (spread + np.diag(np.diag(spread) + (1e-3 * self.span[run]) ** 2))
        self.mean[run], self.sigma[run], self.path[run], self.step_path[run] = self.best[run], 0.5, 0.0, 0.0
        self.phase[run], self.age[run], self.mark[run] = _ADAPTING, 0, np.inf

    def _end_if_hopeless(self, run: int, median: float) -> None:
        """End the run, unless some more laps like its last would take it past its goal."""
        best, gain, self.mark[run] = float(self.best_merit[run]), float(self.mark[run]) - median, median
        behind = best - (_INFEASIBLE if best > _INFEASIBLE else float(self.goal[run]))
        least = _PROGRESS * abs(best - _INFEASIBLE * (best > _INFEASIBLE))
        is_sound = _LEAST_SPREAD < self.sigma[run] * np.sqrt(self.covariance[run].trace()) < _MOST_SPREAD
        if not (
            _STYLES[int(self.style[run])].laps_ahead * gain > max(behind, least)
            and self.age[run] < _MOST_GENERATIONS
            and is_sound
        ):
            self.phase[run] = _FRESH
            self.store(self.best[run], best)
