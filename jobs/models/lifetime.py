"""The `lifetime` model: how long an orbit lasts."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ...core.bodies import EARTH
from ...core.bodies.rotation import JULIAN_YEAR
from ...core.conics.elements import elements_from_state
from ...core.dynamics.decay import Decay
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky.timescales import DAY
from ..details import Detail, Plot, curves
from ..model import Outcome
from ..schema import units
from ..schema.forces import Spacecraft
from ..schema.measures import Measure
from ..schema.orbits import AnyOrbit
from ..schema.outputs import Output
from ..schema.sections import Ignored
from ..statuses import Statuses
from .common.elements import semi_major_axis
from .common.propagated import Propagated

_EARTHS_REENTRY = 120.0  # km: the customary altitude of the entry interface
_JUST_OVER = 1.0 + 1e-12  # so that an orbit which outlasts max_duration fails a limit of just that long
_STILL_UP = (
    "the orbit outlasts max_duration, so reentered is 0 and lifetime_d is only that lower bound. "
    "Raise model.max_duration to follow it further"
)
_VERY_ECCENTRIC = 0.5
_SENSITIVE = (
    "the orbit is very eccentric and lasts for years under the Sun's or the Moon's pull, so the least change may "
    "move its lifetime by tens of percent. Trust the spread of many samples, and no single one"
)
_DOWN_AT_ONCE = "the craft starts below reentry_altitude, so its lifetime is 0"

_LIFETIME = Output("lifetime", units.DAYS, headline=True, until="reentered")
_REENTERED = Output("reentered", label="re-entry")


class Lifetime(Propagated):
    orbit: AnyOrbit
    max_duration: Annotated[Real, Measure(units.DAYS, above=0, most=1000 * JULIAN_YEAR / DAY)] = 100 * JULIAN_YEAR
    reentry_altitude: Annotated[float, Measure(units.LENGTH, least=0, batched=False)] | None = None
    averaging: bool = True

    def check(self) -> None:
        if self.forces.thrust:
            raise InputError("is not for a lifetime, which is of a craft that coasts. Remove it.", "forces.thrust")
        self.check_forces(self.orbit.center, self.orbit.epoch, self.orbit.epoch + self.max_duration, "max_duration")
        dynamics = self._decay().dynamics
        altitude = np.linalg.norm(self.orbit.state(dynamics.physics.mu)[:3]) - dynamics.physics.surface
        if altitude < self._floor:
            is_own = self.reentry_altitude is not None or self._floor != self.forces.impact_altitude or not self._floor
            key = "reentry_altitude" if is_own else "forces.impact_altitude"
            raise InputError(f"is {self._floor:g} km, and the orbit starts at {altitude:.4g} km. Lower it.", key)

    def ignored(self) -> Iterator[Ignored]:
        yield from self.ignored_in_flight(self.orbit.center)
        if self.orbit.center == EARTH or self.reentry_altitude is not None:
            yield Ignored("forces.impact_altitude", "the life ends at reentry_altitude", "Vary that.")
        if (gravity := self.forces.gravity) and gravity.order != 0 and self.orbit.center != EARTH:
            yield Ignored("averaging", "a field that depends on longitude is integrated in full, except the Earth's")

    def warnings(self, varied: set[str]) -> list[str]:
        no_air = "The forces have no drag, so a low orbit will seem to last too long. Add model.forces.drag."
        layer = (
            "One exponential layer, with the density of 400 km at middling solar activity, may miss a lifetime by a "
            'factor of several. Set model.forces.drag.atmosphere to "nrlmsise-00".'
        )
        drag, found = self.forces.drag, super().warnings(varied)
        if self.orbit.center != EARTH:
            return found
        return found + ([layer] * (not drag.model_fields_set & {"atmosphere", "density"}) if drag else [no_air])

    def outputs(self) -> list[Output]:
        return [_LIFETIME, Output("reentry", units.DATE, optional=True), _REENTERED]

    def seconds_per_case(self) -> float:
        return 0.03

    @property
    def _floor(self) -> float:
        usual = _EARTHS_REENTRY if self.orbit.center == EARTH else self.forces.impact_altitude
        return usual if self.reentry_altitude is None else self.reentry_altitude

    def _decay(self) -> Decay:
        forces = self.forces.with_values({"impact_altitude": self._floor})
        dynamics = forces.dynamics(self.orbit.center, self.sky(), None if forces.needs_mass else Spacecraft(1.0))
        return Decay(dynamics, self.forces.oblateness(self.orbit.center), self.averaging)

    def evaluate(self, count: int) -> Outcome:
        decay, epoch = self._decay(), self.orbit.epoch
        states = np.broadcast_to(self.forces.state_of(self.orbit), (count, 6))
        lives = decay.lives(states, epoch, self.max_duration)
        down, is_up = lives.reentered, lives.ok & ~lives.reentered
        values = {"lifetime": lives.seconds * np.where(down, 1.0, _JUST_OVER), "reentered": down.astype(float)}
        values["reentry"] = np.where(down, epoch + lives.seconds, np.nan)
        doubts = {_STILL_UP: is_up, _DOWN_AT_ONCE: lives.seconds == 0}
        if self.forces.bodies:
            is_eccentric = elements_from_state(decay.oblateness.mu, states).e > _VERY_ECCENTRIC
            doubts[_SENSITIVE] = is_eccentric & down & (lives.seconds > JULIAN_YEAR)
        doubts |= decay.dynamics.assumptions(epoch, epoch + lives.seconds)
        exceeded = {_LIFETIME.column: np.where(is_up, _LIFETIME.in_column_unit(lives.seconds), np.nan)}
        return self.outcome(count, values, Statuses(lives.codes), doubts=doubts, exceeded=exceeded)

    def details(self) -> dict[str, Detail]:
        decay, epoch = self._decay(), self.orbit.epoch
        times, states = decay.history(self.forces.state_of(self.orbit), epoch, self.max_duration)
        orbit = elements_from_state(decay.oblateness.mu, self.orbit.axes.onto(epoch + times, states))
        a = semi_major_axis(decay.oblateness.mu, states)
        apsides = {
            "periapsis_altitude_km": orbit.periapsis,
            "apoapsis_altitude_km": np.where(a > 0, a * (1 + orbit.e), np.nan),
        }
        columns = {name: radius - decay.dynamics.physics.surface for name, radius in apsides.items()}
        plots = [Plot("Mean altitude (km)", list(apsides))]
        return {"decay": curves({"time_d": times / DAY, **columns, "e": orbit.e, "i_deg": np.degrees(orbit.i)}, plots)}

    def nominal_details(self) -> dict[str, Detail]:
        return {"nominal_decay": self.details()["decay"]}
