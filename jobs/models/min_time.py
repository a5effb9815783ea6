"""The `min-time` model: the fastest constant-thrust climb or descent from a circular orbit."""

import math
from abc import abstractmethod
from typing import Annotated, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...core.control.extremals import integrate_extremals
from ...core.errors import InputError
from ...core.jit.lanes import Real
from ...core.sky.bodies import STANDARD_GRAVITY
from ...results.parts import make_table
from ..model import Design, Designed, Goal, Model, Outcome
from ..schema import units
from ..schema.forces import Isp
from ..schema.limits import Output
from ..schema.measures import Distance, Mass, Measure
from ..schema.orbits import Center
from ..schema.sections import one_of
from ..statuses import Statuses

Positive = Annotated[Real, Measure(units.NUMBER, above=0)]

_SEARCH, _SHOOTING, _FLOWN = 5, 300, 1200
"""Steps in a canonical unit of time."""
_LONGEST = 300.0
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

    @classmethod
    def read(cls, raw: Any, context: Any = None) -> Any:
        physical = isinstance(raw.get("thrust"), str) or "center" in raw
        return super(MinTime, InUnits if physical else WithoutUnits).read(raw, context)

    @abstractmethod
    def canonical(self) -> Canonical: ...

    def model_post_init(self, _context: Any) -> None:
        """The count of steps is settled once, so that the end is a smooth function of every input."""
        self._steps_over = (
            min(float(self._latest()), _LONGEST)
            / min(1.0, float(self.canonical().a) * (1.0 - self.final_eccentricity)) ** 1.5
        )

    def _latest(self) -> Real:
        """Well past the answer: a spiral's time plus a straight dash's, but short of when the mass runs out."""
        a, thrust, flow = self.canonical()
        spiral = (np.abs(1.0 - a**-0.5) + self.final_eccentricity) / thrust
        dash = 2.0 * np.sqrt((np.abs(a - 1.0) + a * self.final_eccentricity) / thrust)
        with np.errstate(divide="ignore"):
            return np.minimum(1.2 * (spiral + dash), 0.98 / (np.asarray(flow, float) * self._stretch))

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
        if flow and thrust / flow * math.log(50.0) < abs(1.0 - a**-0.5):
            raise InputError("would burn the whole mass before the final orbit. Lower the mass flow, or aim nearer.")

    def goal(self) -> Goal:
        design = (
            Design("costate_azimuth", -math.pi, math.pi),
            Design("costate_elevation", -math.pi / 2, math.pi / 2),
            Design("time_share", 0.01, 1.0),
        )
        return Goal(self.outputs()[0].name, design, 1e-9, noun="transfer", polished=6, evaluations=120_000)

    def searches(self) -> list[Model]:
        return [self.with_private(_density=density) for density in (_SEARCH, _SHOOTING)]

    def seconds_per_case(self) -> float:
        return float(f"{6e-8 * self._density * self._steps_over:.1g}")

    def outputs(self) -> list[Output]:
        main = [Output(name, units.NUMBER, headline=True) for name in ("final_time", "propellant_share", "miss")]
        return [*main, Output("sweep", units.ANGLE), *(Output(f"costate_{name}", units.NUMBER) for name in _COSTATES)]

    def _extremals(self, count: int, kept: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        azimuth, elevation, share = self.design_rows(count)
        # The thrust is against the costates, so zero angles push along the motion.
        costates = -np.column_stack(
            [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
        )
        time, (_, thrust, flow) = share * self._latest(), self.canonical()
        engine = np.full(count, thrust, float), np.full(count, flow * self._stretch, float)
        steps = math.ceil(self._density * self._steps_over / kept)
        return costates, time, integrate_extremals(costates, time, *engine, self.law == "bang-bang", steps, kept)

    def _hamiltonian_terms(self, states: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costates times the rates, of the coast and of the thrust."""
        vr, vt, r, l1, l2, l3, _ = states.T
        _, thrust, flow = self.canonical()
        length = np.abs(l1) + np.abs(l2) if self.law == "bang-bang" else np.hypot(l1, l2)
        coast = l1 * (vt * vt / r - 1.0 / r**2) - l2 * vr * vt / r + l3 * vr
        return coast, -length * thrust / (1.0 - flow * self._stretch * time)

    def evaluate(self, count: int) -> Outcome:
        costates, time, path = self._extremals(count)
        (vr, vt, r), (a, _, flow), e = path[:, 0, :3].T, self.canonical(), self.final_eccentricity
        coast, push = self._hamiltonian_terms(path[:, 0], time)
        circle = [vr * a**0.5, vt * a**0.5 - 1.0, r / a - 1.0]
        # On an ellipse the place of arrival is free, so the costates must be square to the coast.
        ellipse = [
            a * (2.0 / r - vr * vr - vt * vt) - 1.0,
            r * vt / np.sqrt(a * (1.0 - e * e)) - 1.0,
            coast / np.linalg.norm(path[:, 0, 3:6], axis=1),
        ]
        residuals = np.where(np.asarray(e) > 0, ellipse, circle).T
        miss, searching = np.linalg.norm(residuals, axis=1), self._density == _SEARCH
        values = [
            time + searching * 4.0 * self._latest() * miss,
            flow * self._stretch * time,
            miss,
            np.degrees(path[:, 0, 6]),
        ]
        values += list(costates.T / -(coast + push))
        columns = dict(zip((each.column for each in MinTime.outputs(self)), values, strict=True))
        statuses = Statuses.all_ok(count)
        statuses.fail(~np.isfinite(miss), "not_converged")
        return Outcome(columns, statuses, None if searching else residuals)

    def details(self) -> dict[str, pa.Table]:
        costates, time, path = self._extremals(1, 400)
        states, times = np.vstack([[0.0, 1.0, 1.0, *costates[0], 0.0], path[0]]), np.linspace(0.0, time[0], 401)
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
        return {"profile": make_table(columns | {"propellant_share": self.canonical().flow * self._stretch * times})}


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
    def _second(self) -> Real:
        """The seconds in a canonical unit of time."""
        return np.sqrt(self.initial_radius**3 / self.center.mu)

    def canonical(self) -> Canonical:
        push = self.thrust / self.mass * self._second
        flow = 0.0 if self.isp is None else push / (STANDARD_GRAVITY * self.isp)
        return Canonical(self.final_radius / self.initial_radius, push * self._second / self.initial_radius, flow)

    def outputs(self) -> list[Output]:
        own = [Output("final_time", units.SECONDS, headline=True), Output("propellant", units.MASS, headline=True)]
        return own + super().outputs()[1:]

    def evaluate(self, count: int) -> Outcome:
        outcome = super().evaluate(count)
        time, share = outcome.columns.pop("final_time"), outcome.columns["propellant_share"]
        return outcome._replace(
            columns={"final_time_s": time * self._second, "propellant_kg": share * self.mass} | outcome.columns
        )
