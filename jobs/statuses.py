"""The `status` column: "ok", or why a case has no answer."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ..core import status

OUTSIDE_LIMITS = "outside_limits"


class Statuses:
    """A code for each case, into a list of names that starts with core's."""

    def __init__(self, codes: np.ndarray, names: tuple[str, ...] = status.NAMES) -> None:
        self.codes, self.names = codes, names

    @classmethod
    def all_ok(cls, count: int) -> "Statuses":
        return cls(np.zeros(count, np.int32))

    @property
    def ok(self) -> np.ndarray:
        return self.codes == status.OK

    def __getitem__(self, rows: Any) -> "Statuses":
        return Statuses(self.codes[rows], self.names)

    def fail(self, rows: Any, reason: str) -> None:
        """Give this reason to those of the rows that have none yet."""
        if reason not in self.names:
            self.names = (*self.names, reason)
            self.codes = self.codes.astype(np.int32, copy=False)
        self.codes[rows] = np.where(self.codes[rows] == status.OK, self.names.index(reason), self.codes[rows])

    def take_failures(self, rows: np.ndarray, others: "Statuses") -> None:
        """Copy the failures of `others`, whose cases are these rows of ours."""
        for code in np.unique(others.codes[~others.ok]):
            self.fail(rows[others.codes == code], others.names[code])

    def counts(self) -> Counter[str]:
        failed = self.codes[self.codes != status.OK]
        tally = np.bincount(failed, minlength=1)
        tally[status.OK] = len(self.codes) - len(failed)
        return Counter({self.names[code]: int(tally[code]) for code in np.flatnonzero(tally)})

    def counts_within(self, kept: int) -> Counter[str]:
        """The counts, when only this many of the cases with an answer meet the limits."""
        counts = self.counts()
        counts[OUTSIDE_LIMITS], counts["ok"] = counts["ok"] - kept, kept
        return +counts

    def column(self) -> pa.Array:
        return pa.DictionaryArray.from_arrays(self.codes.astype(np.int32), pa.array(self.names), safe=False)
