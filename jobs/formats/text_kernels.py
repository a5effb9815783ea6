"""The bodies' constants in SPICE's text kernels (.tpc).

They are read here because SPICE's own pool of constants is one for the whole process, which the user may be using too.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from ...core.bodies import BODIES, Body
from ...core.bodies.rotation import IauRotation, Term
from ...core.errors import InputError

Pool = dict[str, list[Any]]

_DATA = re.compile(r"^\s*\\begindata\s*$(.*?)(?:^\s*\\begintext\s*$|\Z)", re.MULTILINE | re.DOTALL)
_VALUE = re.compile(r"'(?:[^']|'')*'|[^\s,()']+")
_ASSIGNMENT = re.compile(rf"\s*([^\s=()]+?)\s*(\+?=)\s*(\((?:'[^']*'|[^()'])*\)|{_VALUE.pattern})")
_OF_A_BODY = re.compile(r"BODY(-?\d+)_(?:GM|RADII|POLE_RA)")


def read_text_kernel(text: str, pool: Pool) -> None:
    """Add its assignments to the pool."""
    names = []
    for data in _DATA.findall(text):
        place = 0
        while match := _ASSIGNMENT.match(data, place):
            name, sign, values = match.groups()
            pool[name] = pool.get(name, []) * (sign == "+=") + [_value(each) for each in _VALUE.findall(values)]
            names, place = [*names, name], match.end()
        if rest := data[place:].strip():
            raise InputError(f'has "{rest.splitlines()[0][:40]}" where an assignment belongs. Correct it.')
    if not any(name.startswith(("BODY", "NAIF_BODY")) for name in names):
        raise InputError("is neither an SPK file nor a text kernel with bodies' constants (.tpc). Leave it out.")


def _value(text: str) -> Any:
    try:
        return float(text.upper().replace("D", "E"))
    except ValueError:
        return text.strip("'")


def _numbers(pool: Pool, naif_id: int, key: str, least: int = 1) -> list[float]:
    values = pool.get(name := f"BODY{naif_id}_{key}", [])
    if values and not (
        len(values) >= least and all(isinstance(each, float) and math.isfinite(each) for each in values)
    ):
        raise InputError(f"{name} must have {least} or more numbers. Correct it.")
    return values


def _rotation(pool: Pool, naif_id: int) -> IauRotation | None:
    """None also for the few that are not given from J2000."""
    system = naif_id // 100 if 100 <= naif_id <= 999 else naif_id
    ra, dec, meridian = (
        tuple(_numbers(pool, naif_id, key, 1 + (key == "PM"))) for key in ("POLE_RA", "POLE_DEC", "PM")
    )
    if not (ra and dec and meridian) or any(name.startswith(f"BODY{system}_CONST") for name in pool):
        return None
    size, angles = (
        int((_numbers(pool, system, "MAX_PHASE_DEGREE") or [1])[0]) + 1,
        _numbers(pool, system, "NUT_PREC_ANGLES"),
    )
    sizes = list(
        zip_longest(*(_numbers(pool, naif_id, f"NUT_PREC_{key}") for key in ("RA", "DEC", "PM")), fillvalue=0.0)
    )
    if size < 2 or len(sizes) * size > len(angles):
        raise InputError(f"BODY{system}_NUT_PREC_ANGLES has too few angles for body {naif_id}. Correct it.")
    terms = (Term._make([*each, tuple(angles[k * size : (k + 1) * size])]) for k, each in enumerate(sizes) if any(each))
    return IauRotation(ra, dec, meridian, tuple(terms))


def with_constants(body: Body, pool: Pool) -> Body:
    """A system's barycentre takes the shape and the spin of its planet."""
    figure = 100 * body.naif_id + 99 if body.is_barycenter else body.naif_id
    mu, radii = _numbers(pool, body.naif_id, "GM"), _numbers(pool, figure, "RADII", 3)
    if not mu and (alone := _numbers(pool, figure, "GM")) and (planet := BODIES.get(f"{body}-center")):
        mu = [body.mu - planet.mu + alone[0]]  # with its moons as they were
    given = [f"BODY{figure}_{key}" in pool for key in ("POLE_RA", "POLE_DEC", "PM")]
    if body.rotation and any(given) and not _rotation(pool, figure):
        raise InputError(
            f"gives a part of the rotation of {body}. Give all of BODY{figure}_POLE_RA, _POLE_DEC and _PM, from J2000."
        )
    body = replace(body, mu=mu[0]) if mu and mu[0] > 0 else body
    body = (
        replace(body, radius=max(radii[:2]), flattening=1.0 - radii[2] / max(radii[:2]))
        if radii and min(radii) > 0
        else body
    )
    return replace(body, rotation=_rotation(pool, figure) or body.rotation)


def bodies_in(pool: Pool, known: Mapping[str, Body]) -> dict[str, Body]:
    """Those that the pool adds, under the names that it gives them or else their ids. They have no constants yet."""
    codes, names = pool.get("NAIF_BODY_CODE", []), pool.get("NAIF_BODY_NAME", [])
    if len(codes) != len(names) or not all(isinstance(code, float) and code.is_integer() for code in codes):
        raise InputError("needs one NAIF_BODY_CODE for each NAIF_BODY_NAME. Correct it.")
    named = {str(name).strip().lower(): int(code) for name, code in zip(names, codes, strict=True)}
    ids = {match[1]: int(match[1]) for name in pool if (match := _OF_A_BODY.fullmatch(name))}
    taken = {body.naif_id for body in known.values()}
    return {name: Body(name, code) for name, code in (named | ids).items() if code not in taken and name not in known}
