"""A launch site, and the table of its daily lift-off windows."""

import math
from typing import Annotated, Any

import numpy as np
import pyarrow as pa

from ....core.errors import InputError
from ....core.launch.liftoff import Site, liftoff_windows, within_reach
from ....core.sky import timescales
from ....results.parts import make_table
from ...schema import units
from ...schema.measures import Measure, read_bounds
from ...schema.sections import Section, read_by
from ...statuses import OUTSIDE_LIMITS, Statuses

UNREACHABLE_DLA = "unreachable_dla_deg"
"""The column of `days` for a day that only the site rules out: the DLA of what would be its best transfer."""

_NEAR_MIDNIGHT = 120.0  # seconds: more than TDB is ahead of UTC


def _read_azimuths(raw: Any) -> list[float]:
    low, high = read_bounds(raw, units.ANGLE) if isinstance(raw, dict) else [units.ANGLE.read(raw)] * 2
    if not high - low < 180.0:
        raise InputError(
            "must have a min and a max that are less than 180 deg apart. Across north, let min be negative."
        )
    return [math.radians(low), math.radians(high)]


def _midnights(departs: np.ndarray) -> np.ndarray:
    """The UTC reading at which each departure's day starts. Midnight TDB is a minute before it, and means that day."""
    return timescales.from_mjd(np.floor(timescales.mjd(timescales.from_tdb(departs, "UTC") + _NEAR_MIDNIGHT)))


class LaunchSite(Section):
    latitude: Annotated[float, Measure(units.ANGLE, least=-89, most=89)]
    longitude: Annotated[float, Measure(units.ANGLE, least=-360, most=360)]
    azimuth: Annotated[list[float], read_by(_read_azimuths)]

    @property
    def _site(self) -> Site:
        return Site(self.latitude, self.longitude, *self.azimuth)

    def reaches(self, departs: np.ndarray, dla: np.ndarray, rla: np.ndarray) -> np.ndarray:
        """Whether each asymptote (departures, n), in degrees, has a lift-off on its day."""
        return within_reach(self._site, _midnights(departs), np.radians(dla), np.radians(rla))

    def liftoffs(self, days: pa.Table, dla: np.ndarray, rla: np.ndarray) -> pa.Table:
        """A row for each window of each day, or one that says why the day has none. Angles are in degrees."""
        midnights = _midnights(timescales.from_mjd(days["depart_mjd_tdb"].to_numpy()))
        flown = np.flatnonzero(np.isfinite(dla))
        found = liftoff_windows(self._site, midnights[flown], np.radians(dla[flown]), np.radians(rla[flown]))
        without = np.setdiff1d(np.arange(len(days)), flown[found.day])
        day = np.append(flown[found.day], without)
        order = np.argsort(day, kind="stable")

        def padded(values: np.ndarray) -> np.ndarray:
            return np.append(values, np.full(len(without), np.nan))[order]

        columns = {name: days[name].take(day[order]) for name in ("target", "depart_utc", "depart_mjd_tdb")}
        columns["dla_deg"] = np.where(np.isnan(dla), days[UNREACHABLE_DLA].to_numpy(), dla)[day[order]]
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
