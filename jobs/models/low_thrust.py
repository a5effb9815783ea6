"""The `low-thrust` model: a transfer under a bounded thrust that is linear between evenly spaced nodes."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from ...core import frames
from ...core.bodies import STANDARD_GRAVITY, Body
from ...core.conics.elements import elements_from_state
from ...core.control.spirals import ramped_spirals, steady_spiral
from ...core.control.synthesis import synthesize
from ...core.dynamics.propagation import propagate
from ...core.dynamics.sampling import delayed, dense_output, joined, sample
from ...core.dynamics.setting import Dynamics
from ...core.errors import InputError
from ...core.forces.thrust import ICRF
from ...core.jit.lanes import Real
from ...core.sky.ephemeris import Ephemeris
from ..details import Detail, Plot, curves, dated, table
from ..model import Model, Outcome
from ..optimizable import Designed, DesignVariable, Goal
from ..schema import units
from ..schema.forces import Isp
from ..schema.measures import Epoch, FlightTime, Free, Mass, Measure, count
from ..schema.orbits import Orbit, endpoint_name
from ..schema.outputs import Output
from ..schema.sections import Ignored, one_of
from ..statuses import Statuses
from .common.endpoints import BetweenEndpoints
from .common.propagated import flight_doubts
from .common.trajectories import MISS_OUTPUTS, Path, miss_values, trajectory_table

_SEARCHES = ((5, 3e-2), (8, 3e-3), (16, 3e-4))
"""Sub-steps a segment, and how much of the thrust rounds off the mass flow's kink, from the roughest search on.

