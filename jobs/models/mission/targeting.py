"""The `target` segment: it solves for fields of its inner segments, and then flies them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from ....core import frames
from ....core.batches import any_nonzero, stacked
from ....core.errors import InputError
from ....core.search.corrector import correct
from ....core.search.islands import Algorithm, Islands
from ....core.search.scores import Scores, on_bounds
from ....core.search.sqp import descend, project
from ...schema.measures import Offset, count
from ...schema.paths import Field, find_field
from ...schema.sections import Ignored, inside, one_of, read_by
from .flight import Flight
from .quantities import Asked
from .segments import Group
from .target_keys import Aim, VariedField

_ORDER_OF_ONE = 1e-6  # turns an error over its tolerance into a constraint of order 1
_SQP_REACH = 500.0  # modest changes, on either side of a field without bounds


class Target(Group):
    vary: list[VariedField]
    achieve: list[Aim] = []
    minimize: Asked | None = None
    maximize: Asked | None = None
    solver: Annotated[str, one_of("corrector", "sqp", "de", "ga")] = "corrector"
    derivatives: Annotated[str, one_of("forward", "central", "broyden")] = "forward"
    iterations: Annotated[int, count(1, 10_000)] = 80
    navigation_error: Annotated[Offset, read_by(Offset.read)] = Offset([0.0] * 6)

    def ignored(self) -> Iterator[Ignored]:
        if self.solver != "corrector":
            yield Ignored("derivatives", f'it is for the corrector, and the solver is "{self.solver}"')

    @property
    def is_random(self) -> bool:
        return self.solver in ("de", "ga")

    def fields(self, segments: Any, inner: set[str]) -> list[Field]:
        """The varied fields, with their paths in the model. Raises InputError for a bad one."""
        found = []
        for index, varied in enumerate(self.vary):
            name, _, rest = varied.field.partition(".")
            with inside(f"vary.{index}"):
                if name not in inner:
                    raise InputError(
                        f'"{name}" is not a segment inside this target. Choose from: {", ".join(sorted(inner))}.'
                    )
                field = find_field(segments[name], rest.replace("until.", "until.0.") if rest.count(".") == 1 else rest)
                if field.value is None or not field.measure.batched:
                    raise InputError(f"{varied.field} must be a quantity with a first value. Give it one.")
                if not np.isfinite(varied.limits(field)[:2]).all() and self.is_random:
                    raise InputError(f"needs min and max for {self.solver}. Write {{ field, min, max }}.")
            found.append(field._replace(path=f"segments.{name}.{field.path}"))
        return found

    def check_solver(self) -> None:
        if not self.vary or not (self.achieve or self.minimize or self.maximize) or (self.minimize and self.maximize):
            raise InputError("needs something to vary, and something to achieve or one objective. Add them.")
        if self.solver == "corrector" and (
            self.minimize or self.maximize or any(aim.equals is None for aim in self.achieve)
        ):
            raise InputError('cannot take an objective, a min or a max. Set it to "sqp", "de" or "ga".', "solver")

    def run(self, flight: Flight, name: str) -> None:
        search = _TargetProblem(self, name, flight)
        alive = np.flatnonzero(flight.reasons == "")
        answer, steps = search.start.copy(), []
        if self.solver == "corrector" and len(alive):
            longest = 1.0 if any(varied.max_step is not None for varied in self.vary) else np.inf
            scaled = search.scaled(answer[alive]), search.scaled(search.bounds)
            found, _, steps = correct(
                lambda rows, x: search.errors(alive[rows], x), *scaled, self.derivatives, self.iterations, longest
            )
            answer[alive] = search.origin + found * search.steps
        elif self.solver != "corrector":
            for row in alive.tolist():
                answer[row], doubts = search.optimise(row)
                for text in doubts:
                    flight.doubt(row, text)
        planned = search.trial(np.arange(len(flight)), answer)
        if flight.log:
            flight.log.found.answers[name, flight.passes[name]] = answer[0]
            for number, (x, errors, kept) in enumerate(
                steps or [(search.scaled(answer[0]), search.errors_of(planned)[0], True)]
            ):
                values = [
                    field.measure.from_core(value)
                    for field, value in zip(search.fields, search.origin + x * search.steps, strict=True)
                ]
                labels = [
                    field.measure.dimension.column(varied.field)
                    for field, varied in zip(search.fields, self.vary, strict=True)
                ]
                items = [*zip(labels, values, strict=True), ("error_over_tolerance", np.abs(errors).max(initial=0.0))]
                flight.log.iterations += [(name, number, label, float(value), kept) for label, value in items]
        flight.fail(planned.reasons != "", planned.reasons)
        self._require_met(flight, planned, name)
        earlier = flight.values
        flight.values = earlier | search.values(answer)
        flight.run(self.sequence)
        flight.values = earlier

    def _require_met(self, flight: Flight, planned: Flight, name: str) -> None:
        misses = [(aim, aim.miss(planned)) for aim in self.achieve]
        unmet = np.array([~(np.abs(miss) <= aim.allowed) for aim, miss in misses]).reshape(-1, len(flight))
        reasons = np.full(len(flight), "", object)
        for row in np.flatnonzero(unmet.any(axis=0) & (flight.reasons == "")):
            listed = [
                aim.describe(miss[row]) for (aim, miss), fails in zip(misses, unmet[:, row], strict=True) if fails
            ]
            reasons[row] = f"targets_unmet in {name}: {'; '.join(listed)}"
        flight.fail(reasons != "", reasons)


class _TargetProblem:
    """A target's problem for a batch of cases. It plans from the estimated state, and with no errors of execution."""

    def __init__(self, target: Target, name: str, flight: Flight) -> None:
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

        point, stretch = (self.start[row] - low) / (high - low), np.maximum((high - low) / (100.0 * self.steps), 1.0)
        if target.is_random:
            islands, random = (
                Islands.empty(2, 12 + 4 * len(point), len(point)),
                np.random.default_rng(self.estimate.world.seed),
            )
            for _ in range(target.iterations):
                islands.evolve(random, Algorithm(target.solver, 0.85, 0.85, 0.3 / len(point), 0), score, point[None])
            point = islands.points[np.lexsort((islands.cost[:, -1], islands.violation[:, -1]))[0], -1]
        descent = descend(score, point, stretch, target.iterations, 1e-10)
        point = project(score, score, descent.point, stretch)
        doubts = [
            f"the optimum of {self.name} lies on a bound of {varied.field}, so a better one may lie beyond it"
            for varied, bound in zip(target.vary, on_bounds(point), strict=True)
            if bound
        ]
        doubts += [f"{self.name} ran out of iterations, so it may not have reached its optimum"] * descent.capped
        return low + point * (high - low), doubts if goal else []
