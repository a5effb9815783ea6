"""Gravity fields as ICGEM (.gfc), GMAT (.cof) and the PDS (.tab, .sha) publish them."""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ...core.errors import InputError
from ...core.forces.harmonics import CONSTANT, COSINE, MOST_DEGREE, SINE, TREND, VARYING, Harmonics
from ...core.sky.timescales import J2000
from ..schema.files import InputFile, decode_ascii

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?")
_KINDS = {"gfct": CONSTANT, "trnd": TREND, "dot": TREND, "acos": COSINE, "asin": SINE}
_ALWAYS = 1e13  # seconds from J2000, either way: the span of a term that states none
_HEADER_WITHIN = 200_000  # characters

Lines = Iterator[tuple[int, str]]


@dataclass
class _Found:
    """What a file has said so far, in km and seconds."""

    mu: float = 0.0
    radius: float = 0.0
    is_normalised: bool = True
    static: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    varying: list[tuple[float, ...]] = field(default_factory=list)

    def add(self, n: int, m: int, c: float, s: float) -> None:
        if not 0 <= m <= n:
            raise ValueError
        if n <= MOST_DEGREE:
            self.static[n, m] = c, s


@functools.lru_cache(maxsize=4)
def read_field(file: InputFile, mu: float, radius: float) -> Harmonics:
    """Up to MOST_DEGREE. The body's constants only tell the units of a PDS file, which does not state them."""
    text = decode_ascii(file.content).lower()
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t\x1a"))
    if re.search(r"(?:^|\n)\s*end_of_head", text[:_HEADER_WITHIN]):
        return _whole(_read_icgem(lines))
    if re.search(r"(?:^|\n)potfield", text[:_HEADER_WITHIN]):
        return _whole(_read_cof(lines))
    if re.match(rf"(?:\s*{_NUMBER.pattern}\s*,){{5}}", text):
        return _whole(_read_pds(lines, mu, radius))
    raise InputError("is not an ICGEM (.gfc), GMAT (.cof) or PDS (.tab) file of a gravity field. Name one of those.")


def _fortran(text: str) -> float:
    if not math.isfinite(value := float(text.replace("d", "e"))):
        raise ValueError(text)
    return value


def _bad_line(number: int, form: str) -> InputError:
    return InputError(f"line {number} is not: {form}. Correct it.")


def _read_icgem(lines: Lines) -> _Found:
    header: dict[str, str] = {}
    for _, line in lines:
        key, value, *_ = (*line.split(), "")
        if key.startswith("end_of_head"):
            break
        header[key] = value
    try:
        mu = _fortran(header.get("earth_gravity_constant") or header["gravity_constant"])
        found = _Found(mu * 1e-9, _fortran(header["radius"]) * 1e-3)
    except (KeyError, ValueError):
        raise InputError(
            "needs earth_gravity_constant (or gravity_constant) and radius in its header. Add them."
        ) from None
    if (norm := header.get("norm", "fully_normalized")) not in ("fully_normalized", "unnormalized"):
        raise InputError(f'has the norm "{norm}". Write fully_normalized or unnormalized.')
    if header.get("product_type", "gravity_field") != "gravity_field":
        raise InputError(f"is of {header['product_type']}. Name a file whose product_type is gravity_field.")
    found.is_normalised, epochs = norm == "fully_normalized", {}
    for number, line in lines:
        key, *words = line.split()
        try:
            n, m, c, s = int(words[0]), int(words[1]), _fortran(words[2]), _fortran(words[3])
            if key == "gfc":
                found.add(n, m, c, s)
            elif n <= MOST_DEGREE:
                found.add(n, m, *found.static.get((n, m), (0.0, 0.0)))
                kind, has_spans = _KINDS[key], header.get("format") == "icgem2.0"
                period = _fortran(words.pop()) if kind in (COSINE, SINE) else 1.0
                first, last = map(_icgem_date, words[-2:]) if has_spans else (-_ALWAYS, _ALWAYS)
                if has_spans or kind == CONSTANT:
                    epochs[n, m] = first if has_spans else _icgem_date(words[-1])
                found.varying.append((n, m, kind, c, s, epochs[n, m], first, last, period))
        except (ValueError, IndexError, KeyError, OverflowError):
            raise _bad_line(number, "gfc DEGREE ORDER C S, or a gfct, trnd, acos or asin term with its dates") from None
    return found


