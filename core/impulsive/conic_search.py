"""The global search for a two-body rendezvous: many starts, and then basin hopping among the best.

A hop adds a burn where the primer vector is longest, moves a burn, or gives an arc another count of revolutions.
"""

from typing import NamedTuple

import numpy as np

from .. import interrupts
from ..batches import cross
from ..conics.equinoctial import TURN, equinoctial_from_state, mean_motion, state_from_equinoctial, wrapped
from ..conics.kepler import coast_states
from ..lambert.arcs import Families, arcs_of
from .conic_plans import Limits, Plan, solve

_ROUGH, _NEAR, _EXACT = 1e-2, 3e-4, 1e-7  # roundings of a burn's size, as shares of the total
_SAMPLES = 20_000  # random plans of Lambert arcs, of which the cheapest are starts
_WORTH_A_BURN = 1.001  # the primer's length, above which a burn is added
_NO_BURN = 2e-4  # of the total
_HOPELESS = 4.0  # times the time that there is: from a guess that takes longer the solver hardly ever arrives
_PROMISING = 1.05  # times the best cost
_SAME_COST = 1e-5  # two plans whose costs differ by a smaller share are taken as one
_SAME_ROUGH_COST = 1e-7  # and so are two rough solutions, of which only the first is refined
_TOGETHER = 2e-3  # radians between two burns


class Meeting(NamedTuple):
    chaser: np.ndarray  # the state when the time opens
    target: np.ndarray  # and when it closes
    duration: float
    most_burns: int
    least_radius: float
    most_revolutions: int
    clearance: float
    """Radians that an arc keeps from a half turn or a whole one, so that its ends tell a Lambert solver its plane."""


