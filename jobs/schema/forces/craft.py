"""What the forces on a surface share, and what a craft brings of its own."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ....core.errors import InputError
from ....core.jit.lanes import Real
from .. import units
from ..measures import Measure
from ..sections import Ignored, Section

Coefficient = Annotated[Real, Measure(units.NUMBER, least=0)]


class Spacecraft(NamedTuple):
    """In place of what the `forces` table says. NaN leaves the table's value."""

    mass: Real
    drag_area: Real = math.nan
    cd: Real = math.nan
    radiation_area: Real = math.nan
    cr: Real = math.nan


def own_or(own: Real, otherwise: Real) -> Real:
    return np.where(np.isnan(own), otherwise, own) if np.ndim(own) else otherwise if math.isnan(own) else own


class Surface(Section):
    area_to_mass: Annotated[Real, Measure(units.AREA_PER_MASS, least=0)] | None = None
    area: Annotated[Real, Measure(units.AREA, least=0)] | None = None

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if (self.area is None) == (self.area_to_mass is None):
            raise InputError('needs either area_to_mass ("0.02 m^2/kg") or area. Give exactly one of them.')
        return self

    def ignored(self) -> Iterator[Ignored]:
        if self.area_to_mass is not None:
            yield Ignored("area", "`area_to_mass` is set", "Vary area_to_mass, or write area and mass in its place.")

    def area_for(self, mass: Real) -> Real:
        return self.area if self.area_to_mass is None else self.area_to_mass * mass
