"""The frames that a job may name about a body. Each gives its axes at a date, and says whether they spin."""

from collections.abc import Callable

import erfa
import numpy as np

from ..batches import cross
from ..bodies import EARTH, Body
from ..bodies.earth import EARTH_RATE, EarthRotation, beyond_record, rotation_angle
from ..bodies.rotation import Rotation
from ..errors import InputError
from ..jit.lanes import Real
from ..sky.timescales import DAY, J2000_JD, from_tdb
from .axes import ecliptic_to_icrf, icrf_to_ecliptic, states_onto, states_out_of

_LITTLE_FLATTENING = 0.004  # as the Earth's, for which ERFA's single step is exact
_SPIN_SECONDS, _SPIN_ANGLE = 30.0, 0.1  # the most on either side of a date over which the spin is measured


def _at_each(function: Callable[[np.ndarray], np.ndarray], tdb: Real) -> np.ndarray:
    """Cases often share their dates."""
    dates, places = np.unique(np.nan_to_num(tdb), return_inverse=True)
    values = function(dates)
    return values[places.ravel()].reshape(*np.shape(tdb), *values.shape[1:])


class Frame:
    """The ICRF. In any frame, elements are taken on the axes of the date, held still."""

    def onto(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        """ICRF states (..., 6) on its axes of these dates, held still."""
        return states

    def out_of(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        return states

    def carried(self, tdb: Real, states: np.ndarray) -> Real:
        """The share of states on its axes that is the frame's own motion."""
        return 0.0

    def from_icrf(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        turned = self.onto(tdb, states)
        return turned - self.carried(tdb, turned)

    def assumptions(self, tdb: Real) -> dict[str, np.ndarray]:
        """Each doubt about its axes, with the dates that it is about."""
        return {}


class Ecliptic(Frame):
    def onto(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        return icrf_to_ecliptic(states)

    def out_of(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        return ecliptic_to_icrf(states)


class OfDate(Frame):
    """Axes that move so slowly that, by convention, velocities leave their motion out."""

    def __init__(self, axes_at: Callable[[np.ndarray], np.ndarray]) -> None:
        self._axes_at = axes_at

    def axes(self, tdb: Real) -> np.ndarray:
        return _at_each(self._axes_at, tdb)

    def onto(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        return states_onto(self.axes(tdb), states)

    def out_of(self, tdb: Real, states: np.ndarray) -> np.ndarray:
        return states_out_of(self.axes(tdb), states)


class Fixed(OfDate):
    """Axes that spin with a body."""

    def __init__(self, rotation: Rotation) -> None:
        super().__init__(rotation.fixed)
        self.rotation = rotation

    def spin(self, tdb: Real) -> np.ndarray:
        """The angular velocity (..., 3) on its own axes, with the pole's motion and any libration."""
        if self.rotation == _UNMEASURED:
            return np.array([0.0, 0.0, EARTH_RATE])
        seconds = min(_SPIN_SECONDS, _SPIN_ANGLE / (abs(self.rotation.rate) or 1.0))

        def measured(dates: np.ndarray) -> np.ndarray:
            before, after = (self.rotation.fixed(dates, later) for later in (-seconds, seconds))
            return erfa.rm2v(erfa.rxr(after, erfa.tr(before))) / (2.0 * seconds)

        return _at_each(measured, tdb)

    def carried(self, tdb: Real, states: np.ndarray) -> Real:
        velocity = cross(self.spin(tdb), states[..., :3])
        return np.concatenate([np.zeros_like(velocity), velocity], axis=-1)

    def assumptions(self, tdb: Real) -> dict[str, np.ndarray]:
        return beyond_record(tdb, tdb) if self.rotation == EARTH.rotation else {}


def _mean_of_date(tdb: np.ndarray) -> np.ndarray:
    return erfa.pmat00(J2000_JD, tdb / DAY)


def _teme(tdb: np.ndarray) -> np.ndarray:
    """The axes from which the sidereal time of 1982 turns the Earth (Vallado and others, 2006, appendix C)."""
    ut1 = from_tdb(tdb, "UTC")  # the difference of the two angles hardly depends on it
    whole, part = np.divmod(ut1, DAY)
    return erfa.rz(rotation_angle(ut1) - erfa.gmst82(J2000_JD + whole, part / DAY), erfa.c2i00b(J2000_JD, tdb / DAY))


_UNMEASURED = EarthRotation(is_measured=False)
EARTH_FIXED_NAMES = ("itrf", "earth-fixed")
ICRF, EARTH_FIXED = Frame(), Fixed(_UNMEASURED)

INERTIAL: dict[str, Frame] = {"icrf": ICRF, "ecliptic": Ecliptic(), "j2000": ICRF, "eme2000": ICRF, "gcrf": ICRF}
OF_THE_EARTH: dict[str, Frame] = {
    "itrf": Fixed(EarthRotation()),
    "earth-fixed": EARTH_FIXED,
    "teme": OfDate(_teme),
    "mod": OfDate(_mean_of_date),
    "tod": OfDate(EarthRotation().equator),
}
OF_ANY_BODY: dict[str, Callable[[Rotation], Frame]] = {
    "equator": lambda rotation: OfDate(rotation.equator),
    "body-fixed": Fixed,
}
FRAMES = (*INERTIAL, *OF_ANY_BODY, *OF_THE_EARTH)


def rotation_of(body: Body) -> Rotation:
    if body.rotation is None:
        raise InputError(f"needs the pole of {body}, which is not known. Give it in model.bodies, or by a text kernel.")
    return body.rotation


def frame_about(name: str, body: Body) -> Frame:
    """Raises InputError if the body has no such frame."""
    if name in OF_ANY_BODY:
        return OF_ANY_BODY[name](rotation_of(body))
    return INERTIAL[name] if name in INERTIAL else OF_THE_EARTH[name]


def surface_frame(body: Body) -> Fixed:
    """The frame of latitudes and longitudes, unless a job names another."""
    return EARTH_FIXED if body == EARTH else Fixed(rotation_of(body))


def geodetic(body: Body, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, east longitude and height above the body's ellipsoid, of positions (..., 3) on its own axes."""
    known = np.where(np.isfinite(fixed).all(axis=-1), 1.0, np.nan)
    longitude, latitude, height = erfa.gc2gde(body.radius, body.flattening, np.nan_to_num(fixed))
    if body.flattening > _LITTLE_FLATTENING:
        latitude, height = _refined(body, np.hypot(fixed[..., 0], fixed[..., 1]), fixed[..., 2], latitude)
    return known * latitude, known * longitude, known * height


def _refined(body: Body, across: np.ndarray, z: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A geodetic latitude and its height, by Bowring's iteration (1976)."""
    a, ratio = body.radius, 1.0 - body.flattening
    e2 = 1.0 - ratio**2
    for _ in range(6):
        reduced = np.arctan2(ratio * np.sin(latitude), np.cos(latitude))
        latitude = np.arctan2(z + e2 * a / ratio * np.sin(reduced) ** 3, np.abs(across - e2 * a * np.cos(reduced) ** 3))
    sine = np.sin(latitude)
    return latitude, across * np.cos(latitude) + z * sine - a * np.sqrt(1.0 - e2 * sine**2)
