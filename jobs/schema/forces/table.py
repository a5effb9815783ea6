"""The `forces` table."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from ....core.bodies import BODIES, EARTH, MOON, SUN, Body
from ....core.dynamics.mean_elements import Oblateness
from ....core.dynamics.setting import DEFAULT_TOLERANCE, Dynamics, Rules
from ....core.dynamics.signals import Sources
from ....core.errors import InputError
from ....core.forces import OFF
from ....core.forces.harmonics import BUILT_IN, built_in
from ....core.forces.thermosphere import load_thermosphere
from ....core.forces.third_bodies import ThirdBodies
from ....core.forces.total import Physics
from ....core.forces.turning import POLE, SPINNING, STILL, Turning
from ....core.forces.zonal import Zonal
from ....core.frames.named import rotation_of
from ....core.sky.ephemeris import Ephemeris
from .. import units
from ..bodies import Center
from ..measures import Mass, Measure, count
from ..orbits import Orbit
from ..sections import Ignored, Section, inside, one_of
from .craft import Spacecraft
from .drag import Drag
from .gravity import Gravity
from .radiation import SHADOWS, Radiation
from .thrust import AXES, Thrust

Constant = Annotated[float, Measure(units.NUMBER, batched=False)]

_EARTH_AND_MOON = BODIES["earth-moon-barycenter"]
_NEGLIGIBLE_MOON = 1e-7  # of its planet's mass, as Mars's are
_SAME_RADIUS = 1e-6  # as a share: those of the Earth's surface and of its field differ by 1e-7


class Forces(Section):
    zonal: Annotated[int, count(0, 4)] = 0
    gravity: Gravity | None = None
    pole: Annotated[str, one_of("of-date", "icrf")] | None = None
    bodies: list[Center] = []
    radiation: Radiation | None = None
    drag: Drag | None = None
    thrust: Thrust | None = None
    mass: Mass | None = None
    mu: Annotated[float, Measure(units.GRAVITATIONAL_PARAMETER, above=0, batched=False)] | None = None
    radius: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] | None = None
    impact_altitude: Annotated[float, Measure(units.LENGTH, batched=False)] = 0.0
    j2: Constant | None = None
    j3: Constant | None = None
    j4: Constant | None = None
    tolerance: Annotated[float, Measure(units.NUMBER, least=1e-16, most=1e-3, batched=False)] = DEFAULT_TOLERANCE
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
        if self.gravity or not self._has_axis:
            yield Ignored("pole", "a field always turns with its body" if self.gravity else "no force acts about it")
        if not self.needs_mass:
            yield Ignored("mass", "there is no thrust, and no force is given by its `area`")

    def ignored_about(self, center: Body) -> Iterator[Ignored]:
        if self.radiation and center == SUN:
            yield Ignored("radiation.shadow", "the centre is the Sun, which casts none")

    @property
    def perturb(self) -> bool:
        return bool(self.is_oblate or self.bodies or self.radiation or self.drag or self.thrust)

    @property
    def _has_axis(self) -> bool:
        """Whether a force acts about whichever axis `pole` names."""
        return bool(self.zonal > 1 or (self.drag and self.drag.corotating and self.drag.is_layer))

    def is_of_date(self, center: Body) -> bool:
        return bool(self.gravity) or (self.pole == "of-date" if self.pole else center != EARTH)

    def mu_of(self, center: Body) -> float:
        return self.mu or (self.gravity.mu_of(center) if self.gravity else center.mu)

    def check(self, center: Body, craft_has_mass: bool = False) -> None:
        """Raise InputError unless these forces make sense about this body."""
        if self.zonal and self.gravity:
            raise InputError("cannot go with gravity, which has its own zonal terms. Give one of them.", "zonal")
        for degree, value in enumerate((self.j2, self.j3, self.j4), 2):
            if value is not None and self.gravity:
                raise InputError("cannot go with gravity, which has its own zonal terms. Remove it.", f"j{degree}")
            if value is not None and self.zonal < degree:
                raise InputError(f"has no effect unless zonal is at least {degree}. Set zonal.", f"j{degree}")
            if value is None and self.zonal >= degree and center not in BUILT_IN:
                raise InputError(f"is built in only for the Earth and the Moon. Give it for {center}.", f"j{degree}")
        if center in self.bodies or len(set(self.bodies)) < len(self.bodies):
            raise InputError(f"names the centre ({center}), or a body twice. Remove it.", "bodies")
        if any(_alone(body) in (center, *self.bodies) for body in self.bodies if _alone(body) != body):
            raise InputError("has a planet twice: by itself or as the centre, and as its system. Remove one.", "bodies")
        pulling = {*self.bodies, *[center] * (center != _EARTH_AND_MOON or self.mu is None)}
        if _EARTH_AND_MOON in pulling and pulling & {EARTH, MOON}:
            fix = "Use either their barycentre, or the two bodies."
            raise InputError(f"counts the mass of the Earth or the Moon twice, with {_EARTH_AND_MOON}. {fix}", "bodies")
        if _alone(center) != center and (moons := _moons_of(center, self.bodies)):
            fix = f'Make the centre "{_alone(center)}", which is the planet alone.'
            raise InputError(f"has {moons[0]}, whose mass is already in that of the centre, {center}. {fix}", "bodies")
        if math.isnan(self.radius or center.radius):
            raise InputError(f"is not known for {center}. Give it.", "radius")
        if self.impact_altitude <= -(radius := self.radius or center.radius):
            raise InputError(f"is at or below the centre of {center}. Keep it above {-radius:g} km.", "impact_altitude")
        if self.needs_mass and self.mass is None and not craft_has_mass:
            raise InputError("is missing, and a thrust or an area needs it. Add the craft's mass.", "mass")
        if self.zonal > 1 and self.is_of_date(center):
            with inside("zonal"):
                rotation_of(center)
        for key, force in (("gravity", self.gravity), ("drag", self.drag)):
            if force:
                with inside(key):
                    force.check(center)

    def moved_by_radius(self, center: Body, is_varied: bool) -> list[str]:
        """What `radius` changes besides the surface, which a job that sets it may not mean."""

        def differs(usual: float) -> bool:
            return is_varied or abs((self.radius or usual) / usual - 1.0) > _SAME_RADIUS

        moved = []
        is_built_in = any(each is None for each in (self.j2, self.j3, self.j4)[: max(int(self.zonal) - 1, 0)])
        if is_built_in and center in BUILT_IN and differs(usual := built_in(center).radius):
            moved.append(f"rescales the built-in zonal terms, which are for {usual:.10g} km")
        if self.drag and self.drag.is_layer and differs(center.radius):
            moved.append("moves the exponential air, whose altitude is above that radius")
        return moved

    def refuse_impact_altitude(self) -> None:
        """For a model that plans arcs, and keeps them clear of the surface in its own way."""
        if self.impact_altitude:
            raise InputError("is only for a coast, a lifetime or a mission. Remove it.", "forces.impact_altitude")

    def _zonal(self, center: Body) -> Zonal:
        if self.zonal < 2:
            return Zonal()
        given = list(enumerate((self.j2, self.j3, self.j4)[: int(self.zonal) - 1], 2))
        is_built_in = center == EARTH or any(value is None for _, value in given)
        js = [built_in(center).zonal(degree) if value is None else value for degree, value in given]
        return Zonal.of(
            self.radius or (built_in(center) if is_built_in else center).radius, js, self.is_of_date(center)
        )

    def oblateness(self, center: Body) -> Oblateness:
        """What mean elements leave out."""
        rotation, mu = center.rotation if self.is_of_date(center) else None, self.mu_of(center)
        if self.gravity:
            field = self.gravity.harmonics(center).at(0.0)
            return Oblateness(mu, field.radius, field.zonal(2), rotation)
        zonal = self._zonal(center)
        return Oblateness(mu, zonal.radius, zonal.j2, rotation)

    def state_of(self, orbit: Orbit) -> np.ndarray:
        """The osculating states (..., 6) at its epoch, on ICRF axes."""
        return orbit.state(self.mu_of(orbit.center), self.oblateness(orbit.center) if orbit.mean else None)

    def _pulling(self, center: Body) -> dict[Body, float]:
        """Each body whose place is needed, with its GM. Beside its own moons, a planet is the planet alone."""
        planets = (_alone(body) if _moons_of(body, [center, *self.bodies]) else body for body in self.bodies)
        pulling = {body: body.mu for body in planets}
        return pulling | ({SUN: 0.0} if self.radiation and center != SUN and SUN not in pulling else {})

    def _turning(self, center: Body) -> int:
        if self.gravity or (self.drag and not self.drag.is_layer):
            return SPINNING
        return POLE if self._has_axis and self.is_of_date(center) else STILL

    def dynamics(self, center: Body, ephemeris: Ephemeris, craft: Spacecraft | None = None) -> Dynamics:
        craft = craft or Spacecraft(1.0 if self.mass is None else self.mass)
        pulling, turning, surface = self._pulling(center), self._turning(center), self.radius or center.radius
        sun = list(pulling).index(SUN) if SUN in pulling else OFF
        floor = 1.0 + self.impact_altitude / surface if self.impact_altitude else 1.0
        radii = np.nan_to_num([body.radius for body in pulling]) / floor  # since the rules scale every body by it
        bodies = ThirdBodies(np.array(list(pulling.values()), float), radii, sun)
        sources = Sources(ephemeris, center, tuple(pulling), turning, center.rotation)
        shared: dict[str, Any] = {
            "turning": Turning(len(pulling), turning),
            "zonal": self._zonal(center),
            "bodies": bodies,
        }
        felt: dict[str, Any] = {}
        if self.gravity:
            felt["harmonics"] = self.gravity.harmonics(center)
            shared["field"] = self.gravity.field(felt["harmonics"])
        if self.radiation:
            shared["shadow"] = SHADOWS["none" if center == SUN else self.radiation.shadow]
            felt |= self.radiation.felt_by(craft)
        if self.drag:
            shared["air"] = self.drag.air(center, surface)
            felt |= self.drag.felt_by(craft)
        if self.drag and not self.drag.is_layer:
            shared["thermosphere"] = load_thermosphere(len(pulling) + turning)
            sources = sources._replace(weather=self.drag.weather())
        if self.thrust:
            shared["thrust_axes"] = AXES[self.thrust.axes]
            felt |= self.thrust.felt()
        rules = Rules(self.tolerance, self.max_steps or 0, floor, center.reach)
        return Dynamics(Physics(self.mu_of(center), surface, **shared), sources, rules, craft.mass, **felt)


def _alone(body: Body) -> Body:
    """The planet itself, where its name means its system."""
    return BODIES.get(f"{body}-center", body)


def _moons_of(system: Body, bodies: list[Body]) -> list[Body]:
    """Those of the bodies whose mass is a part of this one's."""
    inside_it = (body for body in bodies if system.is_barycenter and body != system and body.system == system.system)
    return [body for body in inside_it if body.mu > _NEGLIGIBLE_MOON * system.mu]
