"""The `flyby-tour` model: from one body to another by way of flybys."""

import math
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import model_validator

from ...core.conics.kepler import coast_states
from ...core.dynamics.propagation import propagate
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky.bodies import SUN, Body
from ...core.tours import gtop_constants
from ...core.tours.gtop import gtop_body, gtop_states
from ...core.tours.legs import Tour, solve_tour
from ..model import Goal, Model, Outcome
from ..schema import units
from ..schema.limits import Output
from ..schema.measures import Angle, Distance, Epoch, FlightTime, Measure
from ..schema.orbits import Endpoint, Orbit
from ..schema.sections import Section, choose, inside, one_of, read_by
from ..statuses import Statuses
from .common.endpoints import end_name
from .common.propagated import Propagated, require_within
from .common.trajectories import Burn, Path, burn_table, trajectory_table

Share = Annotated[Real, Measure(units.NUMBER, least=0, most=1)]
Excess = Annotated[Real, Measure(units.SPEED, least=0)]

_SAFE_RADII = 1.05
_DEEP_SPACE_KEYS = ("vinf", "launch_u", "launch_v", "burn_shares", "flyby_radii", "flyby_angles")


class Capture(Section):
    periapsis_radius: Distance
    e: Share


def _read_arrival(raw: Any) -> Capture | str:
    return Capture.read(raw) if isinstance(raw, dict) else choose(raw, {"flyby": "flyby", "rendezvous": "rendezvous"})


