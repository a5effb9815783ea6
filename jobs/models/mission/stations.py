"""A ground station."""

from typing import Annotated

from ....core.bodies import EARTH, Body
from ....core.errors import InputError
from ....core.frames.named import rotation_of
from ....core.jit.lanes import Real
from ...schema import units
from ...schema.bodies import NamedBody
from ...schema.measures import Angle, Length, Measure
from ...schema.sections import Section, inside

_UpOrDown = Annotated[Real, Measure(units.ANGLE, least=-90, most=90)]


class Station(Section):
    latitude: _UpOrDown
    longitude: Angle
    height: Length = 0.0
    min_elevation: _UpOrDown = 0.0
    body: NamedBody | None = None

    @property
    def on(self) -> Body:
        return self.body or EARTH

    def check_combination(self) -> None:
        with inside("body"):
            rotation_of(self.on)
            if not self.on.radius > 0:
                raise InputError("has no known radius. Give it in model.bodies.")
