"""Exact quantiles, with confidence intervals, of columns that are read in passes and never held whole."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

CONFIDENCE = 0.95

_MOST_HELD = 4096  # a window with no more values than this is kept and sorted, and not counted in bins
_BINS_A_PASS = 3_000_000  # of all the readers together
_LEAST_BINS, _MOST_BINS = 32, 1 << 14
_SIGN = np.int64(-(2**63))


class Quantile(NamedTuple):
    value: float
    low: float  # NaN where there are too few samples to bound it
    high: float


def proportion_interval(successes: int, trials: int) -> tuple[float, float]:
    """The exact binomial interval (Clopper and Pearson, 1934)."""
    tail, failures = (1.0 - CONFIDENCE) / 2.0, trials - successes
    low = special.betaincinv(successes, failures + 1, tail) if successes else 0.0
    return float(low), float(special.betaincinv(successes + 1, failures, 1.0 - tail) if failures else 1.0)


class Window(NamedTuple):
    """The values of one column from `low` to `high`. They are counted in `bins`, or if that is 0 kept."""

    column: int
    low: float
    high: float
    bins: int
    by_digits: bool  # whether the bins hold equal numbers of floats, which narrows down values of any size

    def cuts(self) -> np.ndarray:
        """Where each bin but the first begins. The last holds `high` alone, so every bin is a narrower window."""
        shares = np.arange(1, self.bins) / (self.bins - 1)
        if self.by_digits:
            low, high = (int(each) for each in _in_order(np.array([self.low, self.high]).view(np.int64)))
            steps = [low + (high - low) * k // (self.bins - 1) for k in range(1, self.bins)]
            cuts = _in_order(np.array(steps, np.int64)).view(float)
        else:
            cuts = np.clip((self.low / 2 + (self.high / 2 - self.low / 2) * shares) * 2, self.low, self.high)
        cuts[-1] = self.high
        return cuts


def _in_order(bits: np.ndarray) -> np.ndarray:
    """Between the bits of floats and whole numbers that are in the floats' order, either way."""
    return np.where(bits < 0, _SIGN - bits, bits)


class Census(NamedTuple):
    """What some rows hold in each of a list of windows. It is a few flat arrays, which are quick to send and add."""

    counts: np.ndarray  # of the bins of every window, end to end
    extremes: np.ndarray  # (windows, 2): the least value, and the negative of the greatest
    kept: np.ndarray
    kept_in: np.ndarray  # the window of each kept value


def take_census(windows: Sequence[Window], batches: Iterable[np.ndarray]) -> Census:
    """Each batch has a row of values for each column, with NaN for those that do not count."""
    cuts = [window.cuts() if window.bins else np.empty(0) for window in windows]
    places = np.cumsum([0, *(window.bins for window in windows)])
    counts, extremes = np.zeros(places[-1], np.int64), np.full((len(windows), 2), np.inf)
    kept, kept_in = [np.empty(0)], [np.empty(0, np.int32)]
    for batch in batches:
        ordered = {column: np.sort(batch[column]) for column in {window.column for window in windows}}
        for k, window in enumerate(windows):
            values = ordered[window.column]
            inside = values[values.searchsorted(window.low) : values.searchsorted(window.high, "right")]
            if len(inside) and window.bins:
                below = inside.searchsorted(cuts[k])
                counts[places[k] : places[k + 1]] += np.diff(below, prepend=0, append=len(inside))
                extremes[k] = np.minimum(extremes[k], (inside[0], -inside[-1]))
            elif len(inside):
                kept.append(inside.copy())
                kept_in.append(np.full(len(inside), k, np.int32))
    small = counts.astype(np.min_scalar_type(counts.max(initial=0)))
    return Census(small, extremes, np.concatenate(kept), np.concatenate(kept_in))


