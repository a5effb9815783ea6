"""What a shard's parts are called. Any Parquet reader then finds the rows in order, by sorting the names."""

import bisect
from collections.abc import Mapping

from ..jobs.study import Plan

_NUMBER_DIGITS, _CASE_DIGITS = 8, 12


class Labels:
    """A shard's number, or its first case if the plan has `cuts`.

    Format 1 numbered every part. In a folder that it began, a new part goes after the one before it, as NUMBER_CASE.
    """

    def __init__(self, stored: Mapping[int, str] | None = None) -> None:
        """`stored` are the labels of the stored parts, by their first cases in order."""
        is_mixed = stored and any(len(label) != _CASE_DIGITS for label in stored.values())
        self._stored = dict(stored) if stored and is_mixed else {}
        self._firsts = list(self._stored)

    def of(self, plan: Plan, shard: int) -> str:
        if plan.cuts is None:
            return f"{shard:0{_NUMBER_DIGITS}d}"
        first = plan.cuts[shard].start
        if not self._stored:
            return f"{first:0{_CASE_DIGITS}d}"
        before = bisect.bisect(self._firsts, first)
        number = self._stored[self._firsts[before - 1]].partition("_")[0] if before else "0" * _NUMBER_DIGITS
        return self._stored.get(first, f"{number}_{first:0{_CASE_DIGITS}d}")
