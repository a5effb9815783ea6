"""A trajectory as a CCSDS Orbit Ephemeris Message, version 2 (CCSDS 502.0-B-2)."""

import itertools
import logging
import re
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.bodies import BODIES
from ..core.errors import InputError
from ..core.interpolation import DEGREE, lagrange
from ..core.sky import timescales

log = logging.getLogger("orbitsweep")

ROW = "row"
"""A column that numbers the rows before any filter, so that no reader interpolates across those left out."""

_NUMBERS = ("time_s", "x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_LINES_AT_ONCE = 1 << 16
_SAME_TIME = 1e-5  # seconds; an epoch is written to the microsecond
_MOST_STEPS, _NOTABLE_KM = 10_000_000, 1e-3
_LINE = "%s" + " %.15e" * 6 + "\n"


class _Arc(NamedTuple):
    segment: str
    center: str
    rows: np.ndarray  # of _NUMBERS, in order of time; mapped from a scratch file, so of any length

    @property
    def span(self) -> tuple[float, float]:
        return self.rows[0, 0], self.rows[-1, 0]


def write_oem(batches: Iterator[pa.Table], name: str, file: IO[str], step: float | None = None) -> None:
    """A block for each of the craft's arcs, in order of time, so that no reader interpolates across a burn."""
    first = next(batches)
    if not {"craft", "segment", "center", "epoch_mjd_tdb", *_NUMBERS} <= set(first.column_names):
        raise InputError("is not a trajectory. Give --table trajectory, or another kind of file.", "--table")
    if "arc" not in first.column_names:
        log.warning(
            "Warning: An earlier orbitsweep stored this trajectory in even steps, perhaps too long to interpolate. "
            "Run its job again to sample it by accuracy."
        )
    with tempfile.TemporaryFile() as scratch:
        origin, arcs = _spooled(itertools.chain([first], batches), scratch)
        if not (blocks := _without_overlaps(arcs)):
            raise InputError("has no stretch of the craft's flight to export. Choose more of its rows.", "--where")
        if step:
            blocks = _in_steps(blocks, step)
        file.write(
            f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\nORIGINATOR = orbitsweep\n"
        )
        for block in blocks:
            _write_block(file, re.sub(r"[^A-Za-z0-9_.-]+", "-", name)[:60] or "craft", origin, block)


def _spooled(batches: Iterator[pa.Table], scratch: IO[bytes]) -> tuple[float, list[_Arc]]:
    """The date from which `time_s` counts, and the craft's arcs in the order in which they were flown."""
    origin, starts, count, last = np.nan, [], 0, None
    for batch in batches:
        batch = batch.filter((np.array(batch["craft"]) == "craft") & np.isfinite(batch["x_km"].to_numpy()))
        if not len(batch):
            continue
        numbers = np.column_stack([batch[name].to_numpy() for name in _NUMBERS])
        if last is None:  # a Julian date holds only a microsecond, so one is read, and the rest count from it
            origin = float(timescales.from_mjd(batch["epoch_mjd_tdb"][0].as_py())) - numbers[0, 0]
        joined = pa.concat_tables([batch.slice(0, 1) if last is None else last, batch])
        for row in np.flatnonzero(_breaks(joined)).tolist():
            starts.append((count + row, batch["segment"][row].as_py(), batch["center"][row].as_py()))
        scratch.write(numbers.tobytes())
        count, last = count + len(batch), batch.slice(len(batch) - 1)
    if not count:
        return origin, []
    scratch.flush()
    rows, arcs = np.memmap(scratch, float, "r", shape=(count, len(_NUMBERS))), []
    for (start, segment, center), (stop, *_) in itertools.pairwise([*starts, (count, "", "")]):
        own = rows[start:stop]
        arcs.append(_Arc(segment, center, own if own[0, 0] < own[-1, 0] else own[::-1]))
    return origin, arcs


def _breaks(table: pa.Table) -> np.ndarray:
    """For each row after the first, whether it starts an arc. The first release marked that only by a repeated time."""
    breaks = np.diff(table[ROW].to_numpy()) != 1
    if "arc" in table.column_names:
        return breaks | (np.diff(table["arc"].to_numpy()) != 0)
    segments = np.array(table["segment"])
    return breaks | (segments[1:] != segments[:-1]) | (np.abs(np.diff(table["time_s"].to_numpy())) < _SAME_TIME)


def _without_overlaps(arcs: list[_Arc]) -> list[_Arc]:
    """A message holds one state at a time. Where a mission passes a time twice, the arc flown later is kept."""
    blocks: list[_Arc] = []
    latest, cut = -np.inf, []
    for arc in (arc for arc in arcs if arc.span[1] - arc.span[0] > _SAME_TIME):
        start, stop = arc.span
        if start < latest - _SAME_TIME:
            covered = [min(stop, each.span[1]) - max(start, each.span[0]) > _SAME_TIME for each in blocks]
            cut += [each.segment for each, hidden in zip(blocks, covered, strict=True) if hidden]
            blocks = [
                piece
                for each, hidden in zip(blocks, covered, strict=True)
                for piece in (_outside(each, start, stop) if hidden else [each])
            ]
        blocks.append(arc)
        latest = max(latest, stop)
    if cut:
        log.warning(
            "Warning: The mission passes some times twice, and an OEM cannot. There it keeps the arc flown later, and "
            'leaves out all or part of: %s. To export one arc alone, add --where "arc == N".',
            ", ".join(dict.fromkeys(cut)),
        )
    return sorted(blocks, key=lambda block: block.span[0])


def _outside(arc: _Arc, start: float, stop: float) -> Iterator[_Arc]:
    """What is left of an arc before and after these times, sampled anew so that it ends on them."""
    times, numbers = arc.rows[:, 0], np.arange(len(arc.rows))
    for first, last in ((times[0], start), (stop, times[-1])):
        if last - first > _SAME_TIME:
            low, high = np.interp([first, last], times, numbers)
            wanted = np.interp(np.linspace(low, high, max(int(high - low) + 2, DEGREE + 1)), numbers, times)
            wanted[[0, -1]] = first, last
            yield arc._replace(rows=np.column_stack([wanted, lagrange(times, arc.rows[:, 1:], wanted)]))


def _in_steps(blocks: list[_Arc], step: float) -> list[_Arc]:
    """States at whole steps from the message's start, and at both ends of each block."""
    origin, stepped, worst = blocks[0].span[0], list[_Arc](), 0.0
    if (count := (blocks[-1].span[1] - origin) / step) > _MOST_STEPS:
        raise InputError(f"makes {count:,.0f} states, and the limit is {_MOST_STEPS:,}. Lengthen it.", "--step")
    for block in blocks:
        (first, last), times = block.span, block.rows[:, 0]
        inner = origin + step * np.arange(np.ceil((first - origin) / step), (last - origin) / step)
        wanted = np.concatenate([[first], inner[(inner > first + 1e-3 * step) & (inner < last - 1e-3 * step)], [last]])
        states = lagrange(times, block.rows[:, 1:], wanted)
        worst = max(worst, np.abs(lagrange(wanted, states[:, :3], times) - block.rows[:, 1:4]).max())
        stepped.append(block._replace(rows=np.column_stack([wanted, states])))
    if worst > _NOTABLE_KM:
        log.warning("Warning: At this step, a reader that interpolates the states is up to %.3g km out.", worst)
    return stepped


def _write_block(file: IO[str], label: str, origin: float, block: _Arc) -> None:
    rows, whole_seconds = block.rows, np.floor(origin)
    start = np.datetime64(timescales.J2000, "us") + np.timedelta64(int(whole_seconds), "s")

    def epochs(times: np.ndarray) -> np.ndarray:
        return start + np.rint(1e6 * (origin - whole_seconds + times)).astype("timedelta64[us]")

    if block.span[1] - block.span[0] < _SAME_TIME * len(rows):  # so short that its epochs would coincide
        rows = rows[[0, -1]]
    body, (first, last) = BODIES.get(block.center), epochs(rows[[0, -1], 0])
    name = block.center.removesuffix("-center").upper().replace("-", " ") if body else block.center.upper()
    keys = {
        "OBJECT_NAME": label,
        "OBJECT_ID": label,
        "CENTER_NAME": name + " BARYCENTER" * bool(body and 4 <= body.naif_id <= 9),
        "REF_FRAME": "ICRF",
        "TIME_SYSTEM": "TDB",
        "START_TIME": first,
        "STOP_TIME": last,
        "INTERPOLATION": "LAGRANGE",
        "INTERPOLATION_DEGREE": min(DEGREE, len(rows) - 1),
    }
    file.write("\nMETA_START\n" + "".join(f"{key} = {value}\n" for key, value in keys.items()) + "META_STOP\n\n")
    for at in range(0, len(rows), _LINES_AT_ONCE):
        part = rows[at : at + _LINES_AT_ONCE]
        lines = zip(np.datetime_as_string(epochs(part[:, 0])).tolist(), *part[:, 1:].T.tolist(), strict=True)
        file.writelines(_LINE % line for line in lines)
