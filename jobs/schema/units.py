"""Quantities as job files write them, as columns name them, and as core wants them."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

from ...core.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_POWER = r"(?:(?:\^|\*\*)-?\d)?"
_WORD, _JOINT = re.compile(r"[^\W\d]+"), r"(?:\s*[*/]\s*|\s+)"
_SIMPLE = rf"{_WORD.pattern}{_POWER}(?:{_JOINT}{_WORD.pattern}{_POWER}){{0,3}}"
_FACTOR = rf"(?:{_WORD.pattern}|\({_SIMPLE}\)){_POWER}"
_UNIT = re.compile(rf"/?{_FACTOR}(?:{_JOINT}{_FACTOR}){{0,5}}")
_SHARES = {"%": 0.01, "percent": 0.01, "ppm": 1e-6}

_AS_THIS_FIELD_MEANS: dict[str, str] = dict.fromkeys(("mt", "MT", "Mt", "mT"), "tonne")
_AS_THIS_FIELD_MEANS |= {"lbm": "lb", "Nm": "(N*m)", "rev": "turn", "revs": "turn"}
_DOUBTFUL = {
    "ton": 'may be metric, short or long. Write "t" for 1,000 kg, or "lb".',
    "nm": 'may be nautical miles or nanometres. Write "nmi" or "nanometer".',
    "mil": 'has several meanings. Write "mrad" or "deg".',
}
_CASELESS = """
    km m au ft mi nmi cm meter metre kilometer kilometre foot feet mile
    s sec second min minute h hr hour d day week yr year
    kg g t tonne lb lbm mt kilogram deg degree rad radian mrad arcsec arcmin rev rpm N kN newton lbf Pa kPa
"""
_BY_LOWER_CASE = {name.lower() + plural: name for name in _CASELESS.split() for plural in ("", "s" * (len(name) > 1))}
"""Units whose letter case leaves no doubt, as it would between mm and Mm, or mN and MN."""
_TYPED = str.maketrans({"\N{MINUS SIGN}": "-", "°": "deg", "²": "^2", "³": "^3", "\N{MIDDLE DOT}": "*"})


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, with the unit that its columns use."""

    name: str
    unit: str = ""
    to_core: float = 1.0  # from that unit to km, s, kg and radians

    def column(self, name: str) -> str:
        """The name with the unit at its end: c3_km2_s2."""
        return name + self._suffix

    @functools.cached_property
    def _suffix(self) -> str:
        return "_" + re.sub(r"[/ ]", "_", self.unit.replace("^", "")).lower() if self.unit else ""

    def read(self, raw: Any) -> float:
        """A job file's value, in this dimension's unit."""
        number, unit = self.split(raw)
        if unit and not self.unit and not (self == NUMBER and unit.lower() in _SHARES):
            raise InputError(f'"{raw}" takes no unit. Write a plain number.')
        if self.unit and not unit:
            raise InputError(f'{raw} has no unit. Write "{raw} {self.unit}", or another unit of {self.name}.')
        value = number * self.per(unit)
        if not math.isfinite(value * self.to_core):
            raise InputError(f"{raw} is not a finite number.")
        reach = 1e30 if self.unit else 1e100  # within which no formula overflows
        if value and not 1.0 / reach <= abs(value) <= reach:
            raise InputError(
                f"{raw} is outside the sizes {1 / reach:g} to {reach:g} {self.unit}".strip() + ". Check its exponent."
            )
        return value

    def per(self, unit: str) -> float:
        """How many of this dimension's unit make one `unit`."""
        unit = unit.translate(_TYPED)
        if unit == self.unit:
            return 1.0
        if self == NUMBER and unit.lower() in _SHARES:
            return _SHARES[unit.lower()]
        if unit.lower() in _SHARES:
            raise InputError(
                f'"{unit}" is only for a plain number. Write a unit of {self.name}, such as "{self.unit}".'
            )
        for word in (word for word in _WORD.findall(unit) if word != "Nm"):
            if doubt := _DOUBTFUL.get(word.lower().removesuffix("s")):
                raise InputError(f'"{word}" {doubt}')
        (given, given_base), (wanted, wanted_base) = _in_base_units(unit), _in_base_units(self.unit)
        if given_base != wanted_base:
            caseless = _in_base_units(_WORD.sub(lambda word: _BY_LOWER_CASE.get(word[0].lower(), word[0]), unit))
            given, given_base = caseless if caseless[1] == wanted_base or given is None else (given, given_base)
        if given is None or wanted is None:
            raise InputError(f'"{unit}" is not a known unit. Write a unit of {self.name}, such as "{self.unit}".')
        if given_base != wanted_base:
            raise InputError(f'"{unit}" is not a unit of {self.name}. Write one such as "{self.unit}".')
        return given / wanted

    def split(self, raw: Any) -> tuple[float, str]:
        example = f'"1.5 {self.unit}"' if self.unit else "1.5"
        if isinstance(raw, int | float) and not isinstance(raw, bool):
            return float(raw) if abs(raw) < 1e308 else math.inf, ""
        match = _QUANTITY.fullmatch(raw.translate(_TYPED).strip()) if isinstance(raw, str) else None
        if match is None:
            raise InputError(f"{shown(raw)} is not a {'quantity' if self.unit else 'number'}. Write it as {example}.")
        if match[2][:1] == "," or match[2][:1].isdigit():
            raise InputError(f'"{raw}" has a comma or a space in its number. Write it as {example}.')
        return float(match[1]), match[2]


