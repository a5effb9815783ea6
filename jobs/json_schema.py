"""The JSON Schema of a job, with which an editor completes keys and marks mistakes.

It is made from the classes that read a job, and the descriptions in keys.toml. It accepts every valid job. What depends
on several keys, or on a file, is left to `orbitsweep check`.
"""

import re
import tomllib
import types
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from ..core.bodies import BODIES, Body
from .formats.launcher import Launcher
from .models.flyby_tour.keys import Capture
from .models.min_time import InUnits, WithoutUnits
from .models.mission.model import SEGMENTS
from .models.mission.segments import Segment
from .models.mission.stop_conditions import Stop
from .models.mission.target_keys import VariedField
from .models.optimal_control.systems import SYSTEMS
from .registry import MODELS, STUDIES, load_kind
from .schema import units
from .schema.axes import Axis
from .schema.bodies import BodyKeys
from .schema.files import TableFile
from .schema.forces import Forces
from .schema.forces.drag import Indices
from .schema.measures import Measure, Offset
from .schema.orbits import DepartureOrbit, ElementOrbit, Orbit, StateOrbit
from .schema.sections import Choices, Section
from .studies.grid.row_source import RunRows
from .studies.launch_window.vehicle import BoundOrbit

Schema = dict[str, Any]

DESCRIPTIONS: dict[str, dict[str, str]] = tomllib.loads(Path(__file__).with_name("keys.toml").read_text("utf-8"))
_TEXT, _NUMBER, _WHOLE, _FLAG = ({"type": name} for name in ("string", "number", "integer", "boolean"))
_PLAIN = {str: _TEXT, float: _NUMBER, int: _WHOLE, bool: _FLAG}
_SCALAR = {"type": ["string", "number"]}
_BODY_DIMENSIONS = {"mu": units.GRAVITATIONAL_PARAMETER, "rotation_period": units.SECONDS}
_BODY_DIMENSIONS |= {"radius": units.LENGTH, "polar_radius": units.LENGTH}


def _either(*forms: Schema) -> Schema:
    return forms[0] if len(forms) == 1 else {"anyOf": list(forms)}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _one_or_more(item: Schema) -> Schema:
    return _either(item, _list_of(item))


def _by_name(item: Schema) -> Schema:
    return {"type": "object", "additionalProperties": item}


def _table(properties: Mapping[str, Schema], required: Iterable[str] = ()) -> Schema:
    table = {"type": "object", "properties": dict(properties), "additionalProperties": False}
    return table | ({"required": needed} if (needed := list(required)) else {})


def _shape(**properties: Schema) -> Schema:
    return _table({key: each | {"description": DESCRIPTIONS["Shapes"][key]} for key, each in properties.items()})


def _caseless(names: Iterable[str]) -> Schema:
    spelt = ("".join(f"[{k}{k.upper()}]" if k.isalpha() else k for k in name) for name in names)
    return _TEXT | {"pattern": rf"^\s*({'|'.join(spelt)})\s*$"}


def _choice(names: Iterable[str]) -> Schema:
    """An editor offers the list, and the pattern lets any letter case pass."""
    return _either({"enum": (names := list(names))}, _caseless(names))


_RANGE = _shape(min=_SCALAR, max=_SCALAR)
_FILE = {"file": _TEXT, "encoding": _TEXT, "sheet": _SCALAR}


