"""The slow change of an orbit, from the forces averaged over one revolution. The lanes are points round one orbit.

The elements are the semi-major axis, the eccentricity vector and the orbit's normal, whose rates follow from Gauss's
equations in vector form. The average is by the trapezoidal rule in true anomaly, which is exact for zonal harmonics.
"""

import math

import numpy as np

from .. import interrupts, status
from ..forces import OFF
from ..forces.drag import drag_force
from ..forces.radiation import NO_SHADOW, radiation_force
from ..forces.third_bodies import third_body_acceleration
from ..forces.total import Physics
from ..forces.turning import body_axes
from ..forces.zonal import zonal_acceleration, zonal_pole
from ..integrators.driver import Signals
from ..jit.decorators import entry, inlined, kernel
from ..jit.elementary import larger, sincos, smaller
from ..jit.lanes import Real, where
from ..jit.vectors import Vector, add, combine, cross, dot, norm, read, scale, unit, write
from ..jit.workspace import workspace
from ..sky.timescales import DAY
from .columns import COLUMNS, DURATION, ELAPSED, EPOCH, FLYING, MASS
from .rows import COEFFICIENTS, OWN, WIDTH, row, set_row, set_rows
from .setting import Dynamics
from .signals import NO_PIECE, REACH

AXIS, ECCENTRICITY, NORMAL, ELEMENTS = 0, 1, 4, 7
"""The columns of a table of mean orbits."""
TOO_QUICK = -2
"""The code of a case whose orbit changes too much in a revolution to be averaged."""

_LANE, _SUMS = OWN, OWN + 1
_PERTURBATION = ELEMENTS  # after the rates: the peak of third bodies and radiation pressure, over the centre's pull
_TILT = ELEMENTS + 1  # and the cosine of the inclination

# Averaging holds within these.
_MOST_PERTURBATION = 3e-4
_MOST_OBLATENESS = 5e-3  # J2 (R / p)^2
_MOST_ECCENTRICITY = 0.95
_MOST_DECAY = 0.03  # of `_decay_scale`, in a revolution

# A step is at most a day, and within these.
_STEP_DECAY, _STEP_PRECESSION = 0.15, 0.15  # of `_decay_scale`, and in radians
_CASES_AT_ONCE = 64  # between looks at Ctrl-C
_CIRCULAR_BELOW = 1e-12  # an eccentricity that gives the periapsis no direction


def advance(dynamics: Dynamics, cases: np.ndarray, orbits: np.ndarray, codes: np.ndarray, until: float) -> None:
    """Move on the mean orbits of the cases that are FLYING, in place, while their dates are before `until`.

    The forces have no field but zonal harmonics. Where the cases pause changes no result.
    """
    sources, dates = dynamics.sources, cases[:, EPOCH] + cases[:, ELAPSED]
    rows = np.flatnonzero((codes == FLYING) & (dates < until))
    if not len(rows):
        return
    last = np.minimum(until + DAY, cases[rows, EPOCH] + cases[rows, DURATION])
    signals = Signals(sources.piece, *sources.table(np.minimum(dates[rows], last), last))
    work = workspace((COEFFICIENTS + signals.table.shape[1]) * WIDTH)
    floor = dynamics.rules.floor * dynamics.physics.surface
    work[_LANE * WIDTH :][:WIDTH] = np.arange(WIDTH)
    for first in range(0, len(rows), _CASES_AT_ONCE):
        interrupts.check()
        _step_orbits(
            dynamics.physics,
            signals,
            floor,
            float(until),
            rows[first : first + _CASES_AT_ONCE],
            cases,
            orbits,
            codes,
            work,
        )


@inlined
def _decay_scale(physics: Physics, a: float, e: float) -> float:
    """The fall of the axis that changes the drag much: a scale height, or of an ellipse a share of its apoapsis."""
    return physics.air.scale_height + 0.3 * a * e


