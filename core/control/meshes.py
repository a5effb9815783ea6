"""Refining a collocation's mesh, and flying its controls with an independent integrator."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from .collocation import Guess, Solution, System, collocate, spread
from .polynomials import bernstein, gauss_rule

SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")

_ROUNDS, _MOST_ROUNDS = 6, 24  # of refinement: as a rule, and for a mesh that is _UNRESOLVED
_UNRESOLVED = 1e3  # times the tolerance: a mesh that is still this far out has missed a thin layer, and goes on
_MOST_INTERVALS = 160
_HOLDS = 1e-4  # of a quantity's range: within this of a limit, it is taken to be on it
_SWITCH = 0.6  # of a control's range: a larger change within an interval is a bang-bang switch
_SAMPLES = 9  # in each interval of a flight


def solve(
    system: System,
    edges: np.ndarray,
    nodes: int,
    guess: Guess,
    time: float,
    tolerance: float,
    warm: bool = False,
    to_the_cost: bool = False,
) -> Solution:
    """Halve the intervals that are out by over `tolerance`, or hold a switch, until the final time settles.

    `to_the_cost` also halves those where a bound or a path constraint begins or ends to hold, until the cost settles.
    """
    best = collocate(system, edges, nodes, guess, time, warm)
    for number in range(_MOST_ROUNDS if best.verdict in SOLVED else 0):
        errors, switching = _errors(system, best), _switching(system, best)
        if number == _ROUNDS * (1 + to_the_cost) and errors.max() < _UNRESOLVED * tolerance:
            break
        urgency = np.maximum(errors / tolerance, switching * np.diff(best.edges) * 1e3)
        if to_the_cost:
            urgency = np.maximum(urgency, _at_junctions(system, best) * (1.0 + np.diff(best.edges)))
        split = np.argsort(-urgency)[: min(np.count_nonzero(urgency > 1.0), _MOST_INTERVALS + 1 - len(best.edges))]
        if not len(split):
            break
        edges = np.sort(np.append(best.edges, 0.5 * (best.edges[split] + best.edges[split + 1])))
        finer = collocate(system, edges, nodes, best.at, best.time, warm=True)
        if finer.verdict not in SOLVED:
            break
        settled = (
            abs(finer.time - best.time) < 20.0 * tolerance * best.time and _errors(system, finer).max() < tolerance
        )
        settled = settled and not (to_the_cost and abs(finer.cost - best.cost) > tolerance * abs(best.cost))
        best = finer._replace(iterations=best.iterations + finer.iterations)
        if settled:
            break
    return best


def _errors(system: System, solution: Solution) -> np.ndarray:
    """For each interval, how far the polynomials are from obeying the dynamics and the path between the nodes."""
    count = solution.controls.shape[1]
    between, halves = gauss_rule(count + 1).nodes, 0.5 * solution.time * np.diff(solution.edges)
    shares = spread(solution.edges, between)
    states, controls = solution.at(shares)
    found = system.functions()[0].map(len(shares))(states.T, controls.T, solution.time * shares[None])
    rates = found[0].full().T
    path = _sampled(system, solution)[2].reshape(len(halves), -1) if found[1].numel() else np.zeros((len(halves), 1))
    slopes = gauss_rule(count).basis.derivative(between) @ solution.states
    defects = (slopes - halves[:, None, None] * rates.reshape(slopes.shape)) / system.state_scales
    return np.maximum(0.1 * np.abs(defects).max(axis=(1, 2)), 1e-2 * path.max(axis=1, initial=0.0))


def _sampled(system: System, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The states, controls and path constraints in each interval, up to both its ends."""
    shares = spread(solution.edges, np.linspace(-1.0, 1.0, _SAMPLES) * (1.0 - 1e-9))
    states, controls = solution.at(shares)
    path = system.functions()[0].map(len(shares))(states.T, controls.T, solution.time * shares[None])[1]
    return states, controls, path.full().T.reshape(len(shares), path.numel() // len(shares))


def _at_junctions(system: System, solution: Solution) -> np.ndarray:
    """Whether a limit holds in part of an interval, or in one and not the next."""
    states, controls, path = _sampled(system, solution)
    margins = [-path]
    for values, (low, high) in ((states, system.state_bounds), (controls, system.control_bounds)):
        size = np.ptp(values, axis=0) + 1e-3 * np.abs(values).max(axis=0) + 1e-300
        margins += [(values - low) / size, (high - values) / size]
    holds = np.hstack(margins) < _HOLDS
    changes = np.flatnonzero((holds[1:] != holds[:-1]).any(axis=1))
    return np.isin(np.arange(len(solution.states)), [changes // _SAMPLES, (changes + 1) // _SAMPLES])


def _switching(system: System, solution: Solution) -> np.ndarray:
    """Whether a control crosses most of its range inside an interval, or jumps so at its edge."""
    coefficients = solution.controls
    around = np.concatenate([np.concatenate([coefficients[:1, :1], coefficients[:-1, -1:]]), coefficients], axis=1)
    return (np.ptp(around, axis=1) > _SWITCH * np.ptp(system.control_bounds, axis=0)).any(axis=1)


class Simulation(NamedTuple):
    times: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    end: np.ndarray  # the end conditions
    excess: float  # the most by which a path constraint or a scaled state's bound is passed
    cost: float


def simulate(system: System, solution: Solution) -> Simulation:
    """Fly the control polynomials from the initial state with SciPy's DOP853."""
    (along, last), count = system.functions(), solution.controls.shape[1]
    state, marks, rows = np.append(system.initial, 0.0), np.linspace(-1.0, 1.0, _SAMPLES), []
    for (start, stop), coefficients in zip(
        solution.time * np.column_stack([solution.edges[:-1], solution.edges[1:]]), solution.controls, strict=True
    ):
        half = 0.5 * (stop - start)

        def rates(
            x: float, y: np.ndarray, start: float = start, half: float = half, coefficients: np.ndarray = coefficients
        ) -> np.ndarray:
            slopes, _, running = along(y[:-1], bernstein(count, np.array(x)) @ coefficients, start + (x + 1.0) * half)
            return half * np.append(slopes.full(), running.full())

        path = solve_ivp(
            rates, (-1.0, 1.0), state, "DOP853", marks, rtol=1e-11, atol=1e-12 * np.append(system.state_scales, 1.0)
        ).y
        if np.shape(path)[-1] < _SAMPLES:
            raise FloatingPointError("the controls cannot be flown")
        state = path[:, -1]
        rows.append((start + (marks + 1.0) * half, path[:-1].T, bernstein(count, marks) @ coefficients))
    times, states, controls = map(np.concatenate, zip(*rows, strict=True))
    outside = np.maximum(system.state_bounds[0] - states, states - system.state_bounds[1]) / system.state_scales
    excess = along.map(len(times))(states.T, controls.T, times[None])[1].full().max(initial=max(outside.max(), 0.0))
    end, final_cost = last(state[:-1], solution.time)
    return Simulation(times, states, controls, end.full().ravel(), float(excess), float(final_cost) + state[-1])
