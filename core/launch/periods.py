"""Finding opportunities, and the best run of days in one. A cost is infinite where a day is infeasible."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d


class Period(NamedTuple):
    first: int
    length: int
    worst: float
    option: int

    def beats(self, other: "Period | None") -> bool:
        return other is None or (-self.length, self.worst, self.first) < (-other.length, other.worst, other.first)


def split_opportunities(costs: np.ndarray, spacing: float) -> list[range]:
    """Cut a series of days at its peaks, between the days that are the cheapest within half a `spacing`."""
    reach = max(1, min(int(spacing / 2), len(costs)))
    lowest = np.flatnonzero((costs == minimum_filter1d(costs, 2 * reach + 1, mode="nearest")) & np.isfinite(costs))
    lowest = lowest[np.diff(lowest, prepend=-reach - 1) > reach]
    cuts = [int(early + np.argmax(costs[early:late])) for early, late in itertools.pairwise(lowest)]
    return [range(first, stop) for first, stop in itertools.pairwise([0, *cuts, len(costs)])]


def longest_run(feasible: np.ndarray) -> int:
    """The most consecutive days, along the first axis, that are all feasible."""
    days = np.arange(1, len(feasible) + 1).reshape(-1, *[1] * (feasible.ndim - 1))
    return int((days - np.maximum.accumulate(np.where(feasible, 0, days))).max(initial=0))


def best_period(costs: np.ndarray, length: int | None) -> Period | None:
    """Among costs (days, options), the run in one option whose worst cost is least; the earliest, in a tie.

    Runs have `length` days, or else as many as can be had.
    """
    length = length or longest_run(np.isfinite(costs))
    if not 0 < length <= len(costs):
        return None
    worst = maximum_filter1d(costs, length, axis=0, origin=-(length // 2))[: len(costs) - length + 1]
    first, option = np.unravel_index(np.argmin(worst), worst.shape)
    least = float(worst[first, option])
    return Period(int(first), length, least, int(option)) if least < np.inf else None