class _Search:
    def __init__(self, meeting: Meeting, random: np.random.Generator) -> None:
        self.meeting, self.random, self.found = meeting, random, list[Plan]()
        self.first, self.last = equinoctial_from_state(np.array([meeting.chaser, meeting.target]))
        self._solved, self._refined = dict[tuple[bytes, float], Plan](), list[float]()
        self._rates = mean_motion(np.array([self.first, self.last]))
        behind = wrapped(self.last[5] - self.first[5] - self._rates.mean() * meeting.duration)
        apart = np.linalg.norm((self.last - self.first)[:5] * [0.5, 0.5, 0.5, 2.0, 2.0])
        self._size = float(np.clip(apart + abs(behind) / (1.5 * meeting.duration), 1e-8, 0.5))

    def limits(self, cost: float = np.inf) -> Limits:
        meeting, size = self.meeting, float(np.clip(cost, 1e-8, 0.5)) if np.isfinite(cost) else self._size
        return Limits(meeting.duration, size, meeting.least_radius, meeting.most_revolutions)

    @property
    def least_cost(self) -> float:
        return self.found[0].cost if self.found else np.inf

    def solved(self, guess: Plan, rounding: float) -> Plan:
        """Hops from a few plans often make the same guess, which is solved once."""
        if (key := (b"".join(each.tobytes() for each in guess[:3]), rounding)) not in self._solved:
            self._solved[key] = solve(guess, self.limits(self.least_cost), rounding)
        return self._solved[key]

    def descend(self, guess: Plan, rounding: float = _ROUGH) -> bool:
        """Whether the guess led to a new best."""
        interrupts.check()
        plan, least = self.solved(guess, rounding), self.least_cost
        if not plan.cost < (_PROMISING + 2.0 * rounding) * least or not np.isfinite(plan.cost):
            return False
        if rounding > _NEAR:
            if any(abs(plan.cost - other) < _SAME_ROUGH_COST * other for other in self._refined):
                return False
            self._refined.append(plan.cost)
            plan = min(plan, solve(plan, self.limits(plan.cost), _NEAR), key=lambda each: each.cost)
        if all(abs(plan.cost - other.cost) > _SAME_COST * plan.cost for other in self.found):
            self.found = sorted([*self.found, plan], key=lambda each: each.cost)
        return plan.cost < (1.0 - _SAME_COST) * least

    def drifting(self) -> Plan:
        """Elements that step evenly from the chaser's to the target's, at random places, in a likely count of turns."""
        random, burns = self.random, self.meeting.most_burns
        burns = burns if random.random() < 0.7 else int(random.integers(2, burns + 1))
        slow, quick = np.sort(self._rates) * self.meeting.duration
        sweep = random.uniform(slow, quick) + random.normal(0.0, 0.3 * TURN)
        end = self.last[5] + TURN * round((self.first[5] + sweep - self.last[5]) / TURN)
        end += TURN * (end < self.first[5])
        shares = random.random(burns)
        if random.random() < 0.6:  # the best burns are often within a turn of either end
            near = shares * min(0.5, TURN / (end - self.first[5] + 1e-9))
            shares = np.where(np.arange(burns) % 2 == random.integers(2), near, 1.0 - near)
        places = self.first[5] + (end - self.first[5]) * np.sort(shares)
        elements = np.linspace(self.first[:5], self.last[:5], burns + 1)
        return Plan(elements, np.append(self.first[5], places), np.append(places, end))

    def sampled(self, burns: int, count: int) -> list[Plan]:
        """The cheapest of many plans of Lambert arcs with random times, revolutions and middle points."""
        meeting, random = self.meeting, self.random
        times = np.sort(np.clip(random.uniform(-0.15, 1.15, (burns, _SAMPLES)), 0.0, 1.0), axis=0) * meeting.duration
        start = coast_states(1.0, meeting.chaser[:3], meeting.chaser[3:], times[0])
        end = coast_states(1.0, meeting.target[:3], meeting.target[3:], times[-1] - meeting.duration)
        nodes = np.array([start, *(self._anywhere() for _ in range(burns - 2)), end])
        r1, r2, lasting = (
            nodes[:-1, :, :3].reshape(-1, 3),
            nodes[1:, :, :3].reshape(-1, 3),
            np.diff(times, axis=0).ravel(),
        )
        axis = 0.5 * (np.linalg.norm(r1, axis=1) + np.linalg.norm(r2, axis=1))
        angle = np.arctan2(cross(r1, r2)[:, 2], np.vecdot(r1[:, :2], r2[:, :2])) % TURN
        turns = (lasting * axis**-1.5 - angle) / TURN * np.minimum(random.uniform(0.0, 4.0, len(axis)), 1.0)
        revolutions = np.clip(np.rint(turns + random.normal(0.0, 0.3, len(axis))), 0, meeting.most_revolutions)
        pole = np.broadcast_to([0.0, 0.0, 1.0], r1.shape)
        arcs = arcs_of(1.0, r1, r2, lasting, pole, Families(revolutions, random.random(len(axis)) < 0.5))
        leaving = np.concatenate([arcs.v1.reshape(burns - 1, -1, 3), end[None, :, 3:]])
        arriving = np.concatenate([start[None, :, 3:], arcs.v2.reshape(burns - 1, -1, 3)])
        costs = np.nan_to_num(np.linalg.norm(leaving - arriving, axis=2).sum(axis=0), nan=np.inf)
        plans = dict[tuple[int, ...], Plan]()
        for case in np.argsort(costs)[: 12 * count]:
            if len(plans) < count and np.isfinite(costs[case]):
                positions = nodes[:, case, :3]
                states = np.hstack([positions, arriving[:, case]]), np.hstack([positions, leaving[:, case]])
                if plan := self.plan_through(*states, times[:, case]):
                    plans.setdefault(tuple(np.floor(plan.sweeps / TURN + 0.25).astype(int)), plan)
        return list(plans.values())

    def _anywhere(self) -> np.ndarray:
        """Places on planes between the two orbits', out to where there is just time to go and to come back."""
        random, ends = self.random, np.array([self.first, self.last])
        radii = ends[:, :1] / (1.0 + np.outer(np.hypot(ends[:, 1], ends[:, 2]), [1.0, -1.0]))
        farthest = max(2.0 * (self.meeting.duration / TURN) ** (2 / 3), radii.max())
        elements = np.zeros((_SAMPLES, 5))
        elements[:, 0] = np.exp(random.uniform(np.log(0.8 * radii.min()), np.log(farthest), _SAMPLES))
        elements[:, 3:] = self.first[3:5] + random.random((_SAMPLES, 1)) * (self.last - self.first)[3:5]
        return state_from_equinoctial(elements, random.uniform(0.0, TURN, _SAMPLES))

    def plan_through(self, before: np.ndarray, after: np.ndarray, times: np.ndarray) -> Plan | None:
        """None if an arc is no ellipse."""
        begins = np.vstack([self.first, equinoctial_from_state(after)])
        ends = np.vstack([equinoctial_from_state(before), self.last])
        if not np.all(np.hypot(begins[:, 1], begins[:, 2]) < 0.995):
            return None
        periods = np.diff(times, prepend=0.0, append=self.meeting.duration) * mean_motion(begins) / TURN
        sweeps = TURN * np.floor(periods) + (ends[:, 5] - begins[:, 5] + 1e-9) % TURN
        jumps = np.append(0.0, wrapped(begins[1:, 5] - ends[:-1, 5]))
        last = self.first[5] + np.cumsum(sweeps + jumps)
        return Plan(np.vstack([begins[:-1, :5], self.last[:5]]), last - sweeps, last)

    def with_primers_burn(self, plan: Plan, at_peak: bool) -> Plan | None:
        """At the primer's peak, or at a random place where it passes 1."""
        arcs, longitudes, lengths = plan.primer_lengths()
        if not lengths.max() > _WORTH_A_BURN:
            return None
        odds = np.maximum(lengths - 1.0, 0.0) ** 2
        place = lengths.argmax() if at_peak else self.random.choice(len(odds), p=odds / odds.sum())
        return plan.with_burn(arcs[place], longitudes[place])

    def grow(self) -> None:
        """Add burns to the best plan while the primer says to."""
        for _ in range(2 * self.meeting.most_burns):
            plan = self.found[0]
            plan = plan if plan.burns < self.meeting.most_burns else self.pruned(plan, _NEAR)
            if plan.burns == self.meeting.most_burns or (more := self.with_primers_burn(plan, True)) is None:
                return
            if not self.descend(more):
                return

    def hop(self) -> None:
        random = self.random
        plan = self.found[min(int(random.exponential(1.2)), len(self.found) - 1)]
        if (kind := random.random()) < 0.25:  # some burns move by about half a turn
            moves = np.pi * random.choice([-1.0, 0.0, 1.0], plan.burns) + random.normal(0.0, 0.3, plan.burns)
            moves = np.sort(np.clip(plan.ends[:-1] + moves, plan.begins[0], plan.ends[-1])) - plan.ends[:-1]
            guess = Plan(plan.elements, plan.begins + np.append(0.0, moves), plan.ends + np.append(moves, 0.0))
        elif kind < 0.6 and plan.burns > 2:  # a burn goes elsewhere, and a small one most often
            odds = 1.0 / (plan.sizes + 0.05 * plan.cost + 1e-300)
            fewer = plan.without_burn(int(random.choice(plan.burns, p=odds / odds.sum())))
            if not np.isfinite((solved := self.solved(fewer, _ROUGH)).cost):
                return  # and it would hardly ever be solved with a burn added at random
            guess = self.with_primers_burn(solved, random.random() < 0.3)
            arc = int(random.integers(fewer.burns + 1))
            guess = guess or fewer.with_burn(arc, fewer.begins[arc] + random.random() * fewer.sweeps[arc])
        else:  # an arc gives a turn to another, or only gives one, or only takes one
            giving, taking = np.flatnonzero(plan.sweeps > 0.8 * TURN), int(random.integers(plan.burns + 1))
            draw = random.random()
            guess = plan.with_turns(int(random.choice(giving)), -1) if len(giving) and draw < 0.8 else plan
            guess = guess.with_turns(taking, 1) if guess is plan or draw < 0.6 else guess
        if self.descend(guess):
            self.grow()

    def pruned(self, plan: Plan, rounding: float) -> Plan:
        """Without the burns that save nothing: those of no size, and those at the moment of another."""
        while plan.burns > 2:
            sizes, together = plan.sizes, plan.sweeps[1:-1] < _TOGETHER
            burn = int(sizes.argmin()) if not together.any() else int(together.argmax())
            if not together.any() and sizes[burn] > max(_NO_BURN, 30.0 * rounding) * plan.cost:
                break
            fewer = solve(plan.without_burn(burn), self.limits(plan.cost), rounding)
            if not fewer.cost < plan.cost * (1.0 + max(1e-7, 0.1 * rounding)):
                break
            plan = fewer
        return plan

    def finished(self, plan: Plan) -> Plan:
        """Solved exactly, with no needless burn and no arc that a Lambert solver could not find again."""
        plan = self.pruned(plan, _NEAR)
        for rounding in (1e-5, _EXACT):
            exact = solve(plan, self.limits(plan.cost), rounding)
            plan = self.pruned(exact, rounding) if exact.cost < plan.cost * (1.0 + 1e-6) else plan
        halves = np.pi * np.rint(plan.sweeps / np.pi)
        is_on_line = np.pad(np.abs(plan.sweeps - halves)[1:-1] < self.meeting.clearance, 1)
        if not is_on_line.any():
            return plan
        tried = []
        for side in (1.0, -1.0):
            sweeps = np.abs(halves + side * self.meeting.clearance)
            spans = np.where(is_on_line, sweeps, [[0.0], [np.inf]])
            tried.append(solve(plan, self.limits(plan.cost), _EXACT, spans))
        return min(tried, key=lambda each: each.cost) if any(np.isfinite(each.cost) for each in tried) else plan


