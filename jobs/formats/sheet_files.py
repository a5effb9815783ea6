"""Tables of input, as Parquet or as spreadsheets save CSV: with any encoding mark, separator or title."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import InputError
from ..schema.files import InputFile, decode_text
from .sheets import Sheet, plain_name

MOST_ROWS = 2_000_000
_HEADER_WITHIN = 50
_USUAL_UNIT = re.compile(
    r"[(\[]?(au|k?m|kg|t|lbm?|deg\w*|rad\w*|d|days?|h|s|m?jd|k?m\^?2?/s\^?2?)[)\]]?", re.IGNORECASE
)


def read_sheet(file: InputFile, is_header: Callable[[set[str]], bool], wanted: str) -> Sheet:
    """Read the table under the first line whose plain names satisfy `is_header`. `wanted` describes that line."""
    if file.content.startswith(b"PAR1"):
        sheet = _read_parquet(file.content)
        sheet = sheet if is_header(set(map(plain_name, sheet.titles))) else None
    elif file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("is a workbook or an archive. Save the table as CSV.")
    else:
        try:
            sheet = _read_csv(decode_text(file.content), is_header)
        except csv.Error as error:
            raise InputError(f"is not a readable CSV file ({error}). Look for a stray quotation mark.") from None
    if sheet is None:
        raise InputError(f"has no header line with {wanted}. Add one.")
    if not len(sheet):
        raise InputError("has no rows under its header. Add some.")
    return sheet


def _require_few_enough(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"has more than the limit of {MOST_ROWS:,} rows. Split it.")


def _read_parquet(content: bytes) -> Sheet:
    try:
        file = pq.ParquetFile(pa.py_buffer(content))
        _require_few_enough(file.metadata.num_rows)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is not a whole Parquet file ({error}). Write it again.") from None
    numeric = [pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in table.schema.types]
    cells = [c.to_numpy() if is_number else c.to_pylist() for c, is_number in zip(table.columns, numeric, strict=True)]
    return Sheet(table.column_names, cells, range(1, len(table) + 1), "row")


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, without its empty cells at the end, and the line on which it starts."""
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    for row in reader:
        while row and not row[-1].strip():
            row.pop()
        if row:
            yield line, row
        line = reader.line_num + 1


def _holds_units(row: list[str]) -> bool:
    return any(_USUAL_UNIT.fullmatch(cell.strip()) for cell in row) and not any(cell[:1].isdigit() for cell in row)


def _read_csv(text: str, is_header: Callable[[set[str]], bool]) -> Sheet | None:
    _require_few_enough(text.count("\n") - _HEADER_WITHIN)
    found = []
    for separator in ",;\t|":
        rows = _rows(text, separator)
        headers = (row for _, row in itertools.islice(rows, _HEADER_WITHIN) if is_header(set(map(plain_name, row))))
        if header := next(headers, None):
            found.append((header, separator, rows))
    if not found:
        return None
    titles, separator, rows = max(found, key=lambda candidate: len(candidate[0]))
    body = [(line, row) for line, row in rows if row != titles and not row[0].startswith("#")]
    if body and _holds_units(body[0][1]):
        raise InputError(f"line {body[0][0]} is a row of units. Put each after its column's title, as in: mass (kg).")
    cells: list[Any] = [[row[k] if k < len(row) else "" for _, row in body] for k in range(len(titles))]
    sheet = Sheet([title.strip() for title in titles], cells, [line for line, _ in body], separator=separator)
    for index, (line, row) in enumerate(body):
        if any(cell.count("\n") and cell.count(separator) >= len(titles) - 1 for cell in row):
            raise InputError(f"line {line} opens a quotation that swallows the next lines. Close it.")
        if len(row) > len(titles):
            sheet.complain(index, f"it has {len(row)} cells under a header of {len(titles)}")
    return sheet
