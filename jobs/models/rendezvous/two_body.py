"""The two-body problem that is most like a rendezvous, and its best plans as routes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.conics.equinoctial import (
    axes_between,
    equinoctial_from_state,
    mean_motion,
    on_axes,
    state_from_equinoctial,
    time_on_ellipse,
)
from ....core.conics.kepler import coast_states
from ....core.impulsive.conic_plans import Plan
from ....core.impulsive.conic_search import Meeting, adapted, search

_EFFORT = 16  # about a third of the local solutions that the search computes
_CLEARANCE, _PERTURBED_CLEARANCE = 2e-4, 2e-2
"""Radians that an arc keeps from a multiple of 180 degrees, where Lambert's problem leaves its plane open."""
_PERTURBED_PLANS = 3  # several are kept, since the other forces may change which is the cheapest
_ADAPTATIONS = 2  # times that each is solved again between the osculating orbits at its first and last burns
_SAMPLES_A_RADIAN, _LEAST_SAMPLES, _MOST_SAMPLES = 3, 16, 20_000  # of a perturbed orbit, to fit its mean conic

States = Callable[[np.ndarray], np.ndarray]
"""Of times from the start."""


class ConicPlan(NamedTuple):
    cost: float
    times: np.ndarray  # of the burns
    before: np.ndarray  # their states
    after: np.ndarray


@dataclass
class TwoBodyProblem:
    mu: float
    chaser: States
    target: States
    duration: float
    most_burns: int
    least_radius: float
    most_revolutions: int

    def __post_init__(self) -> None:
        self._ends = np.vstack([self.chaser(np.zeros(1)), self.target(np.full(1, self.duration))])
        length = float(np.sqrt(np.linalg.norm(self._ends[:, :3], axis=1).prod()))
        self._axes, self._units = axes_between(*self._ends), np.repeat([length, (self.mu / length) ** 0.5], 3)
        self._time = length / self._units[3]

    def _scaled(self, states: np.ndarray) -> np.ndarray:
        return on_axes(self._axes, states) / self._units

    def _meeting(self, first: np.ndarray, last: np.ndarray, clearance: float) -> Meeting:
        limits = self.most_burns, self.least_radius / self._units[0], self.most_revolutions
        return Meeting(first, last, self.duration / self._time, *limits, clearance)

    def _unscaled(self, plan: Plan) -> ConicPlan:
        times = np.clip(np.cumsum(plan.durations)[:-1] * self._time, 0.0, self.duration)
        before, after = (on_axes(self._axes.T, each * self._units) for each in (plan.before, plan.after))
        return ConicPlan(plan.cost * self._units[3], times, before, after)

    def plans(self, random: np.random.Generator) -> Iterator[ConicPlan]:
        """Of orbits that are conics."""
        first, last = self._scaled(self._ends)
        return map(self._unscaled, search(self._meeting(first, last, _CLEARANCE), random, _EFFORT, 1))

    def plans_near(self, random: np.random.Generator) -> Iterator[ConicPlan]:
        """Of perturbed orbits: between their mean conics, and then between those that they osculate at the burns.

        The first suit arcs of many turns, which drift as the orbits do. The second suit short ones.
        """
        quickest = np.nan_to_num(mean_motion(equinoctial_from_state(self._scaled(self._ends))).max())
        count = int(np.clip(_SAMPLES_A_RADIAN * quickest * self.duration / self._time, _LEAST_SAMPLES, _MOST_SAMPLES))
        times, time = np.linspace(0.0, self.duration, count), self._time
        first = _mean_state(self._scaled(self.chaser(times)), times / time)
        last = _mean_state(self._scaled(self.target(times)), (times - self.duration) / time)
        for plan in search(self._meeting(first, last, _PERTURBED_CLEARANCE), random, _EFFORT // 2, _PERTURBED_PLANS):
            yield (found := self._unscaled(plan))
            for _ in range(_ADAPTATIONS):
                ends = self._scaled(np.vstack([self.chaser(found.times[:1]), self.target(found.times[-1:])]))
                ends = coast_states(1.0, ends[:, :3], ends[:, 3:], ([0.0, self.duration] - found.times[[0, -1]]) / time)
                if (plan := adapted(self._meeting(*ends, _PERTURBED_CLEARANCE), plan)) is None:
                    break
                yield (found := self._unscaled(plan))


def _mean_state(states: np.ndarray, times: np.ndarray) -> np.ndarray:
    """At time 0, on the conic that has the states' mean shape and plane, and keeps pace with them."""
    elements = equinoctial_from_state(states)
    longitudes = np.unwrap(time_on_ellipse(elements, elements[:, 5]) * mean_motion(elements))
    if not np.isfinite(longitudes).all():
        return np.full(6, np.nan)
    (rate, longitude), mean = np.polyfit(times, longitudes, 1), elements[:, :5].mean(axis=0)
    mean[0] = rate ** (-2 / 3) * (1.0 - mean[1] ** 2 - mean[2] ** 2)
    reference = state_from_equinoctial(mean, np.array(0.0))
    return coast_states(1.0, reference[:3], reference[3:], longitude / rate - time_on_ellipse(mean, np.array(0.0)))
