"""Parquet for a table whose repeating columns are already coded, such as a pork-chop's dates.

pyarrow expands a dictionary of numbers and then encodes every row, which takes longer than solving the cells. Here the
codes are the pages. The numbers of fields and kinds are those of parquet.thrift, in Apache's parquet-format.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.byte_streams import split_bytes
from .thrift import Long, Struct, serialised, varint

MOST_CODES = 1 << 16

_MAGIC = b"PAR1"
_PAGE_ROWS = 1 << 17
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_PLAIN, _RLE, _RLE_DICTIONARY, _BYTE_STREAM_SPLIT = 0, 3, 8, 9
_LZ4_RAW = 7

# Of a SchemaElement: its physical type (1), and its meaning in the old form (6) and in the new (10).
_TYPES: dict[pa.DataType, Struct] = {
    pa.int32(): {1: 1},
    pa.int64(): {1: 2},
    pa.float64(): {1: 5},
    pa.string(): {1: 6, 6: 0, 10: {1: {}}},
    pa.timestamp("us", "UTC"): {1: 2, 6: 10, 10: {8: {1: True, 2: {2: {}}}}},
}


class _Page(NamedTuple):
    header: bytes
    compressed: bytes
    size: int  # before compression


def has_coded_numbers(field: pa.Field) -> bool:
    return pa.types.is_dictionary(field.type) and not pa.types.is_string(field.type.value_type)


def expanded(table: pa.Table) -> pa.Table:
    """With plain columns in place of its coded numbers."""
    fields = [each.with_type(each.type.value_type) if has_coded_numbers(each) else each for each in table.schema]
    return table.cast(pa.schema(fields)) if any(map(has_coded_numbers, table.schema)) else table


def is_suitable(table: pa.Table) -> bool:
    """Whether it has coded numbers, and nothing that `encode` cannot write."""

    def is_writable(array: Any) -> bool:
        if not pa.types.is_dictionary(array.type):
            return array.type in _TYPES and array.type != pa.string() and not array.null_count
        values = array.dictionary
        return values.type in _TYPES and len(values) <= MOST_CODES and not (values.null_count or array.null_count)

    arrays = (array for column in table.columns for array in column.chunks)
    return len(table) > 0 and any(map(has_coded_numbers, table.schema)) and all(map(is_writable, arrays))


def encode(table: pa.Table, metadata: Mapping[str, str]) -> pa.Buffer:
    """A file with a row group for each of the table's chunks."""
    pieces, offset, groups = [_MAGIC], len(_MAGIC), []
    for batch in (each for each in table.to_batches() if len(each)):
        chunks, group_size = [], 0
        for field, array in zip(table.schema, batch.columns, strict=True):
            pages = list(_pages(array, field.nullable))
            chunks.append({2: Long(0), 3: _chunk_metadata(field, len(batch), pages, offset)})
            pieces += [piece for page in pages for piece in (page.header, page.compressed)]
            offset += _stored_size(pages)
            group_size += _plain_size(pages)
        groups.append({1: chunks, 2: Long(group_size), 3: Long(len(batch))})
    columns = [{**_type_of(field), 3: int(field.nullable), 4: field.name} for field in table.schema]
    schema: Any = [{3: 0, 4: "schema", 5: len(columns)}, *columns]
    pairs: Any = [{1: key, 2: value} for key, value in metadata.items()]
    footer = serialised({1: 2, 2: schema, 3: Long(len(table)), 4: groups, 5: pairs, 6: "orbitsweep"})
    pieces += [footer, len(footer).to_bytes(4, "little"), _MAGIC]
    return pa.py_buffer(bytearray().join(pieces))


def _type_of(field: pa.Field) -> Struct:
    return _TYPES[getattr(field.type, "value_type", field.type)]


def _stored_size(pages: list[_Page]) -> int:
    return sum(len(page.header) + len(page.compressed) for page in pages)


def _plain_size(pages: list[_Page]) -> int:
    return sum(len(page.header) + page.size for page in pages)


def _chunk_metadata(field: pa.Field, rows: int, pages: list[_Page], offset: int) -> Struct:
    sizes = {5: Long(rows), 6: Long(_plain_size(pages)), 7: Long(_stored_size(pages))}
    shared = {1: _type_of(field)[1], 3: [field.name], 4: _LZ4_RAW, **sizes}
    if pa.types.is_dictionary(field.type):
        return shared | {
            2: [_PLAIN, _RLE, _RLE_DICTIONARY],
            9: Long(offset + _stored_size(pages[:1])),
            11: Long(offset),
        }
    return shared | {2: [_RLE, _BYTE_STREAM_SPLIT], 9: Long(offset)}


def _pages(array: Any, is_nullable: bool) -> Iterator[_Page]:
    if pa.types.is_dictionary(array.type):
        values = array.dictionary
        yield _page(_DICTIONARY_PAGE, {7: {1: len(values), 2: _PLAIN}}, _plain(values))
        numbers = _numbers(array.indices).astype(np.uint8 if len(values) <= 1 << 8 else "<u2", copy=False)
        encoding, write = _RLE_DICTIONARY, _packed
    else:
        numbers, encoding, write = _numbers(array), _BYTE_STREAM_SPLIT, split_bytes
    for first in range(0, len(numbers), _PAGE_ROWS):
        rows = numbers[first : first + _PAGE_ROWS]
        body = b"".join([_all_present(len(rows)), write(rows).tobytes()]) if is_nullable else write(rows)
        yield _page(_DATA_PAGE, {5: {1: len(rows), 2: encoding, 3: _RLE, 4: _RLE}}, body)


def _page(kind: int, own_header: Struct, body: Any) -> _Page:
    compressed, size = pa.compress(body, "lz4_raw", asbytes=True), memoryview(body).nbytes
    return _Page(serialised({1: kind, 2: size, 3: len(compressed), **own_header}), compressed, size)


def _numbers(array: Any) -> np.ndarray:
    """Their bits, as unsigned integers. This keeps a date's 64 bits a number, and leaves pandas unimported."""
    width = array.type.byte_width
    return np.frombuffer(array.buffers()[1], f"u{width}", len(array), array.offset * width)


def _plain(values: Any) -> bytes:
    if values.type != pa.string():
        return _numbers(values).tobytes()
    return b"".join(len(text).to_bytes(4, "little") + text for text in map(str.encode, values.to_pylist()))


def _packed(codes: np.ndarray) -> np.ndarray:
    """Their width in bits, and one bit-packed run of whole groups of 8. At whole bytes, packing changes nothing."""
    groups = -(-len(codes) // 8)
    padding = bytes((8 * groups - len(codes)) * codes.itemsize)
    run = [bytes([8 * codes.itemsize]), varint(groups << 1 | 1), codes.data, padding]
    return np.frombuffer(b"".join(run), np.uint8)


def _all_present(rows: int) -> bytes:
    """The definition levels of a column that may have nulls, but has none: one run of ones."""
    run = varint(rows << 1) + b"\1"
    return len(run).to_bytes(4, "little") + run
