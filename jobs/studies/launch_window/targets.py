"""Where a survey may go: the model's target, a list of bodies, or a catalogue of orbital elements."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.bodies import Body
from ....core.conics.kepler import coast_states
from ...arcs import ArcModel
from ...schema.orbits import Orbit


@dataclass
class Targets:
    """Each is a body of the ephemeris, or else a state about the Sun at an epoch. One with a problem is skipped."""

    names: list[str]
    epochs: np.ndarray
    states: np.ndarray
    bodies: dict[int, Body] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def at(self, model: ArcModel, which: Any, dates: np.ndarray) -> np.ndarray:
        """The states of one target at these dates, or of one target for each date."""
        if not self.bodies:
            return coast_states(model.mu, self.states[which, :3], self.states[which, 3:], dates - self.epochs[which])
        which, states = np.broadcast_to(which, dates.shape), np.empty((len(dates), 6))
        for index in np.unique(which):
            states[which == index] = model.states(self.bodies[index], dates[which == index])
        return states


def listed_targets(ends: list[Body] | list[Orbit] | list[Body | Orbit], mu: float) -> Targets:
    """Bodies, or a single orbit."""
    names = [end.name or "target" for end in ends]
    if isinstance(ends[0], Orbit):
        return Targets(names, np.array([ends[0].epoch]), ends[0].state(mu)[None])
    return Targets(
        names, np.empty(0), np.empty((0, 6)), {k: end for k, end in enumerate(ends) if isinstance(end, Body)}
    )