class _Search(NamedTuple):
    """For some ranks among the `size` values of a window, which have `below` before them."""

    column: int
    low: float
    high: float
    below: int
    size: int
    ranks: list[int]
    by_digits: bool = False

    def window(self, most_bins: int) -> Window:
        bins = 0 if self.size <= _MOST_HELD else min(most_bins, max(_LEAST_BINS, self.size // 64))
        return Window(self.column, self.low, self.high, bins, self.by_digits)

    def settled(self, kept: np.ndarray) -> list["_Search"]:
        values = np.sort(kept)[np.array(self.ranks) - self.below]
        return [
            _Search(self.column, value, value, 0, 1, [rank]) for value, rank in zip(values, self.ranks, strict=True)
        ]

    def narrowed(self, window: Window, counts: np.ndarray, least: float, greatest: float) -> list["_Search"]:
        """A search for each bin that holds a rank. One whose ends are equal is finished."""
        through, cuts, found = self.below + np.cumsum(counts), window.cuts(), []
        bins = through.searchsorted(self.ranks, "right").tolist()
        for k in sorted(set(bins)):
            low = max(float(cuts[k - 1]), least) if k else least
            high = min(math.nextafter(cuts[k], -math.inf), greatest) if k < len(cuts) else greatest
            ranks = [rank for rank, place in zip(self.ranks, bins, strict=True) if place == k]
            size, crowded = int(counts[k]), bool(4 * counts[k] > self.size)
            found.append(_Search(self.column, low, high, int(through[k]) - size, size, ranks, crowded))
        return found


def _narrow(searches: list[_Search], windows: list[Window], censuses: Iterable[Census]) -> list[_Search]:
    places = np.cumsum([0, *(window.bins for window in windows)])
    counts, extremes, values, owners = np.zeros(places[-1], np.int64), np.full((len(windows), 2), np.inf), [], []
    for census in censuses:
        counts += census.counts.astype(np.int64)
        np.minimum(extremes, census.extremes, out=extremes)
        values.append(census.kept)
        owners.append(census.kept_in)
    owner = np.concatenate(owners).astype(np.min_scalar_type(len(windows)))
    ends = np.cumsum(np.bincount(owner, minlength=len(windows)))
    kept, found = np.split(np.concatenate(values)[np.argsort(owner, kind="stable")], ends[:-1]), []
    for k, (search, window) in enumerate(zip(searches, windows, strict=True)):
        if window.bins:
            found += search.narrowed(window, counts[places[k] : places[k + 1]], extremes[k, 0], -extremes[k, 1])
        else:
            found += search.settled(kept[k])
    return found


def quantiles(
    survey: Callable[[list[Window]], Iterable[Census]],
    readers: int,
    counts: np.ndarray,
    least: np.ndarray,
    greatest: np.ndarray,
    shares: Sequence[float],
) -> list[list[Quantile]]:
    """For each column, its quantiles as numpy defines them.

    `survey` has about this many `readers` take a census of all the rows between them. It is called two or three times.
    """
    ranks_of = {count: [_ranks(count, share) for share in shares] for count in set(counts.tolist())}
    wanted, searches = [ranks_of[count] for count in counts.tolist()], []
    for column, count in enumerate(counts.tolist()):
        if ranks := sorted({k for each in wanted[column] for k in each if 0 <= k < count}):
            searches.append(_Search(column, least[column], greatest[column], 0, count, ranks))
    found: list[dict[int, float]] = [{} for _ in counts]
    while True:
        for search in (each for each in searches if each.low == each.high):
            found[search.column] |= dict.fromkeys(search.ranks, float(search.low) + 0.0)  # and -0 is 0
        if not (searches := [search for search in searches if search.low < search.high]):
            break
        most_bins = min(max(_BINS_A_PASS // (readers * len(searches)), _LEAST_BINS), _MOST_BINS)
        windows = [search.window(most_bins) for search in searches]
        searches = _narrow(searches, windows, survey(windows))

    def quantile(column: int, share: float, ranks: tuple[int, ...]) -> Quantile:
        under, over, low, high = (found[column].get(rank, np.nan) for rank in ranks)
        return Quantile(under + (over - under) * (share * (counts[column] - 1) % 1.0), low, high)

    return [
        [quantile(column, *each) for each in zip(shares, ranks, strict=True)] for column, ranks in enumerate(wanted)
    ]


def quantiles_in_memory(values: np.ndarray, shares: Sequence[float]) -> list[Quantile]:
    """As `quantiles` gives them, of finite values."""
    count, found = len(values), []
    padded = np.concatenate([np.sort(values), [np.nan, np.nan]])  # which the ranks -1 and `count` then give
    for share in shares:
        below, above, low, high = padded[list(_ranks(count, share))]
        found.append(Quantile(below + (above - below) * (share * (count - 1) % 1.0), low, high))
    return found


@functools.lru_cache(maxsize=4096)
def _ranks(count: int, share: float) -> tuple[int, ...]:
    """From 0: the two ranks around a quantile, then the two that bound it whatever the distribution."""
    place, tail = share * (count - 1), (1.0 - CONFIDENCE) / 2.0
    low = -1 if count == 0 or (1.0 - share) ** count > tail else int(np.floor(special.bdtrik(tail, count, share)))
    high = count if count == 0 or share**count > tail else int(np.ceil(special.bdtrik(1.0 - tail, count, share)))
    return int(np.floor(place)), int(np.ceil(place)), low, high
