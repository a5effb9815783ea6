"""The probability that an event, such as a re-entry, has come by each year."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.bodies.rotation import JULIAN_YEAR
from ....core.sky.timescales import DAY
from ....core.statistics.quantiles import proportion_interval
from ....results.blocks import Batch, Blocks
from ...details import Detail, Plot, curves
from ...schema.outputs import Output, find_output

_STEPS_A_YEAR = (1, 12, JULIAN_YEAR / DAY, 24 * JULIAN_YEAR / DAY)  # the first that gives enough rows
_LEAST_ROWS = 6


def probability_tables(cases: Blocks, outputs: list[Output], statistics: dict[str, Any]) -> dict[str, Detail]:
    """Among the cases that are ok, and only for as long as all of those were followed."""
    tables = {}
    for time in (each for each in outputs if each.until and statistics[each.column]["count"]):
        came, to_years = find_output(time.until, outputs), time.dimension.to_core / JULIAN_YEAR
        longest, total = statistics[time.column]["max"] * to_years, statistics[time.column]["count"]
        steps = next((each for each in _STEPS_A_YEAR if longest * each >= _LEAST_ROWS), _STEPS_A_YEAR[-1])
        years = np.arange(np.ceil(longest * steps) + 1) / steps
        count = functools.partial(_count, time.column, came.column, years / to_years)
        counts, followed = zip(*cases.map(count, [time.column, came.column, "status"]), strict=True)
        known = years <= min(followed) * to_years
        by_then = np.sum(counts, axis=0)[known]
        low, high = np.transpose([proportion_interval(int(each), total) for each in by_then])
        columns = {"probability": by_then / total, "interval_low": low, "interval_high": high}
        plots = [Plot(f"Probability of {came.words}, with its 95% interval", list(columns))]
        tables[f"probability_of_{came.words.replace('-', '')}"] = curves({"time_yr": years[known], **columns}, plots)
    return tables


def _count(time: str, came: str, edges: np.ndarray, batches: Iterator[Batch]) -> tuple[np.ndarray, float]:
    """How many events came by each edge, and the shortest time for which a case was followed in vain."""
    counts, followed = np.zeros(len(edges), np.int64), np.inf
    for batch in batches:
        ok = np.array(batch.rows["status"].cast("string").to_numpy(zero_copy_only=False) == "ok")
        times, has_come = batch.rows[time].to_numpy()[ok], batch.rows[came].to_numpy()[ok] > 0
        counts += np.sort(times[has_come]).searchsorted(edges, "right")
        followed = times[~has_come].min(initial=followed)
    return counts, followed