def is_share(raw: Any) -> bool:
    """Whether a job file's value is written as "5 %" is."""
    return isinstance(raw, str) and raw.strip().lower().endswith(tuple(_SHARES))


def shown(raw: Any) -> str:
    """A job file's value for a message."""
    if isinstance(raw, dict | list):
        return "a table" if isinstance(raw, dict) else "a list"
    text = f'"{raw}"' if isinstance(raw, str) else str(raw).lower() if isinstance(raw, bool) else str(raw)
    return text if len(text) < 60 else text[:57] + "..."


@functools.cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("@alias astronomical_unit = AU")
    registry.define("@alias year = y")
    return registry


@functools.lru_cache(maxsize=256)
def _in_base_units(unit: str) -> tuple[float | None, str]:
    """pint's root units keep the radian, so an angle never passes for a pure number."""
    import pint

    unit = re.sub(r" ?(\*\*|[/^*]) ?", r"\1", unit)
    unit = re.sub(r"(?<=[A-Za-z)])(-?\d)\b", r"^\1", unit)  # km2/s2
    if not _UNIT.fullmatch(unit):
        return None, ""
    unit = _WORD.sub(lambda word: _AS_THIS_FIELD_MEANS.get(word[0], word[0]), unit)
    try:
        quantity = _registry().Quantity(1.0, "1" + unit if unit[0] == "/" else unit).to_root_units()
    except (
        pint.PintError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        SyntaxError,
        ArithmeticError,
        AssertionError,
    ):
        return None, ""
    return quantity.magnitude, str(sorted(quantity.unit_items()))


NUMBER = Dimension("number")
COUNT = Dimension("whole number")
LENGTH = Dimension("length", "km")
SPEED = Dimension("speed", "km/s")
SPEED_SQUARED = Dimension("speed squared", "km^2/s^2")
DAYS = Dimension("time", "d", 86400.0)
SECONDS = Dimension("time", "s")
TIME_OF_DAY = Dimension("time of day", "h", math.pi / 12.0)  # held as the Sun's hour angle from midnight
ANGLE = Dimension("angle", "deg", math.pi / 180.0)
MASS = Dimension("mass", "kg")
GRAVITATIONAL_PARAMETER = Dimension("gravitational parameter", "km^3/s^2")
SPEED_PER_LENGTH = Dimension("speed per length", "km/s/km")
ACCELERATION = Dimension("acceleration", "m/s^2", 1e-3)
ANGULAR_RATE = Dimension("angular rate", "deg/s", math.pi / 180.0)
INERTIA = Dimension("moment of inertia", "kg m^2", 1e-6)
TORQUE = Dimension("torque", "N m", 1e-6)
FORCE = Dimension("force", "N", 1e-3)
AREA = Dimension("area", "m^2", 1e-6)
AREA_PER_MASS = Dimension("area per mass", "m^2/kg", 1e-6)
DENSITY = Dimension("density", "kg/m^3", 1e9)
PRESSURE = Dimension("pressure", "Pa", 1e3)
DATE = Dimension("date", "mjd tdb")
