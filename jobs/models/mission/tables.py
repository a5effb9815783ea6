"""The tables of one case of a mission, from its log. Those of a case that failed end at its failure."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.frames import rotating
from ....core.sky.ephemeris import Ephemeris
from ....results.parts import make_table
from ...details import Detail, dated, table
from ..common.trajectories import STATE_COLUMNS, Path, burn_table, in_parts, trajectory_table
from .flight import Log, Switch
from .tallies import Watch

_LEAST_SPELL = 5e-3  # seconds: less is the rounding of a segment that ends on a crossing


def case_tables(log: Log, views: Sequence[str], sky: Ephemeris) -> dict[str, Detail]:
    tables = {"burns": burn_table(log.burns), "segments": _segment_table(log)}
    if log.iterations:
        titles = "target", "iteration", "item", "value", "kept"
        tables["iterations"] = table(dict(zip(titles, zip(*log.iterations, strict=True), strict=True)), "iterations")
    if log.paths:
        tables["trajectory"] = trajectory_table(log.paths, with_mass=True)
    if log.paths and views:
        tables["views"] = Detail(in_parts(_seen_in_views(log.paths, views, sky)), "views")
    if Watch("umbra") in log.watches:
        tables["eclipses"] = _eclipse_table(log)
    if stations := [watch for watch in log.watches if watch.station]:
        contacts = sorted(each for watch in stations for each in _spells(log.switches.get(watch, []), True))
        tables["contacts"] = table(_spell_columns(contacts, "station"), "contacts")
    return tables


def _seen_in_views(paths: list[Path], views: Sequence[str], sky: Ephemeris) -> Iterator[pa.Table]:
    for frame, path in itertools.product(views, paths):
        for times, states in path.samples():
            points = rotating.in_rotating_frame(frame, sky, path.center, path.epoch + times, states)
            labels = {"frame": pa.repeat(frame, len(times)), "segment": pa.repeat(path.segment, len(times))}
            yield make_table(labels | dict(zip(STATE_COLUMNS, points.T, strict=True)))


def _segment_table(log: Log) -> Detail:
    names, kinds, starts, ends, causes = zip(*log.segments, strict=True)
    dates = np.concatenate([end.date for end in ends])
    columns = {"segment": list(names), "kind": list(kinds), **dated("end", dates)}
    columns["duration_s"] = np.nan_to_num(dates - np.concatenate([start.date for start in starts]))
    columns["center"] = [end.center.name for end in ends]
    columns["mass_kg"] = np.concatenate([end.properties["mass"] for end in ends])
    states = np.concatenate([end.state for end in ends])
    return table(columns | dict(zip(STATE_COLUMNS, states.T, strict=True)) | {"stopped_by": list(causes)}, "segments")


class _Spell(NamedTuple):
    """The interval of one eclipse or one contact."""

    start: float
    end: float
    cause: str
    segment: str  # in which it starts
    is_whole: bool  # or else the flight starts or ends within it


def _spells(switches: list[Switch], is_clear: bool) -> list[_Spell]:
    found: list[_Spell] = []
    for (before, now), after in zip(itertools.pairwise([None, *switches]), switches[1:], strict=False):
        if now is None or now.is_clear is None or now.is_clear != is_clear or after.date - now.date < _LEAST_SPELL:
            continue
        if found and abs(now.date - found[-1].end) < _LEAST_SPELL:
            found[-1] = found[-1]._replace(end=after.date)
        else:
            is_whole = before is not None and (before.is_clear is not None or now.date - before.date < _LEAST_SPELL)
            found.append(_Spell(now.date, after.date, now.cause, now.segment, is_whole))
    ends = [now.date for now, after in itertools.pairwise([*switches, None]) if now and _breaks_off(now, after)]
    return [each._replace(is_whole=each.is_whole and each.end not in ends) for each in found]


def _breaks_off(now: Switch, after: Switch | None) -> bool:
    return now.is_clear is None and (after is None or abs(after.date - now.date) > _LEAST_SPELL)


def _spell_columns(spells: list[_Spell], cause: str) -> dict[str, np.ndarray | pa.Array]:
    starts, ends = (np.array([each[k] for each in spells], float) for k in (0, 1))
    return {
        cause: pa.array([each.cause for each in spells], pa.string()),
        **dated("start", starts),
        **dated("end", ends),
        "duration_s": ends - starts,
        "segment": pa.array([each.segment for each in spells], pa.string()),
        "whole": np.array([each.is_whole for each in spells], bool),
    }


def _eclipse_table(log: Log) -> Detail:
    eclipses, umbras = (_spells(log.switches.get(Watch(kind), []), False) for kind in ("penumbra", "umbra"))
    firsts, lasts, seconds = np.full(len(eclipses), np.nan), np.full(len(eclipses), np.nan), np.zeros(len(eclipses))
    starts, ends = (np.array([each[k] for each in eclipses], float) for k in (0, 1))
    for umbra in umbras:
        for row in np.flatnonzero((starts < umbra.end) & (umbra.start < ends))[:1]:
            firsts[row], lasts[row] = np.fmin(firsts[row], umbra.start), umbra.end
            seconds[row] += umbra.end - umbra.start
    inner = dated("umbra_start", firsts) | dated("umbra_end", lasts) | {"umbra_s": seconds}
    return table(_spell_columns(eclipses, "body") | inner, "eclipses")
