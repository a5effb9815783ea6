"""A trajectory as a CCSDS Orbit Ephemeris Message, version 2."""

import itertools
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import pyarrow as pa

from ..core.errors import InputError
from ..core.sky import timescales
from ..core.sky.bodies import find_body

_STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")


def oem_lines(table: pa.Table, name: str) -> Iterator[str]:
    """One block for each of the craft's segments, so that no reader interpolates across a burn."""
    if not {"craft", "center", "epoch_mjd_tdb", *_STATE} <= set(table.column_names) or not len(table):
        raise InputError("is not a trajectory. Give --table trajectory, or another kind of file.", "--table")
    label = re.sub(r"[^A-Za-z0-9_.-]+", "-", name)[:60] or "craft"
    rows = table.to_pylist()
    # Times count from the first row, since a Julian date holds only a microsecond.
    origin = timescales.J2000 + timedelta(
        seconds=float(timescales.from_mjd(rows[0]["epoch_mjd_tdb"])) - rows[0]["time_s"]
    )

    def epoch(row: dict[str, Any]) -> str:
        return (origin + timedelta(seconds=row["time_s"])).isoformat(timespec="microseconds")

    own = (row for row in rows if row["craft"] == "craft" and row["x_km"] == row["x_km"])
    groups = itertools.groupby(own, lambda row: (row["segment"], row["center"]))
    blocks = [sorted({epoch(row): row for row in group}.items()) for _, group in groups]
    yield from (
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = orbitsweep",
    )
    for block in sorted((block for block in blocks if len(block) > 1), key=lambda block: block[0][0]):
        body = find_body(block[0][1]["center"])
        center = body.name.upper().replace("-", " ") + " BARYCENTER" * (4 <= body.naif_id <= 9)
        yield from ("", "META_START", f"OBJECT_NAME = {label}", f"OBJECT_ID = {label}", f"CENTER_NAME = {center}")
        yield from (
            "REF_FRAME = ICRF",
            "TIME_SYSTEM = TDB",
            f"START_TIME = {block[0][0]}",
            f"STOP_TIME = {block[-1][0]}",
        )
        yield from ("INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {min(7, len(block) - 1)}", "META_STOP", "")
        yield from (" ".join([when, *(f"{row[name]:.15e}" for name in _STATE)]) for when, row in block)
