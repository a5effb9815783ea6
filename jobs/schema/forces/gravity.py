"""`forces.gravity`: a field of spherical harmonics that turns with its body."""

import math
import re
from typing import Annotated

from ....core.bodies import BODIES, EARTH, Body
from ....core.errors import InputError
from ....core.forces.harmonics import BUILT_IN, MOST_DEGREE, Field, Harmonics, built_in, field_terms
from ....core.frames.named import rotation_of
from ...formats.gravity_fields import read_field
from ..files import SentFile, about_file
from ..measures import count
from ..sections import Section, inside

_SAME_MASS = 0.05  # the two nearest in mass of the planets and large moons, Ganymede and Titan, differ by 10 %
_SAME_SIZE = 2.0  # as a factor: a small body's reference sphere may be its mean one or its outermost
_DEGREE_WITH_DE440_MU = 4  # up to here the Earth's built-in field keeps DE440's GM, as `zonal` does


class Gravity(Section):
    degree: Annotated[int, count(2, MOST_DEGREE)] = 4
    order: Annotated[int, count(0, MOST_DEGREE)] | None = None
    file: SentFile | None = None

    def harmonics(self, center: Body) -> Harmonics:
        if self.file is None:
            if center not in BUILT_IN:
                raise InputError(
                    f"is missing: only the Earth's and the Moon's fields are built in. Name one of {center}.", "file"
                )
            return built_in(center)
        with inside("file"), about_file(self.file.name):
            return read_field(self.file, center.mu, center.radius)

    @property
    def varies(self) -> bool:
        return bool(self.file and re.search(rb"\ngfct\s", self.file.content))

    def mu_of(self, center: Body) -> float:
        keeps_de440 = center == EARTH and self.file is None and self.degree <= _DEGREE_WITH_DE440_MU
        return center.mu if keeps_de440 else self.harmonics(center).mu

    def check(self, center: Body) -> None:
        field = self.harmonics(center)
        if abs(field.mu / center.mu - 1.0) > _SAME_MASS or abs(math.log(field.radius / center.radius)) > math.log(
            _SAME_SIZE
        ):
            nearest = min(BODIES.values(), key=lambda body: abs(math.log(field.mu / body.mu)))
            fits = nearest != center and abs(field.mu / nearest.mu - 1.0) < _SAME_MASS
            whose = f"the field of {nearest}" if fits else "the field of another body"
            about = f"its GM is {field.mu:.7g} km^3/s^2 and its radius {field.radius:.7g} km"
            raise InputError(f"is {whose} ({about}), and the centre is {center}. Name a field of {center}.", "file")
        rotation_of(center)
        if self.degree > field.degree:
            raise InputError(f"is above the field's {field.degree}. Lower it, or name a file with more.", "degree")
        if (self.order or 0) > self.degree:
            raise InputError(f"is above the degree. Lower it to {self.degree}.", "order")

    def field(self, harmonics: Harmonics) -> Field:
        degree = int(self.degree)
        order = degree if self.order is None else int(self.order)
        return Field(harmonics.radius, field_terms(harmonics, degree, order), degree, order)
