"""The `optimal-control` model: what its systems share."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np

from ....core.control import meshes
from ....core.control.collocation import Solution, System
from ....core.control.meshes import Simulation
from ....core.errors import InputError
from ...details import Detail, Plot, curves, table
from ...evaluation import blank_outcome
from ...model import Outcome
from ...optimizable import SelfSolving
from ...schema import units
from ...schema.measures import Measure, count

_PATH_SLACK = 1e-3
"""Path constraints hold at the nodes. A flight may pass them by this much in between."""


class OptimalControl(SelfSolving):
    intervals: Annotated[int, count(1, 200)] = 16
    nodes: Annotated[int, count(1, 30)] = 4
    tolerance: Annotated[float, Measure(units.NUMBER, least=1e-12, most=1e-2, batched=False)] = 1e-6
    end_tolerance: ClassVar[float] = 1e-4

    @abstractmethod
    def equations(self) -> System: ...

    @abstractmethod
    def collocate(self, start: int, random: np.random.Generator) -> Solution: ...

    @abstractmethod
    def results(self, solution: Solution, flight: Simulation) -> dict[str, Any]:
        """The outputs of its own, by name."""

    @abstractmethod
    def profile(self, flight: Simulation) -> dict[str, np.ndarray]: ...

    def plots(self, columns: list[str]) -> list[Plot]:
        """How the profile's columns are grouped."""
        return []

    def doubts(self, solution: Solution) -> dict[str, np.ndarray]:
        return {}

    def constraints(self) -> list[str]:
        return ["path"]

    @abstractmethod
    def state_names(self) -> list[str]: ...

    def seconds_per_case(self) -> float:
        return 1.0

    def solve(self, start: int, random: np.random.Generator) -> tuple[np.ndarray, int, str]:
        found = self.collocate(start, random)
        packed = np.concatenate([[found.time, len(found.edges) - 1], *(np.ravel(each) for each in found[1:5])])
        return packed, found.iterations, "ok" if found.verdict in meshes.SOLVED else f"not_converged: {found.verdict}"

    def _solution(self, system: System) -> Solution:
        packed, nodes, states = np.asarray(self.solution), self.nodes, len(system.initial)
        shapes = [(nodes + 1, states), (nodes, len(system.control_scales)), (nodes, states)]
        intervals = int(packed[1])
        edges, *rest = np.split(packed[2:], intervals + 1 + np.cumsum([0, *(intervals * a * b for a, b in shapes[:2])]))
        states, controls, costates = (part.reshape(intervals, *shape) for part, shape in zip(rest, shapes, strict=True))
        return Solution(packed[0], edges, states, controls, costates)

    def evaluate(self, count: int) -> Outcome:
        system = self.equations()
        if self.solution is None or count != 1:
            raise InputError('is solved by its own optimiser. Set study.kind = "optimize".', "model")
        solution = self._solution(system)
        try:
            flight = meshes.simulate(system, solution)
        except (FloatingPointError, ValueError):
            failed = blank_outcome(self.outputs(), 1)
            failed.statuses.fail(0, "not_converged: the controls cannot be flown")
            return failed
        values = self.results(solution, flight) | {"intervals": len(solution.states), "limit_excess": flight.excess}
        margins = {"path": np.array([_PATH_SLACK - flight.excess])}
        return self.outcome(1, values, None, margins, doubts=self.doubts(solution), residuals=flight.end[None])

    def details(self) -> dict[str, Detail]:
        system = self.equations()
        solution = self._solution(system)
        profile = self.profile(meshes.simulate(system, solution))
        costates = dict(zip(self.state_names(), solution.costates.reshape(-1, len(system.initial)).T, strict=True))
        return {
            "profile": curves(profile, self.plots(list(profile))),
            "costates": table({next(iter(profile)): solution.time * solution.node_shares()} | costates),
        }
