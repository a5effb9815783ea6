"""A tour's legs, in blocks: Lambert arcs from planet to planet (MGA), or from a burn on the way (MGA-1DSM)."""

from typing import NamedTuple

import numpy as np

from ..batches import dense, frozen
from ..conics import kepler
from ..jit.blocks import BLOCK, WIDTH, fill, fill_vector, get, load, load_vector, store, store_vector
from ..jit.decorators import entry, kernel, unsigned
from ..jit.lanes import where
from ..jit.vectors import norm, subtract, write
from ..jit.workspace import workspace
from ..lambert import block
from .flybys import launch_velocity, powered_flyby, unpowered_flyby

_INCOMING, _BEFORE, _STEERING = (
    block.SIZE + row * BLOCK for row in (0, 3, 6)
)  # _BEFORE is the velocity before the arc
_SHARE, _PERIAPSIS, _BURN = (block.SIZE + row * BLOCK for row in range(9, 12))
_FIRST, _LAST, _STATUS, _SIZE = (block.SIZE + row * BLOCK for row in (12, 15, 18, 19))  # of the cheapest arc so far


class Tour(NamedTuple):
    """Arrays (legs, cases, ...)."""

    leaving: np.ndarray  # the velocity at the start of the leg
    arc: np.ndarray  # the state at the start of its Lambert arc
    arriving: np.ndarray
    burn: np.ndarray  # at the flyby that starts the leg, or on the way
    periapsis: np.ndarray  # of the flyby that starts the leg
    codes: np.ndarray  # (cases,)


def solve_tour(
    mu: float,
    planets: np.ndarray,
    mus: np.ndarray,
    times: np.ndarray,
    steering: np.ndarray | None,
    poles: np.ndarray,
    most_revolutions: int,
) -> Tour:
    """`planets` is (bodies, cases, 6) and `times` (legs, cases).

    With deep-space burns, `steering` is (legs, cases, 4): the share of the leg before its burn, and then the launch's
    speed, u and w, or the flyby's periapsis and angle. Only such a leg may have revolutions, and takes the arc with the
    least burn. Arcs are prograde about `poles` (cases, 3).
    """
    shape = times.shape
    vectors = np.empty((*shape, 3)), np.empty((*shape, 6)), np.empty((*shape, 3))
    tour = Tour(*vectors, np.empty(shape), np.empty(shape), np.zeros(shape[1], np.int8))
    steering = np.empty((0, 0, 4)) if steering is None else steering
    given = dense(planets), dense(mus), dense(times), dense(steering), frozen(poles)
    _solve_legs(mu, *given, most_revolutions, workspace(_SIZE + kepler.SIZE), tour)
    return tour


@kernel
def _steer(work: np.ndarray, coasting: np.ndarray, count: int, launch: bool, planet_mu: float) -> None:
    """Leave the planet as the steering says, and coast to the burn, where the Lambert arc then starts."""
    for i in range(0, count, WIDTH):
        r, planet = load_vector(work, block.R1 + i), load_vector(work, _BEFORE + i)
        a, b, c = load_vector(work, _STEERING + i)
        if launch:
            v = launch_velocity(r, planet, a, b, c)
        else:
            v = unpowered_flyby(planet_mu, load_vector(work, block.V2 + i), planet, a, b)
        time, share = load(work, block.TOF + i), load(work, _SHARE + i)
        store_vector(coasting, kepler.R + i, r)
        store_vector(coasting, kepler.V + i, v)
        store(coasting, kepler.DURATION + i, share * time)
        store(work, block.TOF + i, (1.0 - share) * time)
        store(work, _PERIAPSIS + i, a)
    kepler.coast_block(coasting, count)
    for i in range(0, count, WIDTH):
        store_vector(work, block.R1 + i, load_vector(coasting, kepler.END_R + i))
        store_vector(work, _BEFORE + i, load_vector(coasting, kepler.END_V + i))


