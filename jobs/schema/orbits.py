"""Orbits, and the ends that a craft leaves, meets or follows."""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ...core import frames
from ...core.batches import any_nonzero, stacked
from ...core.bodies import EARTH, SUN, Body
from ...core.conics.elements import Elements, state_from_elements, state_from_mean_anomaly
from ...core.conics.hyperbolas import departure_elements
from ...core.conics.kepler import coast_states
from ...core.dynamics.mean_elements import Oblateness
from ...core.errors import InputError
from ...core.frames.named import EARTH_FIXED_NAMES, FRAMES, Frame, frame_about
from ...core.jit.lanes import Real
from . import units
from .bodies import Center, read_body
from .files import Folder
from .measures import Angle, Distance, Epoch, Length, Measure, Offset, Position, Velocity
from .orbit_sources import SOURCES, Source, read_source
from .sections import Ignored, Section, check_keys, exactly_one_of, inside, one_of, read_by

_ELEMENTS = ("a", "periapsis_radius", "e", "i", "raan", "argp", "true_anomaly", "mean_anomaly", "periapsis_time")


def _state_of(mu: Real, elements: Elements, mean_anomaly: Real | None) -> np.ndarray:
    if mean_anomaly is None:
        return state_from_elements(mu, elements)
    return state_from_mean_anomaly(mu, elements._replace(true_anomaly=0.0), mean_anomaly)


_remembered_state = functools.lru_cache(maxsize=64)(_state_of)  # a solver asks for the same one at every step


class Orbit(Section):
    """An orbit at an epoch: by its elements, its state or its asymptote."""

    name: str | None = None
    center: Center
    epoch: Epoch
    frame: Annotated[str, exactly_one_of(*FRAMES)] | None = None
    mean: bool = False
    offset: Annotated[Offset, read_by(Offset.read)] = Offset([0.0] * 6)
    offset_rtn: Annotated[Offset, read_by(Offset.read)] = Offset([0.0] * 6)

    _source: Source = Source()

    @property
    def source(self) -> Source:
        return self._source

    def unwritten(self) -> dict[str, Any]:
        return {"covariance": list(self._source.covariance)} if self._source.covariance else {}

    @abstractmethod
    def _written_state(self, mu: Real) -> np.ndarray:
        """On the axes of `frame`, without the offsets."""

    @property
    @abstractmethod
    def size(self) -> float:
        """Roughly its radius, for estimates of cost."""

    def check_combination(self) -> None:
        if self.frame in EARTH_FIXED_NAMES and self.center != EARTH:
            raise InputError(f'turns with the Earth, and the centre is {self.center}. Write "body-fixed".', "frame")
        with inside("frame"):
            _ = self.axes

    @property
    def axes(self) -> Frame:
        return frame_about(self.frame or ("ecliptic" if self.center == SUN else "icrf"), self.center)

    def _with_inertial_velocity(self, written: np.ndarray) -> np.ndarray:
        return written

    def state(self, mu: Real, oblateness: Oblateness | None = None) -> np.ndarray:
        """States (..., 6) at the epoch on ICRF axes; NaN for a case whose varied elements make no conic.

        Given an `oblateness`, what is written is its mean orbit.
        """
        state, axes = self._with_inertial_velocity(self._written_state(mu)), self.axes
        if oblateness:
            mean, dates = np.broadcast_arrays(axes.out_of(self.epoch, state), np.asarray(self.epoch)[..., None])
            osculating = oblateness.osculating_states(dates[..., 0].ravel(), mean.reshape(-1, 6))
            state = axes.onto(self.epoch, osculating.reshape(mean.shape))
        if any_nonzero(self.offset_rtn):
            state = state + frames.from_rtn(state, stacked(self.offset_rtn))
        if any_nonzero(self.offset):
            state = state + self._with_inertial_velocity(stacked(self.offset))
        return axes.out_of(self.epoch, state)


