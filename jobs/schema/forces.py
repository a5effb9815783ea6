"""The `forces` table."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ...core.batches import stacked
from ...core.dynamics import setting
from ...core.dynamics.harmonics import EGM2008, MOST_DEGREE, Harmonics, read_icgem
from ...core.dynamics.setting import Dynamics, Physics, Rules
from ...core.dynamics.signals import Sources
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky.bodies import AU, EARTH, STANDARD_GRAVITY, SUN, Body
from ...core.sky.earth import EARTH_RATE
from ...core.sky.ephemeris import Ephemeris
from . import units
from .files import InputFile, SentFile, about_file, decode_text
from .measures import Mass, Measure, Number, count, of_length
from .orbits import Center
from .sections import Ignored, Section, inside, one_of

SHADOWS = {"none": setting.NO_SHADOW, "cylindrical": setting.CYLINDER, "conical": setting.CONE}
AXES = {"icrf": setting.ICRF, "vnc": setting.VNC, "rtn": setting.RTN}

Constant = Annotated[float, Measure(units.NUMBER, batched=False)]
Coefficient = Annotated[Real, Measure(units.NUMBER, least=0)]
Isp = Annotated[Real, Measure(units.SECONDS, above=0)]


class Spacecraft(NamedTuple):
    """What a craft brings of its own, in place of what the `forces` table says. NaN leaves the table's value."""

    mass: Real
    drag_area: Real = math.nan
    cd: Real = math.nan
    radiation_area: Real = math.nan
    cr: Real = math.nan


def _own_or(own: Real, otherwise: Real) -> Real:
    return np.where(np.isnan(own), otherwise, own) if np.ndim(own) else otherwise if math.isnan(own) else own


class Gravity(Section):
    degree: Annotated[int, count(2, MOST_DEGREE)] = 4
    order: Annotated[int, count(0, MOST_DEGREE)] | None = None
    file: SentFile | None = None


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


class Radiation(Surface):
    cr: Coefficient = 1.3
    shadow: Annotated[str, one_of(*SHADOWS)] = "conical"
    pressure: Annotated[Real, Measure(units.PRESSURE, least=0)] = 4.56e-6 * units.PRESSURE.to_core


class Drag(Surface):
    """The defaults are the 400 km band of Vallado's exponential atmosphere."""

    cd: Coefficient = 2.2
    density: Annotated[Real, Measure(units.DENSITY, least=0)] = 3.725e-12 * units.DENSITY.to_core
    altitude: Annotated[float, Measure(units.LENGTH, batched=False)] = 400.0
    scale_height: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] = 58.515
    corotating: bool = True


class Thrust(Section):
    force: Annotated[Real, Measure(units.FORCE, least=0)]
    isp: Isp
    direction: Annotated[list[Number], of_length(3)] = [1.0, 0.0, 0.0]
    axes: Annotated[str, one_of(*AXES)] = "vnc"

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if not any(self.direction):
            raise InputError("is zero. Give a vector such as [1, 0, 0].", "direction")
        return self

    def vector(self) -> np.ndarray:
        direction = stacked(self.direction)
        with np.errstate(invalid="ignore"):
            return np.asarray(self.force)[..., None] * direction / np.linalg.norm(direction, axis=-1, keepdims=True)


