"""A gravity field's spherical harmonics, in Pines's form (1973), which has no singularity at the poles."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..jit.decorators import inlined
from ..jit.lanes import Real
from ..jit.vectors import Vector, dot, norm, scale

MOST_DEGREE = 360


class Harmonics(NamedTuple):
    """Fully normalised coefficients by degree and order, with the constants that go with them."""

    mu: float
    radius: float
    c: np.ndarray
    s: np.ndarray

    def terms(self, degree: int, order: int) -> np.ndarray:
        """A row (C, S, alpha, beta) for each order and then degree, where A(n) = alpha u A(n - 1) - beta A(n - 2).

        A is the normalised Legendre function over cos^m. On the diagonal it is a constant, held in alpha.
        """
        rows, diagonal = [], 1.0
        for m in range(order + 1):
            diagonal *= 1.0 if m == 0 else math.sqrt(3.0) if m == 1 else math.sqrt((2 * m + 1) / (2 * m))
            for n in range(m, degree + 1):
                alpha, beta = diagonal, 0.0
                if n > m:
                    alpha = math.sqrt((2 * n + 1) * (2 * n - 1) / ((n - m) * (n + m)))
                    beta = math.sqrt((2 * n + 1) * (n + m - 1) * (n - m - 1) / abs((2 * n - 3) * (n + m) * (n - m)))
                rows.append((self.c[n, m] * (n > 1), self.s[n, m] * (n > 1), alpha, beta))
        return np.array(rows)

    def zonal(self, degree: int) -> float:
        """The unnormalised J of a degree."""
        return -math.sqrt(2 * degree + 1) * self.c[degree, 0]


def _egm2008() -> Harmonics:
    """EGM2008 to degree and order 4, tide free (Pavlis and others, 2012)."""
    c, s = np.zeros((2, 5, 5))
    c[2, :3] = -4.84165143790815e-04, -2.06615509074176e-10, 2.43938357328313e-06
    s[2, 1:3] = 1.38441389137979e-09, -1.40027370385934e-06
    c[3, :4] = 9.57161207093473e-07, 2.03046201047864e-06, 9.04787894809528e-07, 7.21321757121568e-07
    s[3, 1:4] = 2.48200415856872e-07, -6.19005475177618e-07, 1.41434926192941e-06
    c[4] = (
        5.39965866638991e-07,
        -5.36157389388867e-07,
        3.50501623962649e-07,
        9.90856766672321e-07,
        -1.88519633023033e-07,
    )
    s[4, 1:] = -4.73567346518086e-07, 6.62480026275829e-07, -2.00956723567452e-07, 3.08803882149194e-07
    return Harmonics(398600.4415, 6378.1363, c, s)


EGM2008 = _egm2008()


def read_icgem(text: str) -> Harmonics:
    """A static field in the ICGEM format, up to MOST_DEGREE."""
    header: dict[str, str] = {}
    c, s = np.zeros((2, MOST_DEGREE + 1, MOST_DEGREE + 1))
    degree, seen = 0, set()
    for number, line in enumerate(text.lower().split("\n"), 1):
        key, *words = line.split() or [""]
        if "end_of_head" not in header:
            header["end_of_head" if key.startswith("end_of_head") else key] = words[0] if words else ""
        elif key in ("gfct", "trnd", "dot", "acos", "asin"):
            raise InputError(f"line {number} has a term that varies with time. Give a static field.")
        elif key:
            try:
                n, m, cosine, sine = int(words[0]), int(words[1]), _fortran(words[2]), _fortran(words[3])
                if key != "gfc" or not 0 <= m <= n:
                    raise ValueError
            except (ValueError, IndexError):
                raise InputError(f"line {number} is not: gfc DEGREE ORDER C S. Correct it.") from None
            if n <= MOST_DEGREE:
                c[n, m], s[n, m], degree = cosine, sine, max(degree, n)
                seen.add((n, m))
    try:
        mu = _fortran(header.get("earth_gravity_constant") or header["gravity_constant"]) * 1e-9
        radius = _fortran(header["radius"]) * 1e-3
    except (KeyError, ValueError):
        mu = radius = 0.0
    if not (mu > 0 and radius > 0 and degree >= 2):
        raise InputError("is not an ICGEM (.gfc) file: it needs earth_gravity_constant, radius, end_of_head and terms.")
    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise InputError("holds unnormalised coefficients. Give the fully normalised file.")
    if len(seen) > degree and (
        absent := [(n, m) for n in range(2, degree + 1) for m in range(n + 1) if (n, m) not in seen]
    ):
        raise InputError(f"has no term of degree and order {absent[0]}, so it may be cut short. Give the whole file.")
    return Harmonics(mu, radius, c[: degree + 1, : degree + 1], s[: degree + 1, : degree + 1])


def _fortran(text: str) -> float:
    value = float(text.replace("d", "e"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


@inlined
def harmonic_acceleration(terms: np.ndarray, degree: int, order: int, mu: float, radius: float, r: Vector) -> Vector:
    """What the terms of degree 2 and above add to point-mass gravity, on the body's own axes."""
    per_r = 1.0 / norm(r)
    x, y, z = scale(per_r, r)
    ratio = radius * per_r
    zero: Real = 0.0 * x
    real, imaginary, real_before, imaginary_before = zero + 1.0, zero, zero, zero  # of (x + iy)^m and ^(m - 1)
    along_x = along_y = along_z = outward = zero
    power, row = zero + 1.0, 0
    for m in range(order + 1):
        value, value_before, slope, slope_before = power * terms[row, 2], zero, zero, zero  # ratio^n A, and by z
        c_sum = s_sum = zero
        for n in range(m, degree + 1):
            if n > m:
                alpha, beta = terms[row, 2] * ratio, terms[row, 3] * ratio * ratio
                slope, slope_before = alpha * (value + z * slope) - beta * slope_before, slope
                value, value_before = alpha * z * value - beta * value_before, value
            c, s = terms[row, 0], terms[row, 1]
            phase = c * real + s * imaginary
            c_sum, s_sum = c_sum + c * value, s_sum + s * value
            along_z, outward = along_z + slope * phase, outward - (n + 1.0) * value * phase
            row += 1
        along_x = along_x + m * (c_sum * real_before + s_sum * imaginary_before)
        along_y = along_y + m * (s_sum * real_before - c_sum * imaginary_before)
        real_before, imaginary_before = real, imaginary
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real
        power = power * ratio
    outward = outward - dot((x, y, z), (along_x, along_y, along_z))
    return scale(mu * per_r * per_r, (along_x + outward * x, along_y + outward * y, along_z + outward * z))
