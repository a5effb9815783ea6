"""Joining legs at flybys: backwards, to drop those that lead nowhere, and then forwards from each launch date.

A join has a cost on the grid, and a least cost that allows for the legs' slack. Only the least cost prunes, so no
family falls between the grid's points. A tour that breaks a limit on the grid itself costs BROKEN more.
"""

import math
from typing import NamedTuple

import numpy as np

from ...jit.decorators import entry, inlined, kernel
from ...jit.vectors import Vector, norm, scale, subtract
from ..encounters import BROKEN
from ..flybys import powered_flyby
from .table import ANGLE_SLACK, ARRIVE, BURN, END_COST, IN, LEAST_BURN, OUT, SOONEST, SPEED, SPEED_SLACK, TO_GO

NO_DATE, TOO_LATE, TOO_COSTLY, TOO_SHARP, JOINED = range(5)
"""How near a leg came to being joined."""

LEG, PARENT, TOTAL, ON_THE_WAY, LEAST, _NEXT = range(6)
"""The columns of a label, which is a tour so far: its last leg, the label before, and its costs."""


_SPEED_LEVEL = 0.05  # of its logarithm
_SHARP_TURN_PENALTY = 3.0  # for each km/s by which a turn is too sharp, so that the nearest misses rank first
_NEAR_FLOOR, _UNLIKE_SPEEDS = 0.02, 0.1  # shares at which the periapsis from the mean speed is too rough to use


class Junction(NamedTuple):
    mu: float  # 0 for a small body
    floor: float
    most_slack: float  # of any leg's speed
    is_free: bool = False  # as where a stay begins or ends


class Following(NamedTuple):
    """The legs that leave a junction, as `in_order` gives them."""

    legs: np.ndarray
    firsts: np.ndarray


def oberth_factor(junction: Junction, speed: np.ndarray) -> np.ndarray:
    """The least burn for each km/s by which a flyby changes the excess speed."""
    return speed / np.sqrt(speed * speed + 2.0 * junction.mu / junction.floor) * (not junction.is_free)


@inlined
def _direction(legs: np.ndarray, row: int, end: int) -> Vector:
    return float(legs[row, end]), float(legs[row, end + 1]), float(legs[row, end + 2])


@kernel
def _window(junction: Junction, before: np.ndarray, row: int, after: Following, budget: float) -> tuple[int, int]:
    """The rows that leave on the leg's date of arrival, at speeds that the budget could reach."""
    date, speed = int(before[row, ARRIVE]), before[row, IN + SPEED]
    first, stop = after.firsts[date], after.firsts[date + 1]
    if junction.is_free:
        return first, stop
    periapsis_speed = math.sqrt(speed * speed + 2.0 * junction.mu / junction.floor)
    slack = before[row, IN + SPEED_SLACK] + junction.most_slack
    escape_squared = periapsis_speed * periapsis_speed - speed * speed
    low = math.sqrt(max(max(periapsis_speed - budget, 0.0) ** 2 - escape_squared, 0.0)) - 2.0 * slack
    high = math.sqrt((periapsis_speed + budget) ** 2 - escape_squared) + slack
    return _first_above(after.legs, first, stop, low), _first_above(after.legs, first, stop, high)


@inlined
def _first_above(legs: np.ndarray, first: int, stop: int, speed: float) -> int:
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if legs[middle, OUT + SPEED] < speed else (first, middle)
    return first


@inlined
def _least_cost(junction: Junction, before: np.ndarray, row: int, after: np.ndarray, other: int) -> float:
    """Infinite if the turn is too sharp whatever the slack."""
    if junction.is_free:
        return 0.0
    first, second = float(before[row, IN + SPEED]), float(after[other, OUT + SPEED])
    slack = before[row, IN + SPEED_SLACK] + after[other, OUT + SPEED_SLACK]
    angle = before[row, IN + ANGLE_SLACK] + after[other, OUT + ANGLE_SLACK]
    chord = norm(subtract(_direction(before, row, IN), _direction(after, other, OUT)))
    gap = max(abs(first - second) - slack, 0.0)
    slow, fast = min(first, second), max(first, second)
    if not junction.mu:
        return math.hypot(gap, max(slow - slack, 0.0) * max(chord - angle, 0.0))
    if 0.5 * (chord - angle) * (junction.mu + junction.floor * max(slow - 0.5 * slack, 0.0) ** 2) > junction.mu:
        return math.inf
    sine = min(0.5 * (chord + angle), 0.999)  # of half the turn, and so 1 / e
    escape_squared = min(2.0 * junction.mu / junction.floor, 2.0 * fast * fast * sine / (1.0 - sine))
    return gap * slow / math.sqrt(slow * slow + escape_squared)