def _icgem_date(text: str) -> float:
    """As yyyymmdd or yyyymmdd.hhmm, where published files also have 60 minutes."""
    day, _, time = text.partition(".")
    seconds = 3600 * int(time[:2].ljust(2, "0")) + 60 * int(time[2:4].ljust(2, "0"))
    return (datetime(int(day[:4]), int(day[4:6]), int(day[6:])) - J2000).total_seconds() + seconds


def _read_cof(lines: Lines) -> _Found:
    """Its columns are fixed, so that numbers may touch."""
    found = _Found()
    for number, line in lines:
        if not line.startswith(("potfield", "recoef")):
            continue
        try:
            numbers = [_fortran(each) for each in _NUMBER.findall(line[14:])]
            if line.startswith("potfield"):
                found.mu, found.radius = numbers[1] * 1e-9, numbers[2] * 1e-3
                found.is_normalised = numbers[3:4] != [0.0]
            else:
                order = int(line[11:14])
                found.add(int(line[8:11]), order, numbers[0], numbers[1] if order else 0.0)
        except (ValueError, IndexError):
            raise _bad_line(number, "POTFIELD DEGREE ORDER FLAG GM RADIUS, or RECOEF DEGREE ORDER C S") from None
    return found


def _read_pds(lines: Lines, mu: float, radius: float) -> _Found:
    """The SHADR format. Published files have the radius and GM in either order, and in km or in metres."""
    number, line = next(lines)
    try:
        first, second, _, _, _, norm = map(_fortran, line.split(",")[:6])
        if norm not in (0, 1) or min(first, second) < 1e-30:
            raise ValueError
        readings = [(a * unit**3, b * unit) for a, b in ((second, first), (first, second)) for unit in (1.0, 1e-3)]
        sizes = (mu, radius) if radius > 0 else (mu, 1000.0)
        found = _Found(*min(readings, key=lambda each: np.abs(np.log(np.divide(each, sizes))).sum()), norm == 1)
    except ValueError:
        raise _bad_line(number, "RADIUS, GM, ITS ERROR, DEGREE, ORDER, and 1 if normalised or 0 if not") from None
    for number, line in lines:
        cells = line.split(",")
        try:
            if int(cells[0]) <= MOST_DEGREE:
                found.add(int(cells[0]), int(cells[1]), _fortran(cells[2]), _fortran(cells[3]))
        except (ValueError, IndexError):
            raise _bad_line(number, "DEGREE, ORDER, C, S") from None
    return found


def _normalised(n: int, m: int, value: float) -> float:
    """The value times sqrt((n + m)! / ((2 - [m = 0]) (2n + 1) (n - m)!)), in logarithms so that nothing overflows."""
    logarithm = 0.5 * (math.lgamma(n + m + 1) - math.lgamma(n - m + 1) - math.log((2 - (m == 0)) * (2 * n + 1)))
    return math.copysign(math.exp(min(math.log(abs(value)) + logarithm, 100.0)), value) if value else 0.0


def _whole(found: _Found) -> Harmonics:
    degree, order = (max((key[k] for key in found.static), default=0) for k in (0, 1))
    if not (found.mu > 0 and found.radius > 0 and degree >= 2):
        raise InputError("needs a GM, a radius and terms of degree 2 at least. Give the whole file.")
    expected = ((n, m) for n in range(2, degree + 1) for m in range(min(n, order) + 1))
    if len(found.static) > degree + 3 and (absent := next((key for key in expected if key not in found.static), None)):
        raise InputError(f"has no term of degree and order {absent}, so it may be cut short. Give the whole file.")
    (c, s), varying = np.zeros((2, degree + 1, degree + 1)), np.array(found.varying, VARYING)
    for (n, m), pair in found.static.items():
        c[n, m], s[n, m] = pair if found.is_normalised else (_normalised(n, m, each) for each in pair)
    for term in () if found.is_normalised else varying:
        term["c"], term["s"] = (_normalised(term["n"], term["m"], term[name]) for name in "cs")
    if max(np.abs(c[2:]).max(), np.abs(s).max()) > 1.0:
        raise InputError(
            "has coefficients above 1, as no body does. Check that it says rightly whether it is normalised."
        )
    return Harmonics(found.mu, found.radius, c, s, varying)
