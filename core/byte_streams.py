"""Parquet's BYTE_STREAM_SPLIT: every number's first byte, then every second one, and so on, which compress better."""

import numpy as np

from .batches import dense
from .jit.decorators import entry

_IN_CACHE = 1024  # numbers


def split_bytes(numbers: np.ndarray) -> np.ndarray:
    """A row for each byte of a number, from the least significant."""
    streams = np.empty((numbers.itemsize, len(numbers)), np.uint8)
    _split(dense(numbers).view(f"u{numbers.itemsize}"), streams)
    return streams


@entry
def _split(numbers: np.ndarray, streams: np.ndarray) -> None:
    for first in range(0, len(numbers), _IN_CACHE):
        some = numbers[first : first + _IN_CACHE]
        for byte in range(len(streams)):
            stream, shift = streams[byte, first:], np.uint64(8 * byte)
            for index in range(len(some)):
                stream[index] = some[index] >> shift
