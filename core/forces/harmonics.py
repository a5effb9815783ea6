"""A gravity field's spherical harmonics, in Pines's form (1973), which has no singularity at the poles."""

import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..bodies import EARTH, MOON, Body
from ..bodies.rotation import JULIAN_YEAR
from ..jit.decorators import kernel, unsigned
from ..jit.lanes import Real, fma
from ..jit.vectors import Vector, dot, scale

MOST_DEGREE = 360
BUILT_IN = {EARTH: "egm2008", MOON: "grgm1200a"}
"""The fields in data/, whose README gives their sources."""

CONSTANT, TREND, COSINE, SINE = range(4)
VARYING = np.dtype(
    [("n", int), ("m", int), ("kind", int)] + [(name, float) for name in ("c", "s", "epoch", "first", "last", "period")]
)
"""A term that depends on the years since its `epoch`, and holds from `first` to `last`."""


class Field(NamedTuple):
    """As compiled code takes it."""

    radius: float = 0.0
    terms: np.ndarray = np.empty((0, 5))
    degree: int = 0
    order: int = 0


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Fully normalised coefficients by degree and order, with the constants that go with them."""

    mu: float
    radius: float
    c: np.ndarray
    s: np.ndarray
    varying: np.ndarray = field(default_factory=lambda: np.empty(0, VARYING))

    @property
    def degree(self) -> int:
        return len(self.c) - 1

    def at(self, tdb: float) -> "Harmonics":
        """The static field of a date. Outside the span of its varying terms it is that of the nearer end."""
        if not len(terms := self.varying):
            return self
        date = np.clip(tdb, terms["first"].min(), terms["last"].max() - 1.0)
        terms = terms[(terms["first"] <= date) & (date < terms["last"])]
        years = (date - terms["epoch"]) / JULIAN_YEAR
        phase = math.tau * years / terms["period"]
        factors, c, s = (
            np.choose(terms["kind"], [1.0, years, np.cos(phase), np.sin(phase)]),
            self.c.copy(),
            self.s.copy(),
        )
        np.add.at(c, (terms["n"], terms["m"]), factors * terms["c"])
        np.add.at(s, (terms["n"], terms["m"]), factors * terms["s"])
        return Harmonics(self.mu, self.radius, c, s)

    def zonal(self, degree: int) -> float:
        """The unnormalised J of a degree."""
        return -math.sqrt(2 * degree + 1) * self.c[degree, 0]


@functools.cache
def built_in(body: Body) -> Harmonics:
    with np.load(Path(__file__).with_name("data") / f"{BUILT_IN[body]}.npz") as stored:
        return Harmonics(float(stored["mu"]), float(stored["radius"]), stored["c"], stored["s"])


@functools.lru_cache(maxsize=8)
def _recursion(degree: int, order: int) -> tuple[np.ndarray, ...]:
    """For each order m and then degree n: those two, the size of A / W, and the factor of W's next step.

    A is the normalised Legendre function over cos^m, for which A(n) = alpha z A(n - 1) - beta A(n - 2). W is A
    scaled so that beta is 1.
    """
    rows, diagonal = [], 1.0
    for m in range(min(order + 1, degree) + 1):
        diagonal *= 1.0 if m == 0 else math.sqrt(3.0) if m == 1 else math.sqrt((2 * m + 1) / (2 * m))
        size = before = diagonal
        for n in range(m + 1, degree + 2):
            alpha = math.sqrt((2 * n + 1) * (2 * n - 1) / ((n - m) * (n + m)))
            beta = math.sqrt((2 * n + 1) * (n + m - 1) * (n - m - 1) / abs((2 * n - 3) * (n + m) * (n - m)))
            after = before * (beta or 1.0)
            rows.append((n - 1, m, size, alpha * size / after))
            before, size = size, after
    return tuple(map(np.array, zip(*rows, strict=True)))


@functools.lru_cache(maxsize=16)
def field_terms(harmonics: Harmonics, degree: int, order: int, tdb: float = 0.0) -> np.ndarray:
    """A row for each W: its step's factor, and its shares of C and S, and of those of the order below.

    Those last give the pull along z, since A's derivative is a multiple of the A of the next order.
    """
    (n, m, size, factor), now = _recursion(degree, order), harmonics.at(tdb)
    own, below = (
        size * (n > 1) * (m <= order),
        size * (n > 1) * (m > 0) * np.sqrt((n - m + 1) * (n + m) / (1 + (m == 1))),
    )
    return np.column_stack(
        [factor, own * now.c[n, m], own * now.s[n, m], below * now.c[n, m - 1], below * now.s[n, m - 1]]
    )


@kernel
def harmonic_acceleration(field: Field, mu: float, r: Vector, per_r: Real) -> Vector:
    """What the terms of degree 2 and above add to point-mass gravity, on the body's own axes."""
    (x, y, z), ratio, terms = scale(per_r, r), field.radius * per_r, field.terms
    zero, rise, square = 0.0 * x, z * ratio, ratio * ratio
    real, imaginary, real_before, imaginary_before = zero + 1.0, zero, zero, zero  # of (x + iy)^m and ^(m - 1)
    along_x = along_y = along_z = outward = zero
    power, first = zero + 1.0, 0
    for m in range(min(field.order + 1, field.degree) + 1):
        value, before = power, zero  # ratio^n W
        c_sum = s_sum = c_below = s_below = c_sums = s_sums = zero
        for place in range(first, first + field.degree + 1 - m):
            k = unsigned(place)
            c_sum, s_sum = c_sum + terms[k, 1] * value, s_sum + terms[k, 2] * value
            c_below, s_below = c_below + terms[k, 3] * value, s_below + terms[k, 4] * value
            c_sums, s_sums = c_sums + c_sum, s_sums + s_sum  # which weigh each term by degree + 1 - n
            value, before = fma(terms[k, 0] * rise, value, -square * before), value
        first += field.degree + 1 - m
        weight = field.degree + 2.0
        outward = outward - (weight * c_sum - c_sums) * real - (weight * s_sum - s_sums) * imaginary
        along_x = along_x + m * (c_sum * real_before + s_sum * imaginary_before)
        along_y = along_y + m * (s_sum * real_before - c_sum * imaginary_before)
        along_z = along_z + c_below * real_before + s_below * imaginary_before
        real_before, imaginary_before = real, imaginary
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real
        power = power * ratio
    outward = outward - dot((x, y, z), (along_x, along_y, along_z))
    return scale(mu * per_r * per_r, (along_x + outward * x, along_y + outward * y, along_z + outward * z))
