"""As much of Thrift's compact protocol as Parquet's page headers and footer need."""

from collections.abc import Mapping
from typing import TypeAlias


class Long(int):
    """A field of 64 bits. A plain int has 32."""


Value: TypeAlias = "bool | int | str | list[Value] | Struct"
Struct: TypeAlias = Mapping[int, Value]
"""Fields by their numbers, which rise by at most 15 at a time."""

_KINDS = {bool: 1, int: 5, Long: 6, str: 8, list: 9, dict: 12}
_FALSE = 2
_LONG_LIST = 15


def varint(number: int) -> bytes:
    """Seven bits a byte, the lowest first."""
    data = bytearray()
    while number >= 0x80:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])


def serialised(value: Value) -> bytes:
    """Numbers may not be negative, nor lists empty."""
    if isinstance(value, bool):  # its field's header holds it
        return b""
    if isinstance(value, int):
        return varint(2 * value)
    if isinstance(value, str):
        return varint(len(text := value.encode())) + text
    if isinstance(value, list):
        header = bytes([min(len(value), _LONG_LIST) << 4 | _KINDS[type(value[0])]])
        return header + varint(len(value)) * (len(value) >= _LONG_LIST) + b"".join(map(serialised, value))
    data, last = b"", 0
    for number, field in sorted(value.items()):
        data += bytes([number - last << 4 | (_FALSE if field is False else _KINDS[type(field)])]) + serialised(field)
        last = number
    return data + b"\0"