class _Builder:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}

    def _defined(self, name: str, make: typing.Callable[[], Schema]) -> Schema:
        if name not in self.definitions:
            self.definitions[name] = {}  # since a table may hold one of its own kind
            self.definitions[name] = make()
        return {"$ref": f"#/definitions/{name}"}

    def table(self, *forms: type[Section], name: str = "") -> Schema:
        """With the keys of any of the forms."""

        def make() -> Schema:
            keys: dict[str, list[Schema]] = {}
            for form, key in ((each, key) for each in forms for key in each.known_keys()):
                if (found := self._field(form, key)) not in keys.setdefault(key, []):
                    keys[key].append(found)
            merged = {
                key: each[0] if len(each) == 1 else _either(*each) | _about(each[0]) for key, each in keys.items()
            }
            if issubclass(forms[0], Orbit):
                return _table(merged | _shape(file=_TEXT, tle=_one_or_more(_TEXT))["properties"])
            needs = [
                {info.alias or key for key, info in form.model_fields.items() if info.is_required()} for form in forms
            ]
            return _table(merged, sorted(set.intersection(*needs) - {"kind"}))

        return self._defined(name or forms[0].__name__, make)

    def kinds(self, tables: Mapping[str, Schema], about: str, other: Schema | None = None, usual: str = "") -> Schema:
        """A table whose `kind` decides its other keys."""
        rules = [
            {"if": {"properties": {"kind": _caseless([kind])}, "required": ["kind"] * (kind != usual)}, "then": table}
            for kind, table in tables.items()
        ]
        kind = _either(*_choice(tables)["anyOf"], *[other] if other else ()) | {"description": about}
        return {"type": "object", "properties": {"kind": kind}, "required": ["kind"] * (not usual), "allOf": rules}

    def _field(self, table: type[Section], key: str) -> Schema:
        info = next(info for name, info in table.model_fields.items() if (info.alias or name) == key)
        owner = next(each.__name__ for each in table.__mro__ if key in DESCRIPTIONS.get(each.__name__, ()))
        found = self._written_otherwise(f"{owner}.{key}") or self._value(info.annotation, info.metadata)
        about: Schema = {"description": DESCRIPTIONS[owner][key]}
        if (default := _as_written(info.default, [*info.metadata, info.annotation])) is not None:
            about["default"] = default
        return ({"allOf": [found]} if "$ref" in found else found) | about

    def _written_otherwise(self, key: str) -> Schema | None:
        """The keys that a job writes in another form than their field holds."""
        limits, anything = _by_name(_RANGE), {"type": "object"}
        match key.split("."):
            case ["Model" | "Study" | "Segment", "kind"] | ["PythonSystem", "rates" | "path" | "end"]:
                return _TEXT
            case [_, "function" | "running_cost" | "final_cost" | "start_from"]:
                return _TEXT
            case [_, "system"]:
                return _choice(SYSTEMS)
            case [_, "limits" | "constraints" | "success"]:
                return limits
            case ["Grid" | "MonteCarlo", "vary"] | ["External", "inputs"]:
                return anything
            case ["Grid", "each"]:
                studies = {kind: self.table(load_kind(STUDIES[kind])) for kind in ("optimize", "monte-carlo")}
                return self.kinds(studies, DESCRIPTIONS["Study"]["kind"], usual="optimize")
            case ["Grid", "rows"]:
                return _either(_TEXT, _shape(**_FILE), self.table(RunRows))
            case ["Propagated", "ephemeris"] | ["Optimize", "objective"]:
                return _one_or_more(_TEXT)
            case ["Command", "command"]:
                return _one_or_more(_SCALAR)
            case ["Optimize", "method"]:
                return _one_or_more(_choice(("de", "de-rand-1-bin", "ga", "ga-binary", "restarts", "sqp")))
            case ["Propagated", "bodies"]:
                return _by_name(self.table(BodyKeys))
            case ["BodyKeys", name] if name != "naif_id":
                return _TEXT | {"title": _BODY_DIMENSIONS.get(name, units.ANGLE).name}
            case ["LowThrust" | "TourKeys", "forces"]:  # other keys pass, since they may be written at their defaults
                return anything | {"properties": {name: self._field(Forces, name) for name in ("mu", "radius")}}
            case ["Designed", "design"]:
                return _either(_TEXT, _list_of(self._quantity(Measure(units.NUMBER))))
            case ["Drag", "space_weather"]:
                return _either(_TEXT, self.table(Indices))
            case ["TourKeys", "arrival"]:
                return _either(_choice(("flyby", "rendezvous")), self.table(Capture))
            case ["LaunchWindow", "capture"]:
                return _either(_choice(["rendezvous"]), self.table(BoundOrbit))
            case ["LaunchSite", "azimuth"] | ["FlybySearch", "flybys"]:
                return _either(_SCALAR, _RANGE)
            case ["FlybySearch", "leg_time"]:
                return _one_or_more(_RANGE)
            case ["FlybySearch", "refine"]:
                return _either(_WHOLE, _FLAG)
        return None

    def _quantity(self, measure: Measure) -> Schema:
        def make() -> Schema:
            one = (
                _TEXT | {"pattern": r"[^0-9eE.+\s-]", "examples": [f"1 {dimension.unit}"]}
                if dimension.unit
                else _SCALAR
            )
            one = _TEXT | {"examples": ["2028-11-30 TDB"]} if dimension == units.DATE else one
            return _either(one, _shape(min=one, max=one, integer=_FLAG)) | {"title": dimension.name}

        dimension = measure.dimension
        return self._defined(re.sub(r"\W", "-", dimension.name), make)

    def _value(self, kind: Any, marks: Iterable[Any] = ()) -> Schema:
        origin, inner = typing.get_origin(kind), typing.get_args(kind)
        for mark in marks:
            if isinstance(mark, Measure):
                return self._quantity(mark)
            if isinstance(choices := getattr(mark, "func", None), Choices):
                return _choice(choices.names)
        if origin is Annotated:
            return self._value(inner[0], inner[1:])
        if origin in (typing.Union, types.UnionType):
            return _either(*(self._value(each) for each in inner if each is not types.NoneType))
        if origin is list:
            return (_one_or_more if inner[0] is Stop else _list_of)(self._value(inner[0]))
        if origin is dict:
            return _by_name(self._value(inner[1]))
        return _PLAIN.get(kind) or (self._of_class(kind) if isinstance(kind, type) and kind is not Any else {})

    def _of_class(self, kind: type) -> Schema:
        if kind is Body:
            return self._defined("body", lambda: _either({"enum": list(BODIES)}, _SCALAR))
        if kind is Segment:
            tables = {name: self.table(each) for name, each in SEGMENTS.items()}
            return self.kinds(tables, DESCRIPTIONS["Segment"]["kind"])
        if issubclass(kind, Orbit):
            forms = (ElementOrbit, StateOrbit, DepartureOrbit) if kind is Orbit else kind.__subclasses__()
            return self.table(*forms, name=kind.__name__)
        if issubclass(kind, Section):
            return _either(_TEXT, self.table(kind)) if kind is VariedField else self.table(kind)
        return {
            Offset: _list_of(_either(_TEXT, _RANGE)) | {"minItems": 6, "maxItems": 6},
            Axis: _either(_TEXT, _list_of(_TEXT), _shape(start=_TEXT, stop=_TEXT, step=_TEXT, count=_SCALAR)),
            TableFile: _either(_TEXT, _shape(**_FILE)),
            Launcher: _either(_TEXT, _shape(**_FILE, name=_TEXT, polynomial={}, c3=_RANGE)),
        }.get(kind, _TEXT)  # a file's path


