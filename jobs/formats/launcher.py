"""A launcher's performance, as a table of mass against C3."""

import numpy as np

from ...core.errors import InputError
from ..schema import units
from ..schema.files import InputFile
from .sheet_files import read_sheet

_C3, _MASS = ("c3", "c3_km2_s2"), ("mass", "mass_kg", "payload", "payload_kg", "payload_mass", "launch_mass")


def read_launcher(file: InputFile) -> np.ndarray:
    """A launcher's curve: a row of C3, increasing, over a row of mass."""
    sheet = read_sheet(file, lambda names: bool(names & set(_C3) and names & set(_MASS)), "c3 and mass")
    columns = sheet.find(*_C3) or 0, sheet.find(*_MASS) or 0
    c3, mass = sheet.numbers(columns[0], units.SPEED_SQUARED), sheet.numbers(columns[1], units.MASS)
    for row in np.flatnonzero(~(np.isfinite(c3 + mass) & (mass >= 0))):
        sheet.complain(int(row), "it needs a C3 and a mass that is not negative")
    order = np.argsort(c3, kind="stable")
    for k in np.flatnonzero((np.diff(c3[order]) == 0) & (np.diff(mass[order]) != 0)):
        sheet.complain(int(order[k + 1]), f"C3 {c3[order[k]]:g} is given twice, with different masses")
    for k in np.flatnonzero(np.diff(mass[order]) > 0):
        sheet.complain(int(order[k + 1]), "the mass rises with C3, as no launcher's does")
    sheet.require_sound()
    if np.ptp(c3) == 0:
        raise InputError("has only one point. Give at least two.")
    return np.stack([c3[order], mass[order]])
