"""What a grid of Monte Carlos says: a row of statistics for each point."""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.statistics.quantiles import proportion_interval, quantiles_in_memory
from ....results.blocks import Batch, Blocks
from ....results.parts import make_table
from ....results.run import Run
from ....results.statistics import QUANTILES
from ....results.text import counted, format_table, format_value
from ...schema.outputs import Output, headline_columns
from ...study import Finding
from ..common.findings import left_out, stored_columns
from ..monte_carlo.b_planes import b_plane_table
from ..monte_carlo.plan import MonteCarloPlan
from ..monte_carlo.success import FLAGS
from ..monte_carlo.summary import wrap_warnings
from .points import Points

_MOST_PRINTED = 31
_BOUNDED = ("p1", "p99")  # the quantiles that get an interval


def sum_up_points(
    run: Run, statuses: Counter[str], points: Points, each: MonteCarloPlan, outputs: list[Output]
) -> Finding:
    samples, flags = each.cases, list[str](FLAGS) * bool(each.criteria)
    varied = {series.variable.column for series in points.series}
    columns = [name for name in stored_columns(run, outputs, table="samples") if name not in varied]
    blocks = Blocks(run, "samples", len(points) * samples, unit=samples)
    stretches = blocks.map(functools.partial(_describe, samples, columns, flags), [*columns, *flags, "status"])
    found, numbers = pa.concat_tables(stretches).combine_chunks(), np.arange(len(points))
    cases = make_table(
        {"case": numbers, **points.at(numbers)[1], **dict(zip(found.column_names, found.columns, strict=True))}
    )
    tables: dict[str, Any] = {"cases": cases}
    if planes := each.binding.model.b_planes():
        tables["b_planes"] = b_plane_table(blocks, planes, samples)
    shown = [name for name in headline_columns(outputs) if name in columns]
    tail = {output.column: "p1" if output.better == "more" else "p99" for output in outputs if output.column in shown}
    summary = {"inputs": [series.variable.column for series in points.series], "labels": list(points.labels)}
    summary |= {"points": points.shape, "samples": samples, "headline": shown, "tails": tail}
    summary |= {"failed": blocks.rows - statuses["ok"], "worst": _worst(cases, outputs, tail)}
    answer = _answer(cases, [*points.labels, *(s.variable.shown_column for s in points.series)][:2], summary)
    warnings = [text for k in outputs if k.column in columns for text in wrap_warnings(k, _spreads(cases, k.column))]
    return Finding(answer, summary, tables, statuses["ok"] > 0, left_out(statuses) + warnings)


def _spreads(cases: pa.Table, column: str) -> Iterator[dict[str, Any]]:
    """The statistics of a column at each point."""
    keys = ["min", "max", "std", *QUANTILES]
    for values in zip(*(cases[f"{column}.{key}"].to_numpy() for key in keys), strict=True):
        yield dict(zip(keys, values, strict=True))


def _describe(samples: int, columns: list[str], flags: list[str], batches: Iterator[Batch]) -> pa.Table:
    rows = [
        _point(batch.rows.slice(first, samples), columns, flags)
        for batch in batches
        for first in range(0, len(batch.rows), samples)
    ]
    return make_table({name: [row[name] for row in rows] for name in rows[0]})


def _point(rows: pa.Table, columns: list[str], flags: list[str]) -> dict[str, Any]:
    statuses = rows["status"].cast(pa.string()).to_numpy()
    ok = statuses == "ok"
    found: dict[str, Any] = {"failed": int(np.count_nonzero(~ok))}
    if flags:
        sure, unknown = (int(np.count_nonzero(rows[name].to_numpy())) for name in flags)
        found["success"], found["success.low"] = sure / len(rows), proportion_interval(sure, len(rows))[0]
        found["success.high"] = proportion_interval(sure + unknown, len(rows))[1]
    for name in columns:
        values = rows[name].to_numpy()[ok]
        values = values[np.isfinite(values)]
        known = values if len(values) else np.full(1, np.nan)
        entry = {"count": len(values), "mean": known.mean(), "std": known.std(ddof=1) if len(known) > 1 else np.nan}
        entry |= {"min": known.min(), "max": known.max()}
        for key, (value, low, high) in zip(
            QUANTILES, quantiles_in_memory(known, list(QUANTILES.values())), strict=True
        ):
            entry |= {key: value} | ({f"{key}.low": low, f"{key}.high": high} if key in _BOUNDED else {})
        found |= {f"{name}.{key}": value for key, value in entry.items()}
    return found | {"status": "ok" if ok.any() else statuses[0]}


def _worst(cases: pa.Table, outputs: list[Output], tail: dict[str, str]) -> dict[str, Any]:
    """For each output of which less or more is better, the point whose tail is worst."""
    found = {}
    for output in (each for each in outputs if each.better and each.column in tail):
        name = f"{output.column}.{tail[output.column]}"
        if not np.isnan(costs := output.sign * cases[name].to_numpy()).all():
            row = cases.slice(int(np.nanargmax(costs)), 1).to_pylist()[0]
            found[name] = {
                "case": row["case"],
                "value": row[name],
                "interval": [row[f"{name}.low"], row[f"{name}.high"]],
            }
    return found


def _answer(cases: pa.Table, inputs: list[str], summary: dict[str, Any]) -> str:
    failed = f", of which {summary['failed']:,} failed and are left out of the statistics" * (summary["failed"] > 0)
    lines = [f"{counted(len(cases), 'point')} with {counted(summary['samples'], 'sample')} each{failed}."]
    if len(cases) <= _MOST_PRINTED:
        tails = [f"{name}.{tail}" for name, tail in summary["tails"].items()][:3]
        shown = ["case", *inputs, *tails, *{"success"} & set(cases.column_names), "failed"]
        lines.append(format_table(cases.select(shown).to_pydict()))
    for name, worst in list(summary["worst"].items())[:1]:
        where = cases.slice(worst["case"], 1).to_pylist()[0][inputs[0]]
        low, high = (format_value(each) for each in worst["interval"])
        interval = (
            f"95% interval {low} to {high}" if np.isfinite(worst["interval"]).all() else "too few samples to bound it"
        )
        lines.append(
            f"The worst {name} is {format_value(worst['value'])} ({interval}), at case {worst['case']}, "
            f"where {inputs[0]} is {format_value(where)}."
        )
    return "\n".join(lines)
