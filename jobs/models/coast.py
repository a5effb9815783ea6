"""The `coast` model: an orbit propagated for a time under any forces."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ...core import status
from ...core.conics.elements import elements_from_state
from ...core.dynamics.propagation import propagate, time_impacts
from ...core.dynamics.setting import Dynamics
from ...core.jit.lanes import Real
from ...core.sky import frames
from ...core.sky.bodies import EARTH
from ...core.sky.earth import geodetic
from ..details import Detail
from ..model import EndState, Outcome
from ..schema import units
from ..schema.measures import Measure
from ..schema.orbits import AnyOrbit
from ..schema.outputs import Output
from ..schema.sections import Ignored
from ..statuses import Statuses
from .common.propagated import Propagated
from .common.trajectories import IMPACT_OUTPUTS, STATE_OUTPUTS, flown_path, state_values, trajectory_table

_ELEMENTS = [
    Output("a", units.LENGTH, headline=True, optional=True),  # a parabola has none
    Output("e", units.NUMBER, headline=True),
    Output("i", units.ANGLE, headline=True),
    *(Output(name, units.ANGLE) for name in ("raan", "argp", "true_anomaly")),
    Output("lowest_altitude", units.LENGTH),
]
_PLACE = [Output("latitude", units.ANGLE), Output("longitude", units.ANGLE), Output("height", units.LENGTH)]
_MASS = Output("mass", units.MASS, headline=True, better="more")


class Coast(Propagated):
    orbit: AnyOrbit
    duration: Annotated[Real, Measure(units.SECONDS)]
    escape_radius: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] | None = None

    def check(self) -> None:
        self.check_forces(self.orbit.center, self.orbit.epoch, self.orbit.epoch + self.duration, "duration")

    def ignored(self) -> Iterator[Ignored]:
        return self.ignored_in_flight(self.orbit.center)

    def outputs(self) -> list[Output]:
        place, mass = _PLACE * (self.orbit.center == EARTH), [_MASS] * bool(self.forces.thrust)
        return STATE_OUTPUTS + _ELEMENTS + place + mass + IMPACT_OUTPUTS

    def end_state(self) -> EndState:
        return EndState(STATE_OUTPUTS, at_fixed_time=True)

    def seconds_per_case(self) -> float:
        return 1e-6 + self.flight_seconds(self.orbit, self.duration)

    def _dynamics(self) -> Dynamics:
        dynamics = self.forces.dynamics(self.orbit.center, self.sky())
        return dynamics.ruled(escape_radius=self.escape_radius) if self.escape_radius else dynamics

    def evaluate(self, count: int) -> Outcome:
        dynamics, epoch = self._dynamics(), self.orbit.epoch
        start = np.broadcast_to(self.orbit.state(dynamics.physics.mu), (count, 6))
        end = time_impacts(dynamics, start, epoch, propagate(dynamics, start, epoch, self.duration))
        orbit = elements_from_state(
            dynamics.physics.mu, frames.icrf_to_ecliptic(end.states) if self.orbit.is_ecliptic else end.states
        )
        impact = np.where(end.codes == status.IMPACT, end.elapsed, np.nan)
        values = state_values(end.states) | orbit._asdict() | {"a": orbit.a, "mass": end.mass}
        values |= {"lowest_altitude": end.lowest - dynamics.physics.surface}
        values |= {"impact": epoch + impact, "impact_time": impact}
        if self.orbit.center == EARTH:
            values["latitude"], values["longitude"], values["height"] = geodetic(
                epoch + self.duration, end.states[:, :3]
            )
        return self.outcome(count, values, Statuses(end.codes))

    def details(self) -> dict[str, Detail]:
        dynamics = self._dynamics()
        path = flown_path("coast", dynamics, self.orbit.state(dynamics.physics.mu), self.orbit.epoch, self.duration)
        return {"trajectory": trajectory_table([path], with_mass=self.forces.mass is not None)}
