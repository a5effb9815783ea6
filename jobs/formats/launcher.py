"""A launcher's performance: the mass that it sends to each C3, as a table or as a polynomial."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import InputError, suggest
from ..schema import units
from ..schema.files import Folder, TableFile, about_file, decode_ascii, file_warnings
from ..schema.measures import read_bounds
from ..schema.sections import check_keys, read_key
from .sheet_files import Wanted, read_sheet

_C3, _MASS = ("c3", "c3_km2_s2"), ("mass", "mass_kg", "payload", "payload_kg", "payload_mass", "launch_mass")
_WANTED = Wanted(lambda names: bool(names & set(_C3) and names & set(_MASS)), "c3 and mass")
_MOST_RISE = 0.01  # of the greatest mass: a fitted polynomial may wave a little


@dataclass(frozen=True)
class Launcher:
    meaning: Any
    c3: tuple[float, ...]  # increasing: a table's points, or a polynomial's ends
    masses: tuple[float, ...] = ()
    polynomial: tuple[float, ...] = ()  # lowest power first
    most_dla: float = 90.0  # degrees, within which its file says that it holds
    warnings: tuple[str, ...] = ()

    def mass(self, c3: np.ndarray) -> np.ndarray:
        """NaN off its curve."""
        if self.masses:
            return np.interp(c3, self.c3, self.masses, np.nan, np.nan)
        return np.where((c3 >= self.c3[0]) & (c3 <= self.c3[-1]), np.polyval(self.polynomial[::-1], c3), np.nan)


def read_launcher(raw: Any, folder: Folder) -> Launcher:
    keys = dict(raw) if isinstance(raw, dict) else {"file": raw}
    if "polynomial" in keys:
        check_keys(keys, ["polynomial", "c3"])
        ends = read_key(keys, "c3", lambda given: read_bounds(given, units.SPEED_SQUARED))
        coefficients = read_key(keys, "polynomial", _read_coefficients)
        return _checked(Launcher([*ends, *coefficients], ends, polynomial=coefficients))
    check_keys(keys, ["file", "name", "encoding", "sheet", "polynomial"])
    name = keys.pop("name", None)
    table = TableFile.read(keys if isinstance(raw, dict) else raw, folder)
    with about_file(table.name):
        if name is not None or b"EMTG" in table.file.content[:200] or ".emtg" in table.name:
            return _checked(_from_library(table, name))
        return _from_table(table)


def _read_coefficients(raw: Any) -> tuple[float, ...]:
    if not isinstance(raw, list) or not 2 <= len(raw) <= 12:
        raise InputError("must be a list of 2 to 12 numbers, for kg from C3 in km^2/s^2, with the constant first.")
    return tuple(map(units.NUMBER.read, raw))


def _checked(launcher: Launcher) -> Launcher:
    if not 0 < launcher.c3[1] - launcher.c3[0] < np.inf:
        raise InputError("needs both a min and a max, between which the polynomial holds. Give them.", "c3")
    with np.errstate(all="ignore"):
        masses = launcher.mass(np.linspace(launcher.c3[0], launcher.c3[1], 200))
        if not (masses[0] > 0 and (masses - np.minimum.accumulate(masses)).max() <= _MOST_RISE * masses[0]):
            fix = "Check that the constant comes first, and the range of C3."
            raise InputError(f"gives a mass that starts at {masses[0]:.6g} kg and does not fall with C3. {fix}")
    return launcher


def _from_library(table: TableFile, name: Any) -> Launcher:
    """EMTG's: a line has a name, the type 0, the ends of DLA and of C3, perhaps an adapter's mass, and the terms."""
    lines = [line.split() for line in decode_ascii(table.file.content).split("\n") if line.strip()[:1] not in ("", "#")]
    known = {words[0]: words[1:] for words in lines}
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f'is a library of launchers. Name one by {{ file = ..., name = "..." }}. {suggest(str(name or ""), known)}'
        )
    try:
        kind, south, north, least, most, *numbers = map(units.NUMBER.read, known[name])
        adapter = numbers.pop(0) if numbers[1] > 0 else 0.0  # a polynomial's second coefficient is negative
    except (ValueError, IndexError):
        raise InputError(f"the line of {name} is not: NAME 0 DLA DLA C3 C3 and coefficients. Correct it.") from None
    if kind != 0:
        raise InputError(f"{name} is of type {kind:g}, and only polynomials (0) are known. Choose another.")
    polynomial = (numbers[0] - adapter, *numbers[1:])
    return Launcher(f"{table.meaning} {name}", (least, most), polynomial=polynomial, most_dla=min(-south, north))


def _from_table(table: TableFile) -> Launcher:
    sheet = read_sheet(table, _WANTED)
    columns = sheet.find(*_C3) or 0, sheet.find(*_MASS) or 0
    c3, mass = sheet.numbers(columns[0], units.SPEED_SQUARED), sheet.numbers(columns[1], units.MASS)
    sheet.require_sound()
    for row in np.flatnonzero(~(np.isfinite(c3 + mass) & (mass >= 0))):
        sheet.complain(int(row), "it needs a C3 and a mass that is not negative")
    sheet.require_sound()
    if unread := [title for k, title in enumerate(sheet.titles) if title and k not in columns]:
        unit = sheet.unit(columns[1]) or "kg"
        sheet.warnings.append(
            f"{sheet.titles[columns[1]]} is taken in {unit}, and these are not read: {', '.join(unread)}"
        )
    order = np.argsort(c3, kind="stable")
    for k in np.flatnonzero((np.diff(c3[order]) == 0) & (np.diff(mass[order]) != 0)):
        sheet.complain(int(order[k + 1]), f"C3 {c3[order[k]]:g} is given twice, with different masses")
    for k in np.flatnonzero(np.diff(mass[order]) > 0):
        sheet.complain(int(order[k + 1]), "the mass rises with C3, as no launcher's does")
    sheet.require_sound()
    if np.ptp(c3) == 0:
        raise InputError("has only one point. Give at least two.")
    return Launcher(
        table.meaning, tuple(c3[order]), tuple(mass[order]), warnings=tuple(file_warnings(table.name, sheet.warnings))
    )
