"""What the studies of cases say about those that have no answer, and about one case alone."""

from collections import Counter
from typing import Any

from ....results.blocks import Blocks
from ....results.run import Run
from ....results.statistics import describe_columns
from ....results.text import counted, format_row, format_value
from ...evaluation import details_of
from ...model import Model
from ...schema import units
from ...schema.outputs import Output
from ...statuses import INFEASIBLE
from ...study import Finding

_REMEDIES = {
    "step_budget": "Raise model.forces.max_steps to fly them further.",
    "stop_never_comes": "Raise that segment's max_duration, or that sequence's repeat, to wait longer.",
}
_MOST_CAUSES = 4


def remedies(causes: list[str]) -> list[str]:
    return [text for word, text in _REMEDIES.items() if any(cause.startswith(word) for cause in causes)]


def list_causes(statuses: Counter[str]) -> str:
    causes = (statuses - Counter(ok=statuses["ok"])).most_common()
    others = sum(count for _, count in causes[_MOST_CAUSES:])
    return ", ".join(
        [f"{count:,} {cause}" for cause, count in causes[:_MOST_CAUSES]] + [f"{others:,} others"] * (others > 0)
    )


def left_out(statuses: Counter[str]) -> list[str]:
    """The warning of statistics that are over the cases that are ok, and no others."""
    total = sum(statuses.values())
    if statuses["ok"] == total:
        return []
    text = f"The statistics leave out {total - statuses['ok']:,} of {counted(total, 'case')} ({list_causes(statuses)})"
    return [" ".join([f"{text}, and so may not hold for all.", *remedies(list(statuses))])]


def stored_columns(run: Run, outputs: list[Output], of_failure: bool = False, table: str = "cases") -> list[str]:
    """Those of the table. A run that an earlier release began keeps the columns that it began with."""
    stored = run.columns(table)
    return [each.column for each in outputs if each.of_failure == of_failure and each.column in stored]


def describe_failures(run: Run, statuses: Counter[str], outputs: list[Output]) -> tuple[dict[str, Any], list[str]]:
    """The statistics of the outputs that only failed cases have, such as an impact's time; and a line on each."""
    if statuses["ok"] == sum(statuses.values()):
        return {}, []
    if not (
        columns := stored_columns(run, [each for each in outputs if each.dimension != units.DATE], of_failure=True)
    ):
        return {}, []
    found = describe_columns(Blocks(run, "cases", sum(statuses.values())), columns, failed=True).by_column
    found = {column: entry for column, entry in found.items() if entry["count"]}
    lines = [
        f"{column} of {counted(entry['count'], 'failed case')}: from {format_value(entry['min'])} to "
        f"{format_value(entry['max'])}, with a median of {format_value(entry['p50'])}."
        for column, entry in found.items()
    ]
    return found, lines


def one_case(row: dict[str, Any], model: Model, with_details: bool = True) -> Finding:
    """Of a single run or a replay. An infeasible case is shown with its outputs, but is no answer."""
    status = row["status"]
    answered, failures = status == "ok" or status.startswith(INFEASIBLE), [o for o in model.outputs() if o.of_failure]
    about_failure = {name for each in failures for name in (each.column, f"{each.name}_utc")} & row.keys()
    tables, warnings = details_of(model) if (answered or model.details_failures) and with_details else ({}, [])
    if answered:
        heading = f"The case is {status}. Its outputs are:\n" * (status != "ok")
        answer = heading + format_row({name: value for name, value in row.items() if name not in about_failure})
    else:
        known = {name: value for name, value in row.items() if name in about_failure and format_value(value) != "-"}
        answer = "\n".join(
            [
                " ".join([f"The case has no answer: {status}.", *remedies([status] * ("has passed" not in status))]),
                format_row(known),
            ]
        )
    return Finding(answer.rstrip(), {"best": row if status == "ok" else None}, tables, status == "ok", warnings)