@inlined
def _count_points(physics: Physics, a: float, e: float) -> int:
    """Enough for the highest harmonic, for the peak of drag at periapsis, and for a shadow."""
    needed = max(
        len(physics.zonal.terms) + 8.0, 12.0 + 40.0 * e * e / (1.0 - e * e), 32.0 * (physics.shadow > NO_SHADOW)
    )
    if physics.air.scale_height:
        needed = max(needed, 6.0 + 4.5 * math.sqrt(a * (1.0 - e) * e / ((1.0 + e) * physics.air.scale_height)))
    return WIDTH * math.ceil(min(needed, 1024.0) / WIDTH)


@inlined
def _sunlit_share(radius: float, r: Vector, v: Vector, sun: Vector, seconds: Real) -> Real:
    """Of the `seconds` that a point stands for, so that the shadow's edge moves smoothly between the points."""
    towards = unit(sun)
    along = dot(r, towards)
    beside = math.sqrt(larger(dot(r, r) - along * along, 1e-6))
    crossed = abs(dot(r, v) - along * dot(v, towards)) / beside * seconds
    return where(along < 0.0, smaller(larger(0.5 + (beside - radius) / (crossed + 1e-9), 0.0), 1.0), 1.0)


@inlined
def _true_radius(j2_r2: float, a: float, e: float, radius: Real, cosine: Real, tilt: Real, north: Real) -> Real:
    """With Kozai's short-period terms (1959), which lift a low orbit by up to 10 km and so change its drag by a fifth.

    `tilt` is the cosine of the inclination, and `north` the sine of the latitude.
    """
    flat = math.sqrt(1.0 - e * e)
    swing = 1.0 + 2.0 * radius / (a * flat) + e * cosine / (1.0 + flat)
    return radius + 0.25 * j2_r2 / (a * flat * flat) * (
        1.0 - tilt * tilt - 2.0 * north * north - (3.0 * tilt * tilt - 1.0) * swing
    )


@inlined
def _j2_squared(
    j2_r2: float, a: float, motion: float, apse: Vector, normal: Vector, pole: Vector
) -> tuple[Vector, Vector]:
    """The rates of the eccentricity vector and of the normal in J2 squared, which no average over a conic holds.

    They are Brouwer's (1959): his secular rates, and the term of his Hamiltonian in twice the argument of periapsis,
    through Milankovitch's equations. That term does not average out near the critical inclination.
    """
    e2, c, z = dot(apse, apse), dot(pole, normal), dot(pole, apse)
    flat2, c2 = 1.0 - e2, c * c
    flat, size = math.sqrt(flat2), motion * (0.5 * j2_r2 / (a * flat2) ** 2) ** 2
    node = 0.375 * size * c * (-5.0 + 12.0 * flat + 9.0 * flat2 - (35.0 + 36.0 * flat + 5.0 * flat2) * c2)
    tilted = (90.0 - 192.0 * flat - 126.0 * flat2 + (385.0 + 360.0 * flat + 45.0 * flat2) * c2) * c2
    spin = combine(node, pole, 3.0 / 32.0 * size * (tilted - 35.0 + 24.0 * flat + 25.0 * flat2), normal)

    factor, wave, lean = 3.0 / 16.0 * size * flat, e2 * (1.0 - c2) - 2.0 * z * z, 1.0 - 15.0 * c2
    by_momentum = scale(-2.0 * factor * c * (15.0 * wave + e2 * lean) / flat, add(pole, scale(-c, normal)))
    by_apse = scale(factor * lean, combine(-4.0 * z, pole, 2.0 * (1.0 - c2) + 7.0 * wave / flat2, apse))
    of_apse = add(scale(flat, cross(normal, by_apse)), cross(apse, by_momentum))
    of_normal = add(cross(normal, by_momentum), scale(1.0 / flat, cross(apse, by_apse)))
    return add(cross(spin, apse), of_apse), add(cross(spin, normal), of_normal)


@inlined
def _j2_r2(physics: Physics) -> float:
    return physics.zonal.terms[0, 0] * physics.zonal.radius**2 if len(physics.zonal.terms) else 0.0


