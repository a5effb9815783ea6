"""Zonal harmonics, which need only the pole."""

from typing import NamedTuple

import numpy as np

from ..jit.decorators import inlined
from ..jit.lanes import Real
from ..jit.vectors import Vector, combine, dot, scale
from .turning import Axes


class Zonal(NamedTuple):
    radius: float = 0.0
    terms: np.ndarray = np.empty((0, 3))  # from degree n = 2: J, (2n + 1) / n and (n + 1) / n
    is_of_date: bool = False  # or else the pole is the ICRF's z axis

    @classmethod
    def of(cls, radius: float, js: list[float], is_of_date: bool) -> "Zonal":
        """From J2, J3 and so on."""
        terms = np.array([(j, (2 * n + 1) / n, (n + 1) / n) for n, j in enumerate(js, 2)], float).reshape(-1, 3)
        return cls(float(radius), terms, is_of_date)

    @property
    def j2(self) -> float:
        return float(self.terms[0, 0]) if len(self.terms) else 0.0


@inlined
def zonal_pole(zonal: Zonal, axes: Axes) -> Vector:
    zero = 0.0 * axes[2][0]
    return axes[2] if zonal.is_of_date else (zero, zero, zero + 1.0)


@inlined
def zonal_acceleration(zonal: Zonal, mu: float, pole: Vector, r: Vector, per_r: Real) -> Vector:
    """Each degree gives mu J (R / r)^n / r^2 times P'(n + 1) outwards and -P'(n) along the pole, with Legendre's P."""
    up, ratio = scale(per_r, r), zonal.radius * per_r
    sine = dot(up, pole)
    before, slope, power = 0.0 * sine + 1.0, 3.0 * sine, mu * per_r * per_r * ratio
    outward = polar = 0.0 * sine
    for k in range(len(zonal.terms)):
        power = power * ratio
        before, slope = slope, zonal.terms[k, 1] * sine * slope - zonal.terms[k, 2] * before
        outward, polar = outward + zonal.terms[k, 0] * power * slope, polar - zonal.terms[k, 0] * power * before
    return combine(outward, up, polar, pole)
