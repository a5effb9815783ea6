"""The two ends of a transfer, and where each is at a date."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ...core.conics.kepler import coast_states
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky.bodies import SUN, Body
from ...core.sky.ephemeris import Ephemeris, open_ephemeris
from ...core.sky.timescales import format_date
from ..model import Model
from ..schema.files import SharedFile
from ..schema.orbits import Center, End, Orbit
from ..schema.sections import inside


class BetweenEnds(Model):
    """A model that leaves one body or orbit for another, about one centre."""

    origin: End
    target: End | None = None
    center: Center | None = None
    ephemeris: SharedFile | None = None

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        with inside("ephemeris"):
            self.sky()
        for name, end in (("origin", self.origin), ("target", self.target)):
            if end is not None:
                with inside(name):
                    self.check_end(end)
        return self

    def check_end(self, end: Body | Orbit) -> None:
        if isinstance(end, Orbit):
            if end.center != self.central_body:
                problem = f"is {end.center}, but the transfer is about {self.central_body}. Use one centre."
                raise InputError(problem, "center")
        elif end == self.central_body:
            raise InputError(f"is {end}, the centre itself. Give an orbit about it, or set center to another body.")
        else:
            self.sky().span(end, self.central_body)

    @property
    def central_body(self) -> Body:
        orbits = (end.center for end in (self.origin, self.target) if isinstance(end, Orbit))
        return self.center or next(orbits, SUN)

    @property
    def mu(self) -> float:
        return self.central_body.mu

    @property
    def destination(self) -> Body | Orbit:
        if self.target is None:
            raise InputError('is missing. Add a body, such as "mars", or an orbit.', "target")
        return self.target

    def sky(self) -> Ephemeris:
        return open_ephemeris(self.ephemeris.path if self.ephemeris else None)

    def states(self, end: Body | Orbit, dates: Real) -> np.ndarray:
        """States (..., 6) about the centre; NaN outside the ephemeris."""
        if not isinstance(end, Orbit):
            return self.sky().states(end, self.central_body, dates)
        start = end.state(self.mu)
        return coast_states(self.mu, start[..., :3], start[..., 3:], dates - end.epoch)

    def require_covered(self, end: Body | Orbit, first: float, last: float, field: str) -> None:
        if isinstance(end, Orbit):
            return
        start, stop = self.sky().span(end, self.central_body)
        if first < start or last > stop:
            outside = format_date(first) if first < start else format_date(last) if last < 2e11 else "a later date"
            span = f"{format_date(start)} to {format_date(stop)}"
            raise InputError(f"needs {end} at {outside}, outside the ephemeris. Keep the dates within {span}.", field)


def end_name(end: Body | Orbit, otherwise: str) -> str:
    return otherwise if isinstance(end, Orbit) else end.name.title()
