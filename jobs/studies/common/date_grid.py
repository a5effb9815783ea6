"""Departure dates against flight times or arrival dates: the grid of `porkchop` and `launch-window`."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

import numpy as np

from ....core.bodies import Body
from ....core.errors import InputError
from ....core.sky import timescales
from ....core.transfers import TransferGrid
from ...arcs import ArcModel, is_arc_model
from ...model import Model
from ...schema import units
from ...schema.axes import Axis, read_axis
from ...schema.measures import Measure
from ...schema.orbits import Orbit
from ...schema.sections import inside, read_by
from ...study import Study, require_fixed

_MOST_SHIFT = 0.005
"""Seconds by which an arrival may lie off the lattice of dates: more than UTC wanders from TDB between leaps."""


def _axis_of(measure: Measure) -> Any:
    def read(raw: Any) -> Axis:
        return read_axis(raw if isinstance(raw, dict | list) else [raw], measure).require_increasing()

    return read_by(read)


DateAxis = Annotated[Axis, _axis_of(Measure(units.DATE))]
TimeAxis = Annotated[Axis, _axis_of(Measure(units.DAYS, above=0))]


@dataclass(frozen=True)
class Tile:
    """Some rows and columns of the grid, with the distinct dates at which they arrive."""

    departs: np.ndarray
    arrivals: np.ndarray
    without_targets: TransferGrid

    def grid(self, target_states: Callable[[np.ndarray], np.ndarray]) -> TransferGrid:
        return self.without_targets._replace(targets=target_states(self.arrivals))


@dataclass(frozen=True)
class DateGrid:
    """Rows are departures. Columns are flight times, or else arrival dates."""

    depart: Axis
    across: Axis

    @property
    def by_arrival(self) -> bool:
        return self.across.measure.dimension == units.DATE

    @property
    def cells(self) -> int:
        return self.depart.size * self.across.size

    def require_covered(self, model: ArcModel, target: Body | Orbit) -> None:
        first, last = self.depart.ends
        model.require_covered(model.origin, first, last, "study.depart")
        if self.by_arrival:
            model.require_covered(target, *self.across.ends, "study.arrive")
        else:
            model.require_covered(target, first + self.across.ends[0], last + self.across.ends[1], "study.flight_time")

    def tile(self, model: ArcModel, rows: range, columns: range) -> Tile:
        departs = self.depart.values(np.arange(rows.start, rows.stop))
        across = self.across.values(np.arange(columns.start, columns.stop))
        none = np.zeros(len(rows))
        if self.by_arrival:
            row_time, lattice = -departs, (across, none.astype(int), np.arange(len(columns)), none)
        else:
            row_time, lattice = none, self._lattice(departs, across) or _every_cell(departs, across)
        origins = model.states(model.origin, departs)
        grid = TransferGrid(origins, model.normals(origins), row_time, across, np.empty((0, 6)), *lattice[1:])
        return Tile(departs, lattice[0], grid)

    def _lattice(self, departs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """Evenly spaced dates that hold every arrival, if the two steps share a divisor and it saves work."""
        if not self.depart.core_step or not self.across.core_step:
            return None
        ratio = Fraction(self.depart.core_step / self.across.core_step).limit_denominator(10_000)
        spacing = self.across.core_step / ratio.denominator
        dates = ratio.numerator * max(len(departs) - 1, 1) + ratio.denominator * (len(times) - 1)
        if dates >= len(departs) * len(times):
            return None
        row, column = ratio.numerator * np.arange(len(departs)), ratio.denominator * np.arange(len(times))
        shift = departs - (departs[0] + spacing * row)
        if np.abs(shift).max() > _MOST_SHIFT:
            return None
        return departs[0] + times[0] + spacing * np.arange(row[-1] + column[-1] + 1), row, column, shift


def _every_cell(departs: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    arrivals = (departs[:, None] + times).ravel()
    return arrivals, len(times) * np.arange(len(departs)), np.arange(len(times)), np.zeros(len(departs))


class OverDates(Study):
    """A study of arcs over a grid of dates."""

    depart: DateAxis
    flight_time: TimeAxis | None = None
    arrive: DateAxis | None = None
    limits: dict[str, Any] = {}

    def date_grid(self, model: Model) -> tuple[ArcModel, DateGrid]:
        written = model
        if not is_arc_model(model):
            served = "the transfer model" + " and for tours" * (self.kind != "porkchop")
            problem = f'"{self.kind}" is for {served}. Use "grid" to sweep the dates of "{model.kind}".'
            raise InputError(problem, "study.kind")
        require_fixed(written)
        with inside("model"):
            model.check_ends()
        for name in ("depart", "flight_time", "arrive"):
            if name in written.model_fields_set:
                raise InputError("is set by this study's axes. Remove it from the model.", f"model.{name}")
        across = self.flight_time or self.arrive
        if across is None or (self.flight_time and self.arrive):
            raise InputError("needs either flight_time or arrive. Give exactly one of them.", "study")
        if self.arrive and self.arrive.ends[1] <= self.depart.ends[0]:
            raise InputError("ends before the first departure. Give later dates.", "study.arrive")
        return model, DateGrid(self.depart, across)


def on_an_edge(grid: DateGrid, what: str, depart_mjd: np.ndarray, flight_days: np.ndarray) -> list[str]:
    """Warnings if any of these transfers lies at an end of an axis that has an inside."""
    departs, times = timescales.from_mjd(depart_mjd), flight_days * timescales.DAY
    across = ("arrive", departs + times) if grid.by_arrival else ("flight_time", times)
    return [
        f"{what} lies at the {word} of study.{key}, so a better one may lie beyond it."
        for axis, (key, values) in ((grid.depart, ("depart", departs)), (grid.across, across))
        for word, end in zip(("start", "end"), axis.ends, strict=True)
        if axis.size > 2 and (np.abs(values - end) <= _MOST_SHIFT).any()
    ]
