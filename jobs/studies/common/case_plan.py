"""The plan of a study whose cases are independent: each is one row of `cases`, whichever shard it falls in."""

from abc import abstractmethod
from collections import Counter

import numpy as np
import pyarrow as pa

from ...cuts import Cuts
from ...statuses import is_abandoned
from ...study import Plan, Product, Tables


class CasePlan(Plan):
    cuts: Cuts  # pyright: ignore[reportIncompatibleVariableOverride]
    can_retry = True

    @property
    def shards(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.cuts.shards

    def size(self, shard: int) -> int:
        return len(self.cuts[shard])

    @abstractmethod
    def compute(self, cases: range, chosen: np.ndarray | slice) -> Product:
        """The rows of the `chosen` among these cases."""

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        return self.compute(self.cuts[shard], slice(None))

    def retry(self, shard: int, earlier: list[Tables], stored: Product) -> Product:
        if len(self.tables) > 1:  # the others hold sums over all of the shard's cases
            return self.run(shard, earlier)
        rows = stored.tables["cases"]
        failed = np.array([is_abandoned(status) for status in rows["status"].to_pylist()])
        product = self.compute(self.cuts[shard], np.flatnonzero(failed))
        fresh = product.tables["cases"].select(rows.column_names).cast(rows.schema)
        product.tables["cases"] = pa.concat_tables([rows.filter(pa.array(~failed)), fresh]).sort_by("case")
        product.statuses += Counter({cause: n for cause, n in stored.statuses.items() if not is_abandoned(cause)})
        product.doubts += stored.doubts
        product.warnings = stored.warnings
        return product
