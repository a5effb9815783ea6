"""An n-impulse rendezvous, from the times of its burns and the offsets of the middle ones from a reference path.

That path is the virtual Lambert arc from the first burn to the last, or a steady drift from the one orbit to the
other. The virtual arc suits any two orbits, but is singular at whole turns, just where like orbits are cheapest to
join. Lambert arcs join the burns.
"""

from typing import NamedTuple

import numpy as np

from ..lambert.families import nearest_families
from ..sky import frames
from .flight import fly
from .setting import Dynamics
from .shooting import Problems, perturbed_lambert, rough_lambert


class Impulses(NamedTuple):
    """Arrays (burns, cases, ...), and then arrays (cases,)."""

    before: np.ndarray  # the state before each burn
    dv: np.ndarray
    lowest: np.ndarray
    doubt: np.ndarray  # of rough arcs: a speed that their misses may yet cost
    codes: np.ndarray


def plan_impulses(
    dynamics: Dynamics,
    start: np.ndarray,
    end: np.ndarray,
    dates: np.ndarray,
    offsets: np.ndarray,
    most: int,
    virtual: bool,
    rough: bool,
) -> Impulses:
    """`start` is the state before the first burn and `end` the one after the last. `offsets` are on RTN axes."""
    mu, (burns, count) = dynamics.physics.mu, dates.shape
    nodes = np.concatenate([start[None], np.empty((burns - 2, count, 6)), end[None]])

    def problems(
        first: np.ndarray, last: np.ndarray, epochs: np.ndarray, times: np.ndarray, cases: np.ndarray
    ) -> Problems:
        shared = dynamics.take(cases)
        families = nearest_families(mu, first, last, times, most)
        return Problems(
            shared, epochs, first[:, :3], last[:, :3], times, np.cross(first[:, :3], first[:, 3:]), *families
        )

    middle = dynamics.take(np.arange(count * (burns - 2)) % count).ruled(floor=0.3)

    def at_middle_burns(states: np.ndarray, epochs: np.ndarray) -> np.ndarray:
        times = (dates[1:-1] - epochs).ravel()
        flown = fly(middle, np.tile(states, (burns - 2, 1)), np.tile(epochs, burns - 2), times)
        return flown.states.reshape(-1, count, 6)

    if burns > 2 and virtual:
        leaving = rough_lambert(problems(start, end, dates[0], dates[-1] - dates[0], np.arange(count)))[0].v1
        nodes[1:-1] = at_middle_burns(np.hstack([start[:, :3], leaving]), dates[0])
    elif burns > 2:
        shares = (dates[1:-1] - dates[0]) / (dates[-1] - dates[0])
        nodes[1:-1] = _between(at_middle_burns(start, dates[0]), at_middle_burns(end, dates[-1]), shares[..., None])
    nodes[1:-1, :, :3] += frames.out_of(frames.rtn_axes(nodes[1:-1]), offsets)
    flown = np.diff(dates, axis=0) > 0
    flown[-1] = True
    for burn in range(1, burns - 1):  # one at the time of the burn before it is left out
        nodes[burn, ~flown[burn - 1]] = nodes[burn - 1, ~flown[burn - 1]]
    legs = problems(
        nodes[:-1][flown], nodes[1:][flown], dates[:-1][flown], np.diff(dates, axis=0)[flown], np.nonzero(flown)[1]
    )
    arcs, doubts = rough_lambert(legs) if rough else (perturbed_lambert(legs, persist=False), 0.0)
    leaving = np.empty((*flown.shape, 3))
    lowest = np.full(flown.shape, np.inf)
    doubt = np.zeros(flown.shape)
    codes = np.zeros(flown.shape, np.int8)
    leaving[flown] = arcs.v1
    nodes[1:, :, 3:][flown] = arcs.v2
    lowest[flown] = arcs.lowest
    doubt[flown] = doubts
    codes[flown] = arcs.codes
    for leg in range(burns - 3, -1, -1):
        leaving[leg, ~flown[leg]] = nodes[leg + 1, ~flown[leg], 3:] = leaving[leg + 1, ~flown[leg]]
    dv = np.concatenate([leaving, end[None, :, 3:]]) - nodes[..., 3:]
    return Impulses(nodes, dv, lowest.min(axis=0), doubt.sum(axis=0), codes.max(axis=0))


def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """States a share of the way from one to another, turning and stretching each vector evenly."""
    a, b = (each.reshape(*each.shape[:-1], 2, 3) for each in (first, second))
    sizes, share = [np.linalg.norm(each, axis=-1, keepdims=True) for each in (a, b)], share[..., None]
    turn = np.arccos(np.clip(np.sum(a * b, axis=-1, keepdims=True) / (sizes[0] * sizes[1]), -1.0, 1.0)) / np.pi
    weights = [
        part * np.sinc(part * turn) / (np.sinc(turn) * size)
        for part, size in zip((1.0 - share, share), sizes, strict=True)
    ]
    return ((weights[0] * a + weights[1] * b) * (sizes[0] + share * (sizes[1] - sizes[0]))).reshape(first.shape)
