"""The statistics of a table's columns, in passes over its parts."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.statistics.moments import Moments
from ..core.statistics.quantiles import CONFIDENCE, quantiles
from .parts import make_table
from .run import Run

QUANTILES = {
    "p0.1": 0.001,
    "p1": 0.01,
    "p5": 0.05,
    "p10": 0.1,
    "p50": 0.5,
    "p90": 0.9,
    "p95": 0.95,
    "p99": 0.99,
    "p99.9": 0.999,
}
_ROWS_AT_ONCE = 1 << 16


class Statistics(NamedTuple):
    by_column: dict[str, dict[str, Any]]
    covariance: dict[str, Any]
    convergence: pa.Table  # the mean and deviation of the first so many cases


def describe_columns(run: Run, table: str, columns: list[str], where: str = "status == 'ok'") -> Statistics:
    """Over the finite values in the chosen rows."""
    from scipy.special import stdtrit

    def read() -> Iterator[np.ndarray]:
        """Blocks of a fixed size, so that no sum depends on where the table is cut into parts."""
        held, count = [], 0
        for batch in run.batches(table, columns, where):
            held.append(np.array([column.to_numpy() for column in batch.columns], float))
            if (count := count + len(batch)) >= _ROWS_AT_ONCE:
                *blocks, rest = np.split(
                    np.concatenate(held, axis=1), range(_ROWS_AT_ONCE, count + 1, _ROWS_AT_ONCE), 1
                )
                yield from (_finite_or_nan([block]) for block in blocks)
                held, count = [rest], rest.shape[1]
        yield _finite_or_nan(held)

    moments, seen, mark, progress = Moments(len(columns)), 0, 4, []
    for rows in read():
        while len(rows):
            part, rows = rows[: mark - seen], rows[mark - seen :]
            moments.add(part)
            seen += len(part)
            if seen == mark:
                progress.append((seen, moments.mean, moments.std))
                mark = int(mark * 1.2) + 1
    progress.append((seen, moments.mean, moments.std))

    by_column = {}
    found = quantiles(read, moments.count, moments.least, moments.greatest, list(QUANTILES.values()))
    for k, column in enumerate(columns):
        count, mean, std = int(moments.count[k]), moments.mean[k], moments.std[k]
        margin = stdtrit(count - 1, 0.5 + CONFIDENCE / 2) * std / np.sqrt(max(count, 1))
        named = dict(zip(QUANTILES, found[k], strict=True))
        intervals = {"mean": [mean - margin, mean + margin]} | {name: [q.low, q.high] for name, q in named.items()}
        by_column[column] = {
            "count": count,
            "mean": mean,
            "std": std,
            "min": moments.least[k],
            "max": moments.greatest[k],
        }
        by_column[column] |= {name: q.value for name, q in named.items()} | {"intervals": intervals}
    counts, means, stds = map(np.array, zip(*progress, strict=True))
    convergence = {"cases": np.repeat(counts, len(columns)), "column": columns * len(counts)}
    covariance = {"columns": columns, "matrix": moments.covariance}
    return Statistics(by_column, covariance, make_table(convergence | {"mean": means.ravel(), "std": stds.ravel()}))


def _finite_or_nan(parts: list[np.ndarray]) -> np.ndarray:
    columns = np.concatenate(parts, axis=1)
    columns[np.isinf(columns)] = np.nan
    return columns.T
