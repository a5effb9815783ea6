"""The nonlinear program of one mesh, which IPOPT solves with exact sparse derivatives.

Its unknowns are each node's state, each segment's thrust, the longitudes at which the mesh's phases meet, the date,
the launch, and an overload. That last lets the thrust pass its bound at a high price, so that a transfer which is
out of the engine's reach still has a solution, and says by how much.
"""

from typing import Any, Literal, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from ...conics.equinoctial import TURN
from ..symbolic_orbits import QUIET, onto_rtn, periapsis_clearance, state_of
from .segments import block_diagonal, segment
from .transfer import DV, TIME, Path, Transfer, closeness

_OVERLOAD_PRICE = 30.0  # times the cost of the guess, for twice the thrust
_INSIDE = 1.0 - 1e-9  # an inequality is aimed this far inside, so that the answer passes a strict check
# Bounds on a node's state, which keep the iterates from the elements' singularities.
_LOWEST = np.array([1e-3, -20.0, -20.0, -20.0, -20.0, -np.inf, -np.inf])
_HIGHEST = np.array([1e3, 20.0, 20.0, 20.0, 20.0, np.inf, np.inf])
_NEARLY_FEASIBLE = 1e-4  # a solver that stops short with defects below this has still found a path
_GUARDED_BELOW = 2.0  # radii of the surface: periapses are constrained only if the guess has one below this


class Form(NamedTuple):
    """What a program minimises, and how closely."""

    control: Literal["energy", "throttled", "switched"]
    """The least squared thrust, unbounded; or the transfer's own cost, with free throttles or with them 0 and 1."""
    substeps: int
    tolerance: float
    iterations: int
    barrier: float  # at the start: less trusts the guess more
    ceiling: float = 1.0  # the greatest throttle, on which the others are scaled
    is_corrected: bool = False  # whether `solve` will be given offsets
    is_relaxed: bool = False  # whether a direction may be shorter than 1, which converges more surely, and less far


class _Rows:
    """Constraints, gathered with their bounds."""

    def __init__(self) -> None:
        self.values, self.lower, self.upper = list[Any](), list[np.ndarray](), list[np.ndarray]()

    def add(self, values: Any, lower: Any = 0.0, upper: Any = 0.0) -> None:
        self.values.append(casadi.vec(values))
        self.lower.append(np.broadcast_to(lower, values.numel()))
        self.upper.append(np.broadcast_to(upper, values.numel()))


def end_miss(transfer: Transfer, elements: Any, target: Any) -> Any:
    """Of two columns of six elements. For a flyby it is the position's, on the target's axes."""
    if not transfer.is_flyby:
        return elements - target
    position, velocity = state_of(target, target[5])
    return onto_rtn(position, velocity, state_of(elements, elements[5])[0] - position) / casadi.norm_2(position)


