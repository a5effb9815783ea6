"""`forces.radiation`: solar radiation pressure."""

from typing import Annotated

from ....core.bodies import AU
from ....core.forces.radiation import CONE, CYLINDER, NO_SHADOW
from ....core.jit.lanes import Real
from .. import units
from ..measures import Measure
from ..sections import one_of
from .craft import Coefficient, Spacecraft, Surface, own_or

SHADOWS = {"none": NO_SHADOW, "cylindrical": CYLINDER, "conical": CONE}


class Radiation(Surface):
    cr: Coefficient = 1.3
    shadow: Annotated[str, one_of(*SHADOWS)] = "conical"
    pressure: Annotated[Real, Measure(units.PRESSURE, least=0)] = 4.56e-6 * units.PRESSURE.to_core  # at 1 au

    def felt_by(self, craft: Spacecraft) -> dict[str, Real]:
        area = own_or(craft.radiation_area, self.area_for(craft.mass))
        return {"radiation": self.pressure * AU**2 * own_or(craft.cr, self.cr) * area}
