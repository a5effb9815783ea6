"""A tour's legs, in blocks: Lambert arcs from planet to planet (MGA), or from a burn on the way (MGA-1DSM)."""

from typing import NamedTuple

import numpy as np

from ..batches import dense
from ..conics.kepler import coast
from ..jit.decorators import entry
from ..jit.vectors import norm, read, subtract, write
from ..jit.workspace import workspace
from ..lambert import block
from ..lambert.block import BLOCK, WIDTH, get, load_vector, put, store
from ..sky.frames import ECLIPTIC_POLE
from .flybys import launch_velocity, powered_flyby, unpowered_flyby

_INCOMING, _OUTGOING, _PERIAPSIS, _BURN, _SIZE = (block.SIZE + row * BLOCK for row in (0, 3, 6, 7, 8))


class Tour(NamedTuple):
    """Arrays (legs, cases, ...)."""

    leaving: np.ndarray  # the velocity at the start of the leg
    arc: np.ndarray  # the state at the start of its Lambert arc
    arriving: np.ndarray
    burn: np.ndarray  # at the flyby that starts the leg, or on the way
    periapsis: np.ndarray  # of the flyby that starts the leg
    codes: np.ndarray  # (cases,)


def fly_tour(mu: float, planets: np.ndarray, mus: np.ndarray, times: np.ndarray, steering: np.ndarray | None) -> Tour:
    """`planets` is (bodies, cases, 6) and `times` (legs, cases).

    With deep-space burns, `steering` is (legs, cases, 4): the share of the leg before its burn, and then the launch's
    speed, u and w, or the flyby's periapsis and angle.
    """
    shape = times.shape
    vectors = np.empty((*shape, 3)), np.empty((*shape, 6)), np.empty((*shape, 3))
    tour = Tour(*vectors, np.zeros(shape), np.full(shape, np.nan), np.zeros(shape[1], np.int8))
    steering = np.empty((0, 0, 4)) if steering is None else steering
    _fly(mu, dense(planets), dense(mus), dense(times), dense(steering), workspace(_SIZE), tour)
    return tour


@entry
def _fly(
    mu: float,
    planets: np.ndarray,
    mus: np.ndarray,
    times: np.ndarray,
    steering: np.ndarray,
    work: np.ndarray,
    tour: Tour,
) -> None:
    for i in range(BLOCK):
        work[block.MU + i] = mu
        put(work, block.NORMAL + i, ECLIPTIC_POLE)
    for first in range(0, times.shape[1], BLOCK):
        count = min(BLOCK, times.shape[1] - first)
        for leg in range(len(times)):
            here, there, leaving, arc = planets[leg], planets[leg + 1], tour.leaving[leg], tour.arc[leg]
            for i in range(count):
                case = first + i
                r, v, time = read(here, case, 0), read(here, case, 3), times[leg, case]
                if len(steering):
                    share, (a, b, c) = steering[leg, case, 0], read(steering[leg], case, 1)
                    if leg == 0:
                        v = launch_velocity(r, v, a, b, c)
                    else:
                        v, tour.periapsis[leg, case] = unpowered_flyby(mus[leg], get(work, block.V2 + i), v, a, b), a
                    write(leaving, case, 0, v)
                    (r, v), time = coast(mu, r, v, share * time), (1.0 - share) * time
                put(work, _INCOMING + i, subtract(get(work, block.V2 + i), v))
                put(work, _OUTGOING + i, v)
                put(work, block.R1 + i, r)
                put(work, block.R2 + i, read(there, case, 0))
                work[block.TOF + i] = time
            block.prepare(work, count)
            block.solve(work, count)
            for i in range(0, count, WIDTH):
                change = subtract(load_vector(work, block.V1 + i), load_vector(work, _OUTGOING + i))
                store(work, _BURN + i, norm(change))
                if leg and not len(steering):
                    periapsis, burn = powered_flyby(mus[leg], load_vector(work, _INCOMING + i), change)
                    store(work, _PERIAPSIS + i, periapsis)
                    store(work, _BURN + i, burn)
            for i in range(count):
                case = first + i
                write(arc, case, 0, get(work, block.R1 + i))
                write(arc, case, 3, get(work, block.V1 + i))
                write(tour.arriving[leg], case, 0, get(work, block.V2 + i))
                tour.codes[case] = tour.codes[case] or int(work[block.STATUS + i])
                if leg or len(steering):
                    tour.burn[leg, case] = work[_BURN + i]
                if not len(steering):
                    write(leaving, case, 0, get(work, block.V1 + i))
                    if leg:
                        tour.periapsis[leg, case] = work[_PERIAPSIS + i]
