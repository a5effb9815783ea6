"""The segments of an SPK file, as Chebyshev records that compiled code evaluates.

Types 2 and 3 are such records already, and stay mapped from the file. SPICE samples any other type, a page of dates at
a time as each is first needed, and records are fitted to that.
"""

import contextlib
import math
import struct
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..batches import frozen
from ..frames import ecliptic_to_icrf
from ..frames.axes import states_onto
from ..jit.bisection import last_not_above
from ..jit.decorators import entry, inlined
from ..jit.vectors import Vector, add, scale, write
from .timescales import DAY

_ICRF, _ECLIPTIC, LAST_INERTIAL_FRAME = 1, 17, 21  # SPICE's codes

_PAGE, _TERMS = 128 * DAY, 16
_SHORTEST = 0.01  # seconds: half the length of a record that is halved no further, as at a jump in the states
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_CLOSE_ENOUGH = 1e-11  # of the position or the velocity
_NOISE = 1e-8  # a smaller error that halving does not reduce is the file's own
_SPICE = threading.Lock()  # it has one state for the whole process


class Segment(ABC):
    """One body about another over a span of dates."""

    def __init__(self, source: Any) -> None:
        self.center, self.first, self.last = source.center, source.start_second, source.end_second

    @abstractmethod
    def states(self, dates: np.ndarray) -> np.ndarray:
        """On ICRF axes, at dates within its span."""


def read_segment(path: str, source: Any) -> Segment:
    """From jplephem's description of it."""
    is_plain = source.data_type in (2, 3) and source.frame in (_ICRF, _ECLIPTIC)
    return _Mapped(source) if is_plain else _Sampled(path, source)


class _Mapped(Segment):
    def __init__(self, source: Any) -> None:
        super().__init__(source)
        numbers = np.asarray(source.daf.map_array(source.start_i, source.end_i), dtype=float)
        self._records = frozen(numbers[:-4].reshape(int(numbers[-1]), int(numbers[-2])))
        self._terms = (self._records.shape[1] - 2) // (3 if source.data_type == 2 else 6)
        self._is_ecliptic = source.frame == _ECLIPTIC

    def states(self, dates: np.ndarray) -> np.ndarray:
        found = np.empty((len(dates), 6))
        _evaluate(self._records, self._terms, np.empty(0), dates, found)
        return ecliptic_to_icrf(found) if self._is_ecliptic else found


class _Sampled(Segment):
    def __init__(self, path: str, source: Any) -> None:
        super().__init__(source)
        numbers = source.target, source.center, source.frame, source.data_type, source.start_i, source.end_i
        self._path, self._frame, self._pages = path, source.frame, dict[int, np.ndarray]()
        self._descriptor = np.frombuffer(struct.pack("=2d6i", self.first, self.last, *numbers)).copy()

    @contextlib.contextmanager
    def _sampler(self) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """The file is opened apart from any kernels that the user has loaded. What SPICE cannot evaluate is NaN."""
        import spiceypy
        from spiceypy.utils.exceptions import SpiceyError

        def sample(dates: np.ndarray) -> np.ndarray:
            try:
                states = np.array([spiceypy.spkpvn(handle, self._descriptor, date)[1] for date in dates.tolist()])
            except SpiceyError:
                return np.full((len(dates), 6), np.nan)
            return states_onto(axes, states)

        with _SPICE:
            axes, handle = spiceypy.irfrot(self._frame, _ICRF), spiceypy.dafopr(self._path)
            try:
                yield sample
            finally:
                spiceypy.dafcls(handle)

    def states(self, dates: np.ndarray) -> np.ndarray:
        last_page = max(math.ceil((self.last - self.first) / _PAGE) - 1, 0)
        pages = np.unique(np.minimum((dates - self.first) // _PAGE, last_page)).astype(int).tolist()
        if missing := [page for page in pages if page not in self._pages]:
            with self._sampler() as sample:
                for page in missing:
                    start = self.first + page * _PAGE
                    self._pages[page] = np.array(list(_fitted(sample, start, min(start + _PAGE, self.last), math.inf)))
        records, found = np.concatenate([self._pages[page] for page in pages]), np.empty((len(dates), 6))
        _evaluate(frozen(records), _TERMS, records[:, 0] - records[:, 1], dates, found)
        return found


def _fitted(
    sample: Callable[[np.ndarray], np.ndarray], first: float, last: float, earlier_error: float
) -> Iterator[np.ndarray]:
    """Records of type 3, halved until they fit."""
    middle, half = 0.5 * (first + last), max(0.5 * (last - first), _SHORTEST)
    dates = middle + half * _NODES
    states = sample(np.clip(dates, first, last))
    coefficients = np.linalg.solve(chebyshev.chebvander((dates - middle) / half, _TERMS - 1), states)
    ends = np.array([first, last])  # where a jump may lie beyond the outermost node
    misses = np.vstack(
        [coefficients[-2:], chebyshev.chebvander((ends - middle) / half, _TERMS - 1) @ coefficients - sample(ends)]
    )
    error = (
        np.abs(misses).reshape(-1, 2, 3).max(axis=(0, 2)) / (np.abs(states).reshape(-1, 2, 3).max(axis=(0, 2)) + 1e-30)
    ).max()
    if error > _CLOSE_ENOUGH and half > _SHORTEST and not 0.1 * earlier_error < error < _NOISE:
        yield from _fitted(sample, first, middle, error)
        yield from _fitted(sample, middle, last, error)
    else:
        yield np.concatenate([[middle, half], coefficients.T.ravel()])


@inlined
def _chebyshev(records: np.ndarray, row: int, first: int, terms: int, x: float) -> tuple[Vector, Vector]:
    """Three series and their derivatives by x, by Clenshaw's recurrence."""
    value = older = slope = older_slope = (0.0, 0.0, 0.0)
    for k in range(first + terms - 1, first, -1):
        coefficient = records[row, k], records[row, k + terms], records[row, k + 2 * terms]
        slope, older_slope = add(scale(2.0, add(value, scale(x, slope))), scale(-1.0, older_slope)), slope
        value, older = add(scale(2.0 * x, value), add(coefficient, scale(-1.0, older))), value
    constant = records[row, first], records[row, first + terms], records[row, first + 2 * terms]
    total = add(constant, add(scale(x, value), scale(-1.0, older)))
    return total, add(value, add(scale(x, slope), scale(-1.0, older_slope)))


@entry
def _evaluate(records: np.ndarray, terms: int, starts: np.ndarray, dates: np.ndarray, states: np.ndarray) -> None:
    """A record is its middle date, half its length, and each component's coefficients. Equal ones need no `starts`."""
    for case in range(len(dates)):
        date, half = dates[case], records[0, 1]
        row = last_not_above(starts, date) if len(starts) else int((date - records[0, 0] + half) / (2.0 * half))
        row = min(max(row, 0), len(records) - 1)
        half = records[row, 1]
        x = (date - records[row, 0]) / half
        position, slope = _chebyshev(records, row, 2, terms, x)
        has_velocity = records.shape[1] > 2 + 3 * terms
        write(states, case, 0, position)
        write(
            states,
            case,
            3,
            _chebyshev(records, row, 2 + 3 * terms, terms, x)[0] if has_velocity else scale(1.0 / half, slope),
        )
