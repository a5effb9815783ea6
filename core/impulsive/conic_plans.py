"""A two-body rendezvous whose unknowns are each arc's equinoctial elements, solved by IPOPT. Units make mu 1.

There is no Lambert problem in it, so nothing is singular at half turns or whole ones.
"""

import functools
import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..conics.equinoctial import TURN, state_from_equinoctial, time_on_ellipse
from ..conics.kepler import coast_states
from ..control.symbolic_orbits import QUIET, periapsis_clearance, state_of, time_at

_MOST_ECCENTRICITY = 0.9995  # of an arc, since its time is that on an ellipse
_PRIMER_STEP = 0.15  # radians between its samples
_DIFFERENCE_STEP = 1e-8  # about the root of the machine's precision, as suits a forward difference
_MOST_DEFECT = 1e-5  # of the scaled gaps and time: a solver that stops with more has found no plan


class Plan(NamedTuple):
    """Arcs with a burn between each and the next. The first is on the chaser's orbit, and the last on the target's."""

    elements: np.ndarray  # (arcs, 5)
    begins: np.ndarray  # longitudes
    ends: np.ndarray
    cost: float = np.inf
    primers: np.ndarray = np.empty((0, 6))  # at each burn: the primer vector and its rate

    @property
    def burns(self) -> int:
        return len(self.elements) - 1

    @property
    def sweeps(self) -> np.ndarray:
        return self.ends - self.begins

    @property
    def durations(self) -> np.ndarray:
        return time_on_ellipse(self.elements, self.ends) - time_on_ellipse(self.elements, self.begins)

    @property
    def before(self) -> np.ndarray:
        """The state before each burn."""
        return state_from_equinoctial(self.elements[:-1], self.ends[:-1])

    @property
    def after(self) -> np.ndarray:
        return state_from_equinoctial(self.elements[1:], self.begins[1:])

    @property
    def sizes(self) -> np.ndarray:
        return np.linalg.norm((self.after - self.before)[:, 3:], axis=1)

    def lowest(self) -> np.ndarray:
        """The least radius on each arc."""
        p, f, g = self.elements[:, :3].T
        passes_periapsis = (np.arctan2(g, f) - self.begins) % TURN < self.sweeps
        ends = [1.0 + f * np.cos(each) + g * np.sin(each) for each in (self.begins, self.ends)]
        return p / np.where(passes_periapsis, 1.0 + np.hypot(f, g), np.maximum(*ends))

    def with_burn(self, arc: int, longitude: float) -> "Plan":
        """And one of no size."""
        elements = np.insert(self.elements, arc, self.elements[arc], axis=0)
        return Plan(elements, np.insert(self.begins, arc + 1, longitude), np.insert(self.ends, arc, longitude))

    def without_burn(self, burn: int) -> "Plan":
        """Its two arcs become the longer one's, unless one of them is an end's orbit."""
        dropped = (
            burn + 1 if burn == 0 or (burn < self.burns - 1 and self.sweeps[burn] > self.sweeps[burn + 1]) else burn
        )
        return Plan(np.delete(self.elements, dropped, 0), np.delete(self.begins, burn + 1), np.delete(self.ends, burn))

    def with_turns(self, arc: int, turns: int) -> "Plan":
        later = np.arange(len(self.ends))
        return Plan(
            self.elements, self.begins + TURN * turns * (later > arc), self.ends + TURN * turns * (later >= arc)
        )

    def primer_lengths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At samples of a solved plan: the arc, the longitude, and the length of the primer vector."""
        counts = np.ceil(np.maximum(self.sweeps, 0.0) / _PRIMER_STEP).astype(int) + 1
        arcs = np.repeat(np.arange(len(counts)), counts)
        longitudes = np.concatenate([np.linspace(*each) for each in zip(self.begins, self.ends, counts, strict=True)])
        anchors = np.append(self.ends[0], self.begins[1:])  # each arc's burn
        times = time_on_ellipse(self.elements[arcs], longitudes) - time_on_ellipse(self.elements, anchors)[arcs]
        states, primers = np.vstack([self.before[:1], self.after])[arcs], self.primers[np.maximum(arcs - 1, 0)]
        here, beside = (
            coast_states(1.0, each[:, :3], each[:, 3:], times) for each in (states, states + _DIFFERENCE_STEP * primers)
        )
        return arcs, longitudes, np.nan_to_num(np.linalg.norm((beside - here)[:, :3], axis=1) / _DIFFERENCE_STEP)


class Limits(NamedTuple):
    duration: float
    size: float  # about that of the cost, on which the unknowns are scaled
    least_radius: float
    most_revolutions: int


@functools.cache
def _solver(burns: int) -> Any:
    """Its unknowns are the changes from a guess, over their size. The kink of a burn at zero is rounded off."""
    symbol: Any = casadi.SX.sym
    guess, begins, ends = symbol("guess", 5, burns + 1), symbol("begins", burns + 1), symbol("ends", burns + 1)
    changes, moves, jumps = symbol("changes", 5, burns - 1), symbol("moves", burns), symbol("jumps", burns)
    duration, size, radius, rounding = numbers = [symbol(name) for name in ("duration", "size", "radius", "rounding")]
    elements = guess + size * casadi.horzcat(casadi.DM(5, 1), changes, casadi.DM(5, 1))
    first, last = begins + casadi.vertcat(0, moves + size * jumps), ends + casadi.vertcat(moves, 0)
    gaps, cost = [], 0.0
    for burn in range(burns):
        before, after = state_of(elements[:, burn], last[burn]), state_of(elements[:, burn + 1], first[burn + 1])
        gaps.append((after[0] - before[0]) / size)
        cost += casadi.sqrt(casadi.sumsqr((after[1] - before[1]) / size) + rounding**2)
    taken = sum(
        time_at(elements[:, arc], last[arc]) - time_at(elements[:, arc], first[arc]) for arc in range(burns + 1)
    )
    middle = elements[:, 1:-1]
    shapes = periapsis_clearance(middle, radius), middle[1, :] ** 2 + middle[2, :] ** 2
    constraints = casadi.veccat(*gaps, (taken - duration) / (size * (1 + duration)), last - first, *shapes)
    problem = {"x": casadi.veccat(changes, moves, jumps), "p": casadi.veccat(guess, begins, ends, *numbers)}
    options = {"ipopt.max_iter": 50, "ipopt.mu_init": 1e-5, "ipopt.tol": 1e-7, "ipopt.acceptable_tol": 1e-5}
    options |= {"ipopt.acceptable_iter": 2, "ipopt.acceptable_constr_viol_tol": 1e-7, "ipopt.bound_relax_factor": 0.0}
    options |= {"ipopt.slack_bound_push": 1e-4, "ipopt.mumps_scaling": 0, "ipopt.mumps_permuting_scaling": 0}
    options |= {"ipopt.mumps_pivot_order": 0, "ipopt.fast_step_computation": "yes", "ipopt.max_resto_iter": 5}
    return casadi.nlpsol(
        "plan", "ipopt", problem | {"f": cost, "g": constraints}, QUIET | options | {"calc_lam_p": False}
    )


def solve(guess: Plan, limits: Limits, rounding: float, spans: np.ndarray | None = None) -> Plan:
    """The nearest optimum, whose cost is infinite if there is none. `spans` (2, arcs) bound the arcs' sweeps.

    An arc's periapsis is held above the least radius only once it has been seen to pass below.
    """
    held = np.zeros(guess.burns - 1, bool)
    for _ in range(3):
        plan = _solve_once(guess, limits, rounding, spans, held)
        if not np.isfinite(plan.cost) or not (low := plan.lowest()[1:-1] < limits.least_radius * (1.0 - 1e-9)).any():
            return plan
        if not (low & ~held).any():
            break
        held |= low
    return guess._replace(cost=np.inf)


def _solve_once(guess: Plan, limits: Limits, rounding: float, spans: np.ndarray | None, held: np.ndarray) -> Plan:
    burns, size, solver = guess.burns, limits.size, _solver(guess.burns)
    if spans is None:
        spans = np.array([np.zeros(burns + 1), np.full(burns + 1, np.inf)])
        spans[1, 1:-1] = TURN * (limits.most_revolutions + 1)
    equal, open_ended = np.zeros(3 * burns + 1), np.full(burns - 1, np.inf)
    lower = np.concatenate([equal, spans[0], np.where(held, 0.0, -np.inf), -open_ended])
    upper = np.concatenate([equal, spans[1], open_ended, np.full(burns - 1, _MOST_ECCENTRICITY**2)])
    numbers = limits.duration, size, limits.least_radius, rounding
    found: Any = solver(
        p=np.concatenate([guess.elements.ravel(), guess.begins, guess.ends, numbers]), lbg=lower, ubg=upper
    )
    changes, moves, jumps = np.split(found["x"].full().ravel(), [5 * (burns - 1), 6 * burns - 5])
    if not math.isfinite(float(found["f"])) or np.abs(found["g"].full()[: 3 * burns + 1]).max() > _MOST_DEFECT:
        return guess._replace(cost=np.inf)
    elements = guess.elements + size * np.pad(changes.reshape(-1, 5), ((1, 1), (0, 0)))
    plan = Plan(elements, guess.begins + np.append(0.0, moves + size * jumps), guess.ends + np.append(moves, 0.0))
    if np.any(plan.sweeps < -1e-6) or not np.isfinite(plan.durations).all():
        return guess._replace(cost=np.inf)
    dv = (plan.after - plan.before)[:, 3:]
    directions = dv / np.hypot(np.linalg.norm(dv, axis=1), size * rounding)[:, None]
    rates = -found["lam_g"].full()[: 3 * burns].reshape(-1, 3)
    return plan._replace(cost=float(plan.sizes.sum()), primers=np.hstack([directions, rates]))
