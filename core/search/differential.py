"""Differential evolution: a generation's trial points, for several islands at once."""

import numpy as np

from ..jit.decorators import entry, inlined

LEAST_POPULATION = 4
TRAITS = 3
"""Each member's weight, crossover rate, and whether it moves towards the leaders."""

_DRAWS = 12
_RESAMPLE_RATE = 0.1  # the chance that a trait is drawn anew for a trial


def first_traits(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.stack(
        [random.uniform(0.4, 0.9, shape), random.uniform(0.7, 1.0, shape), 0.7 * random.random(shape)], axis=-1
    )


def propose(
    random: np.random.Generator, points: np.ndarray, order: np.ndarray, traits: np.ndarray, adapt: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A trial for each of the points (islands, members, size), and the traits that made it.

    Without `adapt` this is rand/1/bin (Storn and Price, 1997) with the members' own traits. With it, traits now and
    then mutate and live on if their trial does (Brest and others, 2006).
    """
    trials, tried = np.empty_like(points), traits.copy()
    _propose(points, order, random.random((*points.shape[:2], _DRAWS + points.shape[2])), adapt, trials, tried)
    return trials, tried


@inlined
def _another(draw: float, members: int, first: int, second: int, third: int) -> int:
    """A member that is none of these three, of which some may be the same."""
    pick = int(draw * members)
    for _ in range(3):
        if pick in (first, second, third):
            pick = (pick + 1) % members
    return pick


@inlined
def _mutate_traits(traits: np.ndarray, draws: np.ndarray) -> None:
    if draws[0] < _RESAMPLE_RATE:
        traits[0] = 0.3 + 0.7 * draws[1]
    if draws[2] < _RESAMPLE_RATE:
        traits[1] = 1.0 - draws[3] ** 3  # mostly near 1, since a trajectory's variables move together
    if draws[4] < 0.5 * _RESAMPLE_RATE:
        traits[2] = draws[4] * 14.0  # uniform up to 0.7, as at first


@entry
def _propose(
    points: np.ndarray, order: np.ndarray, draws: np.ndarray, adapt: bool, trials: np.ndarray, traits: np.ndarray
) -> None:
    islands, members, size = points.shape
    for island in range(islands):
        x = points[island]
        for me in range(members):
            u, own = draws[island, me], traits[island, me]
            if adapt:
                _mutate_traits(own, u)
            a = _another(u[5], members, me, me, me)
            b = _another(u[6], members, me, a, a)
            c = _another(u[7], members, me, a, b)
            leader, forced = order[island, int(u[8] * 0.2 * members)], int(u[9] * size)
            for k in range(size):
                value = x[me, k]
                if k == forced or u[_DRAWS + k] < own[1]:
                    base = value + own[0] * (x[leader, k] - value) if own[2] > 0.5 else x[c, k]
                    value = base + own[0] * (x[a, k] - x[b, k])
                if not 0.0 <= value <= 1.0:  # many optima lie on a bound, so sometimes stop on it
                    bound = 0.0 if value < 0.0 else 1.0
                    value = bound if u[10] < 0.15 else bound + u[11] * (x[me, k] - bound)
                trials[island, me, k] = value