class StateOrbit(Orbit):
    position: Position
    velocity: Velocity

    @model_validator(mode="after")
    def _check_written(self) -> Self:
        if not any(self.position):
            raise InputError("is the centre itself. Give a position away from it.", "position")
        return self

    def ignored(self) -> Iterator[Ignored]:
        for key in _ELEMENTS:
            instead = "Vary those, or write the orbit as elements."
            yield Ignored(key, "the orbit is given by its position and velocity", instead)

    def _written_state(self, mu: Real) -> np.ndarray:
        return stacked([*self.position, *self.velocity])

    def _with_inertial_velocity(self, written: np.ndarray) -> np.ndarray:
        return written + self.axes.carried(self.epoch, written)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.position))


class ElementOrbit(Orbit):
    """A job writes one of each pair of alternatives. A study may vary the first of a pair in place of the second."""

    a: Length | None = None
    periapsis_radius: Distance | None = None
    e: Annotated[Real, Measure(units.NUMBER, least=0)]
    i: Annotated[Real, Measure(units.ANGLE, least=0, most=180)]
    raan: Angle
    argp: Angle
    mean_anomaly: Angle | None = None
    true_anomaly: Angle | None = None
    periapsis_time: Epoch | None = None

    @model_validator(mode="after")
    def _check_written(self) -> Self:
        for keys in (("a", "periapsis_radius"), ("true_anomaly", "mean_anomaly", "periapsis_time")):
            given = [key for key in keys if getattr(self, key) is not None]
            if not given:
                raise InputError(f"is missing. Add {' or '.join(keys)}.", keys[0])
            if len(given) > 1:
                raise InputError(f"cannot go with {given[0]}. Give one of them.", given[1])
        if self.a is not None and not self.a * (1.0 - self.e) > 0:
            fix = "An ellipse has a > 0 and e < 1, and a hyperbola a < 0 and e > 1; or give periapsis_radius."
            raise InputError(f"does not fit e = {self.e:g}. {fix}", "a")
        if self.a is not None and 0 < self.a * (1.0 + self.e) < self.center.radius:
            fix = f"It is measured from the centre, so add the radius, {self.center.radius} km, to an altitude."
            raise InputError(f"puts the whole orbit inside {self.center}. {fix}", "a")
        if self.mean_anomaly is not None and self.e == 1.0:
            raise InputError("has no meaning on a parabola. Give true_anomaly.", "mean_anomaly")
        if self.true_anomaly is not None and 1.0 + self.e * np.cos(self.true_anomaly) <= 0:
            limit = np.degrees(np.arccos(-1.0 / self.e))
            raise InputError(f"is beyond the asymptote. Keep it within {limit:.4f} deg of 0.", "true_anomaly")
        return self

    def ignored(self) -> Iterator[Ignored]:
        for used, unused in (
            ("a", "periapsis_radius"),
            ("mean_anomaly", "true_anomaly"),
            ("periapsis_time", "true_anomaly"),
            ("periapsis_time", "mean_anomaly"),
        ):
            if getattr(self, used) is not None:
                yield Ignored(unused, f"`{used}` is set", f"Vary {used}, or write {unused} in its place.")
        for key in ("position", "velocity"):
            instead = f"Vary those or its offset, or write the orbit as a state to vary its {key}."
            yield Ignored(key, "the orbit is given by its elements", instead)

    def _written_state(self, mu: Real) -> np.ndarray:
        periapsis = self.periapsis_radius if self.a is None else self.a * (1.0 - self.e)
        elements = Elements(periapsis, self.e, self.i, self.raan, self.argp, self.true_anomaly)
        if self.periapsis_time is not None:
            start = state_from_elements(mu, elements._replace(true_anomaly=0.0))
            return coast_states(mu, start[..., :3], start[..., 3:], self.epoch - self.periapsis_time)
        varied = any(isinstance(each, np.ndarray) for each in (mu, *elements, self.mean_anomaly))
        return (_state_of if varied else _remembered_state)(mu, elements, self.mean_anomaly).copy()

    @property
    def size(self) -> float:
        return abs(self.a or self.periapsis_radius or 1.0)


