"""The `coast` model: an orbit propagated for a time under any forces."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ...core import status
from ...core.bodies import SUN
from ...core.conics.elements import elements_from_state
from ...core.dynamics.propagation import propagate, time_impacts
from ...core.dynamics.setting import Dynamics
from ...core.frames.named import Fixed, geodetic, surface_frame
from ...core.jit.lanes import Real
from ..details import Detail
from ..model import EndState, Outcome
from ..schema import units
from ..schema.measures import Measure
from ..schema.orbits import AnyOrbit
from ..schema.outputs import Output
from ..schema.sections import Ignored
from ..statuses import Statuses
from .common.elements import semi_major_axis, without_full_turn
from .common.propagated import Propagated, flight_doubts
from .common.trajectories import IMPACT_OUTPUTS, STATE_OUTPUTS, flown_path, state_values, trajectory_table

_AROUND = ("raan", "argp", "true_anomaly")
_ELEMENTS = [
    Output("a", units.LENGTH, headline=True, optional=True),  # a parabola has none
    Output("e", units.NUMBER, headline=True),
    Output("i", units.ANGLE, headline=True),
    *(Output(name, units.ANGLE, wraps_from=0.0) for name in _AROUND),
    Output("lowest_altitude", units.LENGTH),
]
_PLACE = [
    Output("latitude", units.ANGLE),
    Output("longitude", units.ANGLE, wraps_from=-180.0),
    Output("height", units.LENGTH),
]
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
        place, mass = _PLACE * self._has_surface, [_MASS] * bool(self.forces.thrust)
        return STATE_OUTPUTS + _ELEMENTS + place + mass + IMPACT_OUTPUTS

    @property
    def _has_surface(self) -> bool:
        center = self.orbit.center
        return center != SUN and center.rotation is not None and center.radius > 0

    def end_state(self) -> EndState:
        return EndState(STATE_OUTPUTS, at_fixed_time=True)

    def seconds_per_case(self) -> float:
        return 1e-6 + self.flight_seconds(self.orbit, self.duration)

    def _dynamics(self) -> Dynamics:
        dynamics = self.forces.dynamics(self.orbit.center, self.sky())
        return dynamics.ruled(escape_radius=self.escape_radius) if self.escape_radius else dynamics

    def evaluate(self, count: int) -> Outcome:
        dynamics, epoch = self._dynamics(), self.orbit.epoch
        start = np.broadcast_to(self.forces.state_of(self.orbit), (count, 6))
        end = time_impacts(dynamics, start, epoch, propagate(dynamics, start, epoch, self.duration))
        dates = epoch + self.duration
        mu, in_frame = dynamics.physics.mu, self.orbit.axes.onto(dates, end.states)
        orbit = elements_from_state(mu, in_frame)
        impact = np.where(end.codes == status.IMPACT, end.elapsed, np.nan)
        values = state_values(end.states) | orbit._asdict() | {"a": semi_major_axis(mu, in_frame), "mass": end.mass}
        values |= {name: without_full_turn(getattr(orbit, name)) for name in _AROUND}
        values |= {"lowest_altitude": end.lowest - dynamics.physics.surface}
        values |= {"impact": epoch + impact, "impact_time": impact}
        if self._has_surface:
            center, axes = self.orbit.center, self.orbit.axes
            fixed = (axes if isinstance(axes, Fixed) else surface_frame(center)).onto(dates, end.states)
            values["latitude"], values["longitude"], values["height"] = geodetic(center, fixed[:, :3])
        doubts = flight_doubts(self.forces, dynamics, start, epoch, dates)
        doubts |= {text: np.broadcast_to(cases, count) for text, cases in self.orbit.axes.assumptions(dates).items()}
        return self.outcome(count, values, Statuses(end.codes), doubts=doubts)

    def details(self) -> dict[str, Detail]:
        dynamics = self._dynamics()
        path = flown_path(
            self.orbit.name or "coast", dynamics, self.forces.state_of(self.orbit), self.orbit.epoch, self.duration
        )
        return {"trajectory": trajectory_table([path], with_mass=self.forces.mass is not None)}
