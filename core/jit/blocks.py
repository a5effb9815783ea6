"""Cases in blocks: a workspace is a flat array with a row of BLOCK numbers for each quantity, read in lanes."""

import numpy as np

from .decorators import inlined, unsigned
from .lanes import lane_access, prefetch, vector_access
from .vectors import Vector, read, write

BLOCK = 64
WIDTH = 8
load, store = lane_access(WIDTH)
_load_rows, _store_rows = vector_access(WIDTH)

_PACKED = (24, 8)  # the strides of a contiguous table of vectors
_CACHE_LINE = 8  # numbers


@inlined
def put(work: np.ndarray, at: int, vector: Vector) -> None:
    """Write one case's vector, where `at` is its first row plus the case's place in the block."""
    work[unsigned(at)], work[unsigned(at + BLOCK)], work[unsigned(at + 2 * BLOCK)] = vector


@inlined
def get(work: np.ndarray, at: int) -> Vector:
    return work[unsigned(at)], work[unsigned(at + BLOCK)], work[unsigned(at + 2 * BLOCK)]


@inlined
def load_vector(work: np.ndarray, at: int) -> Vector:
    return load(work, at), load(work, at + BLOCK), load(work, at + 2 * BLOCK)


@inlined
def store_vector(work: np.ndarray, at: int, vector: Vector) -> None:
    store(work, at, vector[0])
    store(work, at + BLOCK, vector[1])
    store(work, at + 2 * BLOCK, vector[2])


@inlined
def fill(work: np.ndarray, row: int, values: np.ndarray, first: int, count: int) -> None:
    """Copy a block's cases into a row. A value that is broadcast to all cases stays there from the first block."""
    for i in range(count if first == 0 or values.strides[0] else 0):
        work[unsigned(row + i)] = values[unsigned(first + i)]


@inlined
def fill_vector(work: np.ndarray, row: int, vectors: np.ndarray, first: int, count: int) -> None:
    in_lanes = count - count % WIDTH if vectors.strides == _PACKED else 0
    for i in range(0, in_lanes, WIDTH):
        store_vector(work, row + i, _load_rows(vectors, first + i))
    for i in range(in_lanes, count if first == 0 or vectors.strides[0] else 0):
        put(work, row + i, read(vectors, unsigned(first + i), 0))


@inlined
def copy_vectors(work: np.ndarray, row: int, vectors: np.ndarray, first: int, count: int) -> None:
    """The reverse of `fill_vector`, into a contiguous table (n, 3)."""
    in_lanes = count - count % WIDTH
    for i in range(0, in_lanes, WIDTH):
        _store_rows(vectors, first + i, load_vector(work, row + i))
    for i in range(in_lanes, count):
        write(vectors, unsigned(first + i), 0, get(work, row + i))


@inlined
def prefetch_numbers(numbers: np.ndarray, first: int) -> None:
    """A block's worth, so that the memory works while the processor does."""
    for offset in range(first, first + BLOCK, _CACHE_LINE):
        prefetch(numbers, offset)


@inlined
def prefetch_vectors(vectors: np.ndarray, first: int) -> None:
    for third in range(3):
        prefetch_numbers(vectors, 3 * first + third * BLOCK)
