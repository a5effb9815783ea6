"""What a global search hands to the polish, and the tables that they share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ....results.parts import make_table
from ...agenda import Shard, Timing
from ...study import Product, Tables
from ...timing import Estimate, Stopwatch

ENDED, SPENT = "ended", "spent_s"
"""A shard's marks: that it reached the target or the time budget, and how much of that budget had gone by then."""


class Search(ABC):
    """The first shards of an optimisation: the stints of some groups.

    Each writes `history` and `search`, and the `last` ones `candidates` too.
    """

    groups: int
    numbers: int  # every stint has a lower one
    last: range
    finds: int  # how many candidates they give
    batch: Timing
    shards: int  # this and the next two are expected, and a search that ends early has fewer
    cases: int
    seconds: float
    time: float | None = None
    has_target = is_open_ended = False

    @property
    @abstractmethod
    def layout(self) -> dict[str, int]: ...

    @abstractmethod
    def adopt(self, layout: Mapping[str, int]) -> None:
        """Take a stored run's layout, which is the first release's if it lacks this search's keys."""

    def widen(self, count_cores: Callable[[], int], time_a_case: Callable[[], float]) -> None:
        return

    @abstractmethod
    def size(self, shard: int) -> int:
        """Its cases, unless the search ends in it."""

    def needs(self, shard: int) -> Sequence[int]:
        return ()

    @abstractmethod
    def run(self, shard: Shard, earlier: list[Tables]) -> Product: ...

    def close(self, state: Tables, shard: int) -> pa.Table:
        """The candidates of a group whose last stint was this shard, which is not one of the `last`."""
        raise NotImplementedError

    @abstractmethod
    def estimate(self, seconds_per_case: float, stopwatch: Stopwatch) -> tuple[Estimate, np.ndarray | None]:
        """Also a point such as it would hand to the polish, if it came upon one."""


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


def count_statuses(tables: Tables) -> Counter[str]:
    """Of a shard's candidates, if it has any. The detail after a status's colon is left out."""
    statuses = tables["candidates"]["status"].to_pylist() if "candidates" in tables else []
    return Counter(each.partition(":")[0] for each in statuses)


def history_table(rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    kinds = {"island": int, "epoch": int, "generation": int, "evaluations": int, "objective": float, "violation": float}
    kinds |= {"restarts": int, "migrants": int}
    return make_table({name: np.array([row[k] for row in rows], kind) for k, (name, kind) in enumerate(kinds.items())})
