"""The two ends of a transfer, and where each is at a date."""

from collections.abc import Iterator

import numpy as np

from ....core.bodies import PLANETS, SUN, Body
from ....core.conics.kepler import coast_states
from ....core.dynamics.setting import Dynamics
from ....core.errors import InputError
from ....core.jit.lanes import Real
from ...schema.bodies import Center
from ...schema.orbits import Endpoint, Orbit
from ...schema.sections import Ignored, inside
from .propagated import Propagated, require_within


class BetweenEndpoints(Propagated):
    """A model that leaves one body or orbit for another, about one centre."""

    origin: Endpoint
    target: Endpoint | None = None
    center: Center | None = None

    def check_ends(self) -> None:
        self.sky()
        for name, end in (("origin", self.origin), ("target", self.target)):
            if end is not None:
                with inside(name):
                    self.check_end(end)
        self.forces.refuse_impact_altitude()
        with inside("forces"):
            if self.forces.perturb:
                self.forces.check(self.central_body)
            if self.forces.thrust:
                raise InputError("is not for this model's coasts. Remove it.", "thrust")
            if any(end in self.forces.bodies for end in (self.origin, self.target)):
                raise InputError("holds an end of the transfer, whose centre the arc must reach. Remove it.", "bodies")

    def check_end(self, end: Body | Orbit) -> None:
        if isinstance(end, Orbit):
            if end.center != self.central_body:
                problem = f"is {end.center}, but the transfer is about {self.central_body}. Use one centre."
                raise InputError(problem, "center")
        elif end == self.central_body:
            raise InputError(f"is {end}, the centre itself. Give an orbit about it, or set center to another body.")
        else:
            require_orbiting(end, self.central_body)
            self.sky().span(end, self.central_body)
            if isinstance(self.origin, Body) and self.central_body == SUN:
                require_apart(self.origin, end)

    def ignored(self) -> Iterator[Ignored]:
        are_orbits = isinstance(self.origin, Orbit) and isinstance(self.target, Orbit)
        if are_orbits and not (self.forces.perturb or self.ephemeris.texts):  # a text kernel may define the centre
            yield Ignored("ephemeris", "both ends are orbits")

    def force_centers(self) -> dict[str, Body]:
        return {"forces": self.central_body}

    @property
    def central_body(self) -> Body:
        orbits = (end.center for end in (self.origin, self.target) if isinstance(end, Orbit))
        return self.center or next(orbits, SUN)

    @property
    def mu(self) -> float:
        return self.forces.mu_of(self.central_body)

    @property
    def destination(self) -> Body | Orbit:
        if self.target is None:
            raise InputError('is missing. Add a body, such as "mars", or an orbit.', "target")
        return self.target

    def dynamics(self) -> Dynamics:
        return self.forces.dynamics(self.central_body, self.sky())

    def states(self, end: Body | Orbit, dates: Real) -> np.ndarray:
        """States (n, 6) about the centre; NaN outside the ephemeris. An orbit coasts under the model's forces."""
        if not isinstance(end, Orbit):
            return self.sky().states(end, self.central_body, dates)
        start = self.forces.state_of(end)
        if self.forces.perturb:
            from ....core.dynamics.propagation import propagate

            return propagate(
                self.dynamics(), np.broadcast_to(start, (len(dates), 6)), end.epoch, dates - end.epoch
            ).states
        return coast_states(self.mu, start[..., :3], start[..., 3:], dates - end.epoch)

    def require_covered(self, end: Body | Orbit, first: float, last: float, field: str) -> None:
        if isinstance(end, Orbit):
            return
        require_within(self.sky().span(end, self.central_body), first, last, str(end), field)


def require_orbiting(body: Body, center: Body) -> None:
    elsewhere = body == SUN or body.system not in (None, center.system)
    if center != SUN and (elsewhere or (center.is_moon and body.system)):
        fix = "Set center to a body that both ends go round, or fly it as a mission."
        raise InputError(f"is {body}, which does not go round {center}, the centre of the transfer. {fix}")


def require_apart(first: Body, second: Body) -> None:
    """Refuse an arc about the Sun between two bodies of one planet's system, whose own gravity it would leave out."""
    if first != second and first.system is not None and first.system == second.system:
        planet = next((each.name for each in PLANETS if each.system == first.system), "the planet")
        raise InputError(
            f"is {second}, and an arc about the Sun from {first} would leave out {planet}'s pull. Pose it as a "
            f'transfer about {planet}: give the end at the planet as an orbit with center = "{planet}", such as the '
            "parking orbit."
        )
