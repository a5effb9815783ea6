"""A launch site, and the table of its daily lift-off windows."""

import math
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....core.launch.liftoff import Site, liftoff_windows
from ....core.sky import timescales
from ....results.parts import make_table
from ...schema import units
from ...schema.measures import Measure, read_bounds
from ...schema.sections import Section, read_by
from ...statuses import OUTSIDE_LIMITS, Statuses


def _read_azimuths(raw: Any) -> list[float]:
    low, high = read_bounds(raw, units.ANGLE) if isinstance(raw, dict) else [units.ANGLE.read(raw)] * 2
    if not high - low < 180.0:
        raise InputError(
            "must have a min and a max that are less than 180 deg apart. Across north, let min be negative."
        )
    return [math.radians(low), math.radians(high)]


class LaunchSite(Section):
    latitude: Annotated[float, Measure(units.ANGLE, least=-89, most=89)]
    longitude: Annotated[float, Measure(units.ANGLE, least=-360, most=360)]
    azimuth: Annotated[list[float], read_by(_read_azimuths)]

    def liftoffs(self, days: pa.Table, dla: np.ndarray, rla: np.ndarray) -> pa.Table:
        """A row for each window of each day, or one that says why the day has none. Angles are in degrees."""
        departs = timescales.from_mjd(days["depart_mjd_tdb"].to_numpy())
        # Midnight TDB is a minute before midnight UTC, and is meant as the same day.
        utc_days = np.floor(timescales.mjd(timescales.from_tdb(departs, "UTC") + 120.0))
        midnights = timescales.from_mjd(utc_days)
        flown = np.flatnonzero(np.isfinite(dla))
        site = Site(self.latitude, self.longitude, *self.azimuth)
        found = liftoff_windows(site, midnights[flown], np.radians(dla[flown]), np.radians(rla[flown]))
        without = np.setdiff1d(np.arange(len(days)), flown[found.day])
        day = np.append(flown[found.day], without)
        order = np.argsort(day, kind="stable")

        def padded(values: np.ndarray) -> np.ndarray:
            return np.append(values, np.full(len(without), np.nan))[order]

        columns = {name: days[name].take(day[order]) for name in ("target", "depart_utc", "depart_mjd_tdb")}
        columns["dla_deg"] = dla[day[order]]
        for name, time, azimuth in (
            ("open", found.opens, found.opening_azimuth),
            ("close", found.closes, found.closing_azimuth),
        ):
            columns[f"{name}_utc"] = timescales.utc_timestamps(timescales.to_tdb(padded(time), "UTC"))
            columns[f"{name}_azimuth_deg"] = np.degrees(padded(azimuth))
        columns["duration_s"] = padded(found.closes - found.opens)
        statuses = Statuses.all_ok(len(day))
        statuses.fail(np.isnan(columns["dla_deg"]), OUTSIDE_LIMITS)
        statuses.fail(np.isnan(columns["duration_s"]), "declination_out_of_reach")
        return make_table(columns | {"status": statuses.column()})
