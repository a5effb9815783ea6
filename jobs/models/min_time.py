"""The `min-time` model: the fastest constant-thrust climb or descent from a circular orbit.

It is solved by indirect shooting on the costates. The equations are those of the orbit-raising problem in Bryson and
Ho, Applied Optimal Control (1975).
"""

import math
from abc import abstractmethod
from typing import Annotated, Any, NamedTuple

import numpy as np

from ...core.bodies import STANDARD_GRAVITY
from ...core.control import extremals
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ..details import Detail, Plot, curves
from ..model import Model, Outcome
from ..optimizable import Designed, DesignVariable, Goal, StoredDesign
from ..schema import units
from ..schema.bodies import Center
from ..schema.forces import Isp
from ..schema.measures import Distance, Mass, Measure
from ..schema.outputs import Output
from ..schema.sections import one_of
from ..statuses import Statuses

Positive = Annotated[Real, Measure(units.NUMBER, above=0)]

_SEARCH, _SHOOTING, _FLOWN = 5, 300, 1200
"""Steps in a canonical unit of time."""
_LONGEST = 300.0  # canonical units of time, or 48 of the first orbit's periods
_TOLERANCE = 1e-9  # of the miss, in canonical units
_MOST_MASS_RATIO = 50.0  # a transfer that needs more, by the rocket equation, is refused
_PROFILE_STEPS = 400
_MISS_PENALTY = 4.0  # the rough search adds this many times the latest arrival to the time, for a miss of 1
_MISSES = "the design, flown for its own time, does not end on the final orbit; `miss` says by how much"
_COSTATES = ("radial_speed", "transverse_speed", "radius")


class Canonical(NamedTuple):
    a: Real
    thrust: Real
    flow: Real


