"""What a finished Monte Carlo says."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ....core.statistics import sensitivity
from ....results.blocks import Batch, Blocks
from ....results.run import Run
from ....results.statistics import QUANTILES, describe_columns
from ....results.text import counted, format_statistics
from ...schema import units
from ...schema.limits import Limit
from ...schema.outputs import Output, headline_columns
from ...study import Finding
from ...variables import Variable
from ..common.findings import describe_failures, left_out, stored_columns
from .by_time import probability_tables
from .success import FLAGS, chance_of_success

_NEARLY_A_TURN = 340.0 / 360.0
_SPLIT_SIGMA = 0.4  # of a turn. Angles split evenly between its ends have 0.5, and their median is in the gap
_MOST_INDICES_PRINTED = 3
_MOST_LEFT_OUT = 0.01  # of the samples, for Sobol indices to be given


def sum_up(
    run: Run,
    statuses: Counter[str],
    variables: list[Variable],
    outputs: list[Output],
    criteria: list[Limit],
    factors: list[str],
) -> Finding:
    """`factors` are the dispersions whose Sobol indices were asked for."""
    inputs, total = [variable.column for variable in variables], sum(statuses.values())
    shown = list(dict.fromkeys([each.output.column for each in criteria] + headline_columns(outputs)))
    columns = list(dict.fromkeys(inputs + stored_columns(run, outputs)))
    flags = [name for name in run.columns("cases") if name in FLAGS] if criteria else []
    cases = Blocks(run, "cases", total)
    found = describe_columns(cases, columns, drawn=shown, flags=flags)
    failed, (failures, about_failures) = total - statuses["ok"], describe_failures(run, statuses, outputs)
    summary = {"inputs": inputs, "headline": shown, "failed": failed, "statistics": found.by_column}
    summary |= {"covariance": found.covariance, "failure_statistics": failures}
    of_which = f", of which {failed:,} failed and are left out of the statistics" * (failed > 0)
    table = format_statistics({name: found.by_column[name] for name in shown})
    lines = [f"{counted(total, 'sample')}{of_which}.", table, *about_failures]
    warnings = left_out(statuses) + _doubtful_columns(outputs, shown, found.by_column, statuses)
    if criteria:
        summary["success"], line, unknown = chance_of_success(found.flags, statuses)
        summary["limits"] = {each.output.column: each.in_range for each in criteria}
        lines, warnings = [*lines, line], unknown + warnings
    if factors:
        summary["sensitivity"] = _indices(run, factors, total)
        counts = {name: summary["sensitivity"][name]["count"] for name in shown}
        warnings += _of_samples_left_out(counts, total)
        for name in [name for name in shown if _is_enough(counts[name], total)][:_MOST_INDICES_PRINTED]:
            first, whole = (summary["sensitivity"][name][kind] for kind in ("first", "total"))
            shares = ", ".join(f"{factor} {first[factor]:z.3f} ({whole[factor]:z.3f})" for factor in first)
            lines.append(f"First-order (and total) indices of {name}: {shares}.")
    for column in (each.output.column for each in criteria):
        if found.by_column[column]["count"] > 1 and found.by_column[column]["min"] == found.by_column[column]["max"]:
            warnings.append(f"{column} is the same in every case, so no dispersion puts its criterion to the test.")
    tables: dict[str, Any] = {"convergence": found.convergence, "histograms": found.histograms}
    tables |= probability_tables(cases, outputs, found.by_column)
    return Finding("\n".join(lines), summary, tables, failed < total, warnings)


def _doubtful_columns(
    outputs: list[Output], shown: list[str], statistics: dict[str, Any], statuses: Counter[str]
) -> list[str]:
    warnings = []
    for output in (each for each in outputs if each.column in statistics):
        entry = statistics[output.column]
        if output.column in shown and (lacking := statuses["ok"] - entry["count"]):
            warnings.append(f"{output.column} has no value in {counted(lacking, 'case')} that did not fail.")
        warnings += wrap_warnings(output, [entry])
    return warnings


def wrap_warnings(output: Output, entries: Iterable[dict[str, Any]]) -> list[str]:
    """From an output's statistics in one Monte Carlo, or in several."""
    if output.dimension in (units.ANGLE, units.TIME_OF_DAY) and any(_wraps(each, output.turn) for each in entries):
        return [f"{output.column} gathers at both ends of a turn, so its statistics, of plain numbers, mislead."]
    return []


def _wraps(entry: dict[str, Any], turn: float) -> bool:
    """Whether angles span nearly a turn, and keep out of its middle half."""
    shares = [(entry[name] - entry["min"]) / turn for name in QUANTILES]
    is_hollow = entry["std"] > _SPLIT_SIGMA * turn or not any(0.25 < share < 0.75 for share in shares)
    return entry["max"] - entry["min"] > _NEARLY_A_TURN * turn and is_hollow


def _is_enough(count: int, total: int) -> bool:
    return total - count <= _MOST_LEFT_OUT * total


def _of_samples_left_out(counts: dict[str, int], total: int) -> list[str]:
    """Sobol indices need independent inputs. Failures depend on the inputs, so leaving them out breaks that."""
    warnings = []
    for count in sorted(set(counts.values()) - {total}):
        names = ", ".join(name for name in counts if counts[name] == count)
        lost = f"{total - count:,} of the {total:,} samples, in which one of the evaluations had no answer"
        if _is_enough(count, total):
            warnings.append(f"The Sobol indices of {names} leave out {lost}. That biases them a little.")
        else:
            fix = "Narrow the dispersions, or have the model give a value in every case."
            warnings.append(f"There are no Sobol indices of {names}: leaving out {lost}, would make them wrong. {fix}")
    return warnings


def _indices(run: Run, factors: list[str], samples: int) -> dict[str, Any]:
    names = list(dict.fromkeys(next(run.batches("sensitivity_sums", ["column"]))["column"].to_pylist()))
    blocks = Blocks(run, "sensitivity_sums", unit=len(names) * len(factors))
    stretches = blocks.map(functools.partial(_merged_sums, len(names), len(factors)), sensitivity.SUMS)
    found = {}
    for name, sums in zip(names, sensitivity.merged(np.concatenate(list(stretches))), strict=True):
        count = int(sums[0, 0])
        indices = sensitivity.indices(sums) if _is_enough(count, samples) else np.full((2, len(factors)), np.nan)
        first, total = (dict(zip(factors, each, strict=True)) for each in indices)
        found[name] = {"first": first, "total": total, "count": count}
    return found


def _merged_sums(outputs: int, factors: int, batches: Iterator[Batch]) -> np.ndarray:
    """The sums (blocks, outputs, factors, 6)."""

    def merged(batch: Batch) -> np.ndarray:
        rows = np.column_stack([column.to_numpy() for column in batch.rows.columns])
        return sensitivity.merged(rows.reshape(-1, outputs, factors, len(sensitivity.SUMS)))

    blocks = itertools.groupby(batches, key=lambda batch: batch.block)
    return np.array([sensitivity.merged(np.array(list(map(merged, own)))) for _, own in blocks])
