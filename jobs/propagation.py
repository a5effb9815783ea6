"""`orbitsweep.propagate`. It lives here because it reads a job file's `forces` table."""

import logging
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from ..core.batches import as_cases
from ..core.dynamics import propagation
from ..core.dynamics.setting import FinalStates
from ..core.errors import InputError
from ..core.sky.ephemeris import open_ephemeris
from .schema.bodies import read_center
from .schema.dates import read_date
from .schema.files import Folder
from .schema.forces import Forces
from .schema.paths import ignored_keys, unread_warnings
from .schema.sections import inside
from .study import require_fixed

log = logging.getLogger("orbitsweep")

_J2 = MappingProxyType({"zonal": 2})


def propagate(
    states: ArrayLike,
    duration: ArrayLike,
    forces: Mapping[str, Any] | None = _J2,
    epoch: Any = None,
    tolerance: float | None = None,
    center: str = "earth",
) -> FinalStates:
    """Fly states about a body (6 or n by 6, in km and km/s on ICRF axes) for `duration` seconds, either way.

    `forces` and `epoch` are written as in a job file. The default tolerance keeps a low orbit to 2 mm a day.

    >>> end = propagate([[7000, 0, 0, 0, 7.5, 1], [7000, 0, 0, 0, 5, 1]], 86400)
    >>> end.status.tolist()
    ['ok', 'impact']
    """
    with inside("center"):
        body = read_center(center, None)
    with inside("forces"):
        table = Forces.read(
            {**(forces or {}), **({} if tolerance is None else {"tolerance": tolerance})}, Folder(Path.cwd())
        )
        table.check(body)
    require_fixed(table, "forces")
    for sentence in unread_warnings(table, [*ignored_keys(table), *table.ignored_about(body)], "forces"):
        log.warning("Warning: %s", sentence)
    dynamics = table.dynamics(body, open_ephemeris())
    if epoch is None and dynamics.sources.signals:
        raise InputError('is needed by these forces. Give a date, such as "2027-01-01".', "epoch")
    with inside("epoch"):
        start = 0.0 if epoch is None else read_date(epoch).tdb
    shape, (rows, times) = as_cases(states=(states, 6), duration=(duration, 0))
    end = propagation.time_impacts(dynamics, rows, start, propagation.propagate(dynamics, rows, start, times))
    for text, cases in dynamics.assumptions(start, start + times).items():
        log.warning("Warning: in %s of %s cases, %s.", cases.sum(), len(rows), text)
    others = (array.reshape(shape) for array in (end.mass, end.elapsed, end.lowest))
    return FinalStates(end.codes.reshape(shape), end.states.reshape(*shape, 6), *others)
