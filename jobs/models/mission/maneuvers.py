"""The segments that spend propellant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np

from ....core import frames
from ....core.batches import any_nonzero, stacked
from ....core.bodies import STANDARD_GRAVITY, Body
from ....core.errors import InputError
from ....core.frames import rotating
from ....core.impulsive.burn_errors import with_errors
from ....core.impulsive.shooting import Problems, perturbed_lambert
from ....core.jit.lanes import Real
from ....core.lambert.arcs import BRANCHES
from ...schema import units
from ...schema.bodies import Center
from ...schema.forces import AXES, Isp
from ...schema.measures import Angle, Measure, Position, Speed, count, of_length
from ...schema.sections import Ignored, one_of
from ..common.trajectories import Burn
from .flight import Flight
from .segments import Placed
from .stop_conditions import Duration, Stop, Until, fly_to_stop

COMPONENTS = "vncrtxyz"
ERRORS = ("magnitude_error", "pointing_error", "fixed_error")
_LOCAL_AXES = {"vnc": frames.vnc_axes, "rtn": frames.rtn_axes}
_UNDOING_ITERATIONS = 150  # a fixed count, so that no case depends on the others of its batch
_LIGHTER_ARCS = 2  # drag and sunlight act on the mass after the burn, which the arc itself decides
_UNDOING_TOLERANCE = 1e-10  # km/s


def _as_state_change(dv: np.ndarray) -> np.ndarray:
    return np.pad(dv, ((0, 0), (3, 0)))


class Burning(Placed):
    isp: Isp | None = None
    magnitude_error: Annotated[Real, Measure(units.NUMBER, least=-1)] = 0.0
    pointing_error: Annotated[list[Angle], of_length(2)] = [0.0, 0.0]
    fixed_error: Annotated[list[Speed], of_length(3)] = [0.0, 0.0, 0.0]

    def central_body(self, home: Body, latest: Body) -> Body:
        """A burn keeps the centre of the segment before it, whose axes it is meant on."""
        return self.center or latest

    def as_flown(self, flight: Flight, dv: np.ndarray, with_fixed: bool = True) -> np.ndarray:
        """The burn with its errors of execution, of which a solver's trial knows nothing."""
        if flight.planning or not any_nonzero([self.magnitude_error, *self.pointing_error, *self.fixed_error]):
            return dv
        pointing, fixed = stacked(self.pointing_error), stacked(self.fixed_error) * with_fixed
        return with_errors(dv, flight.craft.state, self.magnitude_error, pointing, fixed)

    def mass_after(self, flight: Flight, size: np.ndarray) -> np.ndarray:
        mass = flight.craft.properties["mass"]
        return mass if self.isp is None else mass * np.exp(-flight.sense * size / (STANDARD_GRAVITY * self.isp))

    def kick(self, flight: Flight, name: str, dv: np.ndarray) -> None:
        dv = self.as_flown(flight, dv)
        craft, size = flight.craft, np.linalg.norm(dv, axis=1)
        state, mass = craft.state + flight.sense * _as_state_change(dv), self.mass_after(flight, size)
        if flight.log:
            flight.log.burns.append(
                Burn(name, craft.center, craft.date[0], (craft.state if flight.sense > 0 else state)[0], dv[0])
            )
        flight.craft = replace(craft, state=state).having(mass=mass)
        flight.spend(name, size)
        flight.fail((mass < craft.properties["dry_mass"]) & (not flight.planning), f"out_of_propellant in {name}")


