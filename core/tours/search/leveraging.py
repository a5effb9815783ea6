"""V-infinity leveraging (Sims, Longuski and Staugler, 1997): legs with a burn at an apse, grown from those without.

The two arcs share the apse. Given its angle and its radius, each follows from its other end in closed form. So the
angle is stepped away from that of the unpowered leg, and the radius is solved for, to keep the time of flight.
"""

import math
from typing import Any

import numpy as np

from ...jit.decorators import entry, inlined, kernel
from ...jit.vectors import Vector, combine, cross, dot, norm, read, scale, subtract, unit, write

R1, R2, V1, BODY1, BODY2, TIME, REVOLUTIONS, GIVEN = 0, 3, 6, 9, 12, 15, 16, 17
"""The columns of an unpowered leg."""
SOURCE, LEAVING, ARRIVING, BURN, SHARE, FOUND = 0, 1, 4, 7, 8, 9

_MOST_STEPS = 16  # to each side
_FIRST_STEP, _LONGEST_STEP = 2e-4, 0.25  # radians
_TIME_WITHIN = 2e-5  # of the time of flight
_CLEAR_OF_ENDS = 0.15  # radians


def leveraged(mu: float, legs: np.ndarray, most_burn: float, spacing: float, is_return: bool) -> np.ndarray:
    """Rows of legs whose excess velocities lie about `spacing` apart. A return burns at the apse far from its body."""
    found, first = list[np.ndarray](), 0
    while first < len(legs):
        room = 4 * _MOST_STEPS * (2 + int(legs[:, REVOLUTIONS].max()))
        rows = np.empty((room + min(8 * len(legs), 1 << 18), FOUND))
        first, count = _leverage(mu, legs, first, most_burn, spacing, is_return, rows, len(rows) - room)
        found.append(rows[:count])
    return np.concatenate(found) if found else np.empty((0, FOUND))


@inlined
def _arc(radius: float, apse: float, angle: float, sine: float, cosine: float) -> tuple[float, float]:
    """The eccentricity, negative from an apoapsis, and the time times the root of mu; or NaN on no ellipse."""
    e = (radius - apse) / (apse - radius * cosine)
    flat, axis = math.sqrt(1.0 - e * e), apse / (1.0 - e)
    mean = angle - 2.0 * math.atan(e * sine / (1.0 + flat + e * cosine)) - e * flat * sine / (1.0 + e * cosine)
    return e, mean * axis * math.sqrt(axis)


@kernel
def _joined(radii: tuple[float, float], sweep: float, time: float, angle: float, apse: float) -> tuple[Any, ...]:
    """By the secant method from this radius: the apse's, the two eccentricities, and the share of the time before it.

    Last come the sine and the cosine of each arc's angle.
    """
    trig = math.sin(angle), math.cos(angle), math.sin(sweep - angle), math.cos(sweep - angle)
    earlier, earlier_error = math.nan, math.nan
    for _ in range(8):
        e1, before = _arc(radii[0], apse, angle, trig[0], trig[1])
        e2, after = _arc(radii[1], apse, sweep - angle, trig[2], trig[3])
        error = (before + after) / time - 1.0
        if math.isnan(error):  # an arc is no ellipse
            break
        if abs(error) <= _TIME_WITHIN and not math.isnan(earlier):
            return apse, e1, e2, before / time, trig
        slope = 1.0 / apse if math.isnan(earlier) else (error - earlier_error) / (apse - earlier)
        earlier, earlier_error = apse, error
        apse -= error / slope + 1e-9 * apse
    return math.nan, math.nan, math.nan, math.nan, trig


@inlined
def _velocity(root_mu: float, r: Vector, normal: Vector, apse: float, e: float, sine: float, cosine: float) -> Vector:
    speed, outward = root_mu / math.sqrt(apse * (1.0 + e)), unit(r)
    return combine(speed * e * sine, outward, speed * (1.0 + e * cosine), cross(normal, outward))


@kernel
def _walk(
    mu: float,
    legs: np.ndarray,
    source: int,
    start: Vector,
    step: float,
    limits: tuple[float, float],
    rows: np.ndarray,
    count: int,
) -> int:
    """To one side of the unpowered leg's apse, whose angle and radius are in `start` after the leg's sweep."""
    (sweep, angle, apse), (most_burn, spacing), root_mu = start, limits, math.sqrt(mu)
    r1, r2, last_v1 = read(legs, source, R1), read(legs, source, R2), read(legs, source, V1)
    normal, radii, time = unit(cross(r1, last_v1)), (norm(r1), norm(r2)), legs[source, TIME] * root_mu
    last_v2, last_burn, rise = last_v1, 0.0, 0.0
    for number in range(_MOST_STEPS + 2):  # the first two find the unpowered leg, and how quickly it changes
        angle += step * (number > 0)
        if not _CLEAR_OF_ENDS < angle < sweep - _CLEAR_OF_ENDS:
            break
        found, e1, e2, share, trig = _joined(radii, sweep, time, angle, apse + rise * step)
        v1 = _velocity(root_mu, r1, normal, found, e1, -trig[0], trig[1])
        v2 = _velocity(root_mu, r2, normal, found, e2, trig[2], trig[3])
        burn = root_mu * abs(math.sqrt((1.0 + e2) / found) - math.sqrt((1.0 + e1) / found))
        if not burn <= most_burn:
            break
        if number > 1:
            rows[count, SOURCE], rows[count, BURN], rows[count, SHARE] = source, burn, share
            write(rows, count, LEAVING, subtract(v1, read(legs, source, BODY1)))
            write(rows, count, ARRIVING, subtract(v2, read(legs, source, BODY2)))
            count += 1
        if number:
            moved = max(
                norm(subtract(v1, last_v1)) / spacing,
                norm(subtract(v2, last_v2)) / spacing,
                2.1 * abs(burn - last_burn) / most_burn,
            )
            rise = (found - apse) / step if number > 1 else 0.0
            step = math.copysign(min(abs(step) / moved, _LONGEST_STEP), step)
        apse, last_v1, last_v2, last_burn = found, v1, v2, burn
    return count


@entry
def _leverage(
    mu: float,
    legs: np.ndarray,
    first: int,
    most_burn: float,
    spacing: float,
    is_return: bool,
    rows: np.ndarray,
    full: int,
) -> tuple[int, int]:
    count = 0
    for source in range(first, len(legs)):
        if count >= full:
            return source, count
        r1, r2, v1 = read(legs, source, R1), read(legs, source, R2), read(legs, source, V1)
        momentum, radius = cross(r1, v1), norm(r1)
        p = dot(momentum, momentum) / mu
        e_cosine, e_sine = p / radius - 1.0, norm(momentum) * dot(r1, v1) / (mu * radius)
        e, anomaly = math.hypot(e_cosine, e_sine), math.atan2(e_sine, e_cosine)
        swept = math.atan2(dot(cross(r1, r2), scale(1.0 / norm(momentum), momentum)), dot(r1, r2)) % (2.0 * math.pi)
        sweep, is_outside = swept + 2.0 * math.pi * legs[source, REVOLUTIONS], p > radius * (1.0 - e * e)
        for half in range(int(sweep / math.pi) + 2 if 0.01 < e < 0.99 else 0):
            if not is_return or half % 2 == is_outside:
                start = sweep, half * math.pi - anomaly, p / (1.0 - e if half % 2 else 1.0 + e)
                for step in (-_FIRST_STEP, _FIRST_STEP):
                    count = _walk(mu, legs, source, start, step, (most_burn, spacing), rows, count)
    return len(legs), count
