"""Axes: { start, stop, step }, { start, stop, count } or a list. Values are made on demand."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.sky import timescales
from . import units
from .dates import read_date
from .measures import Measure, count
from .sections import check_keys, inside, read_key
from .units import shown

MOST_POINTS = 100_000_000
_STOP_SLACK = 1e-9  # of a step: rounding must not drop a last point that falls on `stop`


@dataclass(frozen=True)
class Axis:
    """Numbers are held in their column's unit. Dates are held as readings of `scale`, whose days they step by."""

    measure: Measure
    size: int
    start: float
    step: float = 0.0
    listed: tuple[float, ...] = ()
    scale: str = "TDB"
    stop: float = math.inf

    def _held(self, index: Any) -> np.ndarray:
        if self.listed:
            return np.array(self.listed)[index]
        return np.minimum(self.start + self.step * np.asarray(index), self.stop)

    def values(self, index: Any) -> np.ndarray:
        """Points in core's units."""
        held = self._held(index)
        return (
            timescales.to_tdb(held, self.scale) if self.measure.dimension == units.DATE else self.measure.to_core(held)
        )

    def column(self, index: Any) -> np.ndarray:
        """Points in their column's unit."""
        return timescales.mjd(self.values(index)) if self.measure.dimension == units.DATE else self._held(index)

    @property
    def core_step(self) -> float:
        """The step in core's units, or 0 for a list."""
        return self.step * self.measure.dimension.to_core

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest point, in core's units."""
        points = self.values(np.arange(self.size) if self.listed else [0, self.size - 1])
        return float(points.min()), float(points.max())

    @property
    def meaning(self) -> str:
        """What tells this axis from another, for a job's hash."""
        points = self.listed or (self.start, self.step, self.size)
        return " ".join([*(f"{point:.15g}" for point in points), "listed" if self.listed else "stepped", self.scale])

    def thinned(self, points: range, most: int) -> "Axis":
        """At most this many of these points, evenly chosen."""
        held = self._held(np.array(points[:: -(-len(points) // most)]))
        return Axis(self.measure, len(held), held[0], listed=tuple(held), scale=self.scale)

    def require_increasing(self) -> "Axis":
        if np.any(np.diff(self.listed) <= 0):
            raise InputError("is not in increasing order. Sort it, and give each value once.")
        return self


def read_axis(raw: Any, measure: Measure) -> Axis:
    if isinstance(raw, list):
        return _listed_axis(raw, measure)
    if not isinstance(raw, dict):
        raise InputError(f"is {shown(raw)}. Write {{ start, stop, step }}, {{ start, stop, count }} or a list.")
    check_keys(raw, ["start", "stop", "step", "count"])
    if ("step" in raw) == ("count" in raw):
        raise InputError("needs either step or count. Give exactly one of them.")
    scale, spacing = "TDB", measure.dimension
    if measure.dimension == units.DATE:
        start, scale = read_key(raw, "start", read_date)
        stop, spacing = read_key(raw, "stop", read_date).reading_in(scale), units.SECONDS
    else:
        start, stop = read_key(raw, "start", measure.read_in_unit), read_key(raw, "stop", measure.read_in_unit)
    if stop < start:
        raise InputError(f"stop ({raw['stop']}) is before start ({raw['start']}). Swap them.")
    if "count" in raw:
        size = int(read_key(raw, "count", count(1, MOST_POINTS).read))
        if (size == 1) != (start == stop):
            raise InputError("must be 1 if start equals stop, and at least 2 otherwise.", "count")
        step = (stop - start) / max(size - 1, 1)
    else:
        step = read_key(raw, "step", lambda given: _read_step(given, spacing))
        steps = (stop - start) / step
        if steps >= MOST_POINTS:
            raise InputError(f"makes {steps:.3g} points, and the limit is {MOST_POINTS:,}. Take a longer step.", "step")
        size = math.floor(steps + _STOP_SLACK + 4 * math.ulp(stop) / step * (steps > 0)) + 1
    if measure.dimension == units.COUNT and step != round(step):
        raise InputError("must hold whole numbers. Change its step or count.")
    return Axis(measure, size, start, step, scale=scale, stop=stop)


def _read_step(raw: Any, dimension: units.Dimension) -> float:
    # Reading a time in days first spares the usual job the import of pint.
    step = (
        units.DAYS.read(raw) * timescales.DAY if dimension == units.SECONDS and _in_days(raw) else dimension.read(raw)
    )
    if step <= 0:
        raise InputError(f"{shown(raw)} is not above zero. Give a positive step.")
    return step


def _in_days(raw: Any) -> bool:
    return not isinstance(raw, str) or raw.endswith(" d")


def _listed_axis(raw: list[Any], measure: Measure) -> Axis:
    if not raw:
        raise InputError("is empty. Give at least one value.")
    dates = measure.dimension == units.DATE
    points, scale = [], "TDB"
    for index, item in enumerate(raw):
        with inside(str(index)):
            if dates and index == 0:
                scale = read_date(item).scale
            points.append(read_date(item).reading_in(scale) if dates else measure.read_in_unit(item))
    return Axis(measure, len(points), points[0], listed=tuple(points), scale=scale)