class Forces(Section):
    zonal: Annotated[int, count(0, 4)] = 0
    gravity: Gravity | None = None
    bodies: list[Center] = []
    radiation: Radiation | None = None
    drag: Drag | None = None
    thrust: Thrust | None = None
    mass: Mass | None = None
    mu: Annotated[float, Measure(units.GRAVITATIONAL_PARAMETER, above=0, batched=False)] | None = None
    radius: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] | None = None
    j2: Constant | None = None
    j3: Constant | None = None
    j4: Constant | None = None
    tolerance: Annotated[float, Measure(units.NUMBER, least=1e-16, most=1e-3, batched=False)] = (
        setting.DEFAULT_TOLERANCE
    )
    max_steps: Annotated[int, count(1, 10**12)] | None = None

    @property
    def needs_mass(self) -> bool:
        return bool(self.thrust) or any(each and each.area_to_mass is None for each in (self.radiation, self.drag))

    @property
    def is_oblate(self) -> bool:
        return bool(self.zonal > 1 or self.gravity)

    def ignored(self) -> Iterator[Ignored]:
        if self.zonal == 1:
            yield Ignored("zonal", "the first zonal harmonic is zero; J2 needs zonal = 2")
        for degree in range(max(self.zonal, 1) + 1, 5):
            yield Ignored(f"j{degree}", f"zonal is below {degree}", "Set zonal.")
        if not self.needs_mass:
            yield Ignored("mass", "there is no thrust, and no force is given by its `area`")

    def ignored_about(self, center: Body) -> Iterator[Ignored]:
        if self.radiation and center == SUN:
            yield Ignored("radiation.shadow", "the centre is the Sun, which casts none")

    @property
    def perturb(self) -> bool:
        return bool(self.is_oblate or self.bodies or self.radiation or self.drag or self.thrust)

    def mu_of(self, center: Body) -> float:
        return self.mu or (_read_field(self.gravity.file).mu if self.gravity and self.gravity.file else center.mu)

    def check(self, center: Body, craft_has_mass: bool = False) -> None:
        """Raise InputError unless these forces make sense about this body."""
        if self.zonal and self.gravity:
            raise InputError("cannot go with gravity, which has its own zonal terms. Give one of them.", "zonal")
        for name in ("gravity", "drag"):
            if getattr(self, name) and center != EARTH:
                raise InputError(f"is for the Earth, and the centre is {center}. Remove it.", name)
        for degree, value in enumerate((self.j2, self.j3, self.j4), 2):
            if value is not None and self.zonal < degree:
                raise InputError(f"has no effect unless zonal is at least {degree}. Set zonal.", f"j{degree}")
            if value is None and self.zonal >= degree and center != EARTH:
                raise InputError(f"is built in only for the Earth. Give it for {center}.", f"j{degree}")
        if center in self.bodies or len(set(self.bodies)) < len(self.bodies):
            raise InputError(f"names the centre ({center}), or a body twice. Remove it.", "bodies")
        if math.isnan(self.radius or center.radius):
            raise InputError(f"is not known for {center}. Give it.", "radius")
        if self.needs_mass and self.mass is None and not craft_has_mass:
            raise InputError("is missing, and a thrust or an area needs it. Add the craft's mass.", "mass")
        if self.gravity:
            with inside("gravity"):
                self._check_gravity(self.gravity)

    def _check_gravity(self, gravity: Gravity) -> None:
        most = len(_read_field(gravity.file).c) - 1
        if gravity.degree > most:
            raise InputError(f"is above the field's {most}. Lower it, or name a larger ICGEM file.", "degree")
        if (gravity.order or 0) > gravity.degree:
            raise InputError(f"is above the degree. Lower it to {gravity.degree}.", "order")

    def dynamics(self, center: Body, ephemeris: Ephemeris, craft: Spacecraft | None = None) -> Dynamics:
        craft = craft or Spacecraft(1.0 if self.mass is None else self.mass)
        mu, mass = self.mu_of(center), craft.mass
        physics = Physics(mu, self.radius or center.radius)._replace(**self._harmonics(center))
        pulling, felt = {body: body.mu for body in self.bodies}, {}
        if self.radiation:
            pulling |= {} if center == SUN else {SUN: pulling.get(SUN, 0.0)}
            sun = list(pulling).index(SUN) if SUN in pulling else setting.OFF
            physics = physics._replace(sun=sun, shadow=SHADOWS["none" if center == SUN else self.radiation.shadow])
            area = _own_or(craft.radiation_area, self.radiation.area_for(mass))
            felt["radiation"] = self.radiation.pressure * AU**2 * _own_or(craft.cr, self.radiation.cr) * area
        if drag := self.drag:
            air = {"air_radius": physics.surface + drag.altitude, "air_spin": EARTH_RATE * drag.corotating}
            physics = physics._replace(scale_height=drag.scale_height, **air)
            area = _own_or(craft.drag_area, drag.area_for(mass))
            felt["drag"] = 0.5 * drag.density * _own_or(craft.cd, drag.cd) * area
        if self.thrust:
            physics = physics._replace(thrust_axes=AXES[self.thrust.axes])
            felt |= {"thrust": self.thrust.vector(), "exhaust_speed": STANDARD_GRAVITY * self.thrust.isp}
        radii = np.nan_to_num([body.radius for body in pulling])
        physics = physics._replace(body_mus=np.array(list(pulling.values()), float), body_radii=radii)
        sources = Sources(ephemeris, center, tuple(pulling), physics.turning)
        rules = Rules(self.tolerance, self.max_steps or 0, escape_radius=center.reach)
        return Dynamics(physics, sources, rules, mass, **felt)

    def _harmonics(self, center: Body) -> dict[str, Any]:
        if self.gravity:
            field, degree = _read_field(self.gravity.file), int(self.gravity.degree)
            order = degree if self.gravity.order is None else int(self.gravity.order)
            terms = _field_terms(self.gravity.file, degree, order)
            return {
                "field_radius": self.radius or field.radius,
                "terms": terms,
                "degree": degree,
                "order": order,
                "turning": True,
            }
        if self.zonal < 2:
            return {}
        radius = self.radius or (EGM2008.radius if center == EARTH else center.radius)
        return {
            "field_radius": radius,
            "terms": _zonal_terms(int(self.zonal), self.j2, self.j3, self.j4),
            "degree": int(self.zonal),
        }


@functools.lru_cache(maxsize=4)
def _read_field(file: InputFile | None) -> Harmonics:
    if file is None:
        return EGM2008
    with inside("file"), about_file(file.name):
        wide = b"\0" in file.content[:9]  # otherwise only its comments can be anything but ASCII
        return read_icgem(decode_text(file.content) if wide else file.content.decode("ascii", "ignore"))


@functools.lru_cache(maxsize=8)
def _field_terms(file: InputFile | None, degree: int, order: int) -> np.ndarray:
    return _read_field(file).terms(degree, order)


@functools.lru_cache(maxsize=8)
def _zonal_terms(degree: int, *given: float | None) -> np.ndarray:
    c = EGM2008.c.copy()
    for n, value in enumerate(given, 2):
        c[n, 0] = c[n, 0] if value is None else -value / math.sqrt(2 * n + 1)
    return EGM2008._replace(c=c).terms(degree, 0)
