"""The two forms of a low-thrust `design`. Thrusts are over the greatest, and the launch over `launch_vinf`.

Motion synthesis gives nodes: three numbers for each, on the origin's RTN axes at departure, and then any launch.
Multiple shooting gives arcs: their count, the launch, and for each its end as a share of the flight time and its
thrust on the craft's own RTN axes. No thrust reaches 2, so the first number tells the forms apart.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....core.errors import InputError
from ....core.jit.lanes import Real

_HEAD = _AN_ARC = 4
_FULL = 1.0 - 1e-14  # so that rounding leaves no thrust above its bound


class Design(NamedTuple):
    """Of a batch of cases."""

    thrusts: np.ndarray  # (nodes or arcs, cases, 3)
    launch: np.ndarray  # (cases, 3)
    ends: np.ndarray | None  # (arcs, cases), or None for nodes

    def durations(self, flight_time: Real) -> np.ndarray:
        """Of the stretches between nodes, or of the arcs: (stretches, cases)."""
        if self.ends is None:
            return np.broadcast_to(flight_time / (len(self.thrusts) - 1), (len(self.thrusts) - 1, len(self.launch)))
        return np.diff(self.ends, axis=0, prepend=0.0) * flight_time


def has_arcs(design: Sequence[Any] | np.ndarray | None) -> bool:
    return isinstance(design, list) and len(design) > 0 and np.ravel(design[0])[0] >= 2


def check_arcs(design: Sequence[Any]) -> None:
    if len(design) != _HEAD + _AN_ARC * design[0]:
        problem = f"starts with {design[0]:g}, which is a count of arcs, and has {len(design)} values."
        raise InputError(f"{problem} Give the count, three for the launch, and four for each arc.", "design")
    if np.any(np.diff([0.0, *design[_HEAD::_AN_ARC]]) < 0) or design[-_AN_ARC] != 1:
        raise InputError("has arcs whose ends do not rise from 0 to 1 of the flight time. Put them in order.", "design")


def read_design(rows: np.ndarray, is_arcs: bool, has_launch: bool) -> Design:
    """From a row for each number and a column for each case."""
    if is_arcs:
        arcs = rows[_HEAD:].reshape(-1, _AN_ARC, rows.shape[1])
        return Design(arcs[:, 1:].swapaxes(1, 2), rows[1:_HEAD].T, arcs[:, 0])
    vectors = rows.reshape(-1, 3, rows.shape[1]).swapaxes(1, 2)
    return Design(vectors[:-1], vectors[-1], None) if has_launch else Design(vectors, np.zeros_like(vectors[0]), None)


def arcs_design(times: np.ndarray, thrusts: np.ndarray, launch: np.ndarray) -> list[float]:
    """From the times at which segments end. Those of no length are left out, and coasts are joined."""
    ends = np.minimum(np.maximum.accumulate(times) / times[-1], 1.0)
    arcs = np.column_stack([ends, _FULL * thrusts])[np.diff(ends, prepend=0.0) > 0]
    is_coast = np.count_nonzero(arcs[:, 1:], axis=1) == 0
    arcs = arcs[~(is_coast & np.append(is_coast[1:], False))]
    if len(arcs) == 1:
        arcs = np.array([[0.5, *arcs[0, 1:]], arcs[0]])
    return [float(len(arcs)), *launch.tolist(), *arcs.ravel().tolist()]
