"""The plan of a study whose cases are independent: each is one row of `cases`, whichever shard it falls in."""

import itertools
import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa

from ...agenda import Advance, Agenda, Shard, Timing
from ...cuts import Cuts
from ...statuses import is_abandoned
from ...study import Plan, Product, Tables, joined
from ...timing import Estimate, Stopwatch

_MOST_TIMED = 1 << 16
_LEAST_SECONDS_A_CORE = 0.05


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
        assert shard.cases is not None
        first, count = shard.cases.start, len(shard.cases)
        inside = (self.cut_from(first + count * k // shard.batches) for k in range(1, shard.batches))
        products, bounds = [], sorted({first, *(min(each, first + count) for each in inside), first + count})
        began = clock = time.perf_counter()
        for start, stop in itertools.pairwise(bounds):
            products.append(product := self.compute(range(start, stop), slice(None)))
            product.cases, before, clock = stop - start, clock, time.perf_counter()
            product.timings = [Timing(stop - start, clock - before)]
            if clock - began > shard.seconds:
                break
        return joined(products)

    def retry(self, shard: Shard, earlier: list[Tables], stored: Product) -> Product:
        assert shard.cases is not None
        if len(self.tables) > 1:  # the others hold sums over all of the shard's cases
            return self.perform(shard, earlier)
        rows = stored.tables["cases"]
        failed = np.array([is_abandoned(status) for status in rows["status"].to_pylist()])
        product = self.compute(shard.cases, np.flatnonzero(failed))
        fresh = product.tables["cases"].select(rows.column_names).cast(rows.schema)
        product.tables["cases"] = pa.concat_tables([rows.filter(pa.array(~failed)), fresh]).sort_by("case")
        product.statuses += Counter({cause: n for cause, n in stored.statuses.items() if not is_abandoned(cause)})
        product.doubts += stored.doubts
        product.warnings, product.cases = stored.warnings, len(shard.cases)
        return product