@inlined
def _cost(junction: Junction, before: np.ndarray, row: int, after: np.ndarray, other: int) -> tuple[float, float]:
    """The burn on the grid, and the speed by which the turn is too sharp."""
    if junction.is_free:
        return 0.0, 0.0
    first, second = float(before[row, IN + SPEED]), float(after[other, OUT + SPEED])
    incoming, outgoing = _direction(before, row, IN), _direction(after, other, OUT)
    if not junction.mu:
        return norm(subtract(scale(first, incoming), scale(second, outgoing))), 0.0
    sine = min(0.5 * norm(subtract(incoming, outgoing)), 1.0 - 1e-9)
    periapsis = junction.mu * (1.0 - sine) / (sine * first * second + 1e-300)
    if abs(periapsis / junction.floor - 1.0) < _NEAR_FLOOR or abs(first - second) > _UNLIKE_SPEEDS * first:
        periapsis = powered_flyby(junction.mu, scale(first, incoming), scale(second, outgoing))[0]
    escape_squared = 2.0 * junction.mu / max(periapsis, junction.floor)
    burn = abs(math.sqrt(first * first + escape_squared) - math.sqrt(second * second + escape_squared))
    beyond = 2.0 * first * (sine - junction.mu / (junction.mu + junction.floor * first * second))
    return burn, max(beyond, 1e-6) if periapsis < junction.floor else 0.0


@entry
def link(junction: Junction, legs: np.ndarray, after: Following, budget: float, latest: np.ndarray) -> int:
    """Fill in each leg's TO_GO and SOONEST, and say how near the best came. A tour ends by its leg's `latest` date."""
    nearest, others = NO_DATE, after.legs
    for row in range(len(legs)):
        left, least, soonest = budget - legs[row, LEAST_BURN], math.inf, math.inf
        first, stop = _window(junction, legs, row, after, left)
        if after.firsts[int(legs[row, ARRIVE])] < after.firsts[int(legs[row, ARRIVE]) + 1]:
            nearest = max(nearest, TOO_LATE if first < stop else TOO_COSTLY)
        for other in range(first, stop):
            if others[other, SOONEST] <= latest[row] and (
                others[other, TO_GO] < least or others[other, SOONEST] < soonest
            ):
                cost = _least_cost(junction, legs, row, others, other) + others[other, TO_GO]
                if cost <= left:
                    least, soonest, nearest = min(least, cost), min(soonest, others[other, SOONEST]), JOINED
                elif nearest < TOO_SHARP:
                    gap = abs(legs[row, IN + SPEED] - others[other, OUT + SPEED])
                    is_matched = gap <= left + legs[row, IN + SPEED_SLACK] + others[other, OUT + SPEED_SLACK]
                    nearest = TOO_SHARP if math.isinf(cost) and is_matched else TOO_COSTLY
        legs[row, TO_GO], legs[row, SOONEST] = least + legs[row, LEAST_BURN], soonest
    return nearest


def first_labels(legs: np.ndarray, rows: np.ndarray, budget: float) -> np.ndarray:
    burn, total = legs[rows, BURN], legs[rows, BURN] + legs[rows, END_COST].astype(float)
    total += BROKEN * ((burn > budget) & (total < BROKEN))
    return np.column_stack([rows, -np.ones(len(rows)), total, burn, legs[rows, LEAST_BURN], np.zeros(len(rows))])


def most_promising(labels: np.ndarray, legs: np.ndarray, most: int) -> np.ndarray:
    """The best for each date and level of speed, then the second best of each, and so on; in their own order."""
    rows = labels[:, LEG].astype(np.intp)
    promise = labels[:, TOTAL] + legs[rows, TO_GO] - legs[rows, LEAST_BURN]
    levels = np.floor(np.log(legs[rows, IN + SPEED].clip(1e-3)) / _SPEED_LEVEL)
    groups = 4096 * legs[rows, ARRIVE].astype(np.int64) + levels.astype(np.int64)
    order = np.lexsort((promise, groups))
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    keys = (ranks + 1e6 * (promise[order] >= BROKEN)) + promise[order] / (promise.max() + 1.0)
    return labels[np.sort(order[np.argpartition(keys, most)[:most]])]


