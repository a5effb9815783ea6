"""A survey's shards: for each group of targets, bands of departure days and then the periods."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from ....results.run import Run
from ...arcs import DLA, RLA
from ...study import CASES_A_SHARD, Finding, NumberedPlan, Product, Tables, cases_per_shard
from ...timing import Estimate, Stopwatch
from .days import scan_days
from .periods import PeriodFinder
from .site import LaunchSite
from .summary import sum_up

_MOST_ROWS_A_SHARD = 1 << 17
_PERIODS_SECONDS = 0.005  # of a target
_MOSTLY_COMPILED_CELLS = 1 << 18  # of a target. With fewer, Python takes most of its time, and threads only contend
_SCAN_SHARE = 0.6  # of the model's time for a case, since a scan keeps only each day's best


class WindowPlan(NumberedPlan):
    carried = ("days",)

    def __init__(self, finder: PeriodFinder, site: LaunchSite | None, keep_cells: bool) -> None:
        self.finder, self.site, self.keep_cells = finder, site, keep_cells
        self.outputs, self.variants, self.warnings = finder.scoring.outputs(), [], []
        self._day_tables = ("days", "cells") if keep_cells else ("days",)
        self._period_tables = ("periods", "schedule", "liftoffs") if site else ("periods", "schedule")
        self.tables = (*self._period_tables, *self._day_tables)
        grid, targets = finder.grid, finder.scoring.targets
        sound, per_cell = len(targets) - len(targets.problems), _SCAN_SHARE * finder.scoring.model.seconds_per_case()
        self.cases = sound * grid.cells
        self.suits_threads = sound <= 1 or grid.cells >= _MOSTLY_COMPILED_CELLS
        self.seconds = self.cases * per_cell * (1 + finder.fixed_arrival)
        self.stored_bytes = 70.0 * sound * grid.depart.size + 50.0 * self.cases * keep_cells
        cells = cases_per_shard(self.cases, per_cell, _MOST_ROWS_A_SHARD * (4 if keep_cells else grid.across.size))
        self.adopt({CASES_A_SHARD: cells})

    @property
    def layout(self) -> dict[str, int]:
        return {"shards": self.shards, CASES_A_SHARD: self._group * self._height * self.finder.grid.across.size}

    def adopt(self, layout: Mapping[str, int]) -> None:
        grid, targets, cells = self.finder.grid, self.finder.scoring.targets, layout[CASES_A_SHARD]
        self._group = max(1, cells // grid.cells)
        self._height = min(max(1, cells // grid.across.size), grid.depart.size)
        self._bands = -(-grid.depart.size // self._height)
        self.shards = (self._bands + 1) * -(-len(targets) // self._group)

    def _extent(self, shard: int) -> tuple[range, list[int], range]:
        """The shard's targets, those of them without a problem, and its departures: none for the periods' shard."""
        group, band = divmod(shard, self._bands + 1)
        targets = self.finder.scoring.targets
        members = range(len(targets))[group * self._group :][: self._group]
        rows = range(self.finder.grid.depart.size)[band * self._height :][: self._height]
        return members, [target for target in members if target not in targets.problems], rows

    def _finds_periods(self, shard: int) -> bool:
        return shard % (self._bands + 1) == self._bands

    def size(self, shard: int) -> int:
        _, sound, rows = self._extent(shard)
        return len(sound) * len(rows) * self.finder.grid.across.size

    def writes(self, shard: int) -> tuple[str, ...]:
        return self._period_tables if self._finds_periods(shard) else self._day_tables

    def needs(self, shard: int) -> Sequence[int]:
        return range(shard - self._bands, shard) if self._finds_periods(shard) else ()

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        finder, (members, sound, rows) = self.finder, self._extent(shard)
        if not self._finds_periods(shard):
            return scan_days(finder.scoring, finder.grid, sound, rows, self.keep_cells)
        days = pa.concat_tables(tables["days"] for tables in earlier)
        found = finder.find(members, days)
        schedule, which, departures = finder.schedule(found)
        tables = {"periods": finder.table(found, schedule), "schedule": schedule}
        if self.site is not None:
            dla, rla = (days[angle.column].to_numpy().copy() for angle in (DLA, RLA))
            flown = np.searchsorted(sound, which) * finder.grid.depart.size + departures
            dla[flown], rla[flown] = schedule[DLA.column], schedule[RLA.column]  # these differ if the arrival is fixed
            tables["liftoffs"] = self.site.liftoffs(days, dla, rla)
        return Product(tables)

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        """A group's periods are one shard, which with a fixed arrival solves the group's cells once more."""
        finder, groups = self.finder, self.shards // (self._bands + 1)
        band = max(range(0, self.shards, self._bands + 1)[:16], key=self.size)
        scan = self.cases * finder.scoring.model.seconds_per_case()
        if size := self.size(band):
            scan = stopwatch.time(lambda: self.run(band, []), scan * size / self.cases) * self.cases / size
        cores = 2 * groups if finder.fixed_arrival else groups * self._bands
        return Estimate(
            scan * (1 + finder.fixed_arrival) + _PERIODS_SECONDS * len(finder.scoring.targets),
            self.shards,
            min(cores, groups * self._bands),
        )

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up(self.finder, run)
