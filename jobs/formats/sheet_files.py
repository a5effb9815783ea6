"""Tables of input: Parquet, workbooks, and CSV as spreadsheets save it, with any encoding, separator or title."""

import codecs
import csv
import datetime
import gzip
import io
import itertools
import re
import zlib
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import InputError, suggest
from ..schema.files import MOST_BYTES, TableFile, unicode_encoding
from .sheets import Sheet, bare_name, plain_name
from .workbook_cells import cells_without_values

MOST_ROWS = 2_000_000
_HEADER_WITHIN = 50  # rows that are not empty
_ROWS_AT_ONCE = 512  # few enough that Python's garbage collector has little to look through
_PIECES_JOINED = 256  # the memory of small pieces is not given back to the system
_USUAL_UNIT = re.compile(
    r"au|[ck]?m|kg|m?t|lb[mf]?|deg\w*|°|rad\w*|d|days?|h|hr|min|s|sec|yr|[mk]?n|%|utc|tdb|m?jd|\(?k?m\S*/\S+",
    re.IGNORECASE,
)
_ERROR_VALUE = re.compile(
    r"#(?:[A-ZÀ-Ý¡¿/0]+[!?]|N/[ADB]|NV|#+)"
)  # of a spreadsheet's formula, in any of its languages
_NOT_WESTERN = re.compile(
    rb"[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]|[\xa1-\xff]{3}|[\xc2-\xdf][\x80-\x9f\xa1-\xbf]"
)

Rows = Iterator[tuple[int, list[str]]]
"""Each with the line on which it starts."""


class Wanted(NamedTuple):
    """What a reader looks for. All names are plain ones."""

    is_header: Callable[[set[str]], bool]
    described: str  # the header, for a message
    labels: Collection[str] = ()  # columns of free text, in which a # starts no comment
    only: Collection[str] | None = None  # the columns to keep


