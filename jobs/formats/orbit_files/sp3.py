"""Precise orbits in the IGS's format SP3, which are on the ITRF."""

import re

import numpy as np

from ....core.errors import InputError
from ....core.sky.timescales import SCALES
from ..date_columns import dates_of
from .found import Arc, Found, Request, choose_object, state_at

MARK = re.compile(r"#[a-d][PV]\d{4}")
_KM_A_SECOND = 1e-4  # of its velocities, which are in dm/s


def read_sp3(text: str, request: Request) -> Found:
    stated = re.search(r"^%c.{7}(\w{3})", text, re.MULTILINE)
    if (scale := "GPS" if not stated or stated[1] in ("ccc", "GAL") else stated[1]) not in SCALES:
        raise InputError(f"is on the time system {scale}, which is not known. Convert it to GPS time.")
    epochs, craft = [], dict[str, dict[int, list[float]]]()
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.startswith("* "):
                year, month, day, hour, minute, second = line[1:].split()
                epochs.append(f"{year}-{month}-{day} {hour}:{minute:0>2}:{second}")
            elif line[:1] in ("P", "V") and epochs:
                vector = [float(line[first : first + 14]) for first in (4, 18, 32)]
                if line[0] == "P" and any(vector):  # zeros mark a position that is not known
                    craft.setdefault(line[1:4].strip(), {})[len(epochs) - 1] = vector + [np.nan] * 3
                elif any(vector) and (state := craft.get(line[1:4].strip(), {}).get(len(epochs) - 1)):
                    state[3:] = [each * _KM_A_SECOND for each in vector]
        except ValueError:
            raise InputError(f"line {number} is not in the columns of SP3. Correct it.") from None
    name, states = choose_object({(name,): (name, states) for name, states in craft.items()}, request.name)
    _, tdb, state, notes = state_at(
        [Arc(dates_of(epochs, scale)[list(states)], np.array(list(states.values())))], request.epoch
    )
    return Found(name, "earth", "itrf", tdb, state, notes)
