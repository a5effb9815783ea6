"""What a finished grid says."""

from collections import Counter

from ....results.blocks import Blocks
from ....results.grid_picture import grid_picture
from ....results.run import Run
from ....results.statistics import describe_columns
from ....results.text import counted, format_statistics, format_table
from ...schema.outputs import Output, headline_columns
from ...statuses import INFEASIBLE
from ...study import Finding
from ..common.findings import describe_failures, left_out, stored_columns
from .points import Points

_MOST_PRINTED = 24
_MOST_UNPICTURED = 2_000_000  # of a smaller grid, the report reads every row itself


def sum_up_grid(run: Run, statuses: Counter[str], points: Points, outputs: list[Output]) -> Finding:
    inputs = [each.variable.column for each in points.series]
    labels = [name for name in points.labels if name in run.columns("cases")]
    shown = headline_columns([output for output in outputs if output.column not in inputs])
    statistics = describe_columns(Blocks(run, "cases", len(points)), stored_columns(run, outputs)).by_column
    for entry in statistics.values():
        del entry["intervals"]  # a grid is no random sample
    failed = len(points) - statuses["ok"]
    table = format_statistics({name: statistics[name] for name in shown}, ("min", "p50", "max"))
    if len(points) <= _MOST_PRINTED:
        table = format_table(run.arrow("cases", [*labels, *inputs, *shown, "status"]).to_pydict())
    shares = {"failed": failed - statuses[INFEASIBLE], "broke a constraint": statuses[INFEASIBLE]}
    of_which = " and ".join(f"{count:,} {what}" for what, count in shares.items() if count)
    failures, lines = describe_failures(run, statuses, outputs)
    answer = "\n".join([f"{counted(len(points), 'case')}{f', of which {of_which}' * (failed > 0)}.", table, *lines])
    summary = {"inputs": inputs, "shape": points.shape, "headline": shown, "failed": failed, "statistics": statistics}
    summary |= {"failure_statistics": failures, "labels": labels}
    tables = {}
    if len(points) > _MOST_UNPICTURED:
        signs = {each.column: each.sign for each in outputs if each.column in shown}
        tables = grid_picture(run, list(points.shape), inputs, signs, labels).tables()
    return Finding(answer, summary, tables, succeeded=failed < len(points), warnings=left_out(statuses))
