"""Solar radiation pressure on a sphere, and the central body's shadow."""

import math

import numpy as np

from ..bodies import SUN
from ..dynamics.columns import MASS, RADIATION
from ..dynamics.rows import FULL_SUN, SUNLIT, TO_SHADOW, TRIAL, row, set_row
from ..jit.decorators import inlined
from ..jit.elementary import atan2, larger
from ..jit.lanes import Real, any_lane, where
from ..jit.vectors import Vector, cross, dot, norm, subtract
from .third_bodies import inverse_square

NO_SHADOW, CYLINDER, CONE = range(3)

_SUN_RADIUS = SUN.radius
_PENUMBRA_MARGIN = 1.1  # widens the small-angle cone, so that it holds all of the true penumbra


@inlined
def _share_of_disc(radius: float, r: Vector, sun: Vector) -> Real:
    """How much of the Sun shows past the central body."""
    to_sun = subtract(sun, r)
    a = atan2(0.0 * r[0] + _SUN_RADIUS, math.sqrt(dot(to_sun, to_sun) - _SUN_RADIUS * _SUN_RADIUS))
    b = atan2(0.0 * r[0] + radius, math.sqrt(larger(dot(r, r) - radius * radius, 0.0)))
    c = atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    share = where(c >= a + b, 1.0, larger(1.0 - b * b / (a * a), 0.0))
    partial = (c < a + b) & (c > abs(a - b))
    if any_lane(partial):  # two discs overlap (Montenbruck and Gill, equation 3.92)
        x = (c * c + a * a - b * b) / (2.0 * c)
        y = math.sqrt(larger(a * a - x * x, 0.0))
        hidden = a * a * atan2(y, x) + b * b * atan2(y, c - x) - c * y
        share = where(partial, 1.0 - hidden / (math.pi * a * a), share)
    return share


@inlined
def _sunlit_share(work: np.ndarray, shadow: int, radius: float, r: Vector, sun: Vector) -> Real:
    """This sets TO_SHADOW, which for the cone errs on the near side."""
    per_distance = 1.0 / norm(sun)
    along = dot(r, sun) * per_distance
    beside = math.sqrt(larger(dot(r, r) - along * along, 0.0)) - radius
    if shadow == CONE:
        beside = beside - _PENUMBRA_MARGIN * (_SUN_RADIUS + radius) * per_distance * (abs(along) + radius)
    set_row(work, TO_SHADOW, where(along < 0.0, beside, math.sqrt(larger(beside, 0.0) * beside + along * along)))
    if shadow == CYLINDER:
        return where((along < 0.0) & (beside < 0.0), 0.0, 1.0)
    if any_lane(beside < 0.0):
        return where(beside < 0.0, _share_of_disc(radius, r, sun), 1.0)
    return 0.0 * along + 1.0


@inlined
def radiation_force(work: np.ndarray, shadow: int, radius: float, r: Vector, sun: Vector, stage: int) -> Vector:
    """Under a shadow this sets the stage's SUNLIT, and FULL_SUN, by which the integrators find its edges."""
    push = row(work, RADIATION)
    if shadow != NO_SHADOW:
        share = _sunlit_share(work, shadow, radius, r, sun)
        set_row(work, SUNLIT + stage, share)
        set_row(work, FULL_SUN, push / (row(work, TRIAL + MASS) * dot(sun, sun)))
        push = push * share
    return inverse_square(push, subtract(r, sun))
