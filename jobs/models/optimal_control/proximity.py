"""The built-in systems of `optimal-control`: close-range rendezvous in the least time."""

from typing import Annotated, Any

import numpy as np

from ....core.control import meshes, proximity
from ....core.control.collocation import Solution, System, collocate
from ....core.control.meshes import Simulation
from ....core.errors import InputError
from ...details import Plot
from ...optimizable import Goal
from ...schema import units
from ...schema.measures import Measure, Number, Position, Velocity, of_length
from ...schema.outputs import Output
from ...schema.sections import Section, one_of
from ..common.trajectories import MISS_OUTPUTS, miss_values
from .model import OptimalControl

_METRES = 1e3  # in a km
_BELOW_THE_POINT_MASS = 0.999  # of its time, which bounds that of a craft that must turn, less its own mesh error


class CloseRange(OptimalControl):
    system: str
    mean_motion: Annotated[float, Measure(units.ANGULAR_RATE, least=0)]
    position: Position
    velocity: Velocity
    max_acceleration: Annotated[float, Measure(units.ACCELERATION, above=0)]

    @property
    def _approach(self) -> proximity.Approach:
        return proximity.Approach(
            self.mean_motion, np.array([*self.position, *self.velocity], float), self.max_acceleration
        )

    def check(self) -> None:
        if not self._approach.state.any():
            raise InputError("is zero, as is the velocity, so the craft has arrived. Give where it starts.", "position")

    def goal(self) -> Goal:
        return Goal("final_time", tolerance=self.end_tolerance, noun="rendezvous", starts=1)

    def outputs(self) -> list[Output]:
        return [
            Output("final_time", units.SECONDS, headline=True, better="less"),
            *(each._replace(headline=True) for each in MISS_OUTPUTS),
            Output("intervals", units.COUNT),
            Output("limit_excess", units.NUMBER),
        ]

    def results(self, solution: Solution, flight: Simulation) -> dict[str, Any]:
        return {"final_time": solution.time} | miss_values(flight.states[-1:, :6])

    def plots(self, columns: list[str]) -> list[Plot]:
        """Its own columns are named by a quantity, an axis or "limit", and a unit."""
        plots = []
        for word in dict.fromkeys(name.partition("_")[0] for name in columns[1:]):
            names = [name for name in columns if name.startswith(f"{word}_")]
            limit = next((name for name in names if name.startswith(f"{word}_limit")), None)
            plots.append(Plot(word, [name for name in names if name != limit], limit))
        return plots

    def state_names(self) -> list[str]:
        return [f"{word}_{axis}" for word in ("position", "velocity") for axis in "xyz"]

    def profile(self, flight: Simulation) -> dict[str, np.ndarray]:
        names = [f"{name}_m{'_s' * name.startswith('v')}" for name in CloseRange.state_names(self)]
        return {"time_s": flight.times} | dict(zip(names, _METRES * flight.states.T, strict=False))


def _limited(word: str, unit: str, axes: str, values: np.ndarray, limit: float) -> dict[str, np.ndarray]:
    columns = {f"{word}_{axis}_{unit}": part for axis, part in zip(axes, values.T, strict=True)}
    return columns | {f"{word}_limit_{unit}": np.full(len(values), limit)}


class FreeDirection(CloseRange):
    bound: Annotated[str, one_of("norm", "per-axis")] = "norm"

    def equations(self) -> System:
        return self._approach.free_direction(self.bound == "per-axis")

    def collocate(self, start: int, random: np.random.Generator) -> Solution:
        time = self._approach.usual_time * (random.uniform(0.7, 3.0) if start else 1.0)
        return meshes.solve(
            self.equations(),
            np.linspace(0, 1, self.intervals + 1),
            self.nodes,
            self._approach.straight_in,
            time,
            self.tolerance,
        )

    def profile(self, flight: Simulation) -> dict[str, np.ndarray]:
        most = _METRES * self.max_acceleration
        return super().profile(flight) | _limited("thrust", "m_s2", "xyz", most * flight.controls, most)


class AttitudeKeys(Section):
    inertia: Annotated[list[Annotated[float, Measure(units.INERTIA, above=0)]], of_length(3)]
    quaternion: Annotated[list[Number], of_length(4)]
    max_torque: Annotated[float, Measure(units.TORQUE, above=0)]
    max_rate: Annotated[float, Measure(units.ANGULAR_RATE, above=0)]
    reversible_thrust: bool = False


class SingleAxis(CloseRange):
    attitude: AttitudeKeys

    @property
    def _attitude(self) -> proximity.Attitude:
        given = self.attitude
        return proximity.Attitude(
            np.array(given.inertia),
            np.array(given.quaternion),
            given.max_torque,
            given.max_rate,
            given.reversible_thrust,
        )

    def check(self) -> None:
        super().check()
        if np.linalg.norm(self.attitude.quaternion) < 1e-6:
            raise InputError("is zero, which is no attitude. Give one such as [0, 0, 0, 1].", "attitude.quaternion")

    def goal(self) -> Goal:
        return Goal(
            "final_time",
            tolerance=self.end_tolerance,
            noun="rendezvous",
            starts=4 if self.attitude.reversible_thrust else 2,
        )

    def seconds_per_case(self) -> float:
        return 20.0

    def equations(self) -> System:
        return self._attitude.system(self._approach)

    def collocate(self, start: int, random: np.random.Generator) -> Solution:
        """The starts take each sign of thrust in turn, first with reversals and then without."""
        approach, attitude, even = self._approach, self._attitude, np.linspace(0, 1, self.intervals + 1)
        point_mass = collocate(approach.free_direction(False), even, 4, approach.straight_in, approach.usual_time)
        sign = -1.0 if attitude.reversible and start % 2 else 1.0
        guess = attitude.follow(point_mass, sign, attitude.reversible and start % 4 >= 2)
        time = point_mass.time + attitude.slew_time * (
            0.5 if start < (4 if attitude.reversible else 1) else random.uniform(0, 3)
        )
        edges = np.union1d(even, np.linspace(0, even[1], 5)[:-1])  # finer for the first slew
        least_time = _BELOW_THE_POINT_MASS * point_mass.time
        gentle, final = (attitude.system(approach, least_time, each) for each in proximity.TORQUE_PENALTIES)
        first = collocate(gentle, edges, self.nodes, guess, time)
        return meshes.solve(final, edges, self.nodes, first.at, first.time, 10.0 * self.tolerance, warm=True)

    def state_names(self) -> list[str]:
        return super().state_names() + [f"quaternion_{k}" for k in "1234"] + [f"rate_{axis}" for axis in "xyz"]

    def profile(self, flight: Simulation) -> dict[str, np.ndarray]:
        most, torque = _METRES * self.max_acceleration, self.attitude.max_torque / units.TORQUE.to_core
        columns = super().profile(flight) | dict(zip(self.state_names()[6:10], flight.states[:, 6:].T, strict=False))
        columns |= _limited(
            "rate", "deg_s", "xyz", np.degrees(flight.states[:, 10:]), np.degrees(self.attitude.max_rate)
        )
        columns |= _limited("thrust", "m_s2", "x", most * flight.controls[:, :1], most)
        return columns | _limited("torque", "n_m", "xyz", torque * flight.controls[:, 1:], torque)