class FlybyTour(Propagated):
    sequence: list[Endpoint]
    depart: Epoch
    flight_times: list[FlightTime]
    form: Annotated[str, one_of("mga", "mga-1dsm")] = "mga"
    planets: Annotated[str, one_of("de440", "gtop")] = "de440"
    free_vinf: Excess = 0.0
    arrival: Annotated[Any, read_by(_read_arrival)] = "rendezvous"
    min_flyby_radii: list[Distance] | None = None
    penalties: list[Annotated[float, Measure(units.SPEED_PER_LENGTH, least=0)]] | None = None
    vinf: Excess | None = None
    launch_u: Share | None = None
    launch_v: Share | None = None
    burn_shares: list[Share] | None = None
    flyby_radii: list[Annotated[Real, Measure(units.NUMBER, least=1)]] | None = None
    flyby_angles: list[Angle] | None = None
    _searching: bool = False

    @model_validator(mode="before")
    @classmethod
    def _free_the_steering(cls, raw: Any) -> Any:
        if (
            not isinstance(raw, dict)
            or str(raw.get("form")).lower() != "mga-1dsm"
            or not isinstance(raw.get("sequence"), list)
        ):
            return raw
        legs, whole = len(raw["sequence"]) - 1, {"min": 0, "max": 1}
        usual = {"vinf": {"min": "0 km/s", "max": "6 km/s"}, "launch_u": whole, "launch_v": whole}
        usual |= {
            "burn_shares": [{"min": 0.01, "max": 0.9}] * legs,
            "flyby_radii": [{"min": _SAFE_RADII, "max": 10}] * (legs - 1),
        }
        return usual | {"flyby_angles": [{"min": "-180 deg", "max": "180 deg"}] * (legs - 1)} | raw

    def check(self) -> None:
        legs, deep = len(self.sequence) - 1, self.form == "mga-1dsm"
        if not 1 <= legs <= 20:
            raise InputError("must list 2 to 21 bodies, from the origin to the target.", "sequence")
        if self.forces.perturb:
            raise InputError("may set only mu here, since the legs are conics. Remove the rest.", "forces")
        for key in (*_DEEP_SPACE_KEYS, "min_flyby_radii", "penalties"):
            if getattr(self, key) is not None and deep != (key in _DEEP_SPACE_KEYS):
                raise InputError(f'is not for the form "{self.form}". Remove it, or change form.', key)
        for key in ("flight_times", "burn_shares", "flyby_radii", "flyby_angles", "min_flyby_radii", "penalties"):
            wanted, what = (legs, "leg") if key in ("flight_times", "burn_shares") else (legs - 1, "flyby")
            if getattr(self, key) is not None and len(getattr(self, key)) != wanted:
                raise InputError(f"has {len(getattr(self, key))} values. Give {wanted}, one for each {what}.", key)
        for index, end in enumerate(self.sequence):
            with inside(f"sequence.{index}"):
                self._check_stop(end, 0 < index < legs or (index == legs and isinstance(self.arrival, Capture)))

    def _check_stop(self, end: Body | Orbit, needs_mass: bool) -> None:
        if needs_mass and (isinstance(end, Orbit) or math.isnan(end.radius)):
            raise InputError("must be a planet, for a flyby or a capture. Name one.")
        if (end.center if isinstance(end, Orbit) else SUN) != SUN or end == SUN:
            raise InputError("must go round the Sun. Name a planet, or give an orbit about the Sun.")
        if isinstance(end, Body) and self.planets == "gtop" and end.name not in gtop_constants.ELEMENTS:
            raise InputError(f"is not in the GTOP ephemeris. Choose from: {', '.join(gtop_constants.ELEMENTS)}.")
        if isinstance(end, Body) and self.planets == "de440":
            require_within(self.sky().span(end, SUN), self.depart, self.depart + sum(self.flight_times), str(end), "")

    def outputs(self) -> list[Output]:
        flybys = range(1, len(self.sequence) - 1)
        speeds = [
            Output(name, units.SPEED, headline=True)
            for name in ("dv_total", "vinf_depart", "dv_on_the_way", "dv_arrive")
        ]
        speeds += [
            Output("vinf_arrive", units.SPEED),
            Output("penalty", units.SPEED),
            Output("flight_time", units.DAYS, headline=True),
        ]
        misses = (
            []
            if self._searching
            else [Output("miss_position", units.LENGTH, headline=True), Output("miss_velocity", units.SPEED)]
        )
        return speeds + [Output(f"flyby_{k}_radius", units.LENGTH) for k in flybys] + misses

    def seconds_per_case(self) -> float:
        each = (2e-7 if self.form == "mga" else 3e-7) + (3e-7 if self.planets == "de440" else 0.0)
        return len(self.sequence) * (each if self._searching else 1e-5)

    def goal(self) -> Goal:
        return Goal("dv_total", noun="tour", evaluations=None if self.form == "mga" else 2_000_000 * len(self.sequence))

    def searches(self) -> list[Model]:
        return [self.with_private(_searching=True)]

    @property
    def _mu(self) -> float:
        return self.forces.mu or (gtop_constants.MU_SUN if self.planets == "gtop" else SUN.mu)

    def _bodies(self) -> list[Body]:
        bodies = [end if isinstance(end, Body) else Body("", 0) for end in self.sequence]
        return list(map(gtop_body, bodies)) if self.planets == "gtop" else bodies

    def _states(self, end: Body | Orbit, dates: np.ndarray) -> np.ndarray:
        if isinstance(end, Orbit):
            start = end.state(self._mu)
            return coast_states(self._mu, start[..., :3], start[..., 3:], dates - end.epoch)
        return gtop_states(end, dates) if self.planets == "gtop" else self.sky().states(end, SUN, dates)

    def _solve(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Tour]:
        """The date at each body, its state then, how long each leg coasts before its arc, and the tour."""
        steps = np.empty((len(self.sequence), count))
        for row, value in zip(steps, (self.depart, *self.flight_times), strict=True):
            row[:] = value
        dates, bodies, steering = np.cumsum(steps, axis=0), self._bodies(), None
        planets = np.array([self._states(end, when) for end, when in zip(self.sequence, dates, strict=True)])
        if self.burn_shares is not None:
            steering = np.zeros((len(steps) - 1, count, 4))
            flybys = zip(self.flyby_radii or [], self.flyby_angles or [], bodies[1:], strict=False)
            starts = [
                (self.vinf, self.launch_u, self.launch_v),
                *((radii * body.radius, angle) for radii, angle, body in flybys),
            ]
            for leg, (share, start) in enumerate(zip(self.burn_shares, starts, strict=True)):
                for column, value in enumerate((share, *start)):
                    steering[leg, :, column] = value
        tour = solve_tour(self._mu, planets, np.array([body.mu for body in bodies]), steps[1:], steering)
        return dates, planets, steps[1:] * (0.0 if steering is None else steering[..., 0]), tour

    def _arrival_burn(self, vinf: np.ndarray) -> np.ndarray:
        if not isinstance(self.arrival, Capture):
            return vinf * (self.arrival == "rendezvous")
        depth = self._bodies()[-1].mu / self.arrival.periapsis_radius
        return np.abs(np.sqrt(vinf**2 + 2.0 * depth) - np.sqrt(depth * (1.0 + self.arrival.e)))

    def evaluate(self, count: int) -> Outcome:
        dates, planets, coasts, tour = self._solve(count)
        leaving, arriving = tour.leaving[0] - planets[0, :, 3:], tour.arriving[-1] - planets[-1, :, 3:]
        launch, vinf = (np.sqrt(np.einsum("cx,cx->c", each, each)) for each in (leaving, arriving))
        on_the_way, arrive, penalty, margins = tour.burn.sum(axis=0), self._arrival_burn(vinf), np.zeros(count), None
        if self.form == "mga" and len(tour.burn) > 1:
            safe = self.min_flyby_radii or [_SAFE_RADII * body.radius for body in self._bodies()[1:-1]]
            if self.penalties is None:
                margins = np.column_stack(
                    [np.minimum(rp / least, 100.0) - 1.0 for rp, least in zip(tour.periapsis[1:], safe, strict=True)]
                )
            for rate, rp, least in zip(self.penalties or [], tour.periapsis[1:], safe, strict=False):
                penalty += rate * np.maximum(least - rp, 0.0)
        total = np.maximum(launch - self.free_vinf, 0.0) + on_the_way + arrive + penalty
        values = [
            total,
            launch,
            on_the_way,
            arrive,
            vinf,
            penalty,
            (dates[-1] - dates[0]) / 86400.0,
            *tour.periapsis[1:],
        ]
        if not self._searching:
            values += self._misses(dates, planets, coasts, tour)
        return Outcome(
            dict(zip((output.column for output in self.outputs()), values, strict=True)),
            Statuses(tour.codes),
            None,
            margins,
        )

    def _misses(self, dates: np.ndarray, planets: np.ndarray, coasts: np.ndarray, tour: Tour) -> list[np.ndarray]:
        """The worst that any leg misses its body by, when the integrator flies it with its burn."""
        dynamics = (
            self.forces.model_copy(update={"mu": self._mu}).dynamics(SUN, self.sky()).ruled(tolerance=1e-15, floor=0.0)
        )
        starts = np.concatenate([planets[:-1, :, :3], tour.leaving], axis=-1).reshape(-1, 6)
        before = coast_states(self._mu, starts[:, :3], starts[:, 3:], coasts.ravel())
        flown = propagate(dynamics, starts, 0.0, coasts.ravel()).states
        flown[:, 3:] += tour.arc.reshape(-1, 6)[:, 3:] - before[:, 3:]
        ends = propagate(dynamics, flown, 0.0, (np.diff(dates, axis=0) - coasts).ravel()).states.reshape(
            *coasts.shape, 6
        )
        return [
            np.linalg.norm(miss, axis=-1).max(axis=0)
            for miss in (ends[..., :3] - planets[1:, :, :3], ends[..., 3:] - tour.arriving)
        ]

    def details(self) -> dict[str, pa.Table]:
        dates, planets, coasts, tour = self._solve(1)
        names, paths, burns = [end_name(end, "Target") for end in self.sequence], [], []
        for leg, (start, stop, wait) in enumerate(zip(dates[:-1, 0], dates[1:, 0], coasts[:, 0], strict=True)):
            label = f"{leg + 1}: {names[leg]} to {names[leg + 1]}"
            first = np.append(planets[leg, 0, :3], tour.leaving[leg, 0])
            for state, begin, end in ((first, start, start + wait), (tour.arc[leg, 0], start + wait, stop)):
                if end > begin:
                    times = np.linspace(0.0, end - begin, 200)
                    paths.append(Path(label, SUN, begin + times, coast_states(self._mu, state[:3], state[3:], times)))
            if leg == 0:
                burns.append(
                    Burn(f"leave {names[0]}", SUN, start, planets[0, 0], tour.leaving[0, 0] - planets[0, 0, 3:])
                )
            if self.form == "mga-1dsm":
                before = coast_states(self._mu, first[:3], first[3:], wait)
                burns.append(Burn(f"leg {leg + 1}", SUN, start + wait, before, tour.arc[leg, 0, 3:] - before[3:]))
            elif leg:
                burns.append(Burn(f"{names[leg]} flyby", SUN, start, first, np.full(3, np.nan), tour.burn[leg, 0]))
        last, change = np.append(planets[-1, 0, :3], tour.arriving[-1, 0]), planets[-1, 0, 3:] - tour.arriving[-1, 0]
        if self.arrival != "flyby":
            vector = change if self.arrival == "rendezvous" else np.full(3, np.nan)
            burns.append(
                Burn(
                    f"reach {names[-1]}",
                    SUN,
                    dates[-1, 0],
                    last,
                    vector,
                    float(self._arrival_burn(np.linalg.norm([change], axis=1))[0]),
                )
            )
        return {"burns": burn_table(burns), "trajectory": trajectory_table(paths)}
