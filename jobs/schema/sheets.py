"""Tables of input, as Parquet or as spreadsheets save CSV: any encoding mark, separator, decimal mark or title."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import InputError
from .files import InputFile, decode_text
from .units import Dimension

MOST_ROWS = 2_000_000

_HEADER_WITHIN = 50
_TITLE = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_NUMERIC = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 is a fraction in one country and thousands in another
_TYPED = str.maketrans({"\N{MINUS SIGN}": "-"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")


def plain_name(title: str) -> str:
    """A column's title without its case, its unit in brackets or its kind of spaces."""
    return re.sub(r"[\s_.-]+", "_", _split_title(title)[0].lower())


def _split_title(title: str) -> tuple[str, str]:
    match = _TITLE.fullmatch(title.strip().lstrip("#").strip())
    return (match[1], match[2] or "") if match else (title, "")


@dataclass
class Sheet:
    """Columns of cells. `problems` gathers what is wrong with each row, by its index, as columns are read."""

    titles: list[str]
    cells: list[Sequence[Any]]
    lines: Sequence[int]
    place: str = "line"
    separator: str = ","
    problems: dict[int, str] = field(default_factory=dict)
    _decimal_mark: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these plain names that is there."""
        plain = [plain_name(title) for title in self.titles]
        name = next((name for name in names if name in plain), None)
        if name is not None and plain.count(name) > 1:
            raise InputError(f'has two columns called "{name}". Keep one.')
        return None if name is None else plain.index(name)

    def complain(self, row: int, problem: str) -> None:
        self.problems.setdefault(row, f"{self.place} {self.lines[row]}: {problem}")

    def require_sound(self) -> None:
        if self.problems:
            raise InputError(f"{self.problems[min(self.problems)]}. Correct it.")

    def text(self, column: int) -> list[str]:
        return ["" if cell is None else " ".join(str(cell).split()) for cell in self.cells[column]]

    def unit(self, column: int) -> str:
        """The unit in brackets after the column's name, if any."""
        return _split_title(self.titles[column])[1]

    def numbers(self, column: int, dimension: Dimension | None = None, unit: str = "") -> np.ndarray:
        """A column's numbers, NaN where a cell is empty or wrong.

        With a dimension they are put in its unit, from the one in the title or else from `unit`.
        """
        cells, title = self.cells[column], self.titles[column]
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
        else:
            values = np.array([self._number(text, row, title) for row, text in enumerate(self.text(column))])
        try:
            return values * (dimension.per(self.unit(column) or unit or dimension.unit) if dimension else 1.0)
        except InputError as error:
            raise InputError(f'column "{title}": {error.problem}') from None

    def _number(self, text: str, row: int, title: str) -> float:
        if not text:
            return math.nan
        if not _NUMERIC.fullmatch(text):
            text = _SPACED_THOUSANDS.sub("", text.translate(_TYPED))
        mark = self._mark() if "," in text or (self.separator != "," and "." in text) else "."
        if not mark and _EITHER_WAY.fullmatch(text):
            where = f'{self.place} {self.lines[row]}: {title} is "{text}"'
            raise InputError(f"{where}, which could be a fraction or thousands. Save it without thousands separators.")
        whole, _, fraction = text.partition(mark or ("," if text.count(",") == 1 else "."))
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+", whole):
            whole = re.sub("[.,]", "", whole)
        try:
            if _NUMERIC.fullmatch(text):
                return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            pass
        self.complain(row, f'{title} is "{text[:40]}", which is not a number')
        return math.nan

    def _mark(self) -> str:
        """The decimal mark of most numbers that can be read one way only, or "" if there is no telling."""
        if self._decimal_mark is None:
            votes = {".": 0, ",": 0}
            for cell in (str(cell).strip() for column in self.cells for cell in column[:2000]):
                last = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
                if last and _NUMERIC.fullmatch(cell) and cell.count(last) == 1 and not _EITHER_WAY.fullmatch(cell):
                    votes[last] += 1
            self._decimal_mark = "" if votes["."] == votes[","] else max(votes, key=votes.__getitem__)
        return self._decimal_mark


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
    cells: list[Any] = [[row[k] if k < len(row) else "" for _, row in body] for k in range(len(titles))]
    sheet = Sheet([title.strip() for title in titles], cells, [line for line, _ in body], separator=separator)
    for index, (line, row) in enumerate(body):
        if any(cell.count("\n") and cell.count(separator) >= len(titles) - 1 for cell in row):
            raise InputError(f"line {line} opens a quotation that swallows the next lines. Close it.")
        if len(row) > len(titles):
            sheet.complain(index, f"it has {len(row)} cells under a header of {len(titles)}")
    return sheet
