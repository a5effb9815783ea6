"""Values as people read them, in the terminal and in the report."""

import math
from datetime import datetime, timedelta
from typing import Any


def format_value(value: Any, column: str = "") -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, str) and column.endswith("_utc") and value.endswith("Z"):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).replace(tzinfo=None).isoformat(" ", "seconds")
    if isinstance(value, float):
        return f"{value:.11g}" if "_mjd_" in column else f"{value:.7g}"
    return str(value)


def format_duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def format_size(size: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= length:
            return f"{size / length:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def format_row(row: dict[str, Any]) -> str:
    """A row as aligned lines, without its bookkeeping columns."""
    names = [name for name in row if name not in ("case", "status")]
    width = max(map(len, names), default=0)
    return "\n".join(f"  {name:<{width}}  {format_value(row[name], name)}" for name in names)


def format_statistics(
    statistics: dict[str, dict[str, Any]], fields: tuple[str, ...] = ("mean", "std", "p1", "p99")
) -> str:
    width = max(map(len, statistics), default=0)
    rows = [
        ("", fields),
        *((name, [format_value(entry[f], name) for f in fields]) for name, entry in statistics.items()),
    ]
    return "\n".join(f"  {name:<{width}}" + "".join(f"{cell:>15}" for cell in cells) for name, cells in rows)


def format_table(columns: dict[str, list[Any]]) -> str:
    cells = [[name, *(format_value(value, name) for value in values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))
