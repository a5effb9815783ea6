"""Where a survey may go: the model's target, a list of bodies, or a catalogue of orbital elements."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.conics.elements import Elements, state_from_elements, state_from_mean_anomaly
from ....core.conics.kepler import coast_states
from ....core.errors import InputError
from ....core.sky import frames, timescales
from ....core.sky.bodies import AU, SUN, Body
from ...formats.sheet_files import read_sheet
from ...formats.sheets import Sheet
from ...models.transfer import Transfer
from ...schema import units
from ...schema.files import InputFile
from ...schema.orbits import Orbit

_NAMES = ("full_name", "name", "pdes", "designation", "spkid", "id")
_NODE, _ARGUMENT, _ANOMALY = ("om", "node", "raan"), ("w", "peri", "argp"), ("ma", "m", "mean_anomaly")
_HEADER = "the Small-Body Database's names: full_name, epoch, a (or q), e, i, om, w and ma (or tp)"


@dataclass
class Targets:
    """Each is a body of the ephemeris, or else a state about the Sun at an epoch. One with a problem is skipped."""

    names: list[str]
    epochs: np.ndarray
    states: np.ndarray
    bodies: dict[int, Body] = field(default_factory=dict)
    problems: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def at(self, model: Transfer, which: Any, dates: np.ndarray) -> np.ndarray:
        """The states of one target at these dates, or of one target for each date."""
        if not self.bodies:
            return coast_states(model.mu, self.states[which, :3], self.states[which, 3:], dates - self.epochs[which])
        which, states = np.broadcast_to(which, dates.shape), np.empty((len(dates), 6))
        for index in np.unique(which):
            states[which == index] = model.states(self.bodies[index], dates[which == index])
        return states


def listed_targets(ends: list[Body] | list[Orbit] | list[Body | Orbit]) -> Targets:
    """Bodies, or a single orbit."""
    names = [end.name or "target" for end in ends]
    if isinstance(ends[0], Orbit):
        return Targets(names, np.array([ends[0].epoch]), ends[0].state(SUN.mu)[None])
    return Targets(
        names, np.empty(0), np.empty((0, 6)), {k: end for k, end in enumerate(ends) if isinstance(end, Body)}
    )


def read_catalog(file: InputFile) -> Targets:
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
    return Targets(_names(sheet), epochs, states, problems=dict(sorted(sheet.problems.items())))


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
