"""An orbit's life: averaged while that holds, and then integrated in full until it falls to the floor of its rules."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import status
from ..batches import cross
from ..bodies import EARTH
from ..conics.elements import elements_from_state
from ..forces.harmonics import Field
from ..forces.thermosphere import load_thermosphere
from ..forces.zonal import Zonal
from ..jit.lanes import Real
from ..sky.timescales import DAY
from ..status import WithStatus
from . import averaging
from .averaging import AXIS, ECCENTRICITY, NORMAL, TOO_QUICK
from .columns import DURATION, ELAPSED, EPOCH, FLYING, LOWEST
from .mean_elements import Oblateness
from .propagation import advance, final_states, propagate, start_cases, time_impacts
from .setting import Dynamics

_AVERAGED_AT_ONCE = 256 * DAY
_TURNS_A_LEG = 32  # of the integration. The last leg is flown twice, to time the re-entry
_RESONANCES, _NEAR_RESONANCE = (1.0, 2.0), 0.03  # revolutions in one turn of the Earth
_SPACING, _POINTS_OF_THE_LAST_LEG = 0.004, 32  # of a history: the first is a share of the time so far


@dataclass(frozen=True)
class Lives(WithStatus):
    seconds: np.ndarray  # until the re-entry, or else as long as the orbit was followed
    reentered: np.ndarray


Watch = Callable[[np.ndarray, np.ndarray], None]
"""Is told some times of the one case, and its mean states then."""


@dataclass(frozen=True)
class Decay:
    dynamics: Dynamics
    oblateness: Oblateness
    may_average: bool = True

    def lives(self, states: np.ndarray, epoch: Real, longest: Real, watch: Watch | None = None) -> Lives:
        """From osculating states (n, 6)."""
        cases, codes = start_cases(self.dynamics, states, epoch, longest)
        reentered, states = codes == status.IMPACT, np.array(states, float)
        codes[reentered] = status.OK
        rows = np.flatnonzero((codes == FLYING) & self._can_average(states))
        if len(rows):
            part = cases[rows]
            states[rows], codes[rows] = self._taking(rows)._average(part, watch)
            cases[rows] = part
        epochs, elapsed = cases[:, EPOCH], cases[:, ELAPSED]
        while len(rows := np.flatnonzero(codes == FLYING)):
            left = cases[rows, DURATION] - elapsed[rows]
            states[rows], flown, ends, reentered[rows] = self._taking(rows)._leg(
                states[rows], epochs[rows] + elapsed[rows], left, watch and _later(watch, elapsed[0])
            )
            elapsed[rows] += flown
            codes[rows] = np.where((ends == status.OK) & ~reentered[rows] & (flown < left), FLYING, ends)
        return Lives(codes, np.where(reentered, elapsed, cases[:, DURATION]), reentered)

    def history(self, state: np.ndarray, epoch: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """Times through one life, and the mean states then."""
        seen = [(np.zeros(1), self.oblateness.mean_states(epoch, state[None]))]
        self.lives(state[None], epoch, longest, lambda *each: seen.append(each))
        times, states = map(np.concatenate, zip(*seen, strict=True))
        return times, states

    def _taking(self, rows: np.ndarray) -> "Decay":
        return replace(self, dynamics=self.dynamics.take(rows))

    def _can_average(self, states: np.ndarray) -> np.ndarray:
        """Of a field, the terms that depend on longitude average out only over the Earth, and off its resonances."""
        physics = self.dynamics.physics
        orbit = elements_from_state(physics.mu, states)
        if physics.field.order and self.dynamics.sources.center != EARTH:
            return np.zeros(len(states), bool)
        can = (orbit.e < 1.0) & self.may_average
        if physics.field.order and EARTH.rotation:
            turns = np.sqrt(physics.mu / np.abs(orbit.a) ** 3) / EARTH.rotation.rate
            can &= (np.abs(turns[:, None] / _RESONANCES - 1.0) > _NEAR_RESONANCE).all(axis=1)
        return can

    def _zonal_dynamics(self) -> Dynamics:
        physics, harmonics = self.dynamics.physics, self.dynamics.harmonics
        if harmonics:
            js = [harmonics.at(0.0).zonal(degree) for degree in range(2, physics.field.degree + 1)]
            physics = physics._replace(zonal=Zonal.of(physics.field.radius, js, True), field=Field())
        if physics.thermosphere:
            physics = physics._replace(
                thermosphere=load_thermosphere(self.dynamics.sources.signals // 3, daily_mean=True)
            )
        return replace(self.dynamics, physics=physics)

    def _average(self, cases: np.ndarray, watch: Watch | None) -> tuple[np.ndarray, np.ndarray]:
        """Move on their ELAPSED. Give the osculating states from which to integrate, and the codes."""
        dynamics, mu, codes = self._zonal_dynamics(), self.oblateness.mu, np.full(len(cases), FLYING, np.int8)
        orbits, states = (
            _vector_elements(mu, self.oblateness.mean_states(cases[:, EPOCH], cases[:, :6])),
            cases[:, :6].copy(),
        )
        codes[~np.isfinite(orbits).all(axis=1)] = TOO_QUICK
        while (flying := codes == FLYING).any():
            at_once = 1.0 + _SPACING * cases[0, ELAPSED] if watch else _AVERAGED_AT_ONCE
            averaging.advance(
                dynamics, cases, orbits, codes, (cases[flying, EPOCH] + cases[flying, ELAPSED]).min() + at_once
            )
            if watch:
                watch(cases[:, ELAPSED].copy(), _at_apoapsis(mu, orbits))
        rows = np.flatnonzero((codes == TOO_QUICK) & (cases[:, ELAPSED] > 0))
        states[rows] = self.oblateness.osculating_states(
            cases[rows, EPOCH] + cases[rows, ELAPSED], _at_apoapsis(mu, orbits[rows])
        )
        return states, np.where(codes == TOO_QUICK, FLYING, codes)

    def _leg(
        self, states: np.ndarray, dates: np.ndarray, left: np.ndarray, watch: Watch | None
    ) -> tuple[np.ndarray, ...]:
        """The states at its end, the seconds flown, the codes, and whether each has re-entered."""
        dynamics, physics = self.dynamics, self.dynamics.physics
        size = np.abs(elements_from_state(physics.mu, states).a)
        cases, codes = start_cases(
            dynamics, states, dates, np.fmin(_TURNS_A_LEG * math.tau * np.sqrt(size**3 / physics.mu), left)
        )
        advance(dynamics, cases, codes)
        end = time_impacts(dynamics, states, dates, final_states(cases, codes))
        reentered = (codes == status.IMPACT) & (cases[:, LOWEST] < dynamics.rules.floor * physics.surface)
        if watch:
            times, flown = end.elapsed, end.states
            if reentered[0]:
                times = np.linspace(0.0, end.elapsed[0], _POINTS_OF_THE_LAST_LEG + 1)[1:]
                flown = propagate(
                    dynamics.ruled(floor=0.0), np.repeat(states, len(times), axis=0), dates[0], times
                ).states
            watch(times, self.oblateness.mean_states(dates[0] + times, flown))
        return end.states, end.elapsed, np.where(reentered, status.OK, codes), reentered


def _later(watch: Watch, seconds: float) -> Watch:
    return lambda times, states: watch(times + seconds, states)


def _vector_elements(mu: float, states: np.ndarray) -> np.ndarray:
    r, v = states[:, :3], states[:, 3:]
    momentum, radius = cross(r, v), np.linalg.norm(r, axis=1, keepdims=True)
    axis = 1.0 / (2.0 / radius - np.vecdot(v, v)[:, None] / mu)
    return np.hstack(
        [axis, cross(v, momentum) / mu - r / radius, momentum / np.linalg.norm(momentum, axis=1, keepdims=True)]
    )


def _at_apoapsis(mu: float, orbits: np.ndarray) -> np.ndarray:
    """Averaging forgets the craft's place in its orbit, and any will do."""
    a, normal = orbits[:, AXIS, None], orbits[:, NORMAL:]
    ahead = cross(normal, orbits[:, ECCENTRICITY:NORMAL] + 1e-14 * np.eye(3)[np.abs(normal).argmin(axis=1)])
    e = np.linalg.norm(ahead, axis=1, keepdims=True)
    return np.hstack([a * (1.0 + e) * cross(normal, ahead), -np.sqrt(mu * (1.0 - e) / (a * (1.0 + e))) * ahead]) / e
