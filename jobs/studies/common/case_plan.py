"""The plan of a study whose cases are independent: each is one row of its table, whichever shard it falls in."""

import itertools
import math
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....core import interrupts
from ...agenda import Advance, Agenda, Shard, Timing
from ...cuts import Cuts
from ...statuses import is_abandoned
from ...study import Plan, Product, Tables, joined
from ...timing import Estimate, Stopwatch

_MOST_TIMED = 1 << 16  # cases, for an estimate
_LEAST_SECONDS_A_CORE = 0.05  # less work is not worth sending to a worker


class CasePlan(Plan):
    can_retry = is_cut_freely = suits_threads = True

    @property
    def shards(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.agenda({}).shards

    @abstractmethod
    def compute(self, cases: range, chosen: np.ndarray | slice) -> Product:
        """The rows of the `chosen` among these cases."""

    @abstractmethod
    def rehearse(self, count: int) -> None:
        """Compute about this many cases from all over the study, and keep nothing."""

    def cut_from(self, case: int) -> int:
        """The first place, at this case or after it, where a shard may begin."""
        return case

    def agenda(self, stored: Mapping[int, Advance], retried: Collection[int] = ()) -> Agenda:
        return Cuts(self.cases, self.seconds / self.cases, self.cut_from, stored, retried)

    def expected_seconds(self, shard: Shard) -> float:
        return self.seconds * len(shard.cases or ()) / self.cases

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        each = stopwatch.per_case(self.rehearse, min(self.cases, _MOST_TIMED), self.seconds / self.cases)
        cores = min(self.cases, max(1, int(self.cases * each / _LEAST_SECONDS_A_CORE)))
        return Estimate(self.cases * each, Cuts(self.cases, each).shards, cores)

    def perform(self, shard: Shard, earlier: list[Tables]) -> Product:
        """A batch at a time, until the shard's time is up. A batch that alone takes that long is broken off."""
        products, stalled, taken = [], 0, 0.0
        for batch in self._batches(shard):
            is_least = self.cut_from(batch.start + 1) >= batch.stop
            began = time.perf_counter()
            try:
                with interrupts.within(math.inf if is_least else shard.seconds):
                    products.append(product := self.compute(batch, slice(None)))
            except interrupts.OutOfTime:
                stalled = len(batch)
                break
            product.cases, product.timings = len(batch), [Timing(len(batch), time.perf_counter() - began)]
            taken += product.timings[0].seconds * (not shard.is_first or len(products) > 1)
            if taken > shard.seconds:
                break
        return replace(joined(products), stalled=stalled)

    def _batches(self, shard: Shard) -> list[range]:
        """A worker's first batch is as small as can be, so that loading the model is not mistaken for a stall."""
        assert shard.cases is not None
        first, stop = shard.cases.start, shard.cases.stop
        inside = [first + (stop - first) * k // shard.batches for k in range(1, shard.batches)]
        inside += [first + 1] * (shard.is_first and shard.seconds < math.inf)
        bounds = sorted({first, *(min(self.cut_from(each), stop) for each in inside), stop})
        return [range(*pair) for pair in itertools.pairwise(bounds)]

    def retry(self, shard: Shard, earlier: list[Tables], stored: Product) -> Product:
        assert shard.cases is not None
        if len(self.tables) > 1:  # the others hold sums over all of the shard's cases
            return self.perform(shard, earlier)
        rows = stored.tables[name := next(iter(self.tables))]
        failed = np.array([is_abandoned(status) for status in rows["status"].to_pylist()])
        product = self.compute(shard.cases, np.flatnonzero(failed))
        fresh = product.tables[name].select(rows.column_names).cast(rows.schema)
        product.tables[name] = pa.concat_tables([rows.filter(pa.array(~failed)), fresh]).sort_by("case")
        product.statuses += Counter({cause: n for cause, n in stored.statuses.items() if not is_abandoned(cause)})
        product.doubts += stored.doubts
        product.warnings, product.cases = stored.warnings, len(shard.cases)
        return product
