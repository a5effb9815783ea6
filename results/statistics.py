"""The statistics of the columns of `cases`. Workers read the rows in a few passes, and the driver merges."""

import copy
import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.statistics.moments import Moments
from ..core.statistics.quantiles import CONFIDENCE, Census, Window, quantiles, take_census
from .blocks import Batch, Blocks
from .parts import make_table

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
_HISTOGRAM_BINS = 480


class Statistics(NamedTuple):
    by_column: dict[str, dict[str, Any]]
    covariance: dict[str, Any]
    convergence: pa.Table  # the mean and deviation of the first so many cases
    histograms: pa.Table
    flags: Counter[str]  # in how many of all the rows each is true


class _Choice(NamedTuple):
    columns: list[str]
    failed: bool  # whether the rows that count are those that are not ok

    def values(self, rows: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """A row for each column, with NaN for what is not finite, of the chosen rows; and which those are."""
        statuses = (
            each if pa.types.is_dictionary(each.type) else each.dictionary_encode() for each in rows["status"].chunks
        )
        is_ok = [
            np.array([name == "ok" for name in each.dictionary.to_pylist()], bool)[each.indices.to_numpy()]
            for each in statuses
        ]
        chosen = np.concatenate(is_ok) != self.failed
        values = np.array([rows[name].to_numpy() for name in self.columns], float).reshape(len(self.columns), len(rows))
        values = values if chosen.all() else np.ascontiguousarray(values[:, chosen])
        values[np.isinf(values)] = np.nan
        return values, chosen


class _Sums(NamedTuple):
    """Of one block."""

    whole: Moments
    rows: int  # that were chosen
    so_far: list[tuple[int, Moments]]  # the same at each mark of the convergence
    flags: Counter[str]
    ends: np.ndarray | None  # (2, columns) for histograms, in the first block with a chosen row


def _marks(rows: range) -> Iterator[int]:
    """The counts of cases, a fifth apart, that end among these rows."""
    mark = 4
    while mark <= rows.stop:
        if mark > rows.start:
            yield mark
        mark = int(mark * 1.2) + 1


def _sum_blocks(choice: _Choice, flags: Sequence[str], batches: Iterator[Batch]) -> list[_Sums]:
    found: dict[int, _Sums] = {}
    for block, first, rows in batches:
        moments, seen, so_far, counts, ends = found.get(block) or _Sums(
            Moments(len(choice.columns)), 0, [], Counter(), None
        )
        (values, chosen), start = choice.values(rows), 0
        if values.size and not any(each.rows for each in found.values()):
            ends = np.array([histogram_ends(each[np.isfinite(each)]) for each in values]).T
        for mark in _marks(range(first, first + len(rows))):
            stop = int(np.count_nonzero(chosen[: mark - first]))
            moments.add(values[:, start:stop].T)
            so_far.append((seen + stop, copy.deepcopy(moments)))
            start = stop
        moments.add(values[:, start:].T)
        counts.update({name: int(np.count_nonzero(rows[name].to_numpy())) for name in flags})
        found[block] = _Sums(moments, seen + values.shape[1], so_far, counts, ends)
    return list(found.values())


def histogram_ends(values: np.ndarray) -> tuple[float, float]:
    """Nearly the whole range, but not so much of a far tail that it flattens the picture."""
    if not len(values):
        return np.nan, np.nan
    least, low, high, most = np.quantile(values, [0.0002, 0.01, 0.99, 0.9998])
    reach = (high - low) / 2 or np.inf
    return max(least, low - reach), min(most, high + reach)


def histogram_edges(low: float, high: float) -> np.ndarray:
    pad = max(1e-9 * (high - low), _HISTOGRAM_BINS * np.spacing(max(abs(low), abs(high))))
    return np.linspace(low - pad, high + pad, _HISTOGRAM_BINS + 1)


def _survey(
    choice: _Choice, windows: list[Window], edges: dict[int, np.ndarray], batches: Iterator[Batch]
) -> tuple[Census, np.ndarray]:
    """Also how many values lie at or below each of the `edges` of some columns."""
    below = np.zeros((len(edges), _HISTOGRAM_BINS + 1), np.int64)

    def values() -> Iterator[np.ndarray]:
        for batch in batches:
            yield (found := choice.values(batch.rows)[0])
            for counts, (column, each) in zip(below, edges.items(), strict=True):
                counts += np.sort(found[column]).searchsorted(each, "right")

    return take_census(windows, values()), below


def _edges(moments: Moments, ends: np.ndarray, column: int) -> np.ndarray:
    low, high = ends[:, column]
    if not low < high:  # the first rows were all alike
        low, high = moments.least[column], moments.greatest[column]
    return histogram_edges(low, high)


def describe_columns(
    cases: Blocks, columns: list[str], failed: bool = False, drawn: Sequence[str] = (), flags: Sequence[str] = ()
) -> Statistics:
    """Over the finite values in the rows that are ok, or else in the `failed`. The `drawn` columns get histograms."""
    from scipy.special import stdtrit

    choice, read = _Choice(columns, failed), [*columns, "status"]
    moments, seen, progress, counts, ends = Moments(len(columns)), 0, {}, Counter[str](), np.empty(0)
    for stretch in cases.map(functools.partial(_sum_blocks, choice, flags), [*read, *flags]):
        for block in stretch:
            for rows, part in block.so_far:
                (so_far := copy.deepcopy(moments)).merge(part)
                progress[seen + rows] = so_far.mean, so_far.std
            ends = block.ends if block.ends is not None and not seen else ends
            moments.merge(block.whole)
            counts.update(block.flags)
            seen += block.rows
    progress = {rows: each for rows, each in progress.items() if rows > 1} | {seen: (moments.mean, moments.std)}

    varying = [k for k in map(columns.index, drawn) if moments.least[k] < moments.greatest[k]]
    edges, below = {k: _edges(moments, ends, k) for k in varying}, list[np.ndarray]()

    def survey(windows: list[Window]) -> Iterator[Census]:
        for census, found in cases.map(functools.partial(_survey, choice, windows, {} if below else edges), read):
            below.extend([found] * (found.size > 0))
            yield census

    shares = list(QUANTILES.values())
    found = quantiles(survey, cases.shares, moments.count, moments.least, moments.greatest, shares)
    histograms = {
        "column": np.repeat(np.array([columns[k] for k in edges], str), _HISTOGRAM_BINS + 1),
        "value": np.ravel(list(edges.values())),
        "cases_up_to": np.sum(below, axis=0, dtype=np.int64).ravel() if below else np.empty(0, np.int64),
    }

    by_column = {}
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
    means, stds = map(np.ravel, zip(*progress.values(), strict=True))
    convergence = {"cases": np.repeat(list(progress), len(columns)), "column": columns * len(progress)}
    tables = make_table(convergence | {"mean": means, "std": stds}), make_table(histograms)
    return Statistics(by_column, {"columns": columns, "matrix": moments.covariance}, *tables, counts)
