"""The `coast` model: an orbit flown for a time under any forces."""

from typing import Annotated

import numpy as np
import pyarrow as pa

from ...core.conics.elements import elements_from_state
from ...core.dynamics.propagation import propagate, sample_path
from ...core.dynamics.setting import Dynamics
from ...core.jit.lanes import Real
from ...core.sky import frames
from ...core.sky.bodies import EARTH
from ...core.sky.earth import geodetic
from ..model import Outcome
from ..schema import units
from ..schema.limits import Output
from ..schema.measures import Measure
from ..schema.orbits import Orbit
from ..statuses import Statuses
from .common.propagated import Propagated
from .common.trajectories import STATE_COLUMNS, STATE_OUTPUTS, Path, sample_times, trajectory_table

_ELEMENTS = [
    Output("a", units.LENGTH, headline=True),
    Output("e", units.NUMBER, headline=True),
    Output("i", units.ANGLE, headline=True),
    *(Output(name, units.ANGLE) for name in ("raan", "argp", "true_anomaly")),
    Output("lowest_altitude", units.LENGTH),
]
_PLACE = [Output("latitude", units.ANGLE), Output("longitude", units.ANGLE), Output("height", units.LENGTH)]


class Coast(Propagated):
    orbit: Orbit
    duration: Annotated[Real, Measure(units.SECONDS)]
    escape_radius: Annotated[float, Measure(units.LENGTH, above=0, batched=False)] | None = None

    def check(self) -> None:
        self.check_forces(self.orbit.center, self.orbit.epoch, self.orbit.epoch + self.duration, "duration")

    def outputs(self) -> list[Output]:
        mass = [Output("mass", units.MASS, headline=True)] * bool(self.forces.thrust)
        return STATE_OUTPUTS + _ELEMENTS + _PLACE * (self.orbit.center == EARTH) + mass

    def seconds_per_case(self) -> float:
        return 1e-6 + self.flight_seconds(self.orbit, self.duration)

    def _dynamics(self) -> Dynamics:
        dynamics = self.forces.dynamics(self.orbit.center, self.sky())
        return dynamics.ruled(escape_radius=self.escape_radius) if self.escape_radius else dynamics

    def evaluate(self, count: int) -> Outcome:
        dynamics = self._dynamics()
        start = np.broadcast_to(self.orbit.state(dynamics.physics.mu), (count, 6))
        end = propagate(dynamics, start, self.orbit.epoch, self.duration)
        orbit = elements_from_state(
            dynamics.physics.mu, frames.icrf_to_ecliptic(end.states) if self.orbit.is_ecliptic else end.states
        )
        values = [orbit.a, orbit.e, *np.degrees(orbit[2:]), end.lowest - dynamics.physics.surface]
        if self.orbit.center == EARTH:
            latitude, longitude, height = geodetic(self.orbit.epoch + self.duration, end.states[:, :3])
            values += [np.degrees(latitude), np.degrees(longitude), height]
        names = [output.column for output in self.outputs()[len(STATE_COLUMNS) :]]
        columns = dict(zip(STATE_COLUMNS + names, [*end.states.T, *values, end.mass], strict=False))
        return Outcome(columns, Statuses(end.codes))

    def details(self) -> dict[str, pa.Table]:
        dynamics = self._dynamics()
        start = self.orbit.state(dynamics.physics.mu)
        times = sample_times(dynamics.physics.mu, start, self.duration)
        path = sample_path(dynamics, start, self.orbit.epoch, times)[:, : 7 if self.forces.mass else 6]
        return {"trajectory": trajectory_table([Path("coast", self.orbit.center, self.orbit.epoch + times, path)])}
