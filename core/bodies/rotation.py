"""How a body turns."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import erfa
import numpy as np

from ..jit.lanes import Real
from ..sky.timescales import DAY

JULIAN_YEAR = 365.25 * DAY
CENTURY = 100.0 * JULIAN_YEAR


class Orientation(NamedTuple):
    """The axes of a gravity field, in three turns of which only the second is quick."""

    equator: np.ndarray  # (..., 3, 3): axes on the ICRF's, whose third is the pole
    angle: np.ndarray  # turned about the pole
    wobble: np.ndarray  # (..., 2): the pole's x and y, as the IERS gives them

    def axes(self) -> np.ndarray:
        return erfa.rx(-self.wobble[..., 1], erfa.ry(-self.wobble[..., 0], erfa.rz(self.angle, self.equator)))


class Rotation(ABC):
    """Each method takes dates, and some the seconds `later` than those, through which angles run on smoothly."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """The mean spin about the pole, in rad/s."""

    @abstractmethod
    def equator(self, tdb: Real) -> np.ndarray:
        """Axes (..., 3, 3) that do not spin, with the pole of the date as the third."""

    @abstractmethod
    def of_field(self, tdb: Real, later: Real = 0.0) -> Orientation: ...

    def fixed(self, tdb: Real, later: Real = 0.0) -> np.ndarray:
        """The axes of its maps."""
        return self.of_field(tdb, later).axes()


class Term(NamedTuple):
    """A periodic term. All are in degrees, and the phase is a polynomial in centuries."""

    ra: float  # times the sine of the phase
    dec: float  # times its cosine
    meridian: float  # times its sine
    phase: tuple[float, ...]


@dataclass(frozen=True)
class IauRotation(Rotation):
    """The form of the IAU's reports (Archinal and others, 2018): polynomials in degrees, lowest power first."""

    pole_ra: tuple[float, ...]  # in centuries from J2000
    pole_dec: tuple[float, ...]
    meridian: tuple[float, ...]  # in days
    terms: tuple[Term, ...] = ()
    field_offset: tuple[float, ...] = (0.0, 0.0, 0.0)  # arcseconds about x, y and z, from the maps' axes to the field's

    @property
    def rate(self) -> float:
        return math.radians(self.meridian[1]) / DAY

    def _angles(self, tdb: Real, later: Real) -> tuple[np.ndarray, np.ndarray]:
        """The equator's axes, with the first at its ascending node on the ICRF's, and the prime meridian's angle."""
        dates = np.nan_to_num(tdb)
        centuries = (dates + later) / CENTURY
        ra, dec = (np.polyval(each[::-1], centuries) for each in (self.pole_ra, self.pole_dec))
        meridian = (self.meridian[0] + self.meridian[1] * dates / DAY) % 360.0 + self.meridian[1] * later / DAY
        meridian = meridian + np.polyval([*self.meridian[:1:-1], 0.0, 0.0], (dates + later) / DAY)
        for term in self.terms:
            phase = np.radians(np.polyval(term.phase[::-1], centuries))
            sine = np.sin(phase)
            ra, dec, meridian = ra + term.ra * sine, dec + term.dec * np.cos(phase), meridian + term.meridian * sine
        return erfa.rx(np.radians(90.0 - dec), erfa.rz(np.radians(90.0 + ra), np.eye(3))), np.radians(meridian)

    def equator(self, tdb: Real) -> np.ndarray:
        return self._angles(tdb, 0.0)[0]

    def fixed(self, tdb: Real, later: Real = 0.0) -> np.ndarray:
        equator, angle = self._angles(tdb, later)
        return erfa.rz(angle, equator)

    def of_field(self, tdb: Real, later: Real = 0.0) -> Orientation:
        (equator, angle), (x, y, z) = self._angles(tdb, later), np.radians(self.field_offset) / 3600.0
        return Orientation(equator, angle + z, np.broadcast_to([-y, -x], (*np.shape(angle), 2)))
