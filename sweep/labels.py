"""What a shard's parts are called. Any Parquet reader then finds the rows in order, by sorting the names."""

import bisect
from collections.abc import Mapping

from ..jobs.agenda import Shard
from ..results.parts import CASE_DIGITS, NUMBER_DIGITS


class Labels:
    """A shard's number, which is its first case if the plan cuts its cases freely.

    Format 1 numbered every part. In a folder that it began, a new part goes after the one before it, as NUMBER_CASE.
    """

    def __init__(self, stored: Mapping[int, str] | None = None) -> None:
        """`stored` are the labels of the stored parts, by their first cases in order."""
        is_mixed = stored and any(len(label) != CASE_DIGITS for label in stored.values())
        self._stored = dict(stored) if stored and is_mixed else {}
        self._firsts = list(self._stored)

    def of(self, shard: Shard) -> str:
        if shard.cases is None:
            return f"{shard.number:0{NUMBER_DIGITS}d}"
        first = shard.cases.start
        if not self._stored:
            return f"{first:0{CASE_DIGITS}d}"
        before = bisect.bisect(self._firsts, first)
        number = self._stored[self._firsts[before - 1]].partition("_")[0] if before else "0" * NUMBER_DIGITS
        return self._stored.get(first, f"{number}_{first:0{CASE_DIGITS}d}")
