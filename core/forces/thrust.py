"""An engine's thrust, which may change linearly with time."""

import numpy as np

from ..dynamics.columns import EXHAUST_SPEED, THRUST, THRUST_RATE
from ..dynamics.rows import row, rows
from ..jit.decorators import inlined
from ..jit.lanes import Real
from ..jit.vectors import Vector, add, combine, cross, norm, scale, unit

ICRF, VNC, RTN = range(3)


@inlined
def _on_axes(axes: int, r: Vector, v: Vector, components: Vector) -> Vector:
    if axes == ICRF:
        return components
    normal = unit(cross(r, v))
    if axes == VNC:
        return add(combine(components[0], unit(v), components[1], normal), scale(components[2], cross(unit(v), normal)))
    return add(combine(components[0], unit(r), components[2], normal), scale(components[1], cross(normal, unit(r))))


@inlined
def thrust_force(work: np.ndarray, axes: int, elapsed: Real, r: Vector, v: Vector) -> tuple[Vector, Real]:
    """The thrust on ICRF axes, and the rate of the mass."""
    thrust = add(rows(work, THRUST), scale(elapsed, rows(work, THRUST_RATE)))
    return _on_axes(axes, r, v, thrust), -norm(thrust) / row(work, EXHAUST_SPEED)
