"""The keys of an `optimize` study, and the defaults that follow from the problem's size and cost."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError, RunError
from ....core.search import restarts
from ....core.search.islands import LEAST_POPULATION, Algorithm
from ....results.run import open_run
from ...model import Model
from ...optimizable import SelfSolving
from ...schema import units
from ...schema.files import Folder
from ...schema.measures import Measure, count
from ...schema.sections import Ignored, choose, inside, one_of, read_by, read_key
from ...schema.units import shown
from ...study import MOST_CASES, Plan, Study, require_fixed
from .archipelago import BREEDING_SECONDS, Archipelago
from .coordinated import Coordinated
from .front import FrontPlan, FrontProblem
from .island_layout import MOST_GENES, IslandBudget
from .own_search import OwnSearchPlan
from .own_solver import OwnSolverPlan
from .plan import OptimizePlan
from .populations import Populations
from .problem import Problem
from .problem_plan import ProblemPlan
from .starts import Starts

_ON_ISLANDS = LEAST_POPULATION | {"restarts": LEAST_POPULATION["de"]}
METHODS = (*_ON_ISLANDS, "sqp")
_OF_A_FRONT = {"kind", "objective", "maximize", "constraints", "evaluations", "islands", "population"}
_USUAL_SECONDS = 5.0  # of one core, which the default budget aims at
_POLISHED_STARTS = 6  # the fewest by default, since a start is only a rough descent
_MOST_EARLIER_ROWS = 32
_MOST_SHARDS = 1_000_000

Share = Annotated[float, Measure(units.NUMBER, least=0, most=1)]


@dataclass(frozen=True)
class EarlierRun:
    rows: pa.Table

    @property
    def meaning(self) -> str:
        return hashlib.sha256(repr(self.rows.to_pylist()).encode()).hexdigest()


def _read_earlier(raw: Any, folder: Folder) -> EarlierRun:
    try:
        run = open_run(folder.locate(raw))
        return EarlierRun(run.top("optima" if "optima" in run.tables else "candidates", _MOST_EARLIER_ROWS))
    except (InputError, RunError) as error:
        raise InputError(f"must be the folder of a finished optimisation. {error}") from None


def _read_methods(raw: Any) -> list[str]:
    methods = [
        choose(each, {name: name for name in METHODS}) for each in (raw if isinstance(raw, list) and raw else [raw])
    ]
    if "sqp" in methods and len(methods) > 1:
        raise InputError('"sqp" does not run on islands. Give it alone.')
    if "restarts" in methods and len(methods) > 1:
        raise InputError('"restarts" does not mix with other methods. Give it alone.')
    return methods


def _is_names(raw: Any) -> bool:
    return isinstance(raw, list) and all(isinstance(each, str) for each in raw)


def _read_objective(raw: Any) -> str | list[str]:
    if not (isinstance(raw, str) or (raw and _is_names(raw))):
        raise InputError(f"is {shown(raw)}. Write the name of an output in quotes, or a list of several.")
    return raw[0] if isinstance(raw, list) and len(raw) == 1 else raw


def _read_maximize(raw: Any) -> bool | list[str]:
    if not (isinstance(raw, bool) or _is_names(raw)):
        raise InputError(f"is {shown(raw)}. Write true or false, or of several objectives a list of those to maximise.")
    return raw


class Optimize(Study):
    method: Annotated[list[str], read_by(_read_methods)] | None = None
    objective: Annotated[str | list[str], read_by(_read_objective)] | None = None
    maximize: Annotated[bool | list[str], read_by(_read_maximize)] = False
    constraints: dict[str, Any] = {}
    polish: Annotated[int, count(0, 1000)] | None = None
    start_from: Annotated[EarlierRun, read_by(_read_earlier, with_folder=True)] | None = None

    islands: Annotated[int, count(1, 10_000)] | None = None
    population: Annotated[int, count(1, 10_000)] | None = None
    evaluations: Annotated[int, count(1, MOST_CASES)] | None = None
    time: Annotated[float, Measure(units.SECONDS, above=0, most=1e7)] | None = None
    target: Any = None
    epoch: Annotated[int, count(1, 10**6)] | None = None
    topology: Annotated[str, one_of("ring", "full", "random", "none")] = "ring"
    migrants: Annotated[int, count(1, 1000)] = 1
    weight: Annotated[float, Measure(units.NUMBER, above=0, most=2)] = 0.85
    crossover: Share = 0.85
    mutation: Share | None = None
    bits: Annotated[int, count(2, 52)] = 24

    starts: Annotated[int, count(1, 10**6)] | None = None
    iterations: Annotated[int, count(1, 10_000)] = 60

    @property
    def is_random(self) -> bool:
        return True

    def differs_from_default(self, key: str) -> bool:
        is_stated = key == "maximize" and key in self.model_fields_set and isinstance(self.objective, list)
        return super().differs_from_default(key) or is_stated

    def ignored(self) -> Iterator[Ignored]:
        if self.islands == 1:
            yield Ignored("topology", "one island has no neighbour")
        if self.islands == 1 or self.topology == "none":
            yield Ignored("migrants", "no island sends any")

    def plan(self, model: Model, seed: int) -> Plan:
        require_fixed(self, "study")
        maximize = self.maximize if "maximize" in self.model_fields_set else None
        if isinstance(self.objective, list):
            return self._front(model, self.objective, maximize, seed)
        if isinstance(maximize, list):
            raise InputError("is a list, which is for several objectives. Write true or false.", "study.maximize")
        problem = Problem(model, self.objective, maximize, self.constraints, frozenset(self.model_fields_set))
        plan = self._of_one_objective(problem, model, seed)
        if self.objective is None and problem.objective.sign < 0:
            plan.implied["study.maximize"] = problem.sign < 0
        if problem.own_search:  # which any key of the other methods rules out, even at its default
            plan.implied["study.method"] = "the model's own"
        return plan

    def _of_one_objective(self, problem: Problem, model: Model, seed: int) -> ProblemPlan:
        if problem.own_search:
            return OwnSearchPlan(problem, problem.own_search, self.starts, self.polish, seed)
        if isinstance(model, SelfSolving):
            for field in problem.fields:
                raise InputError(
                    'cannot be { min, max } in this model. Sweep it in a "grid" with each.', f"model.{field.path}"
                )
            for key in sorted(self.model_fields_set - {"kind", "starts", "constraints"}):
                raise InputError(f"is not for {model.kind}, which has its own solver. Remove it.", f"study.{key}")
            return OwnSolverPlan(problem, model, self.starts or problem.goal.starts, seed)
        methods = self.method or [problem.goal.method]
        seeds = (
            problem.points_of(self.start_from.rows)[:, : problem.size]
            if self.start_from
            else np.empty((0, problem.size))
        )
        with inside("study"):
            self._refuse_strays(methods)
            if self.start_from and np.isnan(seeds).all():
                raise InputError("has none of this job's variables. Name a run of the same model.", "start_from")
            if methods == ["sqp"]:
                search = Starts(problem, self.starts or problem.goal.starts, self.iterations, seed, seeds)
            else:
                search = self._archipelago(problem, methods, seed, seeds)
        smooth = methods == ["sqp"]
        polished = max(problem.goal.polished, _POLISHED_STARTS * smooth) if self.polish is None else self.polish
        plan = OptimizePlan(problem, search, polished, problem.goal.proposals * (self.polish != 0), smooth, seed)
        plan.polishes_neighbours = self.polish != 0
        if isinstance(search, Coordinated) and not any(each.path == "migrants" for each in self.ignored()):
            plan.implied["study.migrants"] = search.migrants
        return plan

    def _front(self, model: Model, names: list[str], maximize: bool | list[str] | None, seed: int) -> Plan:
        for key in sorted(self.model_fields_set - _OF_A_FRONT):
            raise InputError("is not for several objectives. Remove it.", f"study.{key}")
        problem = FrontProblem(
            model, names, names * maximize if isinstance(maximize, bool) else maximize, self.constraints
        )
        return FrontPlan(problem, self.evaluations, self.islands, self.population, seed)

    def _refuse_strays(self, methods: list[str]) -> None:
        owners = {"starts": ["sqp"], "iterations": ["sqp"], "weight": ["de-rand-1-bin"], "bits": ["ga-binary"]}
        owners |= {"crossover": ["de-rand-1-bin", "ga", "ga-binary"], "mutation": ["ga", "ga-binary"]}
        owners |= {
            key: list(_ON_ISLANDS)
            for key in ("islands", "population", "evaluations", "time", "target", "epoch", "topology", "migrants")
        }
        for key in sorted(self.model_fields_set & owners.keys()):
            if not set(owners[key]) & set(methods):
                raise InputError(f"is for the method {' or '.join(owners[key])}. Remove it, or change the method.", key)

    def _archipelago(self, problem: Problem, methods: list[str], seed: int, seeds: np.ndarray) -> Archipelago[Any]:
        size, seconds = problem.size, problem.searches[0].seconds_per_case() + BREEDING_SECONDS
        members = self.population or min(100, (4 + 2 * max(size, 6)) * (2 if methods[0].startswith("ga") else 1))
        if is_coordinated := methods == ["restarts"]:
            members = self.population or min(members, restarts.MEMBERS)
        for method in methods:
            if members < _ON_ISLANDS[method]:
                raise InputError(f"is too small for {method}. Give at least {_ON_ISLANDS[method]}.", "population")
        usual = int(np.clip(_USUAL_SECONDS * problem.goal.effort / seconds, 2000 * size, 80_000 * size**2))
        given = self.evaluations, self.time, self.islands, self.epoch, self.topology == "full", is_coordinated
        budget = IslandBudget(size, members, len(methods), seconds, problem.goal.evaluations or usual, *given)
        layout = budget.layout()
        if layout.islands < len(methods):
            raise InputError(f"is fewer than the {len(methods)} methods. Raise it.", "islands")
        if not (layout.generations or budget.is_open_ended):
            raise InputError(f"is less than one generation of {layout.islands * members}. Raise it.", "evaluations")
        target = None
        if self.target is not None:
            target = problem.sign * read_key(
                {"target": self.target}, "target", Measure(problem.objective.dimension).read_in_unit
            )
        rates = {"ga": 0.3 / size, "ga-binary": 1.0 / (size * self.bits)}
        algorithms = [
            Algorithm(
                name,
                self.weight,
                self.crossover,
                rates.get(name, 0.0) if self.mutation is None else self.mutation,
                self.bits,
            )
            for name in methods
        ]
        migrants = restarts.ARCHIVED if is_coordinated and "migrants" not in self.model_fields_set else self.migrants
        kind = Coordinated if is_coordinated else Populations
        search = kind(problem, algorithms, budget, self.topology, migrants, target, seed, seeds)
        if (search.shards > _MOST_SHARDS and not self.time) or layout.islands * members * size > MOST_GENES:
            raise InputError(f"makes over {_MOST_SHARDS:,} shards or 1e8 genes. Lengthen epoch, or lower the budget.")
        return search