class Maneuver(Burning):
    """The components on VNC, RTN and ICRF axes add up. N is the same in the first two."""

    v: Speed = 0.0
    n: Speed = 0.0
    c: Speed = 0.0
    r: Speed = 0.0
    t: Speed = 0.0
    x: Speed = 0.0
    y: Speed = 0.0
    z: Speed = 0.0
    thrust: Annotated[Real, Measure(units.FORCE, above=0)] | None = None
    steering: Annotated[str, one_of(*AXES)] = "vnc"
    until: Until | None = None

    def check_combination(self) -> None:
        if self.thrust is not None and self.isp is None:
            raise InputError("is missing, and a finite burn needs it. Add it.", "isp")
        if self.thrust is None and self.model_fields_set & {"until", "steering"}:
            raise InputError("is missing, and until and steering are for a finite burn. Add it.", "thrust")

    @property
    def coasts(self) -> bool:
        return self.thrust is not None

    def ignored(self) -> Iterator[Ignored]:
        if self.until:
            yield Ignored("fixed_error", "the burn ends on `until`, not on a dv", "Vary its magnitude_error.")

    def _vector(self, state: np.ndarray) -> np.ndarray:
        dv = np.zeros((len(state), 3)) + stacked([self.x, self.y, self.z])
        for axes, parts in ((frames.vnc_axes, [self.v, self.n, self.c]), (frames.rtn_axes, [self.r, self.t, 0.0])):
            if any_nonzero(parts):
                dv += frames.out_of(axes(state), stacked(parts))
        return dv

    def run(self, flight: Flight, name: str) -> None:
        self.enter(flight)
        state = flight.craft.state
        dv = self._vector(state)
        if self.thrust is not None and self.until:
            # The dv gives only a direction, and the magnitude error scales the thrust.
            direction = np.where(dv.any(axis=1, keepdims=True), dv, state[:, 3:])
            flown = self.as_flown(
                flight, direction / np.linalg.norm(direction, axis=1, keepdims=True), with_fixed=False
            )
            return self._burn(flight, name, self.thrust * np.linalg.norm(flown, axis=1), flown)
        if self.thrust is not None:
            return self._burn(flight, name, self.thrust, self.as_flown(flight, dv))
        if flight.sense < 0:  # its axes are those of the state before it: find that by damped fixed-point iteration
            for _ in range(_UNDOING_ITERATIONS):
                dv = 0.5 * (dv + self._vector(state - _as_state_change(dv)))
            unsettled = np.linalg.norm(dv - self._vector(state - _as_state_change(dv)), axis=1) > _UNDOING_TOLERANCE
            flight.fail(unsettled, f"not_converged in {name}: no earlier state leads here by this burn")
        self.kick(flight, name, dv)

    def _burn(self, flight: Flight, name: str, thrust: Real, dv: np.ndarray) -> None:
        """Thrust along the dv, held on the steering axes, until it is delivered or a stop condition comes."""
        craft, size, exhaust = flight.craft, np.linalg.norm(dv, axis=1), STANDARD_GRAVITY * np.asarray(self.isp)
        along = dv / np.maximum(size, 1e-300)[:, None]
        held = frames.onto(_LOCAL_AXES[self.steering](craft.state), along) if self.steering in _LOCAL_AXES else along
        coasting, mass = flight.dynamics(self.forces), craft.properties["mass"]
        engine = {"thrust": np.asarray(thrust)[..., None] * held, "exhaust_speed": exhaust}
        dynamics = replace(coasting, physics=coasting.physics._replace(thrust_axes=AXES[self.steering]), **engine)
        if flight.planning:
            dynamics = replace(dynamics, dry_mass=0.0)
        lasts = np.abs(mass - self.mass_after(flight, size)) * exhaust / thrust
        stops = self.until or [Stop.model_construct(duration=lasts)]
        timed = any(stop.is_timed for stop in stops)
        fly_to_stop(flight, name, dynamics, stops, np.inf if timed else mass * exhaust / thrust)
        spent = exhaust * np.abs(np.log(mass / flight.craft.properties["mass"]))
        flight.spend(name, spent)
        if flight.log:
            flight.log.burns.append(Burn(name, craft.center, craft.date[0], craft.state[0], spent[0] * along[0]))


class Lambert(Burning):
    """A burn onto an arc that meets a craft, a body or a fixed point, and a second one that matches its velocity."""

    duration: Duration
    craft: str | None = None
    body: Center | None = None
    aim: Position = [0.0, 0.0, 0.0]
    revolutions: Annotated[int, count(0, 1000)] = 0
    branch: Annotated[str, one_of(*BRANCHES)] = "small_a"
    arrival_burn: bool = True

    def ignored(self) -> Iterator[Ignored]:
        if self.revolutions == 0:
            yield Ignored("branch", "without revolutions there is only one arc")
        if self.craft:
            yield Ignored("body", "`craft` is set")

    def _goal(self, flight: Flight, dates: np.ndarray) -> np.ndarray:
        aim, center = stacked(self.aim), flight.craft.center
        if self.craft is None and self.body in (None, center):
            return np.broadcast_to(np.concatenate([aim, 0.0 * aim], axis=-1), (len(flight), 6))
        if self.craft:
            return rotating.at_rest_beside(flight.other(self.craft, np.arange(len(flight)), dates, center), aim)
        return rotating.at_rest_beside(flight.world.sky.states(self.body or center, center, dates), aim)

    def run(self, flight: Flight, name: str) -> None:
        self.enter(flight)
        craft, times = flight.craft, np.full(len(flight), self.duration, float)
        goal = self._goal(flight, craft.date + times)
        family = [np.full(len(flight), each) for each in (self.revolutions, self.branch == "large_a")]
        normal, dynamics = np.cross(craft.state[:, :3], craft.state[:, 3:]), flight.dynamics(self.forces)
        problems = Problems(dynamics, craft.date, craft.state[:, :3], goal[:, :3], times, normal, *family)
        arc = perturbed_lambert(problems)
        feels_its_mass = self.isp is not None and any_nonzero([dynamics.drag, dynamics.radiation])
        for _ in range(_LIGHTER_ARCS * feels_its_mass):
            lighter = self.mass_after(flight, np.linalg.norm(arc.v1 - craft.state[:, 3:], axis=1))
            mass = np.where(arc.ok, lighter, dynamics.mass)
            arc = perturbed_lambert(replace(problems, dynamics=replace(dynamics, mass=mass)))
        flight.fail_by_codes(arc.codes, name)
        self.kick(flight, name, arc.v1 - craft.state[:, 3:])
        fly_to_stop(flight, name, flight.dynamics(self.forces), [Stop.model_construct(duration=times)])
        if self.arrival_burn:
            self.kick(flight, name, goal[:, 3:] - arc.v2)
