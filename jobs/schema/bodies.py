"""The bodies that a job may name: the built-in ones, those of its text kernels, and those of `model.bodies`."""

import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from ...core.bodies import BODIES, EARTH, MOON, SUN, Body, find_body
from ...core.bodies.rotation import IauRotation
from ...core.errors import InputError
from ...core.sky.timescales import DAY
from ..formats.text_kernels import Pool, bodies_in, read_text_kernel, with_constants
from . import units
from .files import Folder, InputFile, about_file, decode_ascii
from .measures import Measure
from .paths import meaning
from .sections import Section, inside, read_by, read_key
from .units import shown

_SETTLED = (SUN, EARTH, MOON, BODIES["earth-moon-barycenter"])  # whose constants only `forces` replaces
_SPIN = ("pole_ra", "pole_dec", "rotation_period")


def read_body(raw: Any, folder: Folder | None) -> Body:
    if isinstance(raw, bool) or not isinstance(raw, str | int):
        raise InputError(f'is {shown(raw)}. Write a body\'s name, such as "mars", or its NAIF id.')
    return find_body(raw, (folder and folder.bodies) or BODIES)


def read_center(raw: Any, folder: Folder | None) -> Body:
    body = read_body(raw, folder)
    if math.isnan(body.mu):
        raise InputError(f"body {body} has no known mass. Give its mu in model.bodies, or by a text kernel.")
    return body


NamedBody = Annotated[Body, read_by(read_body, with_folder=True)]
Center = Annotated[Body, read_by(read_center, with_folder=True)]


def _fixed(dimension: units.Dimension, **bounds: Any) -> Any:
    """A quantity that no study can vary, since the bodies are made before anything else is read."""
    return read_by(Measure(dimension, **bounds).read)


class BodyKeys(Section):
    naif_id: int | None = None
    mu: Annotated[float | None, _fixed(units.GRAVITATIONAL_PARAMETER, above=0)] = None
    radius: Annotated[float | None, _fixed(units.LENGTH, above=0)] = None
    polar_radius: Annotated[float | None, _fixed(units.LENGTH, above=0)] = None
    pole_ra: Annotated[float, _fixed(units.ANGLE)] = 0.0
    pole_dec: Annotated[float, _fixed(units.ANGLE, least=-90, most=90)] = 0.0
    prime_meridian: Annotated[float, _fixed(units.ANGLE)] = 0.0
    rotation_period: Annotated[float, _fixed(units.SECONDS, above=0)] = 0.0

    def body(self, name: str, known: Mapping[str, Body]) -> Body:
        """What it leaves out is as the body was known before."""
        unknown = Body(name, -2_000_000_000 - zlib.crc32(name.encode()))  # an id that no kernel has
        body = replace(known.get(name, unknown) if self.naif_id is None else find_body(self.naif_id, known), name=name)
        if body in _SETTLED or known.get(name, body) != body:
            raise InputError("cannot be changed. Give another name, or set mu and radius in the forces.")
        body = replace(body, mu=self.mu or body.mu, radius=self.radius or body.radius)
        if self.polar_radius:
            if not self.polar_radius <= body.radius:
                raise InputError("needs a radius that is no smaller. Give that.", "polar_radius")
            body = replace(body, flattening=1.0 - self.polar_radius / body.radius)
        if not self.model_fields_set & {*_SPIN, "prime_meridian"}:
            return body
        for key in (key for key in _SPIN if key not in self.model_fields_set):
            raise InputError(f"is missing. A spin needs all of {', '.join(_SPIN)}.", key)
        ra, dec, meridian = map(math.degrees, (self.pole_ra, self.pole_dec, self.prime_meridian))
        return replace(body, rotation=IauRotation((ra,), (dec,), (meridian, 360.0 * DAY / self.rotation_period)))


@dataclass(frozen=True)
class OwnBodies:
    tables: dict[str, BodyKeys]

    @classmethod
    def read(cls, raw: Any) -> "OwnBodies":
        if not isinstance(raw, dict):
            raise InputError(
                f"is {shown(raw)}. Write a table for each body of your own. Third bodies go in forces.bodies."
            )
        tables: dict[str, BodyKeys] = {}
        for name in raw:
            if name.strip().lower() in tables:
                raise InputError("is given twice, since letter case does not count. Keep one table.", name)
            tables[name.strip().lower()] = read_key(raw, name, BodyKeys.read)
        return cls(tables)

    @property
    def meaning(self) -> dict[str, Any]:
        return dict(meaning(self.tables))


@dataclass(frozen=True)
class Kernels:
    """The files of `ephemeris`. An SPK file stays where it is, and a text kernel travels with the job."""

    files: tuple[InputFile, ...] = ()

    @classmethod
    def read(cls, raw: Any, folder: Folder, only_text: bool = False) -> "Kernels":
        kinds = [(name, _is_text(name, folder)) for name in (raw if isinstance(raw, list) else [raw])]
        return cls(tuple(folder.open(name, travels=is_text) for name, is_text in kinds if is_text or not only_text))

    @property
    def spk_paths(self) -> list[str]:
        return [file.path for file in self.files if not file.content]

    @property
    def texts(self) -> list[bytes]:
        return [file.content for file in self.files if file.content]

    def is_passed_over_for(self, body: Body) -> bool:
        """Whether a text kernel has constants of this body, which keeps its own."""
        name = re.compile(rb"BODY%d_(?:GM|RADII|POLE_RA|PM)\b" % body.naif_id)
        return body in _SETTLED and any(map(name.search, self.texts))

    @property
    def meaning(self) -> Any:
        return self.files[0].meaning if len(self.files) == 1 else [file.meaning for file in self.files]


def _is_text(name: Any, folder: Folder) -> bool:
    """Anything else is left for the reader of SPK files to refuse."""
    try:
        with open(folder.locate(name), "rb") as file:
            start = file.read(1 << 20)
    except (OSError, ValueError):
        return False
    if start.startswith((b"DAF/PCK", b"DAF/CK")):
        raise InputError(f"{name} is a binary kernel of orientations, which cannot be read. Give a text kernel (.tpc).")
    if start.startswith(b"KPL/") and b"\\begindata" not in start:
        raise InputError(f"{name} is a text kernel with no line \\begindata. Put one before its assignments.")
    return not start.startswith((b"DAF/", b"NAIF/DAF")) and b"\\begindata" in start.replace(b"\0", b"")


def known_bodies(model: Mapping[str, Any], folder: Folder) -> dict[str, Body]:
    """From a model's table as it is written."""
    known: dict[str, Body] = BODIES
    pool: Pool = {}
    with inside("ephemeris"):
        for file in Kernels.read(model.get("ephemeris", []), replace(folder, opened=[]), only_text=True).files:
            with about_file(file.name):
                read_text_kernel(decode_ascii(file.content), pool)
        if pool:
            known = known | bodies_in(pool, known)
            known = {name: body if body in _SETTLED else with_constants(body, pool) for name, body in known.items()}
    with inside("bodies"):
        for name, keys in OwnBodies.read(model.get("bodies", {})).tables.items():
            with inside(name):
                body = keys.body(name, known)
            known = {each: replace(body, name=each) if old == body else old for each, old in known.items()} | {
                name: body
            }
    return known
