"""A user's own system for `optimal-control`, as Python functions that CasADi can trace."""

import warnings
from collections.abc import Callable
from typing import Annotated, Any

import casadi
import numpy as np

from ....core.control import meshes
from ....core.control.collocation import Solution, System
from ....core.control.meshes import Simulation
from ....core.errors import InputError, suggest
from ...details import Detail, Plot
from ...isolation.failures import describe
from ...isolation.host import in_child
from ...model import Outcome
from ...optimizable import Goal
from ...schema import units
from ...schema.files import SentFile
from ...schema.measures import Number, of_length
from ...schema.outputs import Output
from ...schema.sections import inside
from ...user_code import Function
from .model import OptimalControl

Pair = Annotated[list[float], of_length(2)]


class PythonSystem(OptimalControl):
    system: str
    rates: Function
    initial: dict[str, Number]
    controls: dict[str, Pair]
    time: Pair
    final: dict[str, Number] = {}
    bounds: dict[str, Pair] = {}
    path: Function | None = None
    end: Function | None = None
    running_cost: Function | None = None
    final_cost: Function | None = None
    files: list[SentFile] = []

    @in_child
    def solve(self, start: int, random: np.random.Generator) -> tuple[np.ndarray, int, str]:
        return super().solve(start, random)

    @in_child
    def evaluate(self, count: int) -> Outcome:
        return super().evaluate(count)

    @in_child
    def details(self) -> dict[str, Detail]:
        return super().details()

    @in_child
    def check(self) -> None:
        for key in ("initial", "controls"):
            if not getattr(self, key):
                raise InputError("is empty. Name at least one.", key)
        for name in sorted((self.final.keys() | self.bounds.keys()) - self.initial.keys()):
            raise InputError(
                f"is not a state. {suggest(name, self.initial)}",
                f"final.{name}" if name in self.final else f"bounds.{name}",
            )
        pairs = {"time": self.time} | {
            f"{key}.{name}": pair for key in ("controls", "bounds") for name, pair in getattr(self, key).items()
        }
        for field, (low, high) in pairs.items():
            if not low <= high or (field == "time" and not 0 < low <= high < np.inf):
                raise InputError("must be [least, greatest], in that order, and a time positive and finite.", field)
        if (count := self.equations().functions()[0].size1_out(0)) != len(self.initial):
            raise InputError(
                f"returns {count} values for {len(self.initial)} states. Return one for each, in order.", "rates"
            )

    def _traced(self, key: str, otherwise: Any) -> Callable[..., Any]:
        """The user's function, which takes lists of symbols; or else a constant."""
        if getattr(self, key) is None:
            return lambda *_: otherwise
        with inside(key):
            function = getattr(self, key).load(tuple(self.files))

        def call(*symbols: Any) -> Any:
            try:
                with warnings.catch_warnings():  # that numpy's functions on its symbols may one day keep their shape
                    warnings.filterwarnings("ignore", r"\s*casadi", FutureWarning)
                    result = function(*map(casadi.vertsplit, symbols[:-1]), symbols[-1])
                column = casadi.SX(casadi.vertcat(*result) if isinstance(result, list | tuple | np.ndarray) else result)
                if "nan" in str(column):
                    raise TypeError("a symbol was turned into a number")
            except Exception as error:
                raise InputError(
                    f"raised {describe(error)}. Use arithmetic and numpy's functions, with no `if` and no math module.",
                    key,
                ) from None
            return column

        return call

    def equations(self) -> System:
        names, ranges = self.state_names(), np.array(list(self.controls.values()), float).T
        scales = np.array([max(abs(self.initial[name]), abs(self.final.get(name, 0.0))) or 1.0 for name in names])
        reach, other_ends = np.abs(np.nan_to_num(ranges, posinf=0.0, neginf=0.0)).max(axis=0), self._traced("end", [])

        def end(x: Any, time: Any) -> list[Any]:
            return [
                *((x[k] - self.final[name]) / scales[k] for k, name in enumerate(names) if name in self.final),
                other_ends(x, time),
            ]

        return System(
            self._traced("rates", None),
            np.array(list(self.initial.values()), float),
            end,
            (self.time[0], self.time[1]),
            np.array([self.bounds.get(name, (-np.inf, np.inf)) for name in names], float).T,
            ranges,
            scales,
            np.where(reach > 0, reach, 1.0),
            self._traced("path", []),
            self._traced("running_cost", 0.0),
            self._traced("final_cost", 0.0) if self.final_cost or self.running_cost else lambda x, time: time,
        )

    def goal(self) -> Goal:
        return Goal("cost", tolerance=self.end_tolerance, noun="control", starts=4)

    def outputs(self) -> list[Output]:
        main = [
            Output(name, headline=True, better="less", residual=name == "miss")
            for name in ("cost", "final_time", "miss")
        ]
        return [*main, Output("intervals", units.COUNT), Output("limit_excess", units.NUMBER)]

    def collocate(self, start: int, random: np.random.Generator) -> Solution:
        """The states go straight from their first values to their last, and the controls between random ones."""
        system = self.equations()
        last = np.array([self.final.get(name, value) for name, value in self.initial.items()], float)
        low, high = np.clip(system.control_bounds, -system.control_scales, system.control_scales)
        first_control, last_control = low + (high - low) * random.uniform(0.2, 0.8, (2, len(low)))

        def guess(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            states = system.initial + np.outer(shares, last - system.initial)
            return states, first_control + np.outer(shares, last_control - first_control)

        time = self.time[0] * (self.time[1] / self.time[0]) ** (random.uniform(0.2, 0.9) if start else 0.5)
        edges = np.linspace(0, 1, self.intervals + 1)
        return meshes.solve(system, edges, self.nodes, guess, time, self.tolerance, to_the_cost=True)

    def results(self, solution: Solution, flight: Simulation) -> dict[str, Any]:
        return {"cost": flight.cost, "final_time": solution.time, "miss": np.linalg.norm(flight.end)}

    def doubts(self, solution: Solution) -> dict[str, np.ndarray]:
        on_bound = self.time[0] < self.time[1] and np.isclose(solution.time, self.time, rtol=1e-6, atol=0).any()
        return {
            "the final time is on a bound of model.time, so a better answer may lie beyond it": np.array([on_bound])
        }

    def plots(self, columns: list[str]) -> list[Plot]:
        groups = {"state": self.initial, "control": self.controls}
        return [Plot(word, [f"{word}_{name}" for name in names]) for word, names in groups.items()]

    def state_names(self) -> list[str]:
        return list(self.initial)

    def profile(self, flight: Simulation) -> dict[str, np.ndarray]:
        states = {f"state_{name}": part for name, part in zip(self.initial, flight.states.T, strict=True)}
        return (
            {"time": flight.times}
            | states
            | {f"control_{name}": part for name, part in zip(self.controls, flight.controls.T, strict=True)}
        )
