"""A catalogue of small bodies, as JPL's Small-Body Database exports it."""

from typing import NamedTuple

import numpy as np

from ...core import frames
from ...core.bodies import AU, SUN
from ...core.conics.elements import Elements, state_from_elements, state_from_mean_anomaly
from ...core.errors import InputError
from ...core.sky import timescales
from ..schema import units
from ..schema.files import InputFile
from .sheet_files import read_sheet
from .sheets import Sheet

_NAMES = ("full_name", "name", "pdes", "designation", "spkid", "id")
_NODE, _ARGUMENT, _ANOMALY = ("om", "node", "raan"), ("w", "peri", "argp"), ("ma", "m", "mean_anomaly")
_HEADER = "the Small-Body Database's names: full_name, epoch, a (or q), e, i, om, w and ma (or tp)"


class Catalog(NamedTuple):
    names: list[str]
    epochs: np.ndarray
    states: np.ndarray  # about the Sun, on ICRF axes
    problems: dict[int, str]  # what is wrong with each row that cannot be used


def read_catalog(file: InputFile) -> Catalog:
    """Heliocentric ecliptic elements in au, degrees and Julian dates (TDB), unless a title names another unit."""
    sheet = read_sheet(file, lambda names: {"e", "i"} <= names and bool(names & {"a", "q"}), _HEADER)
    e = _required(sheet, ("e",), units.NUMBER)
    i, node, argument = (np.radians(_required(sheet, names, units.ANGLE)) for names in (("i",), _NODE, _ARGUMENT))
    a, q = (_optional(sheet, (name,), units.LENGTH, "au") for name in "aq")
    anomaly = np.radians(_optional(sheet, _ANOMALY, units.ANGLE))
    epoch, perihelion = _dates(sheet, "epoch"), _dates(sheet, "tp")
    if np.isnan(anomaly + epoch).all() and np.isnan(perihelion).all() and not sheet.problems:
        raise InputError("gives no place in the orbits. Add the columns ma and epoch, or tp.")

    with np.errstate(all="ignore"):
        periapsis = np.where(np.isnan(a) | (np.isfinite(q) & (e > 0.9)), q, a * (1.0 - e))
        by_anomaly = np.isfinite(anomaly + epoch) & (e != 1.0)
        elements = Elements(periapsis, e, i, node, argument, 0.0)
        moved, unmoved = state_from_mean_anomaly(SUN.mu, elements, anomaly), state_from_elements(SUN.mu, elements)
    epochs = np.where(by_anomaly, epoch, perihelion)
    states = frames.ecliptic_to_icrf(np.where(by_anomaly[:, None], moved, unmoved))
    for wrong, problem in (
        (~(e >= 0), "e is negative"),
        (~((i >= 0) & (i <= np.pi)), "i is not between 0 and 180 deg"),
        (np.isnan(periapsis), "it has neither a nor q"),
        (~(periapsis > 0), "a, q and e make no orbit"),
        (periapsis > 1e5 * AU, "the orbit is larger than 100,000 au (put any unit but au in the title)"),
        (np.isnan(epochs), "it has neither ma with epoch, nor tp"),
        (np.abs(epochs) > 1e11, "its date is over 3,000 years away (epoch is a JD, and epoch_mjd an MJD)"),
        (~np.isfinite(states).all(axis=1), "its elements are not finite"),
    ):
        for row in np.flatnonzero(wrong):
            sheet.complain(int(row), problem)
    if len(sheet.problems) == len(sheet):
        raise InputError(f"has no usable row; {sheet.problems[0]}. Correct it.")
    return Catalog(_names(sheet), epochs, states, dict(sorted(sheet.problems.items())))


def _optional(sheet: Sheet, names: tuple[str, ...], dimension: units.Dimension, unit: str = "") -> np.ndarray:
    column = sheet.find(*names)
    return np.full(len(sheet), np.nan) if column is None else sheet.numbers(column, dimension, unit)


def _required(sheet: Sheet, names: tuple[str, ...], dimension: units.Dimension) -> np.ndarray:
    if sheet.find(*names) is None:
        raise InputError(f"has no column {names[0]}. It needs {_HEADER}.")
    values = _optional(sheet, names, dimension)
    for row in np.flatnonzero(np.isnan(values)):
        sheet.complain(int(row), f"{names[0]} is empty")
    return values


def _dates(sheet: Sheet, name: str) -> np.ndarray:
    if (column := sheet.find(f"{name}_mjd")) is not None:
        return timescales.from_mjd(sheet.numbers(column))
    if (column := sheet.find(name, f"{name}_jd")) is None:
        return np.full(len(sheet), np.nan)
    origin = timescales.J2000_MJD if "mjd" in sheet.unit(column).lower() else timescales.J2000_JD
    return (sheet.numbers(column) - origin) * timescales.DAY


def _names(sheet: Sheet) -> list[str]:
    """Each row's first name that is not empty, with its line if it has none or shares it."""
    columns = [sheet.text(column) for column in map(sheet.find, _NAMES) if column is not None]
    names, seen = [], set()
    for row, line in enumerate(sheet.lines):
        name = next((column[row] for column in columns if column[row]), "")
        names.append(f"{name} ({sheet.place} {line})".strip() if not name or name in seen else name)
        seen.add(name)
    return names
