"""What a global search hands to the polish, and the tables that they share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....results.parts import make_table
from ...study import Tables


class Search(ABC):
    """The first shards of an optimisation. Each writes `history` and `search`, and the last ones `candidates` too."""

    shards: int
    last: range
    finds: int  # how many candidates they give
    seconds: float

    @abstractmethod
    def size(self, shard: int) -> int: ...

    def needs(self, shard: int) -> Sequence[int]:
        return ()

    @abstractmethod
    def run(self, shard: int, earlier: list[Tables]) -> Tables: ...


def point_column(points: np.ndarray) -> pa.Array:
    offsets = np.arange(len(points) + 1, dtype=np.int32) * points.shape[1]
    return pa.ListArray.from_arrays(offsets, np.ravel(points).astype(float))


def read_points(column: pa.ChunkedArray) -> np.ndarray:
    return column.combine_chunks().flatten().to_numpy().reshape(len(column), -1).copy()


def notes(first: int, count: int, stage: str, iterations: Any, found: Any = 1, settled: Any = False) -> dict[str, Any]:
    """The bookkeeping columns of `candidates`. A search is `settled` if it converged, and no budget ended it."""
    numbers = {"iterations": np.full(count, iterations, int), "found": np.full(count, found, int)}
    return {
        "candidate": first + np.arange(count),
        "stage": [stage] * count,
        **numbers,
        "settled": np.full(count, settled, bool),
    }


def history_table(rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    kinds = {"island": int, "epoch": int, "generation": int, "evaluations": int, "objective": float, "violation": float}
    kinds |= {"restarts": int, "migrants": int}
    return make_table({name: np.array([row[k] for row in rows], kind) for k, (name, kind) in enumerate(kinds.items())})
