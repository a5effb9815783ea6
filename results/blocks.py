"""A table's rows in blocks of a fixed size, so that no sum depends on where the parts are cut or who reads them."""

import bisect
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from ..core.errors import RunError
from . import parts
from .readers import Result, reading_seconds
from .run import Run, read_batches, read_part
from .store import Store

_MOST_BLOCKS = 1024
_LEAST_BLOCK = 1 << 12
_ROWS_AT_ONCE = 1 << 16


class Batch(NamedTuple):
    block: int
    first: int  # the number of its first row in the table
    rows: pa.Table


class _Block(NamedTuple):
    number: int
    rows: range
    parts: list[tuple[str, int, int]]  # of each that it reaches into: the label, first row, and row after the last


class Blocks:
    """Of a finished table. Each block and each of its batches has a multiple of `unit` rows."""

    def __init__(self, run: Run, table: str, rows: int | None = None, unit: int = 1) -> None:
        """If the number of `rows` is given, parts that are named by their first cases need not be opened."""
        sizes = run.part_sizes(table)
        self._run, self._table, self._seconds = run, table, reading_seconds(list(sizes.values()))
        if rows is not None and all(len(label) == parts.CASE_DIGITS for label in sizes):
            bounds = [0, *map(int, list(sizes)[1:]), rows]
        else:
            counted = run.readers.share(run.store, functools.partial(_count_rows, table), list(sizes), self._seconds)
            bounds = [0, *itertools.accumulate(itertools.chain.from_iterable(counted))]
        places = list(zip(sizes, bounds, bounds[1:], strict=False))
        self.rows = bounds[-1]
        size = unit * max(-(-_LEAST_BLOCK // unit), 1 << (self.rows // (unit * _MOST_BLOCKS)).bit_length())
        self._at_once = min(size, unit * max(1, _ROWS_AT_ONCE // unit))
        self._blocks = []
        for number, first in enumerate(range(0, self.rows, size)):
            stop = min(first + size, self.rows)
            reached = places[bisect.bisect_right(bounds, first) - 1 : bisect.bisect_left(bounds, stop)]
            self._blocks.append(_Block(number, range(first, stop), reached))

    @property
    def shares(self) -> int:
        """At most how many results `map` gives."""
        return max(1, min(len(self._blocks), self._run.readers.count(self._seconds)))

    def map(self, reduce: Callable[[Iterator[Batch]], Result], columns: Sequence[str] | None) -> Iterator[Result]:
        """What `reduce` makes of each stretch of whole blocks, in order."""
        task = functools.partial(_reduced, self._table, self._at_once, reduce, columns)
        return self._run.readers.share(self._run.store, task, self._blocks, self._seconds)


def _count_rows(table: str, store: Store, labels: Sequence[str]) -> list[int]:
    return [read_part(store, table, label).metadata.num_rows for label in labels]


def _reduced(
    table: str,
    at_once: int,
    reduce: Callable[[Iterator[Batch]], Result],
    columns: Sequence[str] | None,
    store: Store,
    blocks: Sequence[_Block],
) -> Result:
    def batches() -> Iterator[Batch]:
        places = list(dict.fromkeys(place for block in blocks for place in block.parts))
        unread = zip(places, read_batches(store, table, [place[0] for place in places], columns, None), strict=True)
        held, begin, end = [], places[0][1], places[0][1]
        for block in blocks:
            for first in block.rows[::at_once]:
                stop = min(first + at_once, block.rows.stop)
                while end < stop:
                    (label, start, end), rows = next(unread)
                    if len(rows) != end - start:  # a worker that was given up for lost has written over it
                        problem = f"{store.label}/{parts.part_name(table, label)} does not join the parts beside it"
                        raise RunError(f"{problem}. Run its job again to mend that.")
                    held.append(rows)
                joined = pa.concat_tables(held)
                yield Batch(block.number, first, joined.slice(first - begin, stop - first))
                held, begin = [joined.slice(stop - begin)], stop

    return reduce(batches())
