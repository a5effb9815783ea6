"""The `optimal-control` model: what its systems share."""

from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
import pyarrow as pa

from ....core.control import meshes
from ....core.control.collocation import Solution, System
from ....core.control.meshes import Simulation
from ....core.errors import InputError
from ....results.parts import make_table
from ...model import Outcome, SelfSolving
from ...schema import units
from ...schema.measures import Measure, count
from ...statuses import Statuses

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
    def results(self, solution: Solution, flight: Simulation) -> list[float]:
        """The outputs, in order."""

    @abstractmethod
    def profile(self, flight: Simulation) -> dict[str, np.ndarray]: ...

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
        system, names, statuses = self.equations(), [output.column for output in self.outputs()], Statuses.all_ok(1)
        if self.solution is None or count != 1:
            raise InputError('is solved by its own optimiser. Set study.kind = "optimize".', "model")
        solution = self._solution(system)
        try:
            flight = meshes.simulate(system, solution)
        except (FloatingPointError, ValueError):
            statuses.fail(0, "not_converged: the controls cannot be flown")
            return Outcome({name: np.full(1, np.nan) for name in names}, statuses)
        columns = {
            name: np.array([value], float) for name, value in zip(names, self.results(solution, flight), strict=True)
        }
        return Outcome(columns, statuses, flight.end[None], np.array([[_PATH_SLACK - flight.excess]]))

    def details(self) -> dict[str, pa.Table]:
        system = self.equations()
        solution = self._solution(system)
        profile = self.profile(meshes.simulate(system, solution))
        costates = dict(zip(self.state_names(), solution.costates.reshape(-1, len(system.initial)).T, strict=True))
        return {
            "profile": make_table(profile),
            "costates": make_table({next(iter(profile)): solution.time * solution.node_shares()} | costates),
        }