def unpacked(content: bytes) -> bytes:
    """The same, unless it is compressed by gzip."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("is not a whole gzip file. Fetch it again.") from None
    _require_small_enough(len(content))
    return content


def read_sheet(table: TableFile, wanted: Wanted) -> Sheet:
    """Read the table under the first line that is its header."""
    content = unpacked(table.file.content)
    is_workbook, is_parquet = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")), content.startswith(b"PAR1")
    if table.sheet and not is_workbook:
        raise InputError("is no workbook, and so has no sheets. Remove `sheet`.")
    if table.encoding and (is_workbook or is_parquet):
        raise InputError("is no text file, and so needs no encoding. Remove `encoding`.")
    if is_parquet:
        return sheet_of_table(_read_parquet(content), wanted)
    sheet = _read_workbook(content, table.sheet, wanted) if is_workbook else _read_csv(content, table.encoding, wanted)
    return _require_rows(sheet, wanted)


def _require_rows(sheet: Sheet | None, wanted: Wanted) -> Sheet:
    if sheet is None:
        raise InputError(f"has no header line with {wanted.described}. Add one.")
    if not len(sheet):
        raise InputError("has no rows under its header. Add some.")
    return sheet


def require_few_enough(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"has more than the limit of {MOST_ROWS:,} rows. Split it.")


def _require_small_enough(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"unpacks to more than the limit of {MOST_BYTES / 1e6:g} MB. Split it.")


def _read_parquet(content: bytes) -> pa.Table:
    try:
        file = pq.ParquetFile(pa.py_buffer(content))
        require_few_enough(file.metadata.num_rows)
        (table := file.read()).validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"is not a whole Parquet file ({error}). Write it again.") from None
    return table.drop_columns([name for name in table.column_names if re.fullmatch(r"__index_level_\d+__", name)])


def sheet_of_table(table: pa.Table, wanted: Wanted) -> Sheet:
    def plain(column: pa.Array) -> pa.Array:
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column

    cells = [plain(column.combine_chunks()) for column in table.columns]
    sheet = Sheet(table.column_names, cells, np.arange(1, len(table) + 1), "row")
    return _require_rows(sheet if wanted.is_header(set(map(plain_name, sheet.titles))) else None, wanted)


def _read_workbook(content: bytes, name: str | None, wanted: Wanted) -> Sheet | None:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        unknown = cells_without_values(content, _require_small_enough) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if name is not None and name not in book.sheet_names:
            raise InputError(f'has no sheet "{name}". {suggest(name, book.sheet_names)}')
        names = (
            [name] if name else [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        )
        grids = {each: book.get_sheet_by_name(each).to_python(skip_empty_area=False) for each in names}
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the reader's own panics are no Exceptions
        raise InputError(f"is not a workbook that can be read ({error}). Save the table as CSV.") from None
    for each, grid in grids.items():
        for (row, column), text in unknown.get(each, {}).items():
            require_few_enough(row)
            grid += [[] for _ in range(row + 1 - len(grid))]
            grid[row] += [""] * (column + 1 - len(grid[row]))
            grid[row][column] = text
    sheets = {
        each: sheet_of_rows(enumerate(([_shown(cell) for cell in row] for row in grid), 1), wanted)
        for each, grid in grids.items()
    }
    found = {each: sheet for each, sheet in sheets.items() if sheet is not None}
    if len(found) > 1:
        raise InputError(
            f'has such a table in the sheets {", ".join(found)}. Choose one by {{ file = ..., sheet = "..." }}.'
        )
    for sheet in found.values():
        sheet.place = "row"
    return next(iter(found.values()), None)


def _shown(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()} s"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else str(cell)


def text_encoding(content: bytes, stated: str | None) -> tuple[str, list[str]]:
    """And a warning if it is assumed. No other code page can be told from the rest, so those must be stated."""
    encoding = unicode_encoding(content)
    encoding = stated if stated and encoding == "utf-8" else encoding
    if (line := _first_bad_line(content, encoding)) is None:
        return encoding, []
    fix = 'Save it as UTF-8, or name its code page, as in { file = ..., encoding = "shift_jis" }'
    if stated or encoding != "utf-8" or _NOT_WESTERN.search(content):
        raise InputError(f"line {line} is not {encoding.upper()} text. {fix}.")
    return "cp1252", [
        f"line {line} is not UTF-8, so the file is read as Windows-1252. If names look wrong: {fix.lower()}"
    ]


def _first_bad_line(content: bytes, encoding: str) -> int | None:
    decoder, size = codecs.getincrementaldecoder(encoding)(), 1 << 22
    for first in range(0, len(content), size):
        try:
            decoder.decode(content[first : first + size], first + size >= len(content))
        except UnicodeError as error:
            return content.count(b"\n", 0, first + getattr(error, "start", 0)) + 1
    return None


def _read_csv(content: bytes, stated: str | None, wanted: Wanted) -> Sheet | None:
    encoding, warnings = text_encoding(content, stated)

    def rows(separator: str) -> Rows:
        reader = csv.reader(io.TextIOWrapper(io.BytesIO(content), encoding), delimiter=separator, skipinitialspace=True)
        line = 1
        for row in reader:
            if reader.line_num > line and any(
                "\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) for cell in row
            ):
                raise InputError(f"line {line} opens a quotation that swallows the next lines. Close it.")
            yield line, row
            line = reader.line_num + 1

    def width(separator: str) -> int:
        try:
            return len(_find_header(rows(separator), wanted))
        except (InputError, csv.Error):
            return 0

    separator = max(",;\t|", key=width)
    try:
        sheet = sheet_of_rows(rows(separator), wanted, separator)
    except csv.Error as error:
        raise InputError(f"is not a readable CSV file ({error}). Look for a stray quotation mark.") from None
    if sheet:
        sheet.warnings += warnings
    return sheet


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1].strip().strip("\x1a"):
        row.pop()
    return row


def _find_header(rows: Rows, wanted: Wanted) -> list[str]:
    """It takes the rows up to there."""
    filled = itertools.islice(filter(None, (_trimmed(row) for _, row in rows)), _HEADER_WITHIN)
    return next((row for row in filled if wanted.is_header(set(map(plain_name, row)))), [])


def _with_units(titles: list[str], first: list[str], second: list[str]) -> list[str] | None:
    """The titles with the units of the first row, if that holds units where the second holds numbers."""
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell.strip()) for cell in first[: len(titles)]]
    over_numbers = (unit for unit, cell in zip(units, second, strict=False) if re.match(r"\s*[-+.]?\d", cell))
    if any(unit[:1].isdigit() for unit in units) or not any(map(_USUAL_UNIT.fullmatch, over_numbers)):
        return None
    for title, unit in zip(titles, units, strict=False):
        if unit and title != bare_name(title) and unit not in title:
            raise InputError(f'has "{unit}" in its row of units, under the title "{title}". Keep one unit.')
    return [f"{bare_name(title)} ({unit})" if unit else title for title, unit in itertools.zip_longest(titles, units)]


def sheet_of_rows(rows: Iterable[tuple[int, list[str]]], wanted: Wanted, separator: str = ",") -> Sheet | None:
    rows = iter(rows)
    if not (header := _find_header(rows, wanted)):
        return None
    titles, comments, long = [title.strip() for title in header], [], {}
    body = _data_rows(rows, header, plain_name(titles[0]) in wanted.labels, comments, long)
    start = list(itertools.islice(body, 2))
    if len(start) == 2 and (with_units := _with_units(titles, start[0][1], start[1][1])):
        titles, start = with_units, start[1:]
    kept = [k for k, title in enumerate(titles) if wanted.only is None or plain_name(title) in wanted.only]
    lines, pieces, body = array("q"), [[pa.array([], pa.string())] for _ in kept], itertools.chain(start, body)
    while some := list(itertools.islice(body, _ROWS_AT_ONCE)):
        numbers, cells = zip(*some, strict=True)
        lines.extend(numbers)
        require_few_enough(len(lines))
        columns = list(zip(*cells, strict=True))
        for k, piece in zip(kept, pieces, strict=True):
            piece.append(pa.array(columns[k], pa.string()))
            if len(lines) % (_ROWS_AT_ONCE * _PIECES_JOINED) == 0:
                piece[-_PIECES_JOINED:] = [pa.concat_arrays(piece[-_PIECES_JOINED:])]
    cells = []
    while pieces:
        cells.append(pa.concat_arrays(pieces.pop(0)))
        pa.default_memory_pool().release_unused()
    sheet = Sheet([titles[k] for k in kept], cells, np.array(lines), separator=separator)
    for line, count in long.items():
        sheet.complain(int(sheet.lines.searchsorted(line)), f"it has {count} cells under a header of {len(titles)}")
    if comments:
        more = f" and {len(comments) - 1:,} more" * (len(comments) > 1)
        sheet.warnings.append(f"line {comments[0]}{more}: a line that starts with # is left out, as a comment")
    return sheet


def _data_rows(
    rows: Rows, header: list[str], starts_with_label: bool, comments: list[int], long: dict[int, int]
) -> Rows:
    """Each is as wide as the header. The lines of comments, and the widths of rows that were wider, are noted."""
    width, first_title = len(header), header[0]
    for line, row in rows:
        if len(row) == width and row[-1] > " " and row[0][:1] != "#" and row[0] != first_title:  # nearly every row
            yield line, row
        elif _trimmed(row) and row != header:
            is_named = starts_with_label and (2 * len(row) > width or not row[0].startswith("# "))
            if row[0].startswith("#") and not (is_named or _ERROR_VALUE.fullmatch(row[0].strip())):
                comments.append(line)
                continue
            long |= {line: len(row)} if len(row) > width else {}
            yield line, row[:width] + [""] * (width - len(row))
