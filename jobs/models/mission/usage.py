"""Which keys a mission never reads, found by following its sequence without flying it."""

from collections.abc import Iterable, Iterator, Mapping

from ....core.bodies import Body
from ...schema.forces import Forces
from ...schema.sections import Ignored
from .loops import Sequence
from .maneuvers import COMPONENTS, ERRORS, Maneuver
from .other_craft import SURFACES, OtherCraft
from .outline import viewpoints
from .quantities import Asked
from .segments import Group, Initial, Leave, Placed, Segment, Update
from .targeting import Target
from .views import Viewpoint

_PROPERTIES = [key for keys in SURFACES.values() for key in keys]
_CONSTANTS = ("mu", "radius")  # of a forces table, which orbits and quantities read as well
_OBLATENESS = ("zonal", "gravity", "j2", "pole")  # which mean elements read as well


class Usage:
    """Of a mission whose outline is sound."""

    def __init__(
        self,
        sequence: list[str],
        segments: Mapping[str, Segment],
        forces: Forces,
        others: Mapping[str, OtherCraft],
        report: Mapping[str, Asked],
        home: Body,
        stations: Iterable[str],
    ) -> None:
        self._segments, self._forces, self._others, self._home = segments, forces, others, home
        self._stations = stations
        self._solved: dict[str, dict[str, str]] = {}  # for each flown segment, the target that always sets each field
        self._ever_solved: set[str] = set()
        self._setters: dict[str, str] = {}  # the path that last set each property of the craft
        self._read: set[str] = set()
        self._flown: set[str] = set()  # and not only looked ahead to
        self._coasted: dict[str, tuple[Forces, Body]] = {}  # by the path of the table
        self._center, self._stopped = home, False
        self._follow(sequence, {})
        self._viewpoints: dict[str, Viewpoint] = {f"report.{name}": asked for name, asked in report.items()}
        for name in self._solved:
            self._viewpoints |= {f"segments.{name}.{key}": keys for key, keys in viewpoints(segments[name])}
        naming = [*self._viewpoints.values(), *(segments[name] for name in self._solved)]
        self.craft = {name for each in naming if (name := getattr(each, "craft", None))}
        """The other craft that anything refers to."""
        for name in self.craft:
            if others[name].center == home:
                own = {key: f"craft.{name}.{key}" for key in _PROPERTIES if getattr(others[name], key) is not None}
                self._coast("forces", forces, home, own)

    @property
    def own_forces(self) -> list[str]:
        """The paths of the segments' own forces about the mission's centre."""
        return [path for path, (_, center) in self._coasted.items() if path != "forces" and center == self._home]

    @property
    def force_centers(self) -> dict[str, Body]:
        return {path: center for path, (_, center) in self._coasted.items()}

    def _follow(self, sequence: list[str], solving: dict[str, str]) -> None:
        for name in sequence:
            segment, path = self._segments[name], f"segments.{name}"
            solved = {field: target for field, target in solving.items() if field.startswith(f"{path}.")}
            self._solved[name] = {field: by for field, by in self._solved.get(name, solved).items() if field in solved}
            self._ever_solved |= solved.keys()
            self._flown.add(name)
            if isinstance(segment, Initial):
                self._center, self._setters = segment.orbit.center, {}
            if isinstance(segment, Update):
                self._setters |= {key: f"{path}.{key}" for key in _PROPERTIES if getattr(segment, key) is not None}
            if isinstance(segment, Placed):
                self._center = segment.central_body(self._home, self._center)
                if segment.coasts and segment.forces:
                    self._coast(f"{path}.forces", segment.forces, self._center, self._setters)
                elif segment.coasts and self._center == self._home:
                    self._coast("forces", self._forces, self._home, self._setters)
            if isinstance(segment, Group):
                fields = segment.fields(self._segments, set(self._segments)) if isinstance(segment, Target) else []
                flown, inner = (
                    getattr(segment, "flown", segment.sequence),
                    solving | {each.path: name for each in fields},
                )
                for _ in range(min(segment.most_passes, 2) if isinstance(segment, Sequence) else 1):
                    self._follow(flown, inner)
                really = self._center, dict(self._setters), self._stopped, set(self._flown)
                self._follow(segment.sequence[len(flown) :], inner)
                self._center, self._setters, self._stopped, self._flown = really
            self._stopped |= segment.kind == "stop"
            if isinstance(segment, Leave) or self._stopped:
                return

    def _coast(self, path: str, forces: Forces, center: Body, setters: Mapping[str, str]) -> None:
        self._coasted[path] = forces, center
        for force, (area, coefficient) in SURFACES.items():
            if getattr(forces, force):
                self._read.add(setters.get(area, f"{path}.{force}.area"))
                self._read.add(setters.get(coefficient, f"{path}.{force}.{coefficient}"))

    def ignored(self) -> Iterator[Ignored]:
        for name, segment in self._segments.items():
            if name in self._solved:
                yield from self._in_segment(name, segment)
            else:
                yield Ignored(f"segments.{name}", "no sequence flies it")
        for name, craft in self._others.items():
            if name not in self.craft:
                yield Ignored(f"craft.{name}", "nothing refers to it")
                continue
            yield from self._unread_properties(f"craft.{name}")
            if craft.center != self._home or not craft.needs_mass(self._forces):
                yield Ignored(f"craft.{name}.mass", "no force acts on this craft's area")
        sights = [keys.station for keys in self._viewpoints.values() if "station" in keys.reads]
        for name in (name for name in self._stations if name not in sights and None not in sights):
            because = "no quantity or stop condition refers to it, so it shows only in one case's table of contacts"
            yield Ignored(f"stations.{name}", because, "Report its contact_time.", needed=True)
        yield from self._in_forces("forces", self._forces, "no segment coasts under the mission's own forces")
        tables = [self._forces, *(getattr(self._segments[name], "forces", None) for name in self._solved)]
        if not any(forces and forces.is_oblate for forces in tables):
            for path in self._viewpoints:
                yield Ignored(f"{path}.mean", "no forces of the mission have J2, so mean elements are osculating")

    def _in_segment(self, name: str, segment: Segment) -> Iterator[Ignored]:
        path = f"segments.{name}"
        errors = f"To disperse the burn as it is flown, vary {path}.magnitude_error, pointing_error or fixed_error."
        for field, target in self._solved[name].items():
            instead = errors if isinstance(segment, Maneuver) else f"Vary what {target} achieves instead."
            yield Ignored(field, f"the target {target} solves for it, and its value is only a guess", instead, True)
        for key in (*ERRORS, "navigation_error", "injection_error") if name not in self._flown else ():
            if hasattr(segment, key):
                yield Ignored(f"{path}.{key}", "a target only looks ahead to that segment, and plans without errors")
        if isinstance(segment, Target) and isinstance(self._segments[segment.sequence[0]], Initial):
            yield Ignored(
                f"{path}.navigation_error", "the target starts from an initial segment", "Vary its injection_error."
            )
        if isinstance(segment, Update):
            yield from self._unread_properties(path)
        if isinstance(segment, Placed) and segment.forces:
            yield from self._in_forces(f"{path}.forces", segment.forces, "a burn without `thrust` takes no time")
        if isinstance(segment, Maneuver) and not any(f"{path}.{axis}" in self._ever_solved for axis in COMPONENTS):
            yield from _in_maneuver(path, segment)

    def _unread_properties(self, path: str) -> Iterator[Ignored]:
        for force, keys in SURFACES.items():
            for key in (key for key in keys if f"{path}.{key}" not in self._read):
                because = f"the craft never coasts with it under forces that have `{force}`"
                yield Ignored(f"{path}.{key}", because, f"Add {force} to the forces.")

    def _in_forces(self, path: str, forces: Forces, never_coasted: str) -> Iterator[Ignored]:
        if path not in self._coasted:
            averaged = any(keys.mean or keys.craft for keys in self._viewpoints.values())
            averaged |= any(isinstance(each, Initial) and each.orbit.mean for each in self._segments.values())
            for key in (key for key in Forces.model_fields if key not in (*_CONSTANTS, *_OBLATENESS * averaged)):
                yield Ignored(f"{path}.{key}", never_coasted)
            return
        for each in forces.ignored_about(self._coasted[path][1]):
            yield each._replace(path=f"{path}.{each.path}")
        for force, (area, coefficient) in SURFACES.items():
            if getattr(forces, force) and f"{path}.{force}.area" not in self._read:
                for key in ("area", "area_to_mass"):
                    yield Ignored(f"{path}.{force}.{key}", f"the craft's {area} replaces it", f"Vary {area}.")
            if getattr(forces, force) and f"{path}.{force}.{coefficient}" not in self._read:
                because = f"the craft's own {coefficient} replaces it"
                yield Ignored(f"{path}.{force}.{coefficient}", because, "Vary that one.")


def _in_maneuver(path: str, burn: Maneuver) -> Iterator[Ignored]:
    """Of a burn whose components no target solves for."""
    given = [axis for axis in COMPONENTS if getattr(burn, axis)]
    if burn.until and len(given) == 1:
        sign = "positive" if getattr(burn, given[0]) > 0 else "negative"
        because = f"a burn that ends on `until` takes only its direction from it, which is {sign} throughout"
        yield Ignored(f"{path}.{given[0]}", because, "Vary magnitude_error, thrust or until.", needed=True)
    if not (given or burn.until):
        for key in (*ERRORS, "isp", "thrust", "steering"):
            yield Ignored(f"{path}.{key}", "the burn has no size", "Give it one, such as v, or let a target solve it.")
