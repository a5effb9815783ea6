"""`forces.thrust`: a steady engine."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from ....core.batches import stacked
from ....core.bodies import STANDARD_GRAVITY
from ....core.errors import InputError
from ....core.forces.thrust import ICRF, RTN, VNC
from ....core.jit.lanes import Real
from .. import units
from ..measures import Measure, Number, of_length
from ..sections import Section, exactly_one_of

AXES = {"icrf": ICRF, "vnc": VNC, "rtn": RTN}

Isp = Annotated[Real, Measure(units.SECONDS, above=0)]


class Thrust(Section):
    force: Annotated[Real, Measure(units.FORCE, least=0)]
    isp: Isp
    direction: Annotated[list[Number], of_length(3)] = [1.0, 0.0, 0.0]
    axes: Annotated[str, exactly_one_of(*AXES)] = "vnc"

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if not any(self.direction):
            raise InputError("is zero. Give a vector such as [1, 0, 0].", "direction")
        return self

    def felt(self) -> dict[str, Real]:
        direction = stacked(self.direction)
        with np.errstate(invalid="ignore"):
            thrust = np.asarray(self.force)[..., None] * direction / np.linalg.norm(direction, axis=-1, keepdims=True)
        return {"thrust": thrust, "exhaust_speed": STANDARD_GRAVITY * self.isp}
