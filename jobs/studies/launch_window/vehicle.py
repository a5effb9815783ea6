"""What a transfer costs a real craft: the burns at both ends, and the mass that arrives."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ....core.errors import InputError
from ....core.sky.bodies import STANDARD_GRAVITY, Body
from ...formats.sheet_files import read_sheet
from ...schema import units
from ...schema.files import InputFile
from ...schema.limits import Output
from ...schema.measures import Measure
from ...schema.sections import Section, choose

Altitude = Annotated[float, Measure(units.LENGTH, least=0)]

_C3, _MASS = ("c3", "c3_km2_s2"), ("mass", "mass_kg", "payload", "payload_kg", "payload_mass", "launch_mass")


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
        return np.sqrt(excess_squared + 2.0 * mu / low) - np.sqrt(2.0 * mu * high / (low * (low + high)))


def read_capture(raw: Any) -> BoundOrbit | str:
    return BoundOrbit.read(raw) if isinstance(raw, dict) else choose(raw, {"rendezvous": "rendezvous"})


def read_launcher(file: InputFile) -> np.ndarray:
    """A launcher's curve: a row of C3, increasing, over a row of mass."""
    sheet = read_sheet(file, lambda names: bool(names & set(_C3) and names & set(_MASS)), "c3 and mass")
    columns = sheet.find(*_C3) or 0, sheet.find(*_MASS) or 0
    c3, mass = sheet.numbers(columns[0], units.SPEED_SQUARED), sheet.numbers(columns[1], units.MASS)
    for row in np.flatnonzero(~(np.isfinite(c3 + mass) & (mass >= 0))):
        sheet.complain(int(row), "it needs a C3 and a mass that is not negative")
    order = np.argsort(c3, kind="stable")
    for k in np.flatnonzero((np.diff(c3[order]) == 0) & (np.diff(mass[order]) != 0)):
        sheet.complain(int(order[k + 1]), f"C3 {c3[order[k]]:g} is given twice, with different masses")
    for k in np.flatnonzero(np.diff(mass[order]) > 0):
        sheet.complain(int(order[k + 1]), "the mass rises with C3, as no launcher's does")
    sheet.require_sound()
    if np.ptp(c3) == 0:
        raise InputError("has only one point. Give at least two.")
    return np.stack([c3[order], mass[order]])


@dataclass(frozen=True)
class Vehicle:
    origin: Body | None
    parking: BoundOrbit | None
    capture: BoundOrbit | str | None
    launcher: np.ndarray | None
    isp: float | None

    def outputs(self) -> list[Output]:
        speeds = ["dv_depart"] * bool(self.parking) + ["dv_arrive"] * bool(self.capture)
        speeds += ["dv_total"] * bool(self.parking)
        masses = (
            [] if self.launcher is None else ["launch_mass"] + ["delivered_mass"] * bool(self.isp or not self.capture)
        )
        return [Output(name, units.SPEED) for name in speeds] + [Output(name, units.MASS) for name in masses]

    def columns(self, c3: np.ndarray, vinf: np.ndarray, mu: Any, radius: Any) -> dict[str, np.ndarray]:
        """The outputs of transfers to targets with this mu and radius. Off the launcher's curve the mass is NaN."""
        found, arriving = {}, 0.0
        if self.capture:
            arriving = self.capture.burn(mu, radius, vinf * vinf) if isinstance(self.capture, BoundOrbit) else vinf
            found["dv_arrive_km_s"] = arriving
        if self.parking and self.origin:
            found["dv_depart_km_s"] = self.parking.burn(self.origin.mu, self.origin.radius, c3)
            found["dv_total_km_s"] = found["dv_depart_km_s"] + arriving
        if self.launcher is not None:
            mass = found["launch_mass_kg"] = np.interp(c3, self.launcher[0], self.launcher[1], np.nan, np.nan)
            found["delivered_mass_kg"] = mass * np.exp(-arriving / (STANDARD_GRAVITY * self.isp)) if self.isp else mass
        return found
