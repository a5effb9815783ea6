"""Contour levels and colour scales: the user's, or ones that no outlier sets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker

from ...core.errors import InputError

Levels = Mapping[str, Sequence[float]]

_MOST_LEVELS = 60
_FENCE = 1.5  # an outlier lies further than this many widths of the bulk beyond it, as in Tukey's box plot
_ROUND = np.array([1, 1.2, 1.4, 1.6, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9])


class Scale(NamedTuple):
    levels: np.ndarray
    more_is_better: bool = False
    blank_beyond: bool = False  # whether values worse than the last level are left white


def parse_levels(options: Sequence[str]) -> dict[str, list[float]]:
    found = {}
    for option in options:
        name, _, numbers = option.rpartition("=")
        try:
            found[name.strip()] = [float(each) for each in numbers.split(",")]
        except ValueError:
            raise InputError(
                f'"{option}" is not a column and numbers. Write it as c3=10,12,15,20.', "--levels"
            ) from None
    return found


def checked_levels(given: Sequence[float]) -> np.ndarray:
    levels = np.unique(np.asarray(given, float))
    if not 2 <= len(levels) <= _MOST_LEVELS or not np.isfinite(levels).all():
        raise InputError(f"must be 2 to {_MOST_LEVELS} different numbers, in the column's unit.", "levels")
    return levels


def useful_levels(values: np.ndarray, reach: float = 5.0, count: int = 12) -> np.ndarray:
    """Round levels from the least value up to a few times it, closer together at the bottom."""
    finite = values[np.isfinite(values)]
    low = max(finite.min(), 1e-4 * np.median(finite), 1e-12)
    high = max(min(max(reach * low, np.percentile(finite, 15)), finite.max()), low * (1 + 1e-6))
    if high < 2.0 * low:
        return even_levels(low, high, count)
    ladder = np.concatenate([_ROUND * 10.0**k for k in range(int(np.log10(low)) - 1, int(np.log10(high)) + 2)])
    rungs = ladder[np.searchsorted(ladder, low, "right") - 1 : np.searchsorted(ladder, high) + 1]
    return np.unique([*rungs[:: max(1, round(len(rungs) / count))], rungs[-1]])


def even_levels(low: float, high: float, count: int = 12) -> np.ndarray:
    return np.asarray(ticker.MaxNLocator(count).tick_values(low, high))


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """The whole range, less any tail that lies far from the bulk of the values."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, 1.0
    for share in (20, 2):  # the second is for values that are mostly alike
        low, high = np.percentile(finite, [share, 100 - share])
        if low < high:
            near = finite[(finite >= low - _FENCE * (high - low)) & (finite <= high + _FENCE * (high - low))]
            return float(near.min()), float(near.max())
    return float(finite.min()), float(finite.max())


def beyond(values: np.ndarray, low: float, high: float) -> str:
    """A colour bar's `extend`."""
    return ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
