"""The series of third bodies' pulls.

Each body has two sheets: its place from the centre, whose pull is taken off, and its place from the craft. A third
holds the coefficients of its signals.
"""

import math
from typing import NamedTuple

import numpy as np

from ...dynamics.rows import TERMS
from ...dynamics.signals import REACH
from ...jit.decorators import inlined, kernel
from ...jit.elementary import smaller
from ...jit.lanes import Real, Truth, any_lane, where
from ...jit.vectors import Vector, add, dot, norm, scale, subtract
from .series import (
    ORDER,
    SHEET,
    TERM,
    WIDTH,
    S,
    U,
    evaluate,
    least_radius,
    load,
    position,
    power_rule,
    set_position,
    store,
)

_FROM_CRAFT, _SIGNALS, SIZE = SHEET, 2 * SHEET, 2 * SHEET + 3 * TERMS * WIDTH
_PER_S = U + WIDTH  # a spare row of the first term
_POWER_RULE = power_rule(-1.5)


class Bodies(NamedTuple):
    """In the stepper's units, but for the signals' pieces, which are in seconds."""

    mus: np.ndarray
    radii: np.ndarray
    signals: np.ndarray
    first_piece: int
    piece: float
    at: int  # where their sheets start in the workspace


@kernel
def take_piece(work: np.ndarray, bodies: Bodies, lane: int, piece: int) -> None:
    coefficients = bodies.signals[min(max(piece - bodies.first_piece, 0), len(bodies.signals) - 1)]
    for body in range(len(bodies.mus)):
        for axis in range(3):
            for power in range(TERMS):
                place = bodies.at + body * SIZE + _SIGNALS + (3 * power + axis) * WIDTH + lane
                work[place] = coefficients[(3 * body + axis + 1) * TERMS - 1 - power]


@kernel
def expand_places(work: np.ndarray, bodies: Bodies, from_middle: Real, time_unit: float) -> None:
    """Move each polynomial's origin to the lanes' dates, which are this many seconds from their pieces' middles."""
    per_reach = 1.0 / (REACH * bodies.piece)
    x = from_middle * per_reach
    for body in range(len(bodies.mus)):
        sheet, stretch = bodies.at + body * SIZE, 1.0
        for power in range(TERMS):
            set_position(work, sheet + power * TERM, position(work, sheet + _SIGNALS + 3 * power * WIDTH))
        for settled in range(TERMS):  # synthetic division settles one term a pass
            total = position(work, sheet + (TERMS - 1) * TERM)
            for power in range(TERMS - 2, settled - 1, -1):
                total = add(scale(x, total), position(work, sheet + power * TERM))
                set_position(work, sheet + power * TERM, total)
            set_position(work, sheet + settled * TERM, scale(stretch, total))
            stretch *= time_unit * per_reach


@inlined
def _inverse_square(work: np.ndarray, sheet: int, n: int) -> Vector:
    """Term n of d / |d|^3, where the sheet holds d."""
    zero = 0.0 * load(work, sheet)
    u, total, square = zero, (zero, zero, zero), (zero, zero, zero)
    for j in range(1, n):  # in one loop, since each sum alone would wait on itself
        earlier, partner = load(work, sheet + j * TERM + U), sheet + (n - j) * TERM
        low, high = position(work, sheet + j * TERM), position(work, partner)
        square = square[0] + low[0] * high[0], square[1] + low[1] * high[1], square[2] + low[2] * high[2]
        u, total = u + _POWER_RULE[n, j] * earlier * load(work, partner + S), add(total, scale(earlier, high))
    last = position(work, sheet + n * TERM)
    s = square[0] + square[1] + square[2] + (2.0 if n else 1.0) * dot(last, position(work, sheet))
    store(work, sheet + n * TERM + S, s)
    if n:
        first = load(work, sheet + U)
        u, total = u - 1.5 * first * s, add(total, scale(first, last))
    else:
        store(work, sheet + _PER_S, 1.0 / s)
        u = 1.0 / math.sqrt(s)
    u = u * load(work, sheet + _PER_S)
    store(work, sheet + n * TERM + U, u)
    return add(total, scale(u, position(work, sheet)))


@inlined
def _from_craft(work: np.ndarray, sheet: int, n: int) -> None:
    place = subtract(position(work, sheet + n * TERM), position(work, n * TERM))
    set_position(work, sheet + _FROM_CRAFT + n * TERM, place)


@inlined
def pull(work: np.ndarray, bodies: Bodies, n: int) -> Vector:
    """Term n of the acceleration. The centre's own changes slowly, and needs no more terms than the signals have."""
    total = scale(0.0, position(work, 0))
    for body in range(len(bodies.mus)):
        sheet = bodies.at + body * SIZE
        _from_craft(work, sheet, n)
        term = _inverse_square(work, sheet + _FROM_CRAFT, n)
        if n < TERMS:
            term = subtract(term, _inverse_square(work, sheet, n))
        total = add(total, scale(bodies.mus[body], term))
    return total


@inlined
def _is_near(work: np.ndarray, sheet: int, h: Real, radius: float) -> Truth:
    """Whether the step could take the craft half of the way to a body's surface, at twice what its first terms say."""
    speed, bend = norm(position(work, sheet + TERM)), norm(position(work, sheet + 2 * TERM))
    return ~(4.0 * abs(h) * (speed + abs(h) * bend) + radius < norm(position(work, sheet)))


@kernel
def clearance(work: np.ndarray, bodies: Bodies, h: Real, floor: float) -> Real:
    """The least of each near body's distance over its radius, during a step. Its surface is at `floor` radii."""
    least = 0.0 * h + math.inf
    for body in range(len(bodies.mus)):
        sheet = bodies.at + body * SIZE
        is_near = _is_near(work, sheet + _FROM_CRAFT, h, floor * bodies.radii[body])
        if not any_lane(is_near):
            continue
        for n in range(ORDER - 1, ORDER + 1):
            _from_craft(work, sheet, n)
        r, v = evaluate(work, sheet + _FROM_CRAFT, h)
        share = least_radius(work, sheet + _FROM_CRAFT, h, r, v) * (1.0 / bodies.radii[body])
        least = where(is_near, smaller(share, least), least)
    return least
