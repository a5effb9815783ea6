"""Checking a mission's sequence by walking it, without flying."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from ....core.bodies import EARTH, SUN, Body
from ....core.errors import InputError, suggest
from ....core.frames.named import EARTH_FIXED_NAMES, FRAMES, OF_ANY_BODY, rotation_of
from ....core.sky.ephemeris import Ephemeris
from ...schema.forces import Forces
from ...schema.sections import inside
from .loops import Sequence
from .maneuvers import Lambert
from .quantities import Asked
from .segments import Backward, Group, Initial, Leave, Placed, Segment
from .stop_conditions import ON_AN_EQUATOR, Stop
from .targeting import Target
from .views import SUNWARD, SURFACE, Viewpoint

MOST_SEGMENTS_FLOWN = 100_000
MOST_DEPTH = 12
_USUAL_PASSES = 20  # of a loop with `until`, for estimates of cost
_USUAL_ITERATIONS = 5.0  # of a target, each of which flies once more for each field
_INSTANT_EFFORT = 0.02  # of a segment that integrates nothing, as a share of a coast


@dataclass
class Outline:
    segments: Mapping[str, Segment]
    others: Mapping[str, Any]
    sky: Ephemeris
    stations: Mapping[str, Any]
    flown: list[str] = field(default_factory=list)
    visited: list[str] = field(default_factory=list)  # those too that a target only looks ahead to
    times: Counter[str] = field(default_factory=Counter)  # that each is really flown, at most
    home: Body | None = None
    effort: float = 0.0  # coasts flown for one case
    oblate: dict[Body, Forces] = field(default_factory=dict)  # the first segment's forces about each body that have J2
    icrf_nodes: dict[tuple[str, Body], None] = field(default_factory=dict)  # events that may mean that body's equator
    _centers: dict[str, Body] = field(default_factory=dict)  # at the end of each segment
    _latest: Body | None = None  # the centre
    _visits: int = 0
    _stopped: bool = False

    def walk(
        self, sequence: list[str], where: str, within: tuple[str, ...] = (), weight: float = 1.0, repeats: int = 1
    ) -> set[str]:
        """Raise InputError for the first fault, or give the names of the segments inside."""
        inner = set()
        for name in sequence:
            if name not in self.segments:
                raise InputError(f'"{name}" is not a segment. {suggest(name, self.segments)}', where)
            if name in within:
                raise InputError(f"goes round in a circle: {' > '.join([*within, name])}. Break it.", where)
            segment, path = self.segments[name], f"segments.{name}"
            self._visits += repeats
            if self._visits > MOST_SEGMENTS_FLOWN or len(within) > MOST_DEPTH:
                raise InputError(
                    f"flies over {MOST_SEGMENTS_FLOWN:,} segments, or nests over {MOST_DEPTH} deep. Shorten it.", where
                )
            if isinstance(segment, Initial):
                self.home, self._latest = self.home or segment.orbit.center, segment.orbit.center
            elif self.home is None and not isinstance(segment, Group):
                raise InputError(f'flies "{name}" before any initial segment. Put one first.', where)
            if isinstance(segment, Lambert) and any(isinstance(self.segments[outer], Backward) for outer in within):
                raise InputError("cannot be flown backwards. Take it out of the backward sequence.", path)
            if isinstance(segment, Group):
                inner |= self._walk_group(name, segment, within, weight, repeats)
            else:
                with inside(path):
                    self._check(segment, set())
            self._centers |= {name: self._latest} if self._latest else {}
            integrates = isinstance(segment, Lambert) or getattr(segment, "until", None)
            self.effort += weight * (1.0 if integrates else _INSTANT_EFFORT)
            self.flown += [name] * (name not in self.flown)
            self.visited += [name] * (name not in self.visited)
            self.times[name] += repeats
            inner.add(name)
            self._stopped |= segment.kind == "stop"
            if isinstance(segment, Leave) or self._stopped:
                break
        return inner

    def _walk_group(self, name: str, group: Group, within: tuple[str, ...], weight: float, repeats: int) -> set[str]:
        path, flown, start = f"segments.{name}", group.sequence, self._latest
        if isinstance(group, Sequence):
            weight, repeats = (
                weight * min(group.most_passes, _USUAL_PASSES if group.until else inf),
                repeats * group.most_passes,
            )
        if isinstance(group, Target):
            with inside(path):
                group.check_solver()
            flown, weight = group.flown, weight * _USUAL_ITERATIONS * (1 + len(group.vary))
        below = self.walk(flown, f"{path}.sequence", (*within, name), weight, repeats)
        if isinstance(group, Sequence) and group.until:  # its conditions, and its end, are about its first centre
            if start is None:
                raise InputError("has no start to count from. Put an initial segment before it.", f"{path}.until")
            self._latest = start
        really = list(self.flown), self.times.copy(), dict(self._centers), self._latest, self._stopped
        below |= self.walk(group.sequence[len(flown) :], f"{path}.sequence", (*within, name), weight, repeats)
        with inside(path):
            self._check(group, below)
        self.flown, self.times, self._centers, self._latest, self._stopped = really
        return below

    def _check(self, segment: Segment, below: set[str]) -> None:
        if isinstance(segment, Placed) and self.home and self._latest:
            self._latest = segment.central_body(self.home, self._latest)
            if segment.forces:
                require_coasting(segment.forces, self._latest, self.sky)
                if segment.forces.is_oblate:
                    self.oblate.setdefault(self._latest, segment.forces)
        if self._latest and self.home:
            with inside("center"):
                self.sky.span(self._latest, self.home)
        if isinstance(segment, Target):
            segment.fields(self.segments, below)
        if isinstance(segment, Sequence):
            segment.check_inner({name: self.segments[name] for name in sorted(below)})
        self.check_names(segment)
        for key, keys in viewpoints(segment):
            with inside(key):
                self.check_names(keys)

    def check_names(self, table: Any) -> None:
        if isinstance(table, Asked):
            _ = table.definition
        if center := self._centers.get(getattr(table, "at", ""), self._latest):
            self._check_bodies(table, center)
        for key, known, what in (
            ("craft", self.others, "is not one of model.craft"),
            ("station", self.stations, "is not one of model.stations"),
            *((k, self.flown, "is not flown by then") for k in ("at", "since")),
        ):
            if (name := getattr(table, key, None)) is not None and name not in known:
                raise InputError(f'"{name}" {what}. {suggest(name, known)}', key)

    def _check_bodies(self, table: Any, center: Body) -> None:
        """Raise InputError unless the places and the poles that it needs are known."""
        for key in ("body", "other_body"):
            with inside(key):
                self.sky.span(getattr(table, key, None) or center, center)
        if not isinstance(table, Viewpoint):
            return
        _require_directions(table, table.body_about(center))
        if isinstance(table, Stop) and table.event in ON_AN_EQUATOR and table.frame is None:
            body = table.body_about(center)
            if body not in (EARTH, SUN) and body.rotation:
                self.icrf_nodes[table.event, body] = None
        if "station" in table.reads:
            if not self.stations:
                raise InputError("needs a ground station. Add one to model.stations.")
            for station in self.stations.values():
                self.sky.span(station.on, center)
        if table.frame in OF_ANY_BODY:
            with inside("frame"):
                rotation_of(table.body_about(center))
        if SURFACE in table.reads:
            rotation_of(body := table.surface_about(center))
            if table.frame in EARTH_FIXED_NAMES and body != EARTH:
                raise InputError(f'turns with the Earth, and the body is {body}. Write "body-fixed".', "frame")


def _require_directions(keys: Viewpoint, body: Body) -> None:
    """Refuse a quantity that needs the direction from its body to that same body."""
    if SUNWARD in keys.reads and body == SUN:
        raise InputError("is about the Sun, where this quantity has no meaning. Set body to a planet or a moon.")
    is_about_body = keys.frame in (None, *FRAMES)  # and not about a craft, or in a frame of two bodies
    if "other_body" in keys.reads and keys.other_body == body and is_about_body:
        raise InputError(f"is {body}, from which the directions are taken. Name another, or set body.", "other_body")


def require_coasting(forces: Forces, center: Body, sky: Ephemeris) -> None:
    with inside("forces"):
        forces.check(center, craft_has_mass=True)
        _ = forces.dynamics(center, sky).sources.span
        if forces.thrust or forces.mass is not None:
            raise InputError("cannot hold a thrust or a mass in a mission. Use a maneuver and the initial segment.")


def viewpoints(segment: Segment) -> Iterator[tuple[str, Viewpoint]]:
    for key, value in segment:
        for index, item in enumerate(value if isinstance(value, list) else [value]):
            if isinstance(item, Viewpoint):
                yield f"{key}.{index}" if isinstance(value, list) else key, item
