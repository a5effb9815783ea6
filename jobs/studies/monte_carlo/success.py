"""Whether each case meets the criteria of success: yes, no, or unknown because its solver gave up."""

from collections import Counter
from typing import Any

import numpy as np

from ....core.statistics.quantiles import proportion_interval
from ...model import Outcome
from ...schema.limits import Limit
from ...statuses import is_abandoned

FLAGS = ("success", "success_unknown")

_ROUNDING = 1e-9  # of a time that is summed from dates


def success_columns(criteria: list[Limit], outcome: Outcome) -> dict[str, np.ndarray]:
    """A case is unknown unless it succeeds, its flight fails, or it is known to break some criterion."""
    ok = outcome.statuses.ok
    success, broken = ok.copy(), np.zeros(len(ok), bool)
    for limit in criteria:
        values = outcome.columns[limit.output.column]
        exceeded = outcome.exceeded.get(limit.output.column, np.full(len(ok), np.nan))
        is_known = ~np.isnan(values) & np.isnan(exceeded)
        success &= limit.allows(values) & (is_known | np.isinf(limit.high))
        broken |= is_known & ~limit.allows(values)
        if np.isfinite(limit.high):
            broken |= exceeded >= limit.high - _ROUNDING * abs(limit.high)
    return {"success": success, "success_unknown": (ok | outcome.statuses.abandoned) & ~success & ~broken}


def chance_of_success(totals: Counter[str], statuses: Counter[str]) -> tuple[dict[str, Any], str, list[str]]:
    """From the `totals` of the FLAGS: the summary's entry, the answer's line, and any warning."""
    total = sum(statuses.values())
    abandoned = sum(count for cause, count in statuses.items() if is_abandoned(cause))
    count, unknown = totals["success"], totals.get("success_unknown", abandoned)  # a run of the first release has none
    least, most = count / total, (count + unknown) / total
    low, high = proportion_interval(count, total)[0], proportion_interval(count + unknown, total)[1]
    entry = {"count": count, "unknown": unknown, "probability": least, "range": [least, most], "interval": [low, high]}
    chance = f"between {least:.6g} and {most:.6g}" if unknown else f"{least:.6g}"
    warning = (
        f"Whether {unknown:,} of the {total:,} cases succeed is unknown, since they were not computed to their end. "
        f"So the probability of success is a range, {least:.6g} to {most:.6g}."
    )
    return entry, f"Probability of success {chance} (95% interval {low:.6g} to {high:.6g}).", [warning] * (unknown > 0)
