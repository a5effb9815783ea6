"""The keys of a `flyby-tour`, and what follows from them without solving anything."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from ....core.batches import cross
from ....core.bodies import SUN, Body
from ....core.conics.kepler import coast_states
from ....core.errors import InputError
from ....core.frames import ECLIPTIC_POLE
from ....core.jit.lanes import Real
from ....core.tours import gtop_constants
from ....core.tours.encounters import End, Flyby, Stop
from ....core.tours.gtop import gtop_body, gtop_states
from ...formats.launcher import Launcher, read_launcher
from ...schema import units
from ...schema.bodies import Center
from ...schema.forces import Isp
from ...schema.measures import Angle, Distance, Epoch, FlightTime, Measure, count
from ...schema.orbits import Endpoint, Orbit
from ...schema.sections import Ignored, Section, choose, inside, one_of, read_by
from ...schema.units import shown
from ...tours import MOST_BODIES
from ..common.endpoints import require_apart, require_orbiting
from ..common.propagated import Propagated, require_within

Share = Annotated[Real, Measure(units.NUMBER, least=0, most=1)]
Excess = Annotated[Real, Measure(units.SPEED, least=0)]
Altitude = Annotated[Real, Measure(units.LENGTH, least=0)]

MOST_REVOLUTIONS = 20
SAFE_RADII = 1.05  # the lowest flyby unless the job sets one, in the body's radii: 319 km above the Earth
_NO_FLOOR = 1e-300  # km: a least radius that any flyby meets, and that can still be divided by
_SMALL_BODY = Body("", 0, 0.0, 1.0)  # in the place of an orbit
_DEEP_SPACE_KEYS = ("vinf", "launch_u", "launch_v", "burn_shares", "flyby_radii", "flyby_angles")
_POWERED_KEYS = ("min_flyby_radii", "penalties", "legs", "stays")
_STEERING = ("vinf", "pump", "crank", "burn_share")


class Capture(Section):
    periapsis_radius: Distance
    e: Share


def _read_arrival(raw: Any) -> Capture | str:
    return Capture.read(raw) if isinstance(raw, dict) else choose(raw, {"flyby": "flyby", "rendezvous": "rendezvous"})


def _read_place(raw: Any) -> str | int:
    if isinstance(raw, bool) or not isinstance(raw, str | int):
        raise InputError(f"is {shown(raw)}. Write a body's name, or its place in the sequence, counted from 0.")
    return raw


class Stay(Section):
    """In an orbit about a body of the sequence; or, without an altitude, at rest beside it."""

    at: Annotated[str | int, read_by(_read_place)]
    duration: Annotated[Real, Measure(units.DAYS, least=0)]
    altitude: Altitude | None = None
    apoapsis_altitude: Altitude | None = None

    def check_combination(self) -> None:
        if self.apoapsis_altitude is not None and self.altitude is None:
            raise InputError("is missing. Give that of the periapsis too.", "altitude")
        if np.ndim(self.is_swapped) == 0 and self.is_swapped:  # in a batch it is a doubt about those cases alone
            raise InputError("is below altitude, which is that of the periapsis. Swap them.", "apoapsis_altitude")

    @property
    def is_swapped(self) -> bool | np.ndarray:
        """Whether the apoapsis is the lower of the two. `stop` then takes it for the periapsis."""
        if self.altitude is None or self.apoapsis_altitude is None:
            return False
        return self.apoapsis_altitude < self.altitude

    def stop(self, body: Body) -> Stop:
        if self.altitude is None:
            return Stop()
        low = body.radius + self.altitude
        high = low if self.apoapsis_altitude is None else body.radius + self.apoapsis_altitude
        return Stop(body.mu, np.minimum(low, high), np.abs(high - low) / (high + low))


class LegKeys(Section):
    """What is set of one leg. With `burn_share` it leaves as it is steered, and a deep-space burn starts its arc."""

    revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] | None = None
    branch: Annotated[str, one_of("small_a", "large_a")] | None = None
    vinf: Excess | None = None
    pump: Angle | None = None
    crank: Angle | None = None
    burn_share: Share | None = None

    def check_combination(self) -> None:
        if bool(self.revolutions) != (self.branch is not None):
            raise InputError(
                'goes with revolutions of 1 or more, as "small_a" or "large_a". Give both or neither.', "branch"
            )
        if (missing := [key for key in _STEERING if getattr(self, key) is None]) and len(missing) < len(_STEERING):
            raise InputError(f"is missing. A leg with a deep-space burn needs {', '.join(_STEERING)}.", missing[0])


class TourKeys(Propagated):
    sequence: list[Endpoint]
    depart: Epoch | None = None
    flight_times: list[FlightTime] | None = None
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
    center: Center | None = None
    max_revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] = 0
    min_flyby_altitude: Altitude | None = None
    legs: list[LegKeys] | None = None
    stays: list[Stay] | None = None
    launcher: Annotated[Launcher, read_by(read_launcher, with_folder=True)] | None = None
    isp: Isp | None = None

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
            "flyby_radii": [{"min": 1 if "min_flyby_altitude" in raw else SAFE_RADII, "max": 10}] * (legs - 1),
        }
        return usual | {"flyby_angles": [{"min": "-180 deg", "max": "180 deg"}] * (legs - 1)} | raw

    def check(self) -> None:
        self.check_sequence()
        if self.depart is None or self.flight_times is None:
            raise InputError("is missing. Add it.", "depart" if self.depart is None else "flight_times")
        last = self.depart + sum(self.flight_times) + sum(each.duration for each in self.stays or ())
        for index, end in enumerate(self.sequence):
            with inside(f"sequence.{index}"):
                self.require_covered(end, self.depart, last, "")

    def check_sequence(self) -> None:
        """Check all but the dates."""
        legs, deep = len(self.sequence) - 1, self.form == "mga-1dsm"
        if not 1 <= legs < MOST_BODIES:
            raise InputError(f"must list 2 to {MOST_BODIES} bodies, from the origin to the target.", "sequence")
        self.forces.refuse_impact_altitude()
        if self.forces.perturb:
            raise InputError("may set only mu and radius here, since the legs are conics. Remove the rest.", "forces")
        for key in (*_DEEP_SPACE_KEYS, *_POWERED_KEYS):
            if getattr(self, key) is not None and deep != (key in _DEEP_SPACE_KEYS):
                raise InputError(f'is not for the form "{self.form}". Remove it, or change form.', key)
        for key in (
            "flight_times",
            "burn_shares",
            "legs",
            "flyby_radii",
            "flyby_angles",
            "min_flyby_radii",
            "penalties",
        ):
            wanted, what = (legs, "leg") if key in ("flight_times", "burn_shares", "legs") else (legs - 1, "flyby")
            if getattr(self, key) is not None and len(getattr(self, key)) != wanted:
                raise InputError(f"has {len(getattr(self, key))} values. Give {wanted}, one for each {what}.", key)
        if self.min_flyby_radii is not None and self.min_flyby_altitude is not None:
            raise InputError("says the same as min_flyby_radii. Remove one.", "min_flyby_altitude")
        if self.planets == "gtop" and self.central_body != SUN:
            raise InputError('must be the Sun for the "gtop" planets. Remove one of the two.', "center")
        for index, end in enumerate(self.sequence):
            with inside(f"sequence.{index}"):
                self.check_stop(end, index == legs and isinstance(self.arrival, Capture))
                if index:
                    self.check_leg(self.sequence[index - 1], end)
        for number, (place, stay) in enumerate(self.stays_by_place.items()):
            if stay.altitude is not None:
                with inside(f"stays.{number}.altitude"):
                    self.check_stop(self.sequence[place], True)

    def check_leg(self, start: Body | Orbit, end: Body | Orbit) -> None:
        if self.central_body == SUN and isinstance(start, Body) and isinstance(end, Body):
            require_apart(start, end)

    def check_stop(self, end: Body | Orbit, needs_mass: bool = False) -> None:
        center = self.central_body
        if needs_mass and (isinstance(end, Orbit) or math.isnan(end.radius + end.mu)):
            raise InputError("must be a planet, or another body with a mass, for a capture. Name one.")
        if (end.center != center) if isinstance(end, Orbit) else end == center:
            raise InputError(
                f"must go round {center}. Name a body that does, or give an orbit about it, or set center."
            )
        if isinstance(end, Body):
            require_orbiting(end, center)
            if self.planets == "gtop" and end.name not in gtop_constants.ELEMENTS:
                raise InputError(f"is not in the GTOP ephemeris. Choose from: {', '.join(gtop_constants.ELEMENTS)}.")

    def require_covered(self, end: Body | Orbit, first: float, last: float, field: str) -> None:
        if isinstance(end, Body) and self.planets == "de440":
            require_within(self.sky().span(end, self.central_body), first, last, str(end), field)

    def ignored(self) -> Iterator[Ignored]:
        for key in ("tolerance", *["radius"] * (self.central_body == SUN)):
            yield Ignored(f"forces.{key}", "the legs are conics")
        if self.planets == "gtop":
            yield Ignored("ephemeris", 'the planets are "gtop"')
        if self.launcher is None:
            yield Ignored("isp", "it turns the mass that a `launcher` sends into that which arrives")
        if self.flight_times is not None and not self.massive_flybys:
            for key in ("min_flyby_altitude", "min_flyby_radii", "penalties"):
                yield Ignored(key, "no planet or moon is flown by")
        if self.legs and all(each.revolutions is not None for each in self.legs):
            yield Ignored("max_revolutions", "every leg has its own")

    @property
    def central_body(self) -> Body:
        return self.center or SUN

    @property
    def mu(self) -> float:
        return self.forces.mu or (gtop_constants.MU_SUN if self.planets == "gtop" else self.central_body.mu)

    @property
    def stays_by_place(self) -> dict[int, Stay]:
        found, middle = dict[int, Stay](), range(1, len(self.sequence) - 1)
        for number, stay in enumerate(self.stays or ()):
            places = [k for k in middle if str(stay.at).lower() in (str(k), (self.sequence[k].name or "").lower())]
            if len(places) != 1 or places[0] in found:
                fix = "Name one, once; or give its place in the sequence, counted from 0."
                raise InputError(f"is not one body between the sequence's ends. {fix}", f"stays.{number}.at")
            found[places[0]] = stay
        return found

    def as_body(self, end: Body | Orbit) -> Body:
        """Its mu and radius for a flyby. A small body bends no path."""
        if (
            isinstance(end, Orbit)
            or math.isnan(end.mu + end.radius)
            or (self.central_body == SUN and end.system is None)
        ):
            return replace(_SMALL_BODY, name=end.name or "")
        return gtop_body(end) if self.planets == "gtop" else end

    @functools.cached_property
    def bodies_met(self) -> list[Body]:
        return [self.as_body(end) for end in self.sequence]

    @property
    def massive_flybys(self) -> list[int]:
        """Their places in the sequence."""
        return [k for k in range(1, len(self.sequence) - 1) if self.bodies_met[k].mu and k not in self.stays_by_place]

    def states(self, end: Body | Orbit, dates: np.ndarray) -> np.ndarray:
        if isinstance(end, Orbit):
            start = end.state(self.mu)
            return coast_states(self.mu, start[..., :3], start[..., 3:], dates - end.epoch)
        return gtop_states(end, dates) if self.planets == "gtop" else self.sky().states(end, self.central_body, dates)

    def poles(self, origins: np.ndarray) -> np.ndarray:
        """Arcs are prograde about the ecliptic's pole round the Sun, and about the origin's own orbit elsewhere."""
        if self.central_body == SUN:
            return np.broadcast_to(ECLIPTIC_POLE, (len(origins), 3))
        return cross(origins[:, :3], origins[:, 3:])

    def least_radius(self, body: Body) -> Real:
        """Of a flyby that has no limit of its own."""
        return SAFE_RADII * body.radius if self.min_flyby_altitude is None else body.radius + self.min_flyby_altitude

    def flyby_at(self, place: int) -> Flyby:
        body = self.bodies_met[place]
        least = self.min_flyby_radii[place - 1] if self.min_flyby_radii else self.least_radius(body)
        if self.penalties is None:
            return Flyby(body.mu, np.maximum(least, body.radius))
        return Flyby(body.mu, _NO_FLOOR if self.may_pass_inside else body.radius, self.penalties[place - 1], least)

    @property
    def may_pass_inside(self) -> bool:
        """The GTOP benchmarks put a price on any flyby, however low."""
        return self.planets == "gtop" and self.penalties is not None

    def _with_mass(self, place: int) -> Body:
        """For an orbit about it, which a small body with a mass has too."""
        end = self.sequence[place]
        return self.bodies_met[place] if isinstance(end, Orbit) or self.bodies_met[place].mu else end

    def encounters(self) -> list[Flyby | Stop]:
        stays, middle = self.stays_by_place, range(1, len(self.sequence) - 1)
        return [stays[k].stop(self._with_mass(k)) if k in stays else self.flyby_at(k) for k in middle]

    @property
    def target_radius(self) -> float:
        return self._with_mass(-1).radius

    def ends(self, most_speeds: tuple[float, float] = (math.inf, math.inf)) -> tuple[End, End]:
        """The launch and the arrival."""
        stop = None if self.arrival == "flyby" else Stop()
        if isinstance(self.arrival, Capture):
            stop = Stop(self._with_mass(-1).mu, self.arrival.periapsis_radius, self.arrival.e)
        return End(Stop(), self.free_vinf, most_speeds[0]), End(stop, 0.0, most_speeds[1])
