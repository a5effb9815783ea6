"""Drag, in one exponential layer over a sphere or in the Earth's thermosphere."""

from typing import NamedTuple

import numpy as np

from ..dynamics.columns import DRAG
from ..dynamics.rows import row
from ..jit.decorators import inlined
from ..jit.elementary import exp
from ..jit.lanes import Real
from ..jit.vectors import Vector, add, cross, norm, scale
from .thermosphere import Thermosphere, density
from .turning import Axes, onto


class Air(NamedTuple):
    scale_height: float = 0.0  # zero without drag; of the thermosphere, the least that averaging must resolve
    radius: float = 0.0  # where the layer has its reference density
    spin: float = 0.0


@inlined
def drag_force(
    work: np.ndarray, air: Air, thermosphere: Thermosphere | None, axes: Axes, seconds: Real, r: Vector, v: Vector
) -> Vector:
    """`seconds` are from the middle of the signals' piece. Only a job that has a thermosphere compiles it."""
    wind = add(v, scale(-air.spin, cross(axes[2], r)))
    if thermosphere is None:
        thickness = exp((air.radius - norm(r)) * (1.0 / air.scale_height))
    else:
        thickness = density(work, thermosphere, seconds, onto(axes, r))
    return scale(-row(work, DRAG) * thickness * norm(wind), wind)
