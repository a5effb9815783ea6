"""What a target's solvers are given: its errors as a function of its fields, for a batch of cases."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core import frames
from ....core.batches import any_nonzero, stacked
from ....core.search.islands import Algorithm, Islands
from ....core.search.scores import Scores, on_bounds
from ....core.search.sqp import descend, project
from .flight import Flight
from .target_keys import Aim

if TYPE_CHECKING:
    from .targeting import Target

_ORDER_OF_ONE = 1e-6  # turns an error over its tolerance into a constraint of order 1
_SQP_REACH = 500.0  # modest changes, on either side of a field without bounds
_SQP_UNIT = 100.0  # modest changes that SQP sees as a change of 1, in a field whose range is wider than that
_SQP_TOLERANCE = 1e-10  # of the objective, as a share of its first value
_ISLANDS, _LEAST_MEMBERS, _MEMBERS_A_FIELD = 2, 12, 4  # a small search, since each member is a flight
_WEIGHT, _CROSSOVER, _MUTATIONS = 0.85, 0.85, 0.3  # the last is how many of a member's fields mutate, on average


class TargetProblem:
    """A target's problem for a batch of cases. It plans from the estimated state, and with no errors of execution."""

    def __init__(self, target: "Target", name: str, flight: Flight) -> None:
        world = flight.world
        self.target, self.name, self.estimate = target, name, flight.trial(np.arange(len(flight)))
        if not flight.planning and any_nonzero(target.navigation_error):
            craft, error = flight.craft, stacked(target.navigation_error)
            self.estimate.craft = replace(craft, state=craft.state + frames.from_rtn(craft.state, error))
        self.fields = target.fields(world.segments, set(world.segments))
        limits = np.array([varied.limits(field) for varied, field in zip(target.vary, self.fields, strict=True)]).T
        self.bounds = limits[:2]
        self.steps = limits[2]
        self.origin = np.array([np.mean(field.value) for field in self.fields])
        given = np.column_stack(
            [np.full(len(flight), flight.values.get(field.path, field.value)) for field in self.fields]
        )
        self.start = np.clip(
            np.broadcast_to(world.nominal.answers.get((name, flight.passes[name]), given), given.shape), *self.bounds
        )
        self._tips = [aim.at_tip for aim in world.segments[name].achieve]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.origin) / self.steps

    def values(self, answer: np.ndarray) -> dict[str, np.ndarray]:
        return {field.path: column for field, column in zip(self.fields, answer.T, strict=True)}

    def trial(self, rows: np.ndarray, answer: np.ndarray) -> Flight:
        trial = self.estimate.trial(rows)
        trial.values |= self.values(answer)
        trial.run(self.target.sequence)
        return trial

    def _aims(self, trial: Flight) -> list[Aim]:
        return trial.varied(trial.world.segments[self.name], f"segments.{self.name}").achieve

    def errors_of(self, trial: Flight) -> np.ndarray:
        columns = [
            error for aim, tip in zip(self._aims(trial), self._tips, strict=True) for error in aim.errors(trial, tip)
        ]
        return np.where((trial.reasons == "")[:, None], np.reshape(columns, (-1, len(trial))).T, np.nan)

    def errors(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.errors_of(self.trial(rows, self.origin + x * self.steps))

    def faults(self, rows: np.ndarray, answer: np.ndarray) -> np.ndarray:
        """For each of these cases, why its answer will not do, or nothing."""
        planned = self.trial(rows, answer)
        misses = [(aim, aim.miss(planned)) for aim in self._aims(planned)]
        unmet = np.array([~(np.abs(miss) <= aim.allowed) for aim, miss in misses]).reshape(-1, len(rows))
        for row in np.flatnonzero(unmet.any(axis=0) & (planned.reasons == "")):
            listed = [aim.describe(miss[row]) for (aim, miss), bad in zip(misses, unmet[:, row], strict=True) if bad]
            planned.reasons[row] = f"targets_unmet in {self.name}: {'; '.join(listed)}"
        return planned.reasons

    def iterations(self, answer: np.ndarray, steps: list[Any]) -> Iterator[tuple[str, int, str, float, bool]]:
        """The rows of one case's table."""
        steps = steps or [(self.scaled(answer[0]), self.errors_of(self.trial(np.zeros(1, int), answer))[0], True)]
        for number, (x, errors, kept) in enumerate(steps):
            for field, varied, value in zip(self.fields, self.target.vary, self.origin + x * self.steps, strict=True):
                label = field.measure.dimension.column(varied.field)
                yield self.name, number, label, float(field.measure.from_core(value)), kept
            yield self.name, number, "error_over_tolerance", float(np.abs(errors).max(initial=0.0)), kept

    def optimise(self, row: int) -> tuple[np.ndarray, list[str]]:
        """One case by SQP, after an island search if that is the solver; and any doubts about its optimum."""
        target, goal = self.target, self.target.minimize or self.target.maximize
        reach = self.start[row] + _SQP_REACH * np.outer([-1, 1], self.steps)
        low, high = np.where(np.isfinite(self.bounds), self.bounds, reach)

        def score(points: np.ndarray) -> Scores:
            trial = self.trial(np.full(len(points), row), low + points * (high - low))
            margins = np.reshape(
                [each for aim in self._aims(trial) for each in aim.margins(trial)], (-1, len(points))
            ).T
            errors = self.errors_of(trial)
            cost = (
                goal.definition.value(goal.view(trial)) * (-1 if target.maximize else 1)
                if goal
                else np.zeros(len(points))
            )
            violation = np.maximum(np.abs(errors) - 1.0, 0.0).sum(axis=1) + np.maximum(-margins, 0.0).sum(axis=1)
            known = np.isfinite(cost + violation) & (trial.reasons == "")
            return Scores(
                np.where(known, cost, np.inf),
                np.where(known, violation, np.inf),
                _ORDER_OF_ONE * errors,
                _ORDER_OF_ONE * margins,
            )

        point = (self.start[row] - low) / (high - low)
        stretch = np.maximum((high - low) / (_SQP_UNIT * self.steps), 1.0)
        if target.is_random:
            islands = Islands.empty(_ISLANDS, _LEAST_MEMBERS + _MEMBERS_A_FIELD * len(point), len(point))
            algorithm = Algorithm(target.solver, _WEIGHT, _CROSSOVER, _MUTATIONS / len(point), 0)
            random = np.random.default_rng(self.estimate.world.seed)
            for _ in range(target.iterations):
                islands.evolve(random, algorithm, score, point[None])
            point = islands.points[np.lexsort((islands.cost[:, -1], islands.violation[:, -1]))[0], -1]
        descent = descend(score, point, stretch, target.iterations, _SQP_TOLERANCE)
        point = project(score, score, descent.point, stretch)
        doubts = [
            f"the optimum of {self.name} lies on a bound of {varied.field}, so a better one may lie beyond it"
            for varied, bound in zip(target.vary, on_bounds(point), strict=True)
            if bound
        ]
        doubts += [f"{self.name} ran out of iterations, so it may not have reached its optimum"] * descent.capped
        return low + point * (high - low), doubts if goal else []
