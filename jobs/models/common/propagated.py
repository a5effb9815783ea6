"""What models with forces and an ephemeris have in common."""

from collections.abc import Iterator

import numpy as np

from ....core.errors import InputError
from ....core.sky.bodies import Body
from ....core.sky.ephemeris import Ephemeris, open_ephemeris
from ....core.sky.timescales import format_date
from ...model import Model
from ...schema.files import SharedFile
from ...schema.forces import Forces
from ...schema.orbits import Orbit
from ...schema.sections import Ignored, inside


class Propagated(Model):
    forces: Forces = Forces.model_construct()
    ephemeris: SharedFile | None = None

    def sky(self) -> Ephemeris:
        with inside("ephemeris"):
            return open_ephemeris(self.ephemeris.path if self.ephemeris else None)

    def check_forces(self, center: Body, start: float, stop: float, field: str) -> None:
        """Raise InputError unless the forces hold about this body between these dates, which `field` sets."""
        sky = self.sky()
        with inside("forces"):
            self.forces.check(center)
            span = self.forces.dynamics(center, sky).sources.span
        require_within(span, min(start, stop), max(start, stop), "the third bodies", field)

    def ignored_in_flight(self, center: Body) -> Iterator[Ignored]:
        """Of a model that flies about this body, and meets no other."""
        for each in self.forces.ignored_about(center):
            yield each._replace(path=f"forces.{each.path}")
        if not (self.forces.bodies or self.forces.radiation):
            yield Ignored("ephemeris", "no force needs the place of another body")

    @staticmethod
    def turns(orbit: Orbit, duration: float) -> float:
        """Roughly how many revolutions it makes, plus one."""
        return 1.0 + abs(duration) * np.sqrt(orbit.center.mu / orbit.size**3) / (2.0 * np.pi)

    def flight_seconds(self, orbit: Orbit, duration: float) -> float:
        """The rough cost of flying an orbit, rounded so that it is the same on every machine."""
        forces, turns = self.forces, self.turns(orbit, duration)
        terms = forces.gravity.degree**2 if forces.gravity else 0
        others = forces.zonal > 2 or terms or forces.radiation or forces.drag or forces.thrust
        return float(f"{turns * (1e-5 + 4e-7 * terms if others else 1e-6 * (1 + len(forces.bodies))):.1g}")


def require_within(span: tuple[float, float], first: float, last: float, what: str, field: str) -> None:
    if first < span[0] or last > span[1]:
        outside = first if first < span[0] else last
        when = format_date(outside) if -6e10 < outside < 2e11 else "a distant date"
        known = f"{format_date(span[0])} to {format_date(span[1])}"
        raise InputError(f"needs {what} at {when}, outside the ephemeris. Keep the dates within {known}.", field)