def adapted(meeting: Meeting, plan: Plan) -> Plan | None:
    """The plan of a meeting like this one, solved again for this."""
    state, times = _Search(meeting, np.random.default_rng(0)), np.cumsum(plan.durations)[:-1]
    before, after = plan.before, plan.after
    before[0] = coast_states(1.0, meeting.chaser[:3], meeting.chaser[3:], times[0])
    after[-1] = coast_states(1.0, meeting.target[:3], meeting.target[3:], times[-1] - meeting.duration)
    with np.errstate(all="ignore"):
        if guess := state.plan_through(before, after, times):
            for arc, turns in enumerate(np.rint((plan.sweeps - guess.sweeps) / TURN)[1:-1], 1):
                guess = guess.with_turns(arc, turns)
            state.descend(guess, _NEAR)
        return state.finished(state.found[0]) if state.found else None


def search(meeting: Meeting, random: np.random.Generator, effort: int, keep: int) -> list[Plan]:
    """The best plans, cheapest first. `effort` is about a third of the count of local solutions."""
    state = _Search(meeting, random)
    if not np.all(mean_motion(np.array([state.first, state.last])) > 0):
        return []
    with np.errstate(all="ignore"):
        batches = [2] * 4 if meeting.most_burns == 2 else [2, 3, 3]  # two burns have very narrow optima
        starts = [plan for burns in batches for plan in state.sampled(burns, effort // len(batches))]
        for guess in [*starts, *(state.drifting() for _ in range(effort // 2))]:
            if guess.durations.sum() < _HOPELESS * meeting.duration:
                state.descend(guess)
        if state.found:
            state.grow()
            for _ in range(3 * effort // 2):
                state.hop()
        return sorted((state.finished(plan) for plan in state.found[:keep]), key=lambda each: each.cost)
