"""What a transfer costs a real craft: the burns at both ends, and the mass that arrives."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ....core.bodies import STANDARD_GRAVITY, Body
from ....core.conics.hyperbolas import periapsis_burn
from ....core.errors import InputError
from ...arcs import DV_ARRIVE, DV_DEPART, DV_TOTAL
from ...formats.launcher import Launcher
from ...schema import units
from ...schema.measures import Measure
from ...schema.outputs import Output
from ...schema.sections import Section, choose

LAUNCH_MASS = Output("launch_mass", units.MASS, better="more")
DELIVERED_MASS = Output("delivered_mass", units.MASS, headline=True, better="more")

Altitude = Annotated[float, Measure(units.LENGTH, least=0)]


class BoundOrbit(Section):
    """A parking or a capture orbit, entered or left by one burn at periapsis."""

    altitude: Altitude
    apoapsis_altitude: Altitude | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.apoapsis_altitude is not None and self.apoapsis_altitude < self.altitude:
            raise InputError("is below altitude, which is that of the periapsis. Swap them.", "apoapsis_altitude")
        return self

    def burn(self, mu: Any, radius: Any, excess_squared: np.ndarray) -> np.ndarray:
        low, high = radius + self.altitude, radius + (self.apoapsis_altitude or self.altitude)
        return periapsis_burn(mu, low, (high - low) / (high + low), excess_squared)


def read_capture(raw: Any) -> BoundOrbit | str:
    return BoundOrbit.read(raw) if isinstance(raw, dict) else choose(raw, {"rendezvous": "rendezvous"})


@dataclass(frozen=True)
class Vehicle:
    origin: Body | None
    parking: BoundOrbit | None
    capture: BoundOrbit | str | None
    launcher: Launcher | None
    isp: float | None

    def outputs(self) -> list[Output]:
        speeds = [DV_DEPART] * bool(self.parking) + [DV_ARRIVE] * bool(self.capture) + [DV_TOTAL] * bool(self.parking)
        masses = [LAUNCH_MASS] + [DELIVERED_MASS] * bool(self.isp or not self.capture)
        return speeds + masses * (self.launcher is not None)

    def columns(self, c3: np.ndarray, vinf: np.ndarray, mu: Any, radius: Any) -> dict[str, np.ndarray]:
        """The outputs of transfers to targets with this mu and radius. Off the launcher's curve the mass is NaN."""
        found, arriving = {}, 0.0
        if self.capture:
            arriving = self.capture.burn(mu, radius, vinf * vinf) if isinstance(self.capture, BoundOrbit) else vinf
            found[DV_ARRIVE.column] = arriving
        if self.parking and self.origin:
            found[DV_DEPART.column] = self.parking.burn(self.origin.mu, self.origin.radius, c3)
            found[DV_TOTAL.column] = found[DV_DEPART.column] + arriving
        if self.launcher is not None:
            mass = found[LAUNCH_MASS.column] = self.launcher.mass(c3)
            found[DELIVERED_MASS.column] = (
                mass * np.exp(-arriving / (STANDARD_GRAVITY * self.isp)) if self.isp else mass
            )
        return found
