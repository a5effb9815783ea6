"""One Parquet part of a table, which carries its own notes and checksum in its footer."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from . import coded_parquet

NUMBER_DIGITS, CASE_DIGITS = 8, 12
"""Of the labels of parts that are named by their number, and by their first case."""

_NOTES = "orbitsweep.notes"
_CHECKSUM_MARK = b"xxh3:"
_BLANK = b"0" * 16
_PART = re.compile(r"part-(\d{8,}(?:_\d{12})?)\.parquet")
_ROW_GROUP = 1 << 20
_TIMESTAMP = pa.timestamp("us", "UTC")


def part_name(table: str, label: int | str) -> str:
    """The label is a shard's number, or some digits. As text, a table's labels sort in the order of its rows."""
    return f"{table}/part-{label:0>8}.parquet"


def part_label(file_name: str) -> str | None:
    match = _PART.fullmatch(file_name)
    return match[1] if match else None


def make_table(columns: Mapping[str, Any]) -> pa.Table:
    """A table without nulls (a missing number is NaN), which Parquet writes far faster. Datetimes are UTC."""
    arrays = [_as_arrow(column) for column in columns.values()]
    are_dates = [pa.types.is_timestamp(getattr(each.type, "value_type", each.type)) for each in arrays]
    return pa.Table.from_arrays(arrays, schema=pa.schema(map(pa.field, columns, [a.type for a in arrays], are_dates)))


def coded(codes: np.ndarray, values: np.ndarray) -> pa.Array:
    """The column `values[codes]`, for a table that is only to be stored. It reads back as a plain one."""
    return pa.DictionaryArray.from_arrays(_as_arrow(codes), _as_arrow(values), safe=False)


def _as_arrow(column: Any) -> pa.Array:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    array = np.ascontiguousarray(column)
    if array.dtype.kind in "OU":
        return pa.array(array.tolist(), pa.string())
    if array.dtype.kind == "b" or (array.dtype.kind == "M" and np.isnat(array).any()):
        return pa.array(array, _TIMESTAMP if array.dtype.kind == "M" else None)
    kind = _TIMESTAMP if array.dtype.kind == "M" else pa.from_numpy_dtype(array.dtype)
    return pa.Array.from_buffers(kind, len(array), [None, pa.py_buffer(array.view(np.uint8))])


def encode(table: pa.Table, notes: Mapping[str, Any]) -> pa.Buffer:
    """The bytes of a part. The checksum covers all of them, taken while its own digits are zeros."""
    metadata = {_NOTES: json.dumps(notes), "orbitsweep.checksum": (_CHECKSUM_MARK + _BLANK).decode()}
    if coded_parquet.is_suitable(table):
        data = coded_parquet.encode(table, metadata)
    else:
        data = _written_by_arrow(coded_parquet.expanded(table), metadata)
    view = memoryview(data).cast("B")
    at = _checksum_offset(view)
    view[at : at + len(_BLANK)] = xxhash.xxh3_64_hexdigest(view).encode()
    return data


def _written_by_arrow(table: pa.Table, metadata: dict[str, str]) -> pa.Buffer:
    encodings = {field.name: encoding for field in table.schema if (encoding := _encoding(field.type))}
    text: Any = [name for name in table.column_names if name not in encodings]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="lz4",
        use_dictionary=text,
        column_encoding=encodings,
        write_statistics=False,
        store_schema=False,
        write_batch_size=8192,
        max_rows_per_page=1 << 17,
    ) as writer:
        writer.write_table(table, _ROW_GROUP)
        writer.add_key_value_metadata(metadata)
    return sink.getvalue()


def _encoding(kind: pa.DataType) -> str | None:
    if pa.types.is_floating(kind) or pa.types.is_timestamp(kind) or pa.types.is_integer(kind):
        return "BYTE_STREAM_SPLIT"
    return None


def _checksum_offset(view: memoryview) -> int:
    footer = max(0, len(view) - 8 - int.from_bytes(view[-8:-4], "little"))
    return footer + bytes(view[footer:]).rindex(_CHECKSUM_MARK) + len(_CHECKSUM_MARK)


def decode(data: pa.Buffer) -> pq.ParquetFile | None:
    """The part, or None if any byte of it is not as it was written."""
    view = memoryview(data).cast("B")
    try:
        at = _checksum_offset(view)
    except ValueError:
        return None
    digest = xxhash.xxh3_64(view[:at])
    digest.update(_BLANK)
    digest.update(view[at + len(_BLANK) :])
    return pq.ParquetFile(data) if digest.hexdigest().encode() == view[at : at + len(_BLANK)] else None


def notes_of(part: pq.ParquetFile) -> dict[str, Any]:
    return json.loads(part.metadata.metadata[_NOTES.encode()])
