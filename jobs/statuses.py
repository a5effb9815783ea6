"""The `status` column: "ok", or why a case has no answer."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..core import status

OUTSIDE_LIMITS = "outside_limits"
INFEASIBLE = "infeasible"
NOT_FINITE = "output_not_finite"

_SETTLED = {"ok", INFEASIBLE, "impact", "escape", "out_of_propellant", "undefined_quantity"}
_SETTLED |= {status.NAMES[code] for code in (status.NO_FLIGHT_TIME, status.TOO_SHORT)}


def is_abandoned(name: str) -> bool:
    """Whether a status leaves open what becomes of the case: the computation gave up, not the flight."""
    return name.partition(":")[0].partition(" in ")[0] not in _SETTLED


class Statuses:
    """A code for each case, into a list of names that starts with core's."""

    def __init__(self, codes: np.ndarray, names: Sequence[str] = status.NAMES) -> None:
        self.codes, self.names = codes, list(names)
        self._numbers = {name: code for code, name in enumerate(names)}

    @classmethod
    def all_ok(cls, count: int) -> "Statuses":
        return cls(np.zeros(count, np.int32))

    @property
    def ok(self) -> np.ndarray:
        return self.codes == status.OK

    @property
    def answered(self) -> np.ndarray:
        """The cases that have outputs, feasible or not."""
        if len(self.names) == len(status.NAMES):
            return self.ok
        return np.array([name == "ok" or name.startswith(f"{INFEASIBLE}:") for name in self.names])[self.codes]

    @property
    def abandoned(self) -> np.ndarray:
        return np.array([is_abandoned(name) for name in self.names])[self.codes]

    def __getitem__(self, rows: Any) -> "Statuses":
        return Statuses(self.codes[rows], self.names)

    def fail(self, rows: Any, reason: str) -> None:
        """Give this reason to those of the rows that have none yet."""
        if reason not in self._numbers:
            self._numbers[reason] = len(self.names)
            self.names.append(reason)
            self.codes = self.codes.astype(np.int32, copy=False)
        self.codes[rows] = np.where(self.codes[rows] == status.OK, self._numbers[reason], self.codes[rows])

    def take_failures(self, rows: np.ndarray, others: "Statuses") -> None:
        """Copy the failures of `others`, whose cases are these rows of ours."""
        failed = np.flatnonzero(others.codes)
        failed = failed[np.argsort(others.codes[failed], kind="stable")]
        for group in np.split(failed, np.flatnonzero(np.diff(others.codes[failed])) + 1) if len(failed) else ():
            self.fail(rows[group], others.names[others.codes[group[0]]])

    def counts(self) -> Counter[str]:
        """By cause, which is a status up to its first colon: what follows may differ in every case."""
        failed = self.codes[self.codes != status.OK]
        tally = np.bincount(failed, minlength=1)
        tally[status.OK] = len(self.codes) - len(failed)
        counts = Counter[str]()
        for code in np.flatnonzero(tally):
            counts[self.names[code].partition(":")[0]] += int(tally[code])
        return counts

    def counts_within(self, kept: int) -> Counter[str]:
        """The counts, when only this many of the cases with an answer meet the limits."""
        counts = self.counts()
        counts[OUTSIDE_LIMITS], counts["ok"] = counts["ok"] - kept, kept
        return +counts

    def column(self) -> pa.Array:
        return pa.DictionaryArray.from_arrays(self.codes.astype(np.int32), pa.array(self.names), safe=False)
