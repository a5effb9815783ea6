"""What models with forces and an ephemeris have in common."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from ....core.bodies import EARTH, Body
from ....core.bodies.rotation import CENTURY
from ....core.dynamics.setting import Dynamics
from ....core.errors import InputError
from ....core.jit.lanes import Real
from ....core.sky.ephemeris import Ephemeris, open_ephemeris
from ....core.sky.timescales import PRINTABLE, format_date
from ...model import Model
from ...schema.bodies import Kernels, OwnBodies, known_bodies
from ...schema.forces import Forces
from ...schema.orbits import Orbit
from ...schema.paths import tables_in
from ...schema.sections import Ignored, inside, read_by

_POLE_DRIFT = np.radians(2004.3 / 3600) / CENTURY  # precession of the Earth's pole: the IAU 1976 rate of theta
_NUTATION = np.radians(10 / 3600)  # a bound on how far nutation moves that pole
_POLE_MATTERS = np.radians(0.05)  # an error in the orbit's plane that is worth a warning
_ICRF_POLE = (
    "the zonal terms act about the ICRF's z axis, and over so long a flight the Earth's true pole would turn the "
    'orbit\'s plane otherwise. Set forces.pole to "of-date" for the true pole, or to "icrf" to keep this one'
)


class Propagated(Model):
    forces: Forces = Forces.model_construct()
    ephemeris: Annotated[Kernels, read_by(Kernels.read, with_folder=True)] = Kernels()
    bodies: Annotated[OwnBodies | None, read_by(OwnBodies.read)] = None

    @model_validator(mode="before")
    @classmethod
    def _learn_bodies(cls, raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, dict) and info.context:
            info.context.bodies = known_bodies(raw, info.context)
        return raw

    def with_values(self, values: Mapping[str, Any]) -> Self:
        fix = "Run a job for each, or vary mu, radius and j2 in the forces."
        if "bodies" in values:
            raise InputError(f"cannot be varied. {fix}", "bodies")
        if values.get("ephemeris", self.ephemeris).texts != self.ephemeris.texts:
            raise InputError(f"cannot be varied in its text kernels, which must be the model's own. {fix}", "ephemeris")
        return super().with_values(values)

    def sky(self) -> Ephemeris:
        with inside("ephemeris"):
            return open_ephemeris(*self.ephemeris.spk_paths)

    def warnings(self, varied: set[str]) -> list[str]:
        tables, found = dict(tables_in(self)), []
        forces = {path: each for path, each in tables.items() if isinstance(each, Forces)}
        for path, orbit in ((path, each) for path, each in tables.items() if isinstance(each, Orbit)):
            if orbit.mean and not self.has_j2(orbit.center):
                found.append(f"model.{path}.mean has no effect, because the forces about {orbit.center} have no J2.")
            if self.ephemeris.is_passed_over_for(orbit.center):
                found.append(
                    f"The text kernels' constants for {orbit.center} are not used. Set mu and radius in the forces."
                )
            found += orbit.source.warnings
            found += [f"In model.{path}, {text}." for text in orbit.axes.assumptions(orbit.epoch)]
        for path, center in self.force_centers().items():
            if moved := forces[path].moved_by_radius(center, f"{path}.radius" in varied):
                fix = "To move only the surface that a flight can hit, set impact_altitude instead."
                found.append(f"model.{path}.radius also {', and '.join(moved)}. {fix}")
        return found + [
            f"The field of model.{path}.gravity varies with time. Each flight keeps that of the day on which it starts."
            for path, each in forces.items()
            if each.gravity and each.gravity.varies
        ]

    def force_centers(self) -> dict[str, Body]:
        """The body that each table of forces is about, by the table's path."""
        centers = [each.center for _, each in tables_in(self) if isinstance(each, Orbit)]
        return {"forces": centers[0]} if centers else {}

    def has_j2(self, center: Body) -> bool:
        return self.forces.is_oblate

    def check_forces(self, center: Body, start: float, stop: float, field: str) -> None:
        """Raise InputError unless the forces hold about this body between these dates, which `field` sets."""
        sky = self.sky()
        with inside("forces"):
            self.forces.check(center)
            span = self.forces.dynamics(center, sky).sources.span
        require_within(
            span, min(start, stop), max(start, stop), "the third bodies" if self.forces.bodies else "the Sun", field
        )

    def ignored_in_flight(self, center: Body) -> Iterator[Ignored]:
        """Of a model that flies about this body, and meets no other."""
        for each in self.forces.ignored_about(center):
            yield each._replace(path=f"forces.{each.path}")
        if not (self.forces.bodies or self.forces.radiation or self.ephemeris.texts):
            yield Ignored("ephemeris", "no force needs the place of another body")

    @staticmethod
    def turns_plus_one(orbit: Orbit, duration: float) -> float:
        """Roughly how many revolutions it makes, plus one."""
        return 1.0 + abs(duration) * np.sqrt(orbit.center.mu / orbit.size**3) / (2.0 * np.pi)

    def flight_seconds(self, orbit: Orbit, duration: float) -> float:
        """The rough cost of flying an orbit, rounded so that it is the same on every machine."""
        forces, turns = self.forces, self.turns_plus_one(orbit, duration)
        terms = forces.gravity.degree**2 if forces.gravity else 0
        others = forces.zonal > 2 or terms or forces.radiation or forces.drag or forces.thrust
        return float(f"{turns * (1e-5 + 4e-7 * terms if others else 1e-6 * (1 + len(forces.bodies))):.1g}")


def flight_doubts(
    forces: Forces, dynamics: Dynamics, states: np.ndarray, first: Real, last: Real
) -> dict[str, np.ndarray]:
    """About flights between these dates, on about the orbits of these states (n, 6)."""
    found, zonal = dynamics.assumptions(first, last), dynamics.physics.zonal
    if zonal.j2 and forces.pole is None and dynamics.sources.center == EARTH:
        mu, r, v = dynamics.physics.mu, states[:, :3], states[:, 3:]
        r2, v2 = np.vecdot(r, r), np.vecdot(v, v)
        per_a, semilatus = np.maximum(2.0 / np.sqrt(r2) - v2 / mu, 0.0), (r2 * v2 - np.vecdot(r, v) ** 2) / mu
        precession = 1.5 * zonal.j2 * np.sqrt(mu * per_a**3) * (zonal.radius / np.maximum(semilatus, zonal.radius)) ** 2
        tilt = _NUTATION + _POLE_DRIFT * np.maximum(np.abs(first), np.abs(last))
        found[_ICRF_POLE] = precession * tilt * np.abs(last - first) > _POLE_MATTERS
    return {text: np.broadcast_to(cases, len(states)) for text, cases in found.items() if np.any(cases)}


def require_within(span: tuple[float, float], first: float, last: float, what: str, field: str) -> None:
    if first < span[0] or last > span[1]:
        outside = first if first < span[0] else last
        when = format_date(outside) if PRINTABLE[0] < outside < PRINTABLE[1] else "a distant date"
        known = f"{format_date(span[0])} to {format_date(span[1])}"
        raise InputError(f"needs {what} at {when}, outside the ephemeris. Keep the dates within {known}.", field)