class Program:
    def __init__(self, transfer: Transfer, guess: Path, form: Form, joints: np.ndarray | None = None) -> None:
        """`joints` are the nodes that may move, with the first and the last. Those between keep their shares."""
        self.transfer, self.guess, self.form = transfer, guess, form
        count = self._count = len(guess.throttles)
        self._joints = np.array([0, count]) if joints is None else joints
        self._has_throttle = form.control != "energy"
        has_loose_end = transfer.is_flyby or transfer.launch_vinf > 0 or transfer.has_free_dates
        self._is_movable = bool(has_loose_end or joints is not None or form.is_corrected)
        sizes = [7 * (count + 1), (3 + self._has_throttle) * count, len(self._joints), 3, 1, 1]
        self._places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self._spread = self._nodes_from_joints()
        self._last: dict[str, Any] = {}
        self._build(sum(sizes))

    def _nodes_from_joints(self) -> sparse.csr_array:
        nodes, joints, longitudes = np.arange(self._count + 1), self._joints, self.guess.longitudes
        phase = np.clip(np.searchsorted(joints, nodes, "right") - 1, 0, len(joints) - 2)
        share = (longitudes - longitudes[joints[phase]]) / np.diff(longitudes[joints])[phase]
        spread = sparse.csr_array((np.append(1.0 - share, share), (np.tile(nodes, 2), np.append(phase, phase + 1))))
        spread.eliminate_zeros()
        return spread

    def _input_map(self, size: int) -> Any:
        """The matrix that takes the unknowns to the segments' inputs, one segment after another."""
        count, identity = self._count, sparse.csr_array(sparse.eye_array(size))
        states, controls = self._places[0][:-7].reshape(count, 7), self._places[1].reshape(count, -1)
        blocks = [identity[column] for column in (*states.T, *controls.T)]
        if self._is_movable:
            nodes = self._spread @ identity[self._places[2]]
            blocks += [nodes[:-1], nodes[1:] - nodes[:-1]]
        by_segment = np.arange(len(blocks) * count).reshape(len(blocks), count).T.ravel()
        return _constant(sparse.csr_array(sparse.vstack(blocks))[by_segment])

    def _build(self, size: int) -> None:
        transfer, form, count = self.transfer, self.form, self._count
        symbol: Any = casadi.MX.sym
        z, offset = symbol("z", size), symbol("offset", 3 if transfer.is_flyby else 6)
        flight = segment(form.substeps, self._has_throttle, transfer.solar_distance > 0, self._is_movable)
        to_inputs, longitudes = self._input_map(size), self.guess.longitudes
        to_ends = _constant(sparse.csr_array(sparse.eye_array(size))[self._places[0][7:]])
        engine = [transfer.push * form.ceiling, transfer.exhaust_speed, transfer.solar_distance]
        given = casadi.reshape(to_inputs @ z, -1, count), np.array([longitudes[:-1], np.diff(longitudes)]), engine
        cost, rows = self._cost_and_rows(z, offset)
        others = casadi.vertcat(*rows.values)
        constraints = casadi.vertcat(casadi.vec(flight.end.map(count)(*given)) - to_ends @ z, others)
        self._limits = [np.concatenate([np.zeros(7 * count), *each]) for each in (rows.lower, rows.upper)]

        slopes = block_diagonal(flight.slopes, count, *given) @ to_inputs - to_ends
        jacobian = casadi.vertcat(slopes, casadi.jacobian(others, z))
        weight, multipliers = symbol("weight"), symbol("multipliers", constraints.numel())
        blocks = block_diagonal(flight.curvature, count, *given, casadi.reshape(multipliers[: 7 * count], 7, count))
        rest = casadi.hessian(weight * cost + casadi.dot(multipliers[7 * count :], others), z)[0]
        hessian = casadi.triu(to_inputs.T @ blocks @ to_inputs + rest)
        options = QUIET | {
            "jac_g": casadi.Function("jac_g", [z, offset], [constraints, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [z, offset, weight, multipliers], [hessian]),
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "ipopt.tol": form.tolerance,
            "ipopt.constr_viol_tol": min(form.tolerance, 1e-6) * 1e-2,
            "ipopt.acceptable_tol": 100.0 * form.tolerance,
            "ipopt.acceptable_constr_viol_tol": form.tolerance,
            "ipopt.acceptable_iter": 5,
            "ipopt.max_iter": form.iterations,
            "ipopt.bound_relax_factor": 0.0,
            "ipopt.mumps_permuting_scaling": 0,
            "ipopt.mumps_scaling": 0,
            "ipopt.mumps_pivot_order": 6,  # QAMD, which sets dense rows aside
            "ipopt.mu_init": form.barrier,
            "ipopt.bound_push": min(form.barrier, 1e-2),
            "ipopt.slack_bound_push": min(form.barrier, 1e-2),
        }
        if form.control == "throttled":  # a barrier that falls quickly traps the throttles at their bounds
            options |= {"ipopt.mu_linear_decrease_factor": 0.4, "ipopt.mu_superlinear_decrease_power": 1.2}
        self._problem, self._options = {"x": z, "p": offset, "f": cost, "g": constraints}, options
        self._solver = casadi.nlpsol("low_thrust", "ipopt", self._problem, options)

    def _cost_and_rows(self, z: Any, offset: Any) -> tuple[Any, _Rows]:
        transfer, form, count, rows = self.transfer, self.form, self._count, _Rows()
        states, controls, joints, launch, depart, overload = (z[each[0] : each[-1] + 1] for each in self._places)
        states, controls = casadi.reshape(states, 7, count + 1), casadi.reshape(controls, -1, count)
        self._join_ends(rows, states, joints, launch, depart, offset)
        if self._is_movable:
            lengths = np.diff(self.guess.longitudes[self._joints])
            rows.add(casadi.diff(joints), 0.2 * lengths * (len(lengths) == 1), 2.0 * lengths + 0.1)
            if transfer.revolutions is not None and transfer.has_free_dates:
                rows.add(
                    joints[-1] - joints[0], TURN * transfer.revolutions + 1e-4, TURN * (transfer.revolutions + 1) - 1e-4
                )
        p, f, g = self.guess.states[:, :3].T
        if np.min(p / (1.0 + np.hypot(f, g))) < _GUARDED_BELOW * transfer.surface and count > 1:
            rows.add(periapsis_clearance(states[:, 1:-1], transfer.surface), 0.0, np.inf)
        if form.control == "energy":
            times = np.diff(self.guess.states[:, TIME])
            return casadi.sum1(controls**2) @ (times / times.mean()), rows
        burning = np.flatnonzero((self.guess.throttles > 0) | (form.control == "throttled")).tolist()
        rows.add(casadi.sum1(controls[:3, burning] ** 2), -np.inf if form.is_relaxed else 1.0, 1.0)
        rows.add(controls[3, burning] - overload, 1.0 if form.control == "switched" else -np.inf, 1.0)
        aim = TIME if transfer.minimises_time else DV
        return count * (states[aim, -1] / self._usual(aim) + _OVERLOAD_PRICE * overload), rows

    def _usual(self, aim: int) -> float:
        return max(self.guess.states[-1, aim], 1e-9)

    def _join_ends(self, rows: _Rows, states: Any, joints: Any, launch: Any, depart: Any, offset: Any) -> None:
        transfer, held = self.transfer, 6 if self._is_movable else 5
        origin, target = transfer.origin.symbolic(depart), transfer.target.symbolic(depart + states[TIME, -1])
        first = casadi.vertcat(states[:5, 0], joints[0])
        last = casadi.vertcat(states[:5, -1], joints[-1] - TURN * self.guess.turns)
        if transfer.launch_vinf:
            (position, velocity), (place, speed) = state_of(origin, origin[5]), state_of(first, first[5])
            rows.add(onto_rtn(position, velocity, place - position))
            rows.add(onto_rtn(position, velocity, speed - velocity) - transfer.launch_vinf * launch)
            rows.add(casadi.sumsqr(launch), -np.inf, _INSIDE)
        else:
            rows.add((first - origin)[:held])
        miss = end_miss(transfer, last, target) + offset
        rows.add(miss if transfer.is_flyby else miss[:held])

    def _first_point(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The guess, and the unknowns' lower and upper bounds."""
        transfer, guess, form, count = self.transfer, self.guess, self.form, self._count
        throttles = guess.throttles[:, None] / form.ceiling
        controls = np.hstack([guess.directions, throttles]) if self._has_throttle else guess.directions * throttles
        overload = guess.overload if form.control == "switched" else max(throttles.max() - 1.0, 0.0)
        parts = guess.states, controls, guess.longitudes[self._joints], guess.launch, guess.depart, overload
        point = np.concatenate([np.ravel(each) for each in parts])
        lower, upper = np.full(len(point), -np.inf), np.full(len(point), np.inf)
        states, thrusts, joints, launch, depart, spare = self._places
        states, thrusts = states.reshape(-1, 7), thrusts.reshape(count, -1)
        lower[states], upper[states] = _LOWEST, _HIGHEST
        lower[states[0, TIME:]] = upper[states[0, TIME:]] = lower[spare] = 0.0
        lower[states[-1, TIME]], upper[states[-1, TIME]] = transfer.durations
        lower[depart], upper[depart] = transfer.departs
        fixed = [joints] * (not self._is_movable) + [launch] * (not transfer.launch_vinf)
        if self._has_throttle:
            lower[thrusts[:, 3]] = 0.0 if form.control == "throttled" else -np.inf
            upper[states[-1, DV]] = transfer.most_dv * (1.0 - 1e-6)
            fixed += [thrusts[guess.throttles == 0].ravel()] * (form.control == "switched")
        else:
            point[spare] = 0.0
            fixed.append(spare)
        for each in fixed:
            lower[each] = upper[each] = point[each]
        return point, lower, upper

    def solve(self, offset: np.ndarray | None = None) -> Path:
        """`offset` is added to the miss at the end. A second call starts from the first's answer and multipliers."""
        point, lower, upper = self._first_point()
        if len(self._last) and "ipopt.warm_start_init_point" not in self._options:
            pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
            self._options |= {f"ipopt.warm_start_{name}": 1e-14 for name in pushes}
            self._options |= {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 0.1 * self.form.tolerance}
            self._solver = casadi.nlpsol("low_thrust", "ipopt", self._problem, self._options)
        bounds = {"lbx": lower, "ubx": upper, "lbg": self._limits[0], "ubg": self._limits[1]}
        found: Any = self._solver(**(self._last or {"x0": point}), p=0.0 if offset is None else offset, **bounds)
        self._last = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return self._path(found["x"].full().ravel(), self._solver.stats())

    def _path(self, point: np.ndarray, statistics: dict[str, Any]) -> Path:
        states, controls, joints, launch, (depart,), (overload,) = (point[each] for each in self._places)
        states, controls, form = states.reshape(-1, 7), controls.reshape(self._count, -1), self.form
        sizes = np.maximum(np.linalg.norm(controls[:, :3], axis=1), 1e-300)
        throttles = form.ceiling * (controls[:, 3] if self._has_throttle else sizes)
        overload = max(form.ceiling * (1.0 + overload) - 1.0, 0.0)
        cost = states[-1, TIME if self.transfer.minimises_time else DV] * (1.0 + _OVERLOAD_PRICE * overload)
        if not self._has_throttle:
            reach = self.transfer.solar_distance * closeness(states, self._spread @ joints)[1:]
            pushes = self.transfer.push * throttles * (reach**2 if self.transfer.solar_distance else 1.0)
            states[1:, DV] = np.cumsum(pushes * np.diff(states[:, TIME]))
            cost = float(np.sum(pushes**2 * np.diff(states[:, TIME])))
        arrays = self._spread @ joints, states, controls[:, :3] / sizes[:, None], throttles, launch
        is_nearly_feasible = statistics.get("iterations", {}).get("inf_pr", [np.inf])[-1] < _NEARLY_FEASIBLE
        is_sound = (statistics["success"] or is_nearly_feasible) and np.all(np.diff(states[:, TIME]) > -1e-6)
        iterations = self.guess.iterations + statistics["iter_count"]
        verdict = cost if is_sound else np.inf, iterations, bool(statistics["success"])
        return Path(*arrays, depart, self.guess.turns, overload, *verdict)


def _constant(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return casadi.DM(matrix)