def _about(schema: Schema) -> Schema:
    return {"description": schema["description"]}


def _as_written(default: Any, marks: Iterable[Any]) -> Any:
    if isinstance(default, bool | str):
        return default
    measure = next((each for each in marks if isinstance(each, Measure)), None)
    if (
        measure is None
        or not isinstance(default, int | float)
        or not measure.allows(value := measure.from_core(default))
    ):
        return None
    if measure.dimension.unit:
        return None if measure.dimension == units.DATE else f"{value:.10g} {measure.dimension.unit}"
    return default


def job_schema() -> Schema:
    builder, about = _Builder(), DESCRIPTIONS["Job"]
    forms = {"min-time": [WithoutUnits, InUnits], "optimal-control": list(SYSTEMS.values())}
    models = {kind: builder.table(*forms.get(kind) or [load_kind(home)], name=kind) for kind, home in MODELS.items()}
    studies = {kind: builder.table(load_kind(home)) for kind, home in STUDIES.items()}
    keys = {
        "name": _TEXT,
        "seed": _WHOLE | {"minimum": 0},
        "model": builder.kinds(models, DESCRIPTIONS["Model"]["kind"], _TEXT),
        "study": builder.kinds(studies, DESCRIPTIONS["Study"]["kind"]),
    }
    job = _table({key: each | {"description": about[key]} for key, each in keys.items()}, ["model"])
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An orbitsweep job"}
    return heading | job | {"definitions": builder.definitions}
