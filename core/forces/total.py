"""All the forces together: the rates of a state, for lanes of cases."""

from typing import NamedTuple

import numpy as np

from ..dynamics.columns import MASS, STRENGTH
from ..dynamics.rows import PIECE_START, SLOPES, TRIAL, row, rows, set_row, set_rows
from ..jit.decorators import kernel
from ..jit.lanes import Real
from ..jit.vectors import add, combine, norm, scale
from . import OFF
from .drag import Air, drag_force
from .harmonics import Field, harmonic_acceleration
from .radiation import radiation_force
from .thermosphere import Thermosphere
from .third_bodies import ThirdBodies, third_body_acceleration
from .thrust import thrust_force
from .turning import Turning, body_axes, onto, out_of
from .zonal import Zonal, zonal_acceleration, zonal_pole


class Physics(NamedTuple):
    """The constants that all cases of a batch share, as compiled code takes them. By default each force is off."""

    mu: float
    surface: float  # the radius of the central body
    turning: Turning = Turning()
    zonal: Zonal = Zonal()
    field: Field = Field()
    bodies: ThirdBodies = ThirdBodies()
    shadow: int = OFF  # OFF without radiation pressure
    air: Air = Air()
    thermosphere: Thermosphere | None = None
    thrust_axes: int = OFF
    solar_distance: float = 0.0  # if not 0, the thrust is as given there, and falls with the square of the distance


@kernel
def rates(work: np.ndarray, physics: Physics, per_reach: float, elapsed: Real, stage: int) -> None:
    """Fill a stage's SLOPES from the TRIAL state. `per_reach` turns seconds into the signals' variable."""
    r, v, seconds = rows(work, TRIAL), rows(work, TRIAL + 3), row(work, PIECE_START) + elapsed
    per_r, x = 1.0 / norm(r), seconds * per_reach
    axes, flow = body_axes(work, physics.turning, x), 0.0 * x

    extra, sun = third_body_acceleration(work, physics.bodies, x, r)
    if len(physics.zonal.terms):
        extra = add(extra, zonal_acceleration(physics.zonal, physics.mu, zonal_pole(physics.zonal, axes), r, per_r))
    if physics.field.degree:
        extra = add(extra, out_of(axes, harmonic_acceleration(physics.field, physics.mu, onto(axes, r), per_r)))

    force = flow, flow, flow
    if physics.shadow != OFF:
        force = radiation_force(work, physics.shadow, physics.surface, r, sun, stage)
    if physics.air.scale_height:
        force = add(force, drag_force(work, physics.air, physics.thermosphere, axes, seconds, r, v))
    if physics.thrust_axes != OFF:
        thrust, flow = thrust_force(work, physics.thrust_axes, elapsed, r, v)
        if physics.solar_distance:
            share = physics.solar_distance * per_r * physics.solar_distance * per_r
            thrust, flow = scale(share, thrust), share * flow
        force = add(force, thrust)
    if physics.shadow != OFF or physics.air.scale_height or physics.thrust_axes != OFF:
        extra = add(extra, scale(1.0 / row(work, TRIAL + MASS), force))

    first = SLOPES + 7 * stage
    set_rows(work, first, v)
    set_rows(work, first + 3, combine(-physics.mu * per_r * per_r * per_r, r, row(work, STRENGTH), extra))
    set_row(work, first + MASS, flow)