class DepartureOrbit(Orbit):
    """A hyperbola by its outgoing asymptote. The craft is at its periapsis."""

    c3: Annotated[Real, Measure(units.SPEED_SQUARED, above=0)]
    dla: Annotated[Real, Measure(units.ANGLE, least=-90, most=90)]
    rla: Angle
    periapsis_altitude: Annotated[Real, Measure(units.LENGTH, least=0)]
    i: Annotated[Real, Measure(units.ANGLE, least=0, most=180)]
    asymptote_half: Annotated[str, one_of("northward", "southward")] = "northward"

    @model_validator(mode="after")
    def _check_written(self) -> Self:
        if not self.center.radius > 0:
            raise InputError(f"needs the radius of {self.center}. Give it in model.bodies.", "periapsis_altitude")
        if abs(np.sin(self.dla)) > np.sin(self.i) + 1e-12:
            least = abs(np.degrees(self.dla))
            raise InputError(f"cannot reach that dla. Keep it from {least:.6g} to {180 - least:.6g} deg.", "i")
        return self

    def ignored(self) -> Iterator[Ignored]:
        for key in ("position", "velocity", *(key for key in _ELEMENTS if key != "i")):
            yield Ignored(key, "the orbit is given by its asymptote", "Vary c3, dla, rla or its offset.")

    def _written_state(self, mu: Real) -> np.ndarray:
        periapsis, northward = self.center.radius + self.periapsis_altitude, self.asymptote_half == "northward"
        return state_from_elements(
            mu, departure_elements(mu, self.c3, self.dla, self.rla, periapsis, self.i, northward)
        )

    @property
    def size(self) -> float:
        return float(self.center.mu / self.c3)


class Forms(NamedTuple):
    """The type for each way of writing an orbit."""

    by_elements: type[ElementOrbit] = ElementOrbit
    by_state: type[StateOrbit] = StateOrbit
    by_asymptote: type[DepartureOrbit] = DepartureOrbit


def read_orbit(raw: Any, folder: Folder, forms: Forms | None = None) -> Orbit:
    """The type that the table's keys call for."""
    by_elements, by_state, by_asymptote = forms = forms or Forms()
    check_keys(raw, list(dict.fromkeys([*(key for form in forms for key in form.known_keys()), *SOURCES])))
    if asymptote := sorted(raw.keys() - {*by_elements.known_keys(), *by_state.known_keys(), *SOURCES}):
        for key in sorted(raw.keys() - set(by_asymptote.known_keys())):
            raise InputError(f"is for a departure hyperbola, and cannot go with {key}. Remove one.", asymptote[0])
        return by_asymptote.read(raw, folder)
    if raw.keys() & set(SOURCES):
        for key in sorted(raw.keys() & {*_ELEMENTS, "position", "velocity"}):
            raise InputError("cannot go with a file or a tle, which gives the state. Remove it, or use offset.", key)
        keys, source = read_source(raw, folder)
        return by_state.read(keys, folder).with_private(_source=source)
    if not raw.keys() & {"position", "velocity"}:
        passage = raw.get("periapsis_time")
        return by_elements.read(
            raw if passage is None or isinstance(passage, dict) else {"epoch": passage} | raw, folder
        )
    if extra := sorted(raw.keys() & set(_ELEMENTS)):
        raise InputError("cannot go with position and velocity. Give elements or a state.", extra[0])
    return by_state.read(raw, folder)


AnyOrbit = Annotated[Orbit, read_by(read_orbit, with_folder=True)]


def _read_endpoint(raw: Any, folder: Folder) -> Body | Orbit:
    if isinstance(raw, dict):
        return read_orbit(raw, folder)
    try:
        return read_body(raw, folder)
    except InputError as error:
        raise InputError(f"{error.problem} Give a small body as a table of its elements.") from None


Endpoint = Annotated[Body | Orbit, read_by(_read_endpoint, with_folder=True)]
"""A body by its name, or an orbit by its table."""


def endpoint_name(end: Body | Orbit, otherwise: str) -> str:
    """For labels. It starts with a capital, as the craft's own label does not."""
    name = end.name or otherwise
    return name[0].upper() + name[1:]
