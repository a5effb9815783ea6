"""An n-impulse rendezvous, from the times of its burns and the offsets of the middle ones from a reference path.

That path is the virtual Lambert arc from the first burn to the last, or a steady drift from the one orbit to the
other. The virtual arc suits any two orbits, but is singular at whole turns, just where like orbits are cheapest to
join. The chaser's own coast serves where both are singular. Lambert arcs join the burns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import frames
from ..batches import cross, lengths
from ..dynamics.propagation import propagate
from ..dynamics.setting import Dynamics
from ..lambert.families import nearest_families
from .shooting import REFERENCE_FLOOR, Problems, perturbed_lambert, rough_lambert

BETWEEN_ORBITS, VIRTUAL_ARC, CHASERS_COAST = range(3)
"""The reference paths."""


class Impulses(NamedTuple):
    """Arrays (burns, cases, ...), and then arrays (cases,)."""

    before: np.ndarray  # the state before each burn
    dv: np.ndarray
    lowest: np.ndarray
    doubt: np.ndarray  # of rough arcs: a speed that their misses may yet cost
    codes: np.ndarray


class Route(NamedTuple):
    """From the state before the first burn to the one after the last, for cases whose burns have these dates."""

    dynamics: Dynamics
    start: np.ndarray
    end: np.ndarray
    dates: np.ndarray  # (burns, cases)
    most_revolutions: int
    paths: np.ndarray  # for each case, its reference path
    families: np.ndarray | None = None
    """(legs, cases): 0 for the family nearest the orbits' own, or else one as `family_code` gives it."""

    def take(self, cases: np.ndarray) -> "Route":
        arrays = self.start[cases], self.end[cases], self.dates[:, cases]
        return Route(self.dynamics.take(cases), *arrays, self.most_revolutions, self.paths[cases])

    def problems(
        self, cases: np.ndarray, first: np.ndarray, last: np.ndarray, epochs: np.ndarray, times: np.ndarray
    ) -> Problems:
        families = nearest_families(self.dynamics.physics.mu, first, last, times, self.most_revolutions)
        normals = cross(first[:, :3], first[:, 3:])
        return Problems(self.dynamics.take(cases), epochs, first[:, :3], last[:, :3], times, normals, *families)


def family_code(revolutions: np.ndarray, large: np.ndarray, is_retrograde: np.ndarray) -> np.ndarray:
    """An arc is retrograde if it goes round against the chaser."""
    return (1 + 2 * revolutions + large) * np.where(is_retrograde, -1, 1)


def _of_families(legs: Problems, codes: np.ndarray, start: np.ndarray, most_revolutions: int) -> Problems:
    given, (revolutions, large) = codes != 0, np.divmod(np.abs(codes).astype(np.int64) - 1, 2)
    normals = np.where(given[:, None], np.sign(codes)[:, None] * cross(start[:, :3], start[:, 3:]), legs.normal)
    revolutions = np.where(given, np.minimum(revolutions, most_revolutions), legs.revolutions)
    return replace(legs, normal=normals, revolutions=revolutions, large=np.where(given, large == 1, legs.large))


def reference_path(route: Route) -> np.ndarray:
    """Its states (middle burns, cases, 6)."""
    start, end, dates, (middle, count) = route.start, route.end, route.dates, route.dates[1:-1].shape
    if not middle:
        return np.empty((0, count, 6))
    if np.any(route.paths != route.paths[0]):
        states = np.empty((middle, count, 6))
        for path in np.unique(route.paths):
            states[:, route.paths == path] = reference_path(route.take(np.flatnonzero(route.paths == path)))
        return states

    def flown_from(states: np.ndarray, epochs: np.ndarray) -> np.ndarray:
        """To the middle burns, from each of some sets of states, in one batch."""
        dynamics = route.dynamics.take(np.arange(epochs.size * middle) % count).ruled(floor=REFERENCE_FLOOR)
        states, epochs = states[:, None].repeat(middle, axis=1), epochs[:, None].repeat(middle, axis=1)
        flown = propagate(dynamics, states.reshape(-1, 6), epochs.ravel(), (dates[1:-1] - epochs).ravel())
        return flown.states.reshape(states.shape)

    if route.paths[0] == CHASERS_COAST:
        return flown_from(start[None], dates[:1])[0]
    if route.paths[0] == VIRTUAL_ARC:
        arc = rough_lambert(route.problems(np.arange(count), start, end, dates[0], dates[-1] - dates[0]))[0]
        return flown_from(np.hstack([start[:, :3], arc.v1])[None], dates[:1])[0]
    shares = (dates[1:-1] - dates[0]) / (dates[-1] - dates[0])
    from_start, from_end = flown_from(np.array([start, end]), dates[[0, -1]])
    return _between(from_start, from_end, shares[..., None])


def plan_impulses(route: Route, offsets: np.ndarray, rough: bool) -> Impulses:
    """`offsets` are on the reference path's RTN axes. A burn at the time of the one before it is left out."""
    nodes = np.concatenate([route.start[None], reference_path(route), route.end[None]])
    times = np.diff(route.dates, axis=0)
    nodes[1:-1, :, :3] += frames.out_of(frames.rtn_axes(nodes[1:-1]), offsets)
    flown = times > 0
    flown[-1] = True
    for leg, skipped in enumerate(~flown):
        nodes[leg + 1, skipped] = nodes[leg, skipped]
    cases = np.nonzero(flown)[1]
    legs = route.problems(cases, nodes[:-1][flown], nodes[1:][flown], route.dates[:-1][flown], times[flown])
    if route.families is not None:
        legs = _of_families(legs, route.families[flown], route.start[cases], route.most_revolutions)
    arcs, doubts = rough_lambert(legs) if rough else (perturbed_lambert(legs, persist=False), np.zeros(len(legs.time)))

    def by_leg(values: np.ndarray, blank: float) -> np.ndarray:
        spread = np.full((*flown.shape, *values.shape[1:]), blank, values.dtype)
        spread[flown] = values
        return spread

    leaving = by_leg(arcs.v1, np.nan)
    nodes[1:, :, 3:][flown] = arcs.v2
    for leg in range(len(flown) - 2, -1, -1):
        leaving[leg, ~flown[leg]] = nodes[leg + 1, ~flown[leg], 3:] = leaving[leg + 1, ~flown[leg]]
    dv = np.concatenate([leaving, route.end[None, :, 3:]]) - nodes[..., 3:]
    lowest, codes = by_leg(arcs.lowest, np.inf).min(axis=0), by_leg(arcs.codes, 0).max(axis=0)
    return Impulses(nodes, dv, lowest, by_leg(doubts, 0.0).sum(axis=0), codes)


def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """States a share of the way from one to another, turning and stretching each vector evenly."""
    a, b = (each.reshape(*each.shape[:-1], 2, 3) for each in (first, second))
    from_size, to_size = lengths(a), lengths(b)
    turn = np.arccos(np.clip(np.vecdot(a, b) / (from_size * to_size), -1.0, 1.0))
    turn = np.maximum(turn, 1e-20)  # so that the sines' ratios have their limits
    size = (from_size + share * (to_size - from_size)) / np.sin(turn)
    weights = np.sin((1.0 - share) * turn) * size / from_size, np.sin(share * turn) * size / to_size
    return (weights[0][..., None] * a + weights[1][..., None] * b).reshape(first.shape)