class Extender:
    """Extends tours by one leg, and keeps for each leg those that no other beats in both total and burns on the way.

    Where the leg ends the tour or starts a stay, that is for each date of arrival instead.
    """

    def __init__(
        self, junction: Junction, before: np.ndarray, after: Following, budget: float, is_by_date: bool
    ) -> None:
        self._given = junction, before, after, float(budget), is_by_date
        self._heads = np.full(len(after.firsts) if is_by_date else len(after.legs), -1, np.int32)
        self._labels, self._slots = np.empty((1024, 6)), np.empty(len(self._heads), np.int32)

    def __call__(self, labels: np.ndarray, latest: float) -> np.ndarray:
        """Labels of one leg are together, in those given and in those returned."""
        while (rows := _extend(*self._given, labels, float(latest), self._heads, self._slots, self._labels)) is None:
            self._heads[:], self._labels = -1, np.empty((4 * len(self._labels), 6))
        return self._labels[rows]


@inlined
def _beats(total: float, on_the_way: float, other_total: float, other_way: float) -> bool:
    return total <= other_total and (on_the_way <= other_way or other_total >= BROKEN)


@inlined
def _offer(labels: np.ndarray, heads: np.ndarray, slot: int, spare: int, total: float, on_the_way: float) -> int:
    """The row in which a label is to be kept: that of one which it beats, or the spare one; or -1."""
    at, earlier, freed = heads[slot], -1, spare
    while at >= 0:
        later = int(labels[at, _NEXT])
        if _beats(labels[at, TOTAL], labels[at, ON_THE_WAY], total, on_the_way):
            return -1
        if not _beats(total, on_the_way, labels[at, TOTAL], labels[at, ON_THE_WAY]):
            earlier = at
        elif earlier < 0:
            heads[slot], freed = later, at
        else:
            labels[earlier, _NEXT], freed = later, at
        at = later
    labels[freed, _NEXT], heads[slot] = heads[slot], freed
    return freed


@entry
def _extend(
    junction: Junction,
    before: np.ndarray,
    after: Following,
    budget: float,
    is_by_date: bool,
    given: np.ndarray,
    latest: float,
    heads: np.ndarray,
    slots: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray | None:
    """The rows of `labels` that are kept, or None if it has too few."""
    others = after.legs
    used = touched = first = 0
    while first < len(given):
        row, stop, spent = int(given[first, LEG]), first, math.inf
        while stop < len(given) and given[stop, LEG] == row:
            spent, stop = min(spent, given[stop, LEAST]), stop + 1
        slowest, too_fast = _window(junction, before, row, after, budget - spent)
        for other in range(slowest, too_fast):
            if others[other, SOONEST] > latest or spent + others[other, TO_GO] > budget:
                continue
            least = _least_cost(junction, before, row, others, other)
            if not spent + least + others[other, TO_GO] <= budget:
                continue
            burn, beyond = _cost(junction, before, row, others, other)
            burn, slot = burn + others[other, BURN], int(others[other, ARRIVE]) if is_by_date else other
            for parent in range(first, stop):
                if given[parent, LEAST] + least + others[other, TO_GO] > budget:
                    continue
                on_the_way = given[parent, ON_THE_WAY] + burn
                total = given[parent, TOTAL] + burn + others[other, END_COST] + _SHARP_TURN_PENALTY * beyond
                if total < BROKEN and (beyond > 0.0 or on_the_way > budget):
                    total += BROKEN
                if used == len(labels):
                    return None
                if heads[slot] < 0:
                    slots[touched], touched = slot, touched + 1
                kept = _offer(labels, heads, slot, used, total, on_the_way)
                if kept >= 0:
                    labels[kept, LEG], labels[kept, PARENT], labels[kept, TOTAL] = other, parent, total
                    labels[kept, ON_THE_WAY] = on_the_way
                    labels[kept, LEAST] = given[parent, LEAST] + least + others[other, LEAST_BURN]
                    used = max(used, kept + 1)
        first = stop
    rows, count = np.empty(used, np.int64), 0
    for head in slots[:touched]:
        while heads[head] >= 0:
            rows[count], heads[head], count = heads[head], int(labels[heads[head], _NEXT]), count + 1
    return rows[:count]