@kernel
def _join(work: np.ndarray, count: int, powered: bool, planet_mu: float) -> None:
    """Solve the arc, and the burn that starts it: in deep space, or else at a `powered` flyby's periapsis."""
    for i in range(0, count, WIDTH):
        store_vector(work, _INCOMING + i, subtract(load_vector(work, block.V2 + i), load_vector(work, _BEFORE + i)))
    block.prepare(work, count)
    block.solve(work, count)
    for i in range(0, count, WIDTH):
        change = subtract(load_vector(work, block.V1 + i), load_vector(work, _BEFORE + i))
        burn = norm(change)
        if powered:
            periapsis, burn = powered_flyby(planet_mu, load_vector(work, _INCOMING + i), change)
            store(work, _PERIAPSIS + i, periapsis)
        store(work, _BURN + i, burn)


@kernel
def _try_revolutions(work: np.ndarray, count: int, most: int) -> None:
    """Put in the direct arc's place any arc with whole revolutions that needs a smaller burn."""
    _copy_arcs(work, count, (block.V1, block.V2, block.STATUS), (_FIRST, _LAST, _STATUS))
    for family in range(1, 2 * most + 1):
        work[block.REVOLUTIONS : block.REVOLUTIONS + BLOCK] = (family + 1) // 2
        work[block.SIDE : block.SIDE + BLOCK] = -1.0 if family % 2 else 1.0
        block.solve(work, count)
        for i in range(0, count, WIDTH):
            burn = norm(subtract(load_vector(work, block.V1 + i), load_vector(work, _BEFORE + i)))
            is_less = (burn >= 0.0) & ~(load(work, _BURN + i) <= burn)
            store(work, _BURN + i, where(is_less, burn, load(work, _BURN + i)))
            store(work, _STATUS + i, where(is_less, 0.0, load(work, _STATUS + i)))
            for at in range(i, i + 6 * BLOCK, BLOCK):  # V2 follows V1
                store(work, _FIRST + at, where(is_less, load(work, block.V1 + at), load(work, _FIRST + at)))
    work[block.REVOLUTIONS : block.REVOLUTIONS + BLOCK] = 0.0
    _copy_arcs(work, count, (_FIRST, _LAST, _STATUS), (block.V1, block.V2, block.STATUS))


@kernel
def _copy_arcs(work: np.ndarray, count: int, sources: tuple[int, int, int], places: tuple[int, int, int]) -> None:
    for i in range(0, count, WIDTH):
        store_vector(work, places[0] + i, load_vector(work, sources[0] + i))
        store_vector(work, places[1] + i, load_vector(work, sources[1] + i))
        store(work, places[2] + i, load(work, sources[2] + i))


@entry
def _solve_legs(
    mu: float,
    planets: np.ndarray,
    mus: np.ndarray,
    times: np.ndarray,
    steering: np.ndarray,
    poles: np.ndarray,
    most_revolutions: int,
    work: np.ndarray,
    tour: Tour,
) -> None:
    coasting, steered = work[_SIZE:], len(steering) > 0
    for i in range(BLOCK):
        work[block.MU + i] = coasting[kepler.MU + i] = mu
    for first in range(0, times.shape[1], BLOCK):
        count = min(BLOCK, times.shape[1] - first)
        fill_vector(work, block.NORMAL, poles, first, count)
        for leg in range(len(times)):
            fill_vector(work, block.R1, planets[leg], first, count)
            fill_vector(work, _BEFORE, planets[leg, :, 3:], first, count)
            fill_vector(work, block.R2, planets[leg + 1], first, count)
            fill(work, block.TOF, times[leg], first, count)
            if steered:
                fill(work, _SHARE, steering[leg, :, 0], first, count)
                fill_vector(work, _STEERING, steering[leg, :, 1:], first, count)
                _steer(work, coasting, count, leg == 0, mus[leg])
            _join(work, count, leg > 0 and not steered, mus[leg])
            if most_revolutions:
                _try_revolutions(work, count, most_revolutions)
            leaving, arc, arriving = tour.leaving[leg], tour.arc[leg], tour.arriving[leg]
            for i in range(count):
                case = unsigned(first + i)
                write(leaving, case, 0, get(coasting, kepler.V + i) if steered else get(work, block.V1 + i))
                write(arc, case, 0, get(work, block.R1 + i))
                write(arc, case, 3, get(work, block.V1 + i))
                write(arriving, case, 0, get(work, block.V2 + i))
                tour.codes[case] = tour.codes[case] or int(work[block.STATUS + i])
                tour.burn[leg, case] = work[_BURN + i] if leg or steered else 0.0
                tour.periapsis[leg, case] = work[_PERIAPSIS + i] if leg else np.nan
