"""The `flyby-tour` model: from one body to another by way of flybys."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from ...core.bodies import SUN, Body
from ...core.conics.hyperbolas import periapsis_burn
from ...core.conics.kepler import coast_states
from ...core.dynamics.propagation import propagate
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.tours import gtop_constants
from ...core.tours.gtop import gtop_body, gtop_states
from ...core.tours.legs import Tour, solve_tour
from ..details import Detail
from ..model import Model, Outcome
from ..optimizable import Goal, Optimizable
from ..schema import units
from ..schema.measures import Angle, Distance, Epoch, FlightTime, Measure
from ..schema.orbits import Endpoint, Orbit, endpoint_name
from ..schema.outputs import Output
from ..schema.sections import Ignored, Section, choose, inside, one_of, read_by
from ..statuses import Statuses
from .common.endpoints import require_apart
from .common.propagated import Propagated, require_within
from .common.trajectories import MISS_OUTPUTS, Burn, Path, burn_table, known_path, trajectory_table

Share = Annotated[Real, Measure(units.NUMBER, least=0, most=1)]
Excess = Annotated[Real, Measure(units.SPEED, least=0)]

_OUTPUTS = [
    *(
        Output(name, units.SPEED, headline=True, better="less")
        for name in ("dv_total", "vinf_depart", "dv_on_the_way", "dv_arrive")
    ),
    *(Output(name, units.SPEED, better="less") for name in ("vinf_arrive", "penalty")),
    Output("flight_time", units.DAYS, headline=True),
]
_NO_BODY = Body("", 0)  # in the place of an orbit
_SAFE_RADII = 1.05
_FAR_ENOUGH = 100.0  # times the least radius: a flyby that hardly turns has a periapsis of no use to a solver
_DEEP_SPACE_KEYS = ("vinf", "launch_u", "launch_v", "burn_shares", "flyby_radii", "flyby_angles")


class Capture(Section):
    periapsis_radius: Distance
    e: Share


def _read_arrival(raw: Any) -> Capture | str:
    return Capture.read(raw) if isinstance(raw, dict) else choose(raw, {"flyby": "flyby", "rendezvous": "rendezvous"})


class FlybyTour(Optimizable, Propagated):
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
                if index and isinstance(end, Body) and isinstance(before := self.sequence[index - 1], Body):
                    require_apart(before, end)

    def _check_stop(self, end: Body | Orbit, needs_mass: bool) -> None:
        if needs_mass and (isinstance(end, Orbit) or math.isnan(end.radius)):
            raise InputError("must be a planet, for a flyby or a capture. Name one.")
        if (end.center if isinstance(end, Orbit) else SUN) != SUN or end == SUN:
            raise InputError("must go round the Sun. Name a planet, or give an orbit about the Sun.")
        if isinstance(end, Body) and self.planets == "gtop" and end.name not in gtop_constants.ELEMENTS:
            raise InputError(f"is not in the GTOP ephemeris. Choose from: {', '.join(gtop_constants.ELEMENTS)}.")
        if isinstance(end, Body) and self.planets == "de440":
            require_within(self.sky().span(end, SUN), self.depart, self.depart + sum(self.flight_times), str(end), "")

    def ignored(self) -> Iterator[Ignored]:
        for key in ("tolerance", "radius"):
            yield Ignored(f"forces.{key}", "the legs are conics")
        if self.planets == "gtop":
            yield Ignored("ephemeris", 'the planets are "gtop"')

    def warnings(self, varied: set[str]) -> list[str]:
        return super().warnings(varied) + [
            f"model.min_flyby_radii.{k} is inside {body}, so its radius of {body.radius:g} km is the limit. "
            "It is measured from the centre: add the radius to an altitude."
            for k, (least, body) in enumerate(zip(self.min_flyby_radii or [], self._bodies()[1:], strict=False))
            if least < body.radius
        ]

    def outputs(self) -> list[Output]:
        outputs = _OUTPUTS + [Output(name, units.LENGTH, optional=True) for name in self._flyby_names()]
        return outputs if self._searching else outputs + [each._replace(optional=True) for each in MISS_OUTPUTS]

    def _flyby_names(self) -> list[str]:
        return [f"flyby_{k}_radius" for k in range(1, len(self.sequence) - 1)]

    @property
    def _may_pass_inside(self) -> bool:
        """The GTOP benchmarks put a price on any flyby, however low."""
        return self.planets == "gtop" and self.penalties is not None

    def constraints(self) -> list[str]:
        flybys = self._flyby_names() if self.form == "mga" and not self._may_pass_inside else []
        return flybys + ["capture_radius"] * isinstance(self.arrival, Capture)

    @property
    def knows_its_cost(self) -> bool:
        return True

    def seconds_per_case(self) -> float:
        each = (2e-7 if self.form == "mga" else 3e-7) + (3e-7 if self.planets == "de440" else 0.0)
        return len(self.sequence) * (each if self._searching else 1e-5)

    def goal(self) -> Goal:
        if self.form == "mga":
            return Goal("dv_total", noun="tour")
        method = "de" if self.has_first_methods else "restarts"
        return Goal("dv_total", noun="tour", method=method, evaluations=2_000_000 * len(self.sequence))

    def searches(self) -> list[Model]:
        return [self.with_private(_searching=True)]

    @property
    def _mu(self) -> float:
        return self.forces.mu or (gtop_constants.MU_SUN if self.planets == "gtop" else SUN.mu)

    def _bodies(self) -> list[Body]:
        bodies = [end if isinstance(end, Body) else _NO_BODY for end in self.sequence]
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
        return np.abs(periapsis_burn(self._bodies()[-1].mu, self.arrival.periapsis_radius, self.arrival.e, vinf**2))

    def evaluate(self, count: int) -> Outcome:
        dates, planets, coasts, tour = self._solve(count)
        leaving, arriving = tour.leaving[0] - planets[0, :, 3:], tour.arriving[-1] - planets[-1, :, 3:]
        launch, vinf = (np.sqrt(np.einsum("cx,cx->c", each, each)) for each in (leaving, arriving))
        on_the_way, arrive, penalty = tour.burn.sum(axis=0), self._arrival_burn(vinf), np.zeros(count)
        bodies, radii = self._bodies(), dict(zip(self._flyby_names(), tour.periapsis[1:], strict=True))
        margins, doubts = {}, {}
        for k, (name, radius) in enumerate(radii.items() if self.form == "mga" else ()):
            body = bodies[k + 1]
            least = self.min_flyby_radii[k] if self.min_flyby_radii else _SAFE_RADII * body.radius
            if self.penalties is not None:
                penalty += self.penalties[k] * np.maximum(least - radius, 0.0)
            if not self._may_pass_inside:
                floor = np.maximum(least, body.radius) if self.penalties is None else body.radius
                margins[name] = np.minimum(radius / floor, _FAR_ENOUGH) - 1.0
            elif not self._searching:
                doubts[f"flyby {k + 1} passes inside {body}, which a GTOP benchmark only penalises"] = (
                    radius < body.radius
                )
        if isinstance(self.arrival, Capture):
            margins["capture_radius"] = self.arrival.periapsis_radius / bodies[-1].radius - 1.0
        values = {
            "dv_total": np.maximum(launch - self.free_vinf, 0.0) + on_the_way + arrive + penalty,
            "vinf_depart": launch,
            "dv_on_the_way": on_the_way,
            "dv_arrive": arrive,
            "vinf_arrive": vinf,
            "penalty": penalty,
            "flight_time": dates[-1] - dates[0],
        }
        misses = {} if self._searching else self._misses(dates, planets, coasts, tour)
        return self.outcome(count, values | radii | misses, Statuses(tour.codes), margins, doubts=doubts)

    def _misses(self, dates: np.ndarray, planets: np.ndarray, coasts: np.ndarray, tour: Tour) -> dict[str, np.ndarray]:
        """The worst that any leg misses its body by, when the integrator flies it with its burn."""
        dynamics = self.forces.with_values({"mu": self._mu}).dynamics(SUN, self.sky()).ruled(tolerance=1e-15, floor=0.0)
        starts = np.concatenate([planets[:-1, :, :3], tour.leaving], axis=-1).reshape(-1, 6)
        before = coast_states(self._mu, starts[:, :3], starts[:, 3:], coasts.ravel())
        flown = propagate(dynamics, starts, 0.0, coasts.ravel()).states
        flown[:, 3:] += tour.arc.reshape(-1, 6)[:, 3:] - before[:, 3:]
        ends = propagate(dynamics, flown, 0.0, (np.diff(dates, axis=0) - coasts).ravel()).states.reshape(
            *coasts.shape, 6
        )
        misses = {"miss_position": ends[..., :3] - planets[1:, :, :3], "miss_velocity": ends[..., 3:] - tour.arriving}
        return {name: np.linalg.norm(miss, axis=-1).max(axis=0) for name, miss in misses.items()}

    def _conic(self, label: str, state: np.ndarray, begin: float, end: float) -> Path:
        return known_path(label, SUN, begin, end - begin, lambda t: coast_states(self._mu, state[:3], state[3:], t))

    def details(self) -> dict[str, Detail]:
        dates, planets, coasts, tour = self._solve(1)
        names, paths, burns = [endpoint_name(end, "Target") for end in self.sequence], [], []
        for leg, (start, stop, wait) in enumerate(zip(dates[:-1, 0], dates[1:, 0], coasts[:, 0], strict=True)):
            label = f"{leg + 1}: {names[leg]} to {names[leg + 1]}"
            first = np.append(planets[leg, 0, :3], tour.leaving[leg, 0])
            for state, begin, end in ((first, start, start + wait), (tour.arc[leg, 0], start + wait, stop)):
                if end > begin:
                    paths.append(self._conic(label, state, begin, end))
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
        return {"burns": burn_table(burns), "trajectory": trajectory_table(paths, with_mass=False)}
