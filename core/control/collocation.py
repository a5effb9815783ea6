"""Optimal control by Gauss pseudospectral collocation on several intervals, solved by IPOPT with exact derivatives.

Controls, and states with bounds, are held within them by their Bernstein coefficients, so the bounds hold between the
nodes as well. Costates are the defects' multipliers over the quadrature weights (Garg and others, 2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np

from .polynomials import bernstein, gauss_rule
from .symbolic_orbits import QUIET


@dataclass(frozen=True)
class System:
    """Its functions take columns of CasADi symbols, and return sequences or numbers."""

    rates: Callable[[Any, Any, Any], Any]  # of the state, the control and the time
    initial: np.ndarray
    end: Callable[[Any, Any], Any]  # of the final state and time: must be zero, and of order 1
    time_bounds: tuple[float, float]
    state_bounds: np.ndarray  # (2, states)
    control_bounds: np.ndarray
    state_scales: np.ndarray
    control_scales: np.ndarray
    path: Callable[[Any, Any, Any], Any] = lambda x, u, t: []  # must not be positive
    running_cost: Callable[[Any, Any, Any], Any] = lambda x, u, t: 0.0
    final_cost: Callable[[Any, Any], Any] = lambda x, t: t

    def functions(self) -> tuple[Any, Any]:
        """(rates, path, running cost) of (x, u, t), and (end, final cost) of (x, t)."""
        symbol: Any = casadi.SX.sym
        x, u, t = symbol("x", len(self.initial)), symbol("u", len(self.control_scales)), symbol("t")
        along = [_column(each(x, u, t)) for each in (self.rates, self.path, self.running_cost)]
        last = [_column(each(x, t)) for each in (self.end, self.final_cost)]
        return casadi.Function("along", [x, u, t], along), casadi.Function("last", [x, t], last)


def _column(values: Any) -> Any:
    return casadi.SX(casadi.vertcat(*values) if isinstance(values, list | tuple | np.ndarray) else values)


class Solution(NamedTuple):
    time: float
    edges: np.ndarray  # of the intervals, from 0 to 1
    states: np.ndarray  # (intervals, nodes + 1, states): at each one's start and nodes
    controls: np.ndarray  # (intervals, nodes, controls): Bernstein coefficients
    costates: np.ndarray  # (intervals, nodes, states)
    iterations: int = 0
    verdict: str = ""  # IPOPT's
    cost: float = 0.0

    def at(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States and controls at these shares of the time."""
        interval = np.clip(np.searchsorted(self.edges, shares, "right") - 1, 0, len(self.states) - 1)
        x, count = 2.0 * (shares - self.edges[interval]) / np.diff(self.edges)[interval] - 1.0, self.controls.shape[1]
        states = np.einsum("pk,pks->ps", gauss_rule(count).basis(x), self.states[interval])
        return states, np.einsum("pk,pkc->pc", bernstein(count, x), self.controls[interval])

    def node_shares(self) -> np.ndarray:
        return spread(self.edges, gauss_rule(self.controls.shape[1]).nodes)


Guess = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""States and controls at shares of the time."""


def spread(edges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Points of -1 to 1, placed in each interval in turn."""
    return (edges[:-1, None] + 0.5 * (x + 1.0) * np.diff(edges)[:, None]).ravel()


def collocate(system: System, edges: np.ndarray, nodes: int, guess: Guess, time: float, warm: bool = False) -> Solution:
    """Solve on one mesh. `warm` trusts the guess to be near the answer."""
    rule, intervals, (along, last) = gauss_rule(nodes), len(edges) - 1, system.functions()
    xs, us = system.state_scales, system.control_scales
    symbol: Any = casadi.MX.sym
    x = symbol("x", len(xs), intervals * (nodes + 1) + 1)
    u = symbol("u", len(us), intervals * nodes)
    stretch = symbol("t")

    def each_interval(values: Any, matrix: np.ndarray) -> Any:
        return values @ casadi.kron(casadi.DM.eye(intervals), casadi.sparsify(casadi.DM(np.atleast_2d(matrix).T)))

    inner, final_time, physical = x[:, :-1], time * stretch, casadi.diag(xs) @ x
    at_nodes = (
        each_interval(physical[:, :-1], np.eye(nodes, nodes + 1, 1)),
        casadi.diag(us) @ each_interval(u, bernstein(nodes, rule.nodes)),
    )
    rates, path, running = along.map(intervals * nodes)(*at_nodes, final_time * spread(edges, rule.nodes)[None])
    halves = np.repeat(0.5 * np.diff(edges), nodes)
    defects = each_interval(inner, rule.slopes) - final_time * casadi.diag(1.0 / xs) @ rates @ casadi.diag(halves)
    end, final_cost = last(physical[:, -1], final_time)
    cost = (final_cost + final_time * running @ (halves * np.tile(rule.weights, intervals))) / time
    bounded = np.flatnonzero(np.isfinite(system.state_bounds).any(axis=0)).tolist()
    limits = np.tile((system.state_bounds / xs)[:, bounded], intervals * nodes)
    equal = casadi.veccat(defects, x[:, nodes + 1 :: nodes + 1] - each_interval(inner, rule.end), end)
    constraints = casadi.veccat(equal, path, each_interval(inner[bounded, :], rule.hull[1:]))
    lower = np.concatenate([np.zeros(equal.numel()), np.full(path.numel(), -np.inf), limits[0]])
    upper = np.concatenate([np.zeros(equal.numel() + path.numel()), limits[1]])

    states = guess(np.append(spread(edges, np.append(-1.0, rule.nodes)), 1.0))[0] / xs
    controls = guess(spread(edges, np.linspace(-0.999, 0.999, nodes)))[1] / us
    bounds = [
        np.concatenate(
            [
                system.initial / xs,
                np.full(states[1:].size, side * np.inf),
                np.tile(limit / us, len(controls)),
                [until / time],
            ]
        )
        for side, limit, until in zip((-1, 1), system.control_bounds, system.time_bounds, strict=True)
    ]
    options = {
        "ipopt.tol": 1e-9,
        "ipopt.max_iter": 600,
        "ipopt.bound_relax_factor": 0.0,
        "ipopt.mu_init": 1e-6 if warm else 1e-3,
        "ipopt.bound_push": 1e-4,
        "ipopt.slack_bound_push": 1e-4,
        "ipopt.acceptable_tol": 1e-7,
        "ipopt.mumps_permuting_scaling": 0,
    }
    solver = casadi.nlpsol(
        "nlp", "ipopt", {"x": casadi.veccat(x, u, stretch), "f": cost, "g": constraints}, QUIET | options
    )
    found: Any = solver(
        x0=np.concatenate([states.ravel(), controls.ravel(), [1.0]]), lbx=bounds[0], ubx=bounds[1], lbg=lower, ubg=upper
    )

    values, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()[: defects.numel()]
    costates = -time * multipliers.reshape(intervals, nodes, -1) / rule.weights[:, None] / xs
    states = values[: inner.numel()].reshape(intervals, nodes + 1, -1) * xs
    controls = values[x.numel() : -1].reshape(intervals, nodes, -1) * us
    return Solution(
        time * values[-1],
        edges,
        states,
        controls,
        costates,
        solver.stats()["iter_count"],
        solver.stats()["return_status"],
        time * float(found["f"]),
    )
