"""Making dispersed cases stop at the same pass of an event as their nominal case.

A flight that starts on or beside a crossing is ill-conditioned: a metre decides whether its next crossing comes
at once or a revolution later. So each case's crossings are matched to the nominal case's, by which is nearer in time.
"""

from typing import NamedTuple

import numpy as np

from ..conics.elements import elements_from_state
from ..jit.lanes import Real
from .events import DEAD_TIME, Crossings, Event, propagate_until
from .propagation import propagate
from .setting import Dynamics

_BESIDE = 0.05
"""A start is beside a crossing if it is this share as far from it as from the one on its other side."""

_CLOSE = 0.1  # of the distance from the centre


class NearPass(NamedTuple):
    """A crossing beside the nominal start."""

    way: int  # 1 if it rises with time, and -1 if it falls
    ahead: bool  # whether the nominal flight has it still to come, and so counts it
    spacing: float  # the seconds to the crossing on the start's other side
    position: np.ndarray  # of the nominal start

    def reach(self, states: np.ndarray) -> np.ndarray:
        """For each case, the seconds from its start within which a crossing is this one.

        A case that starts far from the nominal one is another flight, unless it too starts beside a crossing.
        """
        close = np.linalg.norm(states[:, :3] - self.position, axis=1) < _CLOSE * np.linalg.norm(self.position)
        return self.spacing * np.where(close, 0.5, _BESIDE)


def near_pass(
    dynamics: Dynamics, state: np.ndarray, epoch: float, event: Event, flown: float, ahead: Crossings
) -> NearPass | None:
    """Of one case, which flew for `flown` seconds and met these crossings of the event."""
    orbit = elements_from_state(dynamics.physics.mu, state)
    horizon = 2.0 * np.pi * np.sqrt(orbit.a**3 / dynamics.physics.mu) if orbit.e < 1 else abs(flown)
    times, ways = crossings_behind(dynamics, state[None], np.array([epoch]), event, np.sign(flown), horizon)
    before = abs(times[0]) if ways[0] else horizon
    after = min(abs(ahead.elapsed[0]), horizon) if len(ahead.elapsed) else horizon
    if ways[0] and before < _BESIDE * after:
        return NearPass(int(ways[0]), False, after, state[:3])
    if len(ahead.elapsed) and after < _BESIDE * before:
        return NearPass(int(ahead.way[0]), True, before, state[:3])
    return None


def crossings_behind(
    dynamics: Dynamics, states: np.ndarray, epochs: np.ndarray, event: Event, sense: float, reach: Real
) -> tuple[np.ndarray, np.ndarray]:
    """For flights forwards (`sense` 1) or backwards (-1): the time and way of the last crossing that each does not
    count, because it lies behind its start or on it. The way is 0 if there is none within `reach` seconds.
    """
    lead = 2.0 * DEAD_TIME * sense  # looking back from here, the uncounted moment ends where the flight's own does
    starts = propagate(dynamics, states, epochs, lead).states
    found = propagate_until(dynamics, starts, epochs + lead, -sense * reach, [event._replace(stop_at=1)]).crossings
    times, ways = np.zeros(len(states)), np.zeros(len(states))
    times[found.case], ways[found.case] = found.elapsed + lead, found.way
    return times, ways