@kernel
def _mean_rates(
    work: np.ndarray, physics: Physics, piece: float, seconds: float, stages: np.ndarray, stage: int
) -> None:
    """Fill a row of `stages` with the rates of the orbit in its last row, `seconds` from the middle of the piece."""
    a, normal, given = stages[-1, AXIS], unit(read(stages, -1, NORMAL)), read(stages, -1, ECCENTRICITY)
    apse = add(given, scale(-dot(given, normal), normal))
    e, mu, j2_r2 = norm(apse), physics.mu, _j2_r2(physics)
    aside = (1.0, 0.0, 0.0) if abs(normal[0]) < 0.5 else (0.0, 1.0, 0.0)
    first = unit(apse if e > _CIRCULAR_BELOW else cross(normal, aside))
    second, points = cross(normal, first), _count_points(physics, a, e)
    semilatus, motion = a * (1.0 - e * e), math.sqrt(mu / a**3)
    momentum, zero = math.sqrt(mu * semilatus), 0.0 * row(work, _LANE)
    x, per_mass = zero + seconds / (REACH * piece), 1.0 / row(work, MASS)
    axes = body_axes(work, physics.turning, x)
    pole = zonal_pole(physics.zonal, axes)
    tilt, power, perturbation, torque, push = dot(pole, normal), zero, zero, (zero, zero, zero), (zero, zero, zero)
    for point in range(0, points, WIDTH):
        sine, cosine = sincos((row(work, _LANE) + point) * (math.tau / points))
        up, radius = combine(cosine, first, sine, second), semilatus / (1.0 + e * cosine)
        r, v = scale(radius, up), scale(mu / momentum, combine(-sine, first, e + cosine, second))
        share = radius * radius * motion / (momentum * points)  # of the period
        force, sun = third_body_acceleration(work, physics.bodies, x, r)
        working = zero, zero, zero  # the forces that change the energy
        if physics.shadow != OFF:
            lit = (
                _sunlit_share(physics.surface, r, v, sun, share * math.tau / motion)
                if physics.shadow > NO_SHADOW
                else zero + 1.0
            )
            working = scale(lit * per_mass, radiation_force(work, NO_SHADOW, physics.surface, r, sun, 0))
        perturbation = larger(perturbation, norm(add(force, working)) * radius * radius * (1.0 / mu))
        if physics.air.scale_height:
            lifted = scale(_true_radius(j2_r2, a, e, radius, cosine, tilt, dot(up, pole)), up)
            drag = drag_force(work, physics.air, physics.thermosphere, axes, zero + seconds, lifted, v)
            working = add(working, scale(per_mass, drag))
        force = scale(share, add(add(force, working), zonal_acceleration(physics.zonal, mu, pole, r, 1.0 / radius)))
        power, torque = power + share * dot(v, working), add(torque, cross(r, force))
        push = add(push, add(scale(momentum, cross(force, normal)), cross(v, cross(r, force))))

    of_apse, of_normal = _j2_squared(j2_r2, a, motion / WIDTH, apse, normal, pole)  # each lane adds its share
    turning = add(scale(1.0 / momentum, torque), of_normal)
    set_row(work, _SUMS + AXIS, 2.0 * a * a / mu * power)
    set_rows(work, _SUMS + ECCENTRICITY, add(scale(1.0 / mu, push), of_apse))
    set_rows(work, _SUMS + NORMAL, add(turning, scale(-dot(turning, normal), normal)))
    set_row(work, _SUMS + _PERTURBATION, perturbation)
    set_row(work, _SUMS + _TILT, tilt * (1.0 / WIDTH))
    for k in range(_TILT + 1):
        total = 0.0
        for lane in range(WIDTH):
            value = work[(_SUMS + k) * WIDTH + lane]
            total = max(total, value) if k == _PERTURBATION else total + value
        stages[stage, k] = total


