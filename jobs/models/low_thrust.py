"""The `low-thrust` model: a transfer under a bounded thrust that is linear between evenly spaced nodes."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from scipy.integrate import cumulative_trapezoid

from ...core.conics.elements import elements_from_state
from ...core.control.synthesis import synthesize
from ...core.dynamics import setting
from ...core.dynamics.propagation import propagate, sample_path
from ...core.dynamics.setting import Dynamics
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky import frames
from ...core.sky.bodies import STANDARD_GRAVITY
from ...results.parts import make_table
from ..model import Design, Designed, Goal, Model, Outcome
from ..schema import units
from ..schema.forces import Isp
from ..schema.limits import Output
from ..schema.measures import Epoch, FlightTime, Free, Mass, Measure, count
from ..schema.paths import assign
from ..schema.sections import one_of
from ..statuses import Statuses
from .common.endpoints import BetweenEndpoints, end_name
from .common.trajectories import Path, dated, trajectory_table

_SEARCHES = ((5, 3e-2), (8, 3e-3), (16, 3e-4))
"""Sub-steps a segment, and how much of the thrust rounds off the mass flow's kink, from the roughest search on.

With fewer at first, truncation flatters the longest flights, and they crowd the true optima out of the polish.
"""
_TOLERANCE = 1e-9  # of the target's distance and circular speed: 0.2 km at Mars


class LowThrust(BetweenEndpoints, Designed):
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

    def model_post_init(self, _context: Any) -> None:
        """Noted now, since the model that is asked for a guess has its dates set."""
        self._free_dates = self._leaves_a_date_free()

    def _leaves_a_date_free(self) -> bool:
        return isinstance(self.depart, Free) or isinstance(self.flight_time, Free)

    def check(self) -> None:
        self.check_ends()
        if self.forces.perturb:
            raise InputError("may set only mu here. Remove the rest.", "forces")
        self.require_covered(self.origin, self.depart, self.depart, "depart")
        self.require_covered(self.destination, self.depart, self.depart + self.flight_time, "flight_time")

    def _orbit_sizes(self) -> list[float]:
        starts = (self.states(end, np.array([float(self.depart)]))[0] for end in (self.origin, self.destination))
        return [
            float(np.nan_to_num(abs(elements_from_state(self.mu, start).a), posinf=float(np.linalg.norm(start[:3]))))
            for start in starts
        ]

    def goal(self) -> Goal:
        names = [f"thrust_{node}" for node in range(self.segments + 1)] + ["launch"] * (self.launch_vinf is not None)
        free_dates = self._leaves_a_date_free()
        design = tuple(
            Design(f"{name}_{axis}", -1.0, 1.0, (0.0, 0.0) if free_dates else (-0.05, 0.05))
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
        """A little stirred. Free dates can move to suit the guess, but a guess must suit fixed ones."""
        guess = self._steady_spiral() if self._free_dates else self._nearest_spiral()
        return 0.5 + 0.5 * (guess + 0.05 * self.design_rows(1)[:, 0])

    def _steady_spiral(self) -> np.ndarray:
        """A third of the thrust along an orbit that drifts from the origin's to the target's."""
        sizes, shares = self._orbit_sizes(), np.linspace(0.0, 1.0, self.segments + 1)
        first, last = (np.sqrt(self.mu / size**3) for size in sizes)
        angle = self.flight_time * shares * (first + 0.5 * shares * (last - first))
        along = np.sign(sizes[1] - sizes[0]) * np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(len(angle))])
        return np.vstack([0.3 * along, 0.5 * along[: int(self.launch_vinf is not None)]]).ravel()

    def _nearest_spiral(self) -> np.ndarray:
        """Of thrusts along the motion that ramp from one level to another, the one that ends nearest the target."""
        sizes, shares = self._orbit_sizes(), np.linspace(0.0, 1.0, self.segments + 1)[:, None]
        early, late = (each.ravel() for each in np.meshgrid(*[np.linspace(-0.9, 0.9, 19)] * 2))
        push, whole = early + shares * (late - early), self.thrust / self.mass * self.flight_time
        speed = np.sqrt(self.mu / sizes[0]) - whole * shares * (early + push) / 2.0  # of a circular orbit
        angle = self.flight_time * cumulative_trapezoid(speed**3 / self.mu, shares[:, 0], axis=0, initial=0)
        nodes = np.stack([-push * np.sin(angle), push * np.cos(angle), 0.0 * push], axis=1)
        launch = np.zeros((int(self.launch_vinf is not None), *nodes.shape[1:]))
        designs = np.concatenate([nodes, launch]).reshape(-1, len(early))
        with np.errstate(all="ignore"):
            residuals = assign(self.searches()[0], {"design": designs}).evaluate(len(early)).residuals
        return designs[:, np.nan_to_num(np.linalg.norm(np.asarray(residuals), axis=1), nan=np.inf).argmin()]

    def outputs(self) -> list[Output]:
        outputs = [Output("dv_total", units.SPEED, headline=True), Output("final_mass", units.MASS, headline=True)]
        outputs += [
            Output("miss_position", units.LENGTH, headline=True),
            Output("miss_velocity", units.SPEED, headline=True),
        ]
        speeds = [Output("vinf_depart", units.SPEED), Output("vinf_arrive", units.SPEED)]
        return [*outputs, *speeds, Output("flight_time", units.DAYS), Output("peak_thrust", units.FORCE)]

    def seconds_per_case(self) -> float:
        return self.segments * (4e-8 * self._search[0] + 1e-7 if self._search else 3e-5)

    def _launch(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The design's vectors (nodes and launch, cases, 3), the origin's state, the craft's, and the ICRF thrusts.

        The design is on the origin's RTN axes at departure, so that it turns with the date.
        """
        vectors = self.design_rows(count).reshape(-1, 3, count).swapaxes(1, 2)
        origin = self.states(self.origin, np.full(count, self.depart))
        axes = frames.rtn_axes(origin)
        turned = vectors[..., :1] * axes[:, 0] + vectors[..., 1:2] * axes[:, 1] + vectors[..., 2:] * axes[:, 2]
        start = origin.copy()
        if self.launch_vinf is not None:
            start[:, 3:] += np.asarray(self.launch_vinf)[..., None] * turned[-1]
        return vectors, origin, start, np.asarray(self.thrust)[..., None] * turned[: self.segments + 1]

    def _powered(self, thrusts: np.ndarray, segment: int, mass: Real) -> Dynamics:
        coasting, length = self.dynamics(), np.asarray(self.flight_time / self.segments)[..., None]
        engine = {"thrust": thrusts[segment], "thrust_rate": (thrusts[segment + 1] - thrusts[segment]) / length}
        physics = coasting.physics._replace(thrust_axes=setting.ICRF)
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
        target = self.states(self.destination, np.full(count, self.depart + self.flight_time))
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
        apart, passing, leaving = np.linalg.norm([miss[:, :3], miss[:, 3:], start[:, 3:] - origin[:, 3:]], axis=2)
        squares = np.sum(vectors * vectors, axis=2)
        values = [
            -exhaust * np.log(left),
            left * self.mass,
            apart,
            passing * (self.arrival == "rendezvous"),
            leaving,
            passing,
        ]
        values += [
            np.full(count, self.flight_time / 86400.0),
            np.sqrt(squares[: self.segments + 1].max(axis=0)) * self.thrust * 1e3,
        ]
        columns = dict(zip((output.column for output in self.outputs()), values, strict=True))
        return Outcome(columns, Statuses(codes), residuals, 1.0 - squares.T)

    def details(self) -> dict[str, pa.Table]:
        _, _, start, thrusts = self._launch(1)
        nodes, length = self._nodes(start, thrusts)[0], self.flight_time / self.segments
        steps = np.linspace(0.0, length, 17)
        flown = [
            sample_path(self._powered(thrusts, k, nodes[k][:, 6]), nodes[k][0, :6], 0.0, steps)[1:]
            for k in range(self.segments)
        ]
        path, node_times = np.concatenate([nodes[0], *flown]), length * np.arange(self.segments + 1)
        times, newtons = np.linspace(0.0, self.flight_time, len(path)), 1e3 * thrusts[:, 0]
        along = np.column_stack([np.interp(times, node_times, part) for part in newtons.T])
        dates, center = self.depart + times, self.central_body
        ends = (("origin", self.origin), ("target", self.destination))
        others = [Path("orbit", center, dates, self.states(end, dates), end_name(end, role)) for role, end in ends]
        trajectory = trajectory_table([Path("transfer", center, dates, path), *others])
        for axis, part in zip(
            "xyz", np.pad(along, ((0, 2 * len(path)), (0, 0)), constant_values=np.nan).T, strict=True
        ):
            trajectory = trajectory.append_column(f"thrust_{axis}_n", pa.array(part))
        table = {"node": np.arange(len(newtons)), **dated("epoch", self.depart + node_times), "time_s": node_times}
        table |= {f"thrust_{axis}_n": part for axis, part in zip("xyz", newtons.T, strict=True)}
        table |= {"thrust_n": np.linalg.norm(newtons, axis=1), "mass_kg": np.concatenate(nodes)[:, 6]}
        profile = {
            "time_d": times / 86400.0,
            "thrust_n": np.linalg.norm(along, axis=1),
            "thrust_limit_n": np.full(len(times), 1e3 * self.thrust),
        }
        return {
            "thrust": make_table(table),
            "trajectory": trajectory,
            "profile": make_table(profile | {"mass_kg": path[:, 6]}),
        }
