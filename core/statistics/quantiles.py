"""Exact quantiles, with confidence intervals, of columns that are read in passes and never held whole."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

CONFIDENCE = 0.95

_BINS = 1024
_MOST_HELD = 30_000


class Quantile(NamedTuple):
    value: float
    low: float  # NaN where there are too few samples to bound it
    high: float


def proportion_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's interval."""
    tail, failures = (1.0 - CONFIDENCE) / 2.0, trials - successes
    low = special.betaincinv(successes, failures + 1, tail) if successes else 0.0
    return float(low), float(special.betaincinv(successes + 1, failures, 1.0 - tail) if failures else 1.0)


@dataclass
class _Search:
    """The values of one column from `low` to `high`: `size` of them, with `below` before them."""

    low: float
    high: float
    below: int
    size: int
    ranks: list[int]
    held: list[np.ndarray] = field(default_factory=list)
    counts: np.ndarray = field(default_factory=lambda: np.zeros(_BINS, int))
    least: np.ndarray = field(default_factory=lambda: np.full(_BINS, np.inf))
    greatest: np.ndarray = field(default_factory=lambda: np.full(_BINS, -np.inf))

    def see(self, ordered: np.ndarray) -> None:
        inside = ordered[ordered.searchsorted(self.low) : ordered.searchsorted(self.high, "right")]
        if self.size <= _MOST_HELD:
            self.held.append(inside.copy())
        elif len(inside):
            cuts = np.linspace(self.low / 2, self.high / 2, _BINS + 1)[1:-1] * 2
            edges = np.concatenate([[0], inside.searchsorted(np.append(cuts[:-1], self.high)), [len(inside)]])
            used = np.flatnonzero(np.diff(edges))
            self.counts += np.diff(edges)
            self.least[used] = np.minimum(self.least[used], inside[edges[used]])
            self.greatest[used] = np.maximum(self.greatest[used], inside[edges[used + 1] - 1])

    def narrow(self) -> list["_Search"]:
        """A narrower search for each rank; one whose ends are equal is finished."""
        if self.size <= _MOST_HELD:
            values = np.sort(np.concatenate(self.held))[np.array(self.ranks) - self.below]
            return [_Search(value, value, 0, 1, [rank]) for value, rank in zip(values, self.ranks, strict=True)]
        through = self.below + np.cumsum(self.counts)
        bins = through.searchsorted(self.ranks, "right")
        return [
            _Search(
                self.least[k],
                self.greatest[k],
                through[k] - self.counts[k],
                self.counts[k],
                list(np.array(self.ranks)[bins == k]),
            )
            for k in map(int, np.unique(bins))
        ]


def quantiles(
    read: Callable[[], Iterable[np.ndarray]],
    counts: np.ndarray,
    least: np.ndarray,
    greatest: np.ndarray,
    shares: Sequence[float],
) -> list[list[Quantile]]:
    """For each column, its quantiles as numpy defines them. `read` gives the rows afresh, usually twice."""
    wanted = [[_ranks(int(count), share) for share in shares] for count in counts]
    found: list[dict[int, float]] = [{} for _ in counts]
    searches = [
        (
            column,
            _Search(
                least[column],
                greatest[column],
                0,
                count,
                sorted({k for each in wanted[column] for k in each if 0 <= k < count}),
            ),
        )
        for column, count in enumerate(counts)
        if count
    ]
    while True:
        for column, search in searches:
            found[column] |= dict.fromkeys(search.ranks if search.low == search.high else (), float(search.low))
        if not (searches := [(column, search) for column, search in searches if search.low < search.high]):
            break
        for rows in read():
            ordered = np.sort(np.ascontiguousarray(rows.T), axis=1)
            for column, search in searches:
                search.see(ordered[column])
        searches = [(column, narrower) for column, search in searches for narrower in search.narrow()]

    def quantile(column: int, share: float, ranks: tuple[int, ...]) -> Quantile:
        under, over, low, high = (found[column].get(rank, np.nan) for rank in ranks)
        return Quantile(under + (over - under) * (share * (counts[column] - 1) % 1.0), low, high)

    return [
        [quantile(column, *each) for each in zip(shares, ranks, strict=True)] for column, ranks in enumerate(wanted)
    ]


def _ranks(count: int, share: float) -> tuple[int, ...]:
    """From 0: the two ranks around a quantile, then the two that bound it whatever the distribution."""
    place, tail = share * (count - 1), (1.0 - CONFIDENCE) / 2.0
    low = -1 if count == 0 or (1.0 - share) ** count > tail else int(np.floor(special.bdtrik(tail, count, share)))
    high = count if count == 0 or share**count > tail else int(np.ceil(special.bdtrik(1.0 - tail, count, share)))
    return int(np.floor(place)), int(np.ceil(place)), low, high