class MinTime(Designed):
    final_eccentricity: Annotated[Real, Measure(units.NUMBER, least=0, most=0.99)] = 0.0
    law: Annotated[str, one_of("minimum-principle", "bang-bang")] = "minimum-principle"
    _density: int = _FLOWN
    _steps_over: float = 1.0
    _whole_time: float = 1.0  # of which a stored design's time_share is a share, in the unit of final_time

    @classmethod
    def read(cls, raw: Any, context: Any = None) -> Any:
        physical = isinstance(raw.get("thrust"), str) or "center" in raw
        return super(MinTime, InUnits if physical else WithoutUnits).read(raw, context)

    @abstractmethod
    def canonical(self) -> Canonical: ...

    @property
    def _time_unit(self) -> Real:
        """The canonical unit of time, in the unit of final_time."""
        return 1.0

    def settle_design(self) -> None:
        """The count of steps is settled too, which makes the end a smooth function of every input."""
        latest, final_time = float(self._latest()), self.outputs()[0].column
        self._whole_time = latest * float(self._time_unit)
        if isinstance(self.design, StoredDesign) and final_time in self.design.best:
            self._whole_time = self.design.best[final_time] / self.design[-1]
        periapsis = float(self.canonical().a) * (1.0 - self.final_eccentricity)
        self._steps_over = min(latest, _LONGEST) / min(1.0, periapsis) ** 1.5

    def _latest(self) -> Real:
        a, thrust, flow = self.canonical()
        return extremals.latest_arrival(a, self.final_eccentricity, thrust, flow * self._stretch)

    @property
    def _stretch(self) -> float:
        """Bang-bang pushes fully on both axes, so its thrust and its mass flow are this many times the engine's."""
        return math.sqrt(2.0) if self.law == "bang-bang" else 1.0

    def check(self) -> None:
        a, thrust, flow = self.canonical()
        if a == 1.0 and self.final_eccentricity == 0:
            raise InputError("is the first orbit's own. Give another.", "final_radius")
        if self._latest() > _LONGEST:
            raise InputError(
                f"is so weak that the transfer may take over {_LONGEST / math.tau:.0f} orbits, the limit. Raise it.",
                "thrust",
            )
        if flow and thrust / flow * math.log(_MOST_MASS_RATIO) < abs(1.0 - a**-0.5):
            raise InputError("would burn the whole mass before the final orbit. Lower the mass flow, or aim nearer.")

    def goal(self) -> Goal:
        design = (
            DesignVariable("costate_azimuth", -math.pi, math.pi),
            DesignVariable("costate_elevation", -math.pi / 2, math.pi / 2),
            DesignVariable("time_share", 0.01, 1.0, may_cut_off=True),
        )
        return Goal(self.outputs()[0].name, design, _TOLERANCE, noun="transfer", polished=6, evaluations=120_000)

    def searches(self) -> list[Model]:
        return [self.with_private(_density=density) for density in (_SEARCH, _SHOOTING)]

    def seconds_per_case(self) -> float:
        return float(f"{6e-8 * self._density * self._steps_over:.1g}")

    def outputs(self) -> list[Output]:
        return [
            Output("final_time", headline=True, better="less"),
            Output("propellant_share", headline=True, better="less"),
            Output("miss", headline=True, better="less", residual=True),
            Output("sweep", units.ANGLE),
            *(Output(f"costate_{name}") for name in _COSTATES),
        ]

    def _extremals(self, count: int, kept: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        azimuth, elevation, share = self.design_rows(count)
        costates, (_, thrust, flow) = extremals.initial_costates(azimuth, elevation), self.canonical()
        time = share * (self._whole_time / self._time_unit if isinstance(self.design, StoredDesign) else self._latest())
        engine = np.full(count, thrust, float), np.full(count, flow * self._stretch, float)
        steps = math.ceil(self._density * self._steps_over / kept)
        return (
            costates,
            time,
            extremals.integrate_extremals(costates, time, *engine, self.law == "bang-bang", steps, kept),
        )

    def _hamiltonian_terms(self, states: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, thrust, flow = self.canonical()
        return extremals.hamiltonian_terms(states, time, thrust, flow * self._stretch, self.law == "bang-bang")

    def _values(self, time: np.ndarray, spent: np.ndarray) -> dict[str, Real]:
        return {"final_time": time * self._time_unit, "propellant_share": spent}

    def evaluate(self, count: int) -> Outcome:
        costates, time, path = self._extremals(count)
        end, (a, _, flow), searching = path[:, 0], self.canonical(), self._density == _SEARCH
        coast, push = self._hamiltonian_terms(end, time)
        residuals = extremals.arrival_errors(end, coast, a, self.final_eccentricity)
        miss, spent = np.linalg.norm(residuals, axis=1), flow * self._stretch * time
        values = self._values(time + searching * _MISS_PENALTY * self._latest() * miss, spent)
        values |= {f"costate_{name}": part / -(coast + push) for name, part in zip(_COSTATES, costates.T, strict=True)}
        statuses = Statuses.all_ok(count)
        statuses.fail(spent >= 1.0, "out_of_propellant")
        statuses.fail(~np.isfinite(miss), "not_converged")
        aimed = {} if searching else {"residuals": residuals, "doubts": {_MISSES: miss > 10.0 * _TOLERANCE}}
        return self.outcome(count, values | {"miss": miss, "sweep": end[:, 6]}, statuses, **aimed)

    def details(self) -> dict[str, Detail]:
        costates, time, path = self._extremals(1, _PROFILE_STEPS)
        states = np.vstack([[0.0, 1.0, 1.0, *costates[0], 0.0], path[0]])
        times = np.linspace(0.0, time[0], _PROFILE_STEPS + 1)
        rate = sum(self._hamiltonian_terms(states, times))
        scale = -1.0 / np.asarray(rate)[-1]
        steering = -np.sign(states[:, 3:5]) if self.law == "bang-bang" else -states[:, 3:5]
        columns = {
            "time": times,
            "radius": states[:, 2],
            "speed_radial": states[:, 0],
            "speed_transverse": states[:, 1],
        }
        columns |= {f"costate_{name}": scale * part for name, part in zip(_COSTATES, states[:, 3:6].T, strict=True)}
        columns |= {
            "thrust_angle_deg": np.degrees(np.unwrap(np.arctan2(*steering.T))),
            "hamiltonian": 1.0 + scale * rate,
        }
        columns["propellant_share"] = self.canonical().flow * self._stretch * times
        plots = [
            Plot("speed", ["speed_radial", "speed_transverse"]),
            Plot("costate", [f"costate_{n}" for n in _COSTATES]),
        ]
        return {"profile": curves(columns, plots)}


class WithoutUnits(MinTime):
    final_radius: Positive
    thrust: Positive
    mass_flow: Annotated[Real, Measure(units.NUMBER, least=0)] = 0.0

    def canonical(self) -> Canonical:
        return Canonical(self.final_radius, self.thrust, self.mass_flow)


class InUnits(MinTime):
    center: Center
    initial_radius: Distance
    final_radius: Distance
    thrust: Annotated[Real, Measure(units.FORCE, above=0)]
    mass: Mass
    isp: Isp | None = None

    @property
    def _time_unit(self) -> Real:
        return np.sqrt(self.initial_radius**3 / self.center.mu)

    def canonical(self) -> Canonical:
        push = self.thrust / self.mass * self._time_unit
        flow = 0.0 if self.isp is None else push / (STANDARD_GRAVITY * self.isp)
        return Canonical(self.final_radius / self.initial_radius, push * self._time_unit / self.initial_radius, flow)

    def warnings(self, varied: set[str]) -> list[str]:
        return [
            f"model.{key} is inside {self.center}, whose radius is {self.center.radius:g} km. "
            "It is measured from the centre: add the radius to an altitude."
            for key in ("initial_radius", "final_radius")
            if getattr(self, key) < self.center.radius
        ]

    def outputs(self) -> list[Output]:
        time, *others = super().outputs()
        return [time._replace(dimension=units.SECONDS), Output("propellant", units.MASS, True, "less"), *others]

    def _values(self, time: np.ndarray, spent: np.ndarray) -> dict[str, Real]:
        return super()._values(time, spent) | {"propellant": spent * self.mass}