With fewer at first, truncation flatters the longest flights, and they crowd the true optima out of the polish.
"""
_TOLERANCE = 1e-9  # of the target's distance and circular speed: 0.2 km at Mars
_MISSES = (
    "the design, flown as it is, does not meet the target; miss_position_km and miss_velocity_km_s say by how much"
)


@functools.lru_cache(maxsize=16)
def _body_state(sky: Ephemeris, body: Body, center: Body, date: float) -> np.ndarray:
    return sky.states(body, center, np.array([date]))


class LowThrust(Designed, BetweenEndpoints):
    depart: Epoch
    flight_time: FlightTime
    thrust: Annotated[Real, Measure(units.FORCE, above=0)]
    isp: Isp
    mass: Mass
    segments: Annotated[int, count(1, 200)] = 20
    launch_vinf: Annotated[Real, Measure(units.SPEED, least=0)] | None = None
    arrival: Annotated[str, one_of("rendezvous", "flyby")] = "rendezvous"
    _search: tuple[int, float] | None = None
    _free_dates: bool = False

    def settle_design(self) -> None:
        """Noted now, since the model that is asked for a guess has its dates set."""
        self._free_dates = isinstance(self.depart, Free) or isinstance(self.flight_time, Free)

    def check(self) -> None:
        self.check_ends()
        if self.forces.perturb:
            raise InputError("may set only mu here. Remove the rest.", "forces")
        self.require_covered(self.origin, self.depart, self.depart, "depart")
        self.require_covered(self.destination, self.depart, self.depart + self.flight_time, "flight_time")

    def ignored(self) -> Iterator[Ignored]:
        yield Ignored("forces.tolerance", "this model always integrates to 1e-13")

    def constraints(self) -> list[str]:
        return ["thrust"] + ["launch_vinf"] * (self.launch_vinf is not None)

    def _orbit_sizes(self) -> list[float]:
        starts = (self.states(end, np.array([float(self.depart)]))[0] for end in (self.origin, self.destination))
        return [
            float(np.nan_to_num(abs(elements_from_state(self.mu, start).a), posinf=float(np.linalg.norm(start[:3]))))
            for start in starts
        ]

    def goal(self) -> Goal:
        names = [f"thrust_{node}" for node in range(self.segments + 1)] + ["launch"] * (self.launch_vinf is not None)
        free_dates = self._free_dates
        design = tuple(
            DesignVariable(f"{name}_{axis}", -1.0, 1.0, (0.0, 0.0) if free_dates else (-0.05, 0.05))
            for name in names
            for axis in "rtn"
        )
        radian = float(f"{(min(self._orbit_sizes()) ** 3 / self.mu) ** 0.5:.2g}")
        scales = {"depart": radian, "flight_time": radian}
        starts, polished = (128, 8) if free_dates else (6, 6)
        return Goal("dv_total", design, _TOLERANCE, scales, "transfer", "sqp", starts, polished)

    def searches(self) -> list[Model]:
        return [self.with_private(_search=search) for search in _SEARCHES]

    def guess(self) -> np.ndarray:
        """Free dates can move to suit the guess, but a guess must suit fixed ones.

        It is perturbed by 5 %, so that the starts differ.
        """
        guess = self._steady_spiral() if self._free_dates else self._nearest_spiral()
        return 0.5 + 0.5 * (guess + 0.05 * self.design_rows(1)[:, 0])

    def _steady_spiral(self) -> np.ndarray:
        """A third of the thrust along an orbit that drifts from the origin's to the target's."""
        first, last = self._orbit_sizes()
        along = steady_spiral(self.mu, first, last, self.flight_time, self.segments + 1)
        return np.vstack([0.3 * along, 0.5 * along[: int(self.launch_vinf is not None)]]).ravel()

    def _nearest_spiral(self) -> np.ndarray:
        """Of thrusts along the motion that ramp from one level to another, the one that ends nearest the target."""
        push = self.thrust / self.mass
        nodes = ramped_spirals(self.mu, self._orbit_sizes()[0], push, self.flight_time, self.segments + 1)
        launch = np.zeros((int(self.launch_vinf is not None), *nodes.shape[1:]))
        designs = np.concatenate([nodes, launch]).reshape(-1, nodes.shape[2])
        with np.errstate(all="ignore"):
            residuals = self.searches()[0].with_values({"design": designs}).evaluate(nodes.shape[2]).residuals
        return designs[:, np.nan_to_num(np.linalg.norm(np.asarray(residuals), axis=1), nan=np.inf).argmin()]

    def outputs(self) -> list[Output]:
        return [
            Output("dv_total", units.SPEED, headline=True, better="less"),
            Output("final_mass", units.MASS, headline=True, better="more"),
            *(each._replace(headline=True) for each in MISS_OUTPUTS),
            Output("vinf_depart", units.SPEED),
            Output("vinf_arrive", units.SPEED),
            Output("flight_time", units.DAYS),
            Output("peak_thrust", units.FORCE),
        ]

    def seconds_per_case(self) -> float:
        return self.segments * (4e-8 * self._search[0] + 1e-7 if self._search else 3e-5)

    def _states_at(self, end: Body | Orbit, date: Real, count: int) -> np.ndarray:
        """A body is looked up once if the date is fixed."""
        if isinstance(end, Orbit) or np.ndim(date):
            return self.states(end, np.full(count, date))
        return np.repeat(_body_state(self.sky(), end, self.central_body, float(date)), count, axis=0)

    def _launch(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The design's vectors (nodes and launch, cases, 3), the origin's state, the craft's, and the ICRF thrusts.

        The design is on the origin's RTN axes at departure, so that it turns with the date.
        """
        vectors = self.design_rows(count).reshape(-1, 3, count).swapaxes(1, 2)
        origin = self._states_at(self.origin, self.depart, count)
        axes = frames.rtn_axes(origin)
        turned = vectors[..., :1] * axes[:, 0] + vectors[..., 1:2] * axes[:, 1] + vectors[..., 2:] * axes[:, 2]
        start = origin.copy()
        if self.launch_vinf is not None:
            start[:, 3:] += np.asarray(self.launch_vinf)[..., None] * turned[-1]
        return vectors, origin, start, np.asarray(self.thrust)[..., None] * turned[: self.segments + 1]

    def _powered(self, thrusts: np.ndarray, segment: int, mass: Real) -> Dynamics:
        coasting, length = self.dynamics(), np.asarray(self.flight_time / self.segments)[..., None]
        engine = {"thrust": thrusts[segment], "thrust_rate": (thrusts[segment + 1] - thrusts[segment]) / length}
        physics = coasting.physics._replace(thrust_axes=ICRF)
        powered = replace(coasting, physics=physics, mass=mass, exhaust_speed=STANDARD_GRAVITY * self.isp, **engine)
        return powered.ruled(tolerance=1e-13)

    def _nodes(self, start: np.ndarray, thrusts: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The state and mass at each node by the accurate integrator, and each case's status code."""
        nodes, codes = [np.column_stack([start, np.full(len(start), self.mass)])], np.zeros(len(start), np.int8)
        for segment in range(self.segments):
            end = propagate(
                self._powered(thrusts, segment, nodes[-1][:, 6]),
                nodes[-1][:, :6],
                0.0,
                self.flight_time / self.segments,
            )
            nodes.append(np.column_stack([end.states, end.mass]))
            codes = np.where(codes == 0, end.codes, codes)
        return nodes, codes

    def evaluate(self, count: int) -> Outcome:
        vectors, origin, start, thrusts = self._launch(count)
        exhaust = STANDARD_GRAVITY * self.isp
        target = self._states_at(self.destination, self.depart + self.flight_time, count)
        if self._search:
            pushes = (thrusts / np.asarray(self.mass)[..., None]).swapaxes(1, 2)
            end = synthesize(
                self.mu,
                start,
                self.flight_time,
                pushes,
                exhaust,
                self._search[0],
                self._search[1] * self.thrust / self.mass,
            )
            left, codes = end[:, 6], np.zeros(count, np.int8)
        else:
            nodes, codes = self._nodes(start, thrusts)
            end, left = nodes[-1], nodes[-1][:, 6] / self.mass
        miss, distance = end[:, :6] - target, np.linalg.norm(target[:, :3], axis=1, keepdims=True)
        residuals = miss[:, :3] / distance
        if self.arrival == "rendezvous":
            residuals = np.hstack([residuals, miss[:, 3:] * np.sqrt(distance / self.mu)])
        squares, misses = np.sum(vectors * vectors, axis=2), miss_values(miss)
        values = misses | {
            "dv_total": -exhaust * np.log(left),
            "final_mass": left * self.mass,
            "miss_velocity": misses["miss_velocity"] * (self.arrival == "rendezvous"),
            "vinf_depart": np.linalg.norm(start[:, 3:] - origin[:, 3:], axis=1),
            "vinf_arrive": misses["miss_velocity"],
            "flight_time": self.flight_time,
            "peak_thrust": np.sqrt(squares[: self.segments + 1].max(axis=0)) * self.thrust,
        }
        margins = {"thrust": 1.0 - squares[: self.segments + 1].T}
        if self.launch_vinf is not None:
            margins["launch_vinf"] = 1.0 - squares[-1]
        doubts = {} if self._search else {_MISSES: np.abs(residuals).max(axis=1) > 10.0 * _TOLERANCE}
        if self.forces.perturb and not self._search:
            doubts |= flight_doubts(self.forces, self.dynamics(), start, self.depart, self.depart + self.flight_time)
        return self.outcome(count, values, Statuses(codes), margins, doubts=doubts, residuals=residuals)

    def details(self) -> dict[str, Detail]:
        _, _, start, thrusts = self._launch(1)
        nodes, length = self._nodes(start, thrusts)[0], self.flight_time / self.segments
        stretches = [
            delayed(stretch, k * length)
            for k, node in enumerate(nodes[:-1])
            for stretch in dense_output(self._powered(thrusts, k, node[:, 6]), node[0, :6], 0.0, length)
        ]
        ((times, states),) = sample([joined(stretches)], self.mu)
        node_times, newtons = length * np.arange(self.segments + 1), 1e3 * thrusts[:, 0]
        along = np.column_stack([np.interp(times, node_times, part) for part in newtons.T])

        def path(segment: str, states: np.ndarray, craft: str) -> Path:
            return Path(segment, self.central_body, self.depart, lambda: [(times, states)], craft)

        def thrust_columns(vectors: np.ndarray) -> dict[str, np.ndarray]:
            return {f"thrust_{axis}_n": part for axis, part in zip("xyz", vectors.T, strict=True)}

        paths = [path("transfer", states, "craft")]
        for role, end in (("origin", self.origin), ("target", self.destination)):
            paths.append(path("orbit", self.states(end, self.depart + times), endpoint_name(end, role)))
        at_nodes = {"node": np.arange(len(newtons)), **dated("epoch", self.depart + node_times), "time_s": node_times}
        at_nodes |= thrust_columns(newtons)
        at_nodes |= {"thrust_n": np.linalg.norm(newtons, axis=1), "mass_kg": np.concatenate(nodes)[:, 6]}
        profile = {"time_d": times / 86400.0, "thrust_n": np.linalg.norm(along, axis=1)}
        profile |= {"thrust_limit_n": np.full(len(times), 1e3 * self.thrust), "mass_kg": states[:, 6]}
        return {
            "thrust": table(at_nodes),
            "trajectory": trajectory_table(
                paths, True, lambda path, _: thrust_columns(along if path is paths[0] else np.nan * along)
            ),
            "profile": curves(profile, [Plot("thrust", ["thrust_n"], "thrust_limit_n")]),
        }
