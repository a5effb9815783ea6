"""What a job asks of a file of orbits, and what the file gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ....core.errors import InputError, suggest
from ....core.sky.timescales import PRINTABLE, format_date
from ...schema.dates import Date

Item = TypeVar("Item")

SOLAR_SYSTEM_BARYCENTER = "0"
_SAME_DATE = 1e-4  # seconds: a Julian date is no finer
_NOTABLE, _TOO_COARSE = 1e-6, 1e-3  # errors of interpolation, as shares of the radius
_LAGRANGE_POINTS, _HERMITE_POINTS = 10, 4  # for polynomials of degree 9 and 7


class Request(NamedTuple):
    """The keys beside `file`."""

    epoch: Date | None = None
    name: str | None = None
    center: str | int | None = None
    frame: str | None = None
    mean: bool = False


@dataclass
class Found:
    name: str | None
    center: str | int
    frame: str
    tdb: float
    state: np.ndarray
    notes: list[str] = field(default_factory=list)  # warnings
    covariance: np.ndarray | None = None  # of the inertial state, on its own RTN axes
    is_mean: bool = False


def choose_object(objects: Mapping[tuple[str, ...], Item], name: str | None) -> Item:
    """Each is under all its names. A file's only object needs none, and the job's `name` then only labels it."""
    if len(objects) == 1:
        return next(iter(objects.values()))
    found = [each for names, each in objects.items() if str(name).lower() in (known.lower() for known in names)]
    if len(found) != 1:
        known = [names[0] for names in objects]
        hint = suggest(name, known[:50]) if name else f'The first is "{next(iter(known), "")}".'
        if found and (places := [names[-1] for names in objects if names[-1].startswith("#")]):
            hint = f'Several are called "{name}", so give its place, from "{places[0]}" to "{places[-1]}".'
        raise InputError(f"holds {len(objects):,} objects. Choose one by its `name` or its number. {hint}")
    return found[0]


def refuse_another_epoch(found: Found, request: Request) -> Found:
    if request.epoch and abs(request.epoch.tdb - found.tdb) > _SAME_DATE:
        raise InputError(f"has one state, at {format_date(found.tdb, 'UTC')}. Remove `epoch`, and coast from there.")
    return found


class Arc(NamedTuple):
    """States between which one may interpolate. Velocities are NaN if the file has none."""

    dates: np.ndarray
    states: np.ndarray
    usable: tuple[float, float] = (-np.inf, np.inf)


def state_at(arcs: Sequence[Arc], epoch: Date | None) -> tuple[int, float, np.ndarray, list[str]]:
    """The arc's number, the date, the state and any warnings. Where two arcs meet, the later one serves."""
    if (
        not all(
            len(arc.dates) and np.isfinite(arc.dates).all() and np.isfinite(arc.states[:, :3]).all() for arc in arcs
        )
        or not arcs
    ):
        raise InputError("has no states, or some that are not finite. Give the whole file.")
    first, last, count = (
        min(max(arc.dates.min(), arc.usable[0]) for arc in arcs),
        max(min(arc.dates.max(), arc.usable[1]) for arc in arcs),
        sum(len(arc.dates) for arc in arcs),
    )
    if not PRINTABLE[0] < first <= last < PRINTABLE[1]:
        raise InputError("has a date outside the years 100 to 8000. Check its dates.")
    tdb, span = epoch.tdb if epoch else float(first), f"{format_date(first, 'UTC')} to {format_date(last, 'UTC')}"
    notes = [f"it has states from {span}, and the first is used. Set `epoch` for another"] * (not epoch and count > 1)
    for number, arc in reversed(list(enumerate(arcs))):
        dates, distinct = np.unique(arc.dates, return_index=True)
        states, nearest = arc.states[distinct], np.abs(dates - tdb).argmin()
        if not arc.usable[0] - _SAME_DATE <= tdb <= arc.usable[1] + _SAME_DATE:
            continue
        is_listed = abs(dates[nearest] - tdb) <= _SAME_DATE
        if is_listed and np.isfinite(states[nearest]).all():
            return number, float(dates[nearest]), states[nearest], notes
        if is_listed or dates[0] <= tdb <= dates[-1]:
            state, error = _interpolated(dates - tdb, states)
            if not error < _TOO_COARSE:
                fix = f"Set `epoch` to one of them, such as {format_date(dates[nearest], 'UTC')}."
                raise InputError(f"has its states too far apart to interpolate. {fix}")
            miss = error * np.linalg.norm(state[:3])
            coarse = f"its states are so far apart that the one between them may be {miss:.2g} km off"
            return number, tdb, state, notes + [coarse] * bool(error > _NOTABLE)
    raise InputError(f"has no usable state at `epoch`. Give a date from {span}, outside any gap.")


def _interpolated(times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, float]:
    """At time 0, by Lagrange's or Hermite's polynomial: whichever changes less when its farthest point is left out."""
    from scipy.interpolate import KroghInterpolator

    nearest = np.argsort(np.abs(times))[:_LAGRANGE_POINTS]
    unit, has_velocity = np.abs(times[nearest]).max() or 1.0, np.isfinite(states).all()

    def lagrange(rows: np.ndarray) -> np.ndarray:
        if has_velocity:
            return KroghInterpolator(times[rows] / unit, states[rows])(0.0)
        return (KroghInterpolator(times[rows] / unit, states[rows, :3]).derivatives(0.0, 2) / [[1.0], [unit]]).ravel()

    def hermite(rows: np.ndarray) -> np.ndarray:
        values = (states[rows].reshape(-1, 2, 3) * [[1.0], [unit]]).reshape(-1, 3)
        return (
            KroghInterpolator(np.repeat(times[rows], 2) / unit, values).derivatives(0.0, 2) / [[1.0], [unit]]
        ).ravel()

    def with_error(state: np.ndarray, rougher: np.ndarray) -> tuple[np.ndarray, float]:
        sizes = np.linalg.norm(np.reshape([state - rougher, state], (2, 2, 3)), axis=2)
        return state, float(np.nan_to_num((sizes[0] / sizes[1]).max(), nan=np.inf))

    with np.errstate(all="ignore"):
        tried = [with_error(lagrange(nearest), lagrange(nearest[:-1]))] if len(times) > 2 else [(states[0], np.inf)]
        if has_velocity and len(times) > 2:
            rows = nearest[:_HERMITE_POINTS]
            tried.append(with_error(hermite(rows), hermite(rows[:-1])))
        elif has_velocity:  # the error of a cubic's slope, on a circle
            angle = np.ptp(times) * np.linalg.norm(states[0, 3:]) / np.linalg.norm(states[0, :3])
            tried.append((hermite(nearest), float(angle**3 / 100)))
    return min(tried, key=lambda each: each[1])