@inlined
def _next_step(physics: Physics, piece: float, floor: float, stages: np.ndarray) -> float:
    """From the rates in the first row of `stages`; 0 where averaging no longer holds."""
    a, apse, fall = stages[-1, AXIS], read(stages, -1, ECCENTRICITY), abs(stages[0, AXIS])
    e, j2_r2, motion = norm(apse), abs(_j2_r2(physics)), math.sqrt(physics.mu / a**3)
    period, periapsis, oblateness = math.tau / motion, a * (1.0 - e), j2_r2 / (a * (1.0 - e * e)) ** 2
    sinking = max(
        a * dot(apse, read(stages, 0, ECCENTRICITY)) / (e + _CIRCULAR_BELOW) - stages[0, AXIS] * (1.0 - e), 1e-300
    )
    # The height of the periapsis, less its short-period terms.
    clearance = periapsis - floor - 3.0 * j2_r2 / periapsis - 3.0 * stages[0, _PERTURBATION] * a
    decay_scale = _decay_scale(physics, a, e) if physics.air.scale_height else 0.1 * a
    is_gentle = (
        stages[0, _PERTURBATION] < _MOST_PERTURBATION and oblateness < _MOST_OBLATENESS and e < _MOST_ECCENTRICITY
    )
    decays_slowly = fall * period < _MOST_DECAY * decay_scale and sinking * period < 0.5 * clearance
    if not (is_gentle and period < 2.0 * piece and decays_slowly):
        return 0.0
    tilt = stages[0, _TILT]
    apse_rate = 2.5 * tilt * tilt - 0.5  # as -tilt is the node's, in units of 1.5 n J2 (R / p)^2
    precession = (
        1.5 * motion * oblateness * math.sqrt(tilt * tilt + max(apse_rate * (apse_rate - 2.0 * tilt * tilt), 0.0))
    )
    step = min(DAY, piece, _STEP_PRECESSION / precession, _STEP_DECAY * decay_scale / fall, 0.7 * clearance / sinking)
    return min(step, _STEP_DECAY * physics.air.scale_height / sinking) if physics.air.scale_height else step


@inlined
def _take_piece(work: np.ndarray, signals: Signals, date: float, held: int) -> tuple[int, float]:
    """The piece that the date is in, and the seconds from its middle."""
    if not signals.table.shape[1]:
        return held, 0.0
    piece = math.floor(date / signals.piece)
    place = min(max(piece - signals.first, 0), len(signals.table) - 1)
    for k in range(signals.table.shape[1] * (piece != held)):
        set_row(work, COEFFICIENTS + k, signals.table[place, k])
    return piece, date - (piece + 0.5) * signals.piece


@entry
def _step_orbits(
    physics: Physics,
    signals: Signals,
    floor: float,
    until: float,
    rows: np.ndarray,
    cases: np.ndarray,
    orbits: np.ndarray,
    codes: np.ndarray,
    work: np.ndarray,
) -> None:
    """By the classical Runge-Kutta method."""
    stages, piece = np.zeros((5, _TILT + 1)), NO_PIECE
    for case in rows:
        for column in range(COLUMNS):
            set_row(work, column, cases[case, column])
        while codes[case] == FLYING and cases[case, EPOCH] + cases[case, ELAPSED] < until:
            step, left = 0.0, cases[case, DURATION] - cases[case, ELAPSED]
            for stage in range(4):
                ahead = step * (1.0 if stage == 3 else 0.5)
                for k in range(ELEMENTS):
                    stages[-1, k] = orbits[case, k] + ahead * stages[stage - 1, k] if stage else orbits[case, k]
                piece, seconds = _take_piece(work, signals, cases[case, EPOCH] + cases[case, ELAPSED] + ahead, piece)
                _mean_rates(work, physics, signals.piece, seconds, stages, stage)
                step = step if stage else min(_next_step(physics, signals.piece, floor, stages), left)
            for k in range(ELEMENTS):
                stages[-1, k] = orbits[case, k] + step / 6.0 * (
                    stages[0, k] + 2.0 * (stages[1, k] + stages[2, k]) + stages[3, k]
                )
            if not (step >= min(left, 1.0) and stages[-1, AXIS] * (1.0 - norm(read(stages, -1, ECCENTRICITY))) > floor):
                codes[case] = TOO_QUICK
                break
            for k in range(NORMAL):
                orbits[case, k] = stages[-1, k]
            write(orbits, case, NORMAL, unit(read(stages, -1, NORMAL)))
            cases[case, ELAPSED] += step
            codes[case] = status.OK if step == left else FLYING
