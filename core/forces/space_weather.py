"""The indices of solar and geomagnetic activity for each day: measured, forecast, or assumed."""

import math
from dataclasses import dataclass

import numpy as np

from ..jit.lanes import Real
from ..sky.timescales import DAY, J2000_MJD, format_date, from_mjd, from_tdb, mjd

INDICES = 5
"""Of a day: the day before's F10.7, its mean over 81 days, Ap, and the part of each F10.7 that a case may scale."""
MOST_FLUX = 400.0  # a day's F10.7 above this is a flare's, which does not heat the air
USUAL_AP = 13.0  # the mean of the record
YEAR = 365.2425 * DAY  # the calendar's, which the seasons follow

_QUIET_FLUX = 67.0  # F10.7 at solar minimum: a cycle's strength scales only what is above it
_CYCLE_DAYS = 4018  # 11 years
_DAYS_TO_FORGET = 365.0  # after the record, in which a case's own strength of the solar cycle sets in


@dataclass(frozen=True, eq=False)
class SpaceWeather:
    """A value for each UTC day from the MJD `first`. Days outside them come from `around`, or else repeat by cycles."""

    first: int
    daily: np.ndarray  # (days, 3): F10.7, its mean and Ap
    measured_until: int  # the first MJD that is forecast
    has_ap_until: int
    around: "SpaceWeather | None" = None

    @property
    def stop(self) -> int:
        return self.first + len(self.daily)

    def _on(self, days: np.ndarray) -> np.ndarray:
        cycles = np.minimum((days - self.first) // _CYCLE_DAYS, 0) + np.maximum(
            (days - self.stop) // _CYCLE_DAYS + 1, 0
        )
        own = self.daily[np.clip(days - cycles * _CYCLE_DAYS - self.first, 0, len(self.daily) - 1)]
        return own if self.around is None else np.where(cycles[:, None] == 0, own, self.around._on(days))

    def indices(self, days: np.ndarray) -> np.ndarray:
        """Rows of INDICES for whole MJDs."""
        today, flux = self._on(days), self._on(days - 1)[:, 0]
        measured_until = np.where(
            days < self.stop, self.measured_until, max(self.measured_until, self._measured_around)
        )
        forecast = np.clip((days - measured_until) / _DAYS_TO_FORGET, 0.0, 1.0)
        scaled = (forecast * np.maximum(each - _QUIET_FLUX, 0.0) for each in (flux, today[:, 1]))
        return np.column_stack([flux, today[:, 1], today[:, 2], *scaled])

    @property
    def _measured_around(self) -> int:
        return self.around.measured_until if self.around else 0

    def assumptions(self, first: Real, last: Real) -> dict[str, np.ndarray]:
        """What is assumed where the indices are needed between these dates, and for which of them."""
        start, end = (mjd(from_tdb(each(first, last), "UTC")) for each in (np.minimum, np.maximum))
        begins, measured, has_ap, ends = (
            format_date(float(from_mjd(day)))[:10]
            for day in (self.first, self.measured_until - 1, self.has_ap_until - 1, self.stop - 1)
        )
        ap = f", and after {has_ap} Ap is taken as {USUAL_AP:g}" * (self.has_ap_until < self.stop)
        forecast = f"the space weather is measured only until {measured}, so F10.7 follows a forecast{ap}"
        if self.measured_until <= self.first:
            forecast = f"the space weather is your file's forecast{ap}"
        found = {forecast: (end > self.measured_until) & (start < self.stop) & (self.measured_until < self.stop)}
        outside = (start < self.first) | (end > self.stop)
        if self.around is None:
            found[
                f"the space weather is known from {begins} to {ends}, so outside that its nearest 11 years repeat"
            ] = outside
        else:
            found[f"the file of space weather covers {begins} to {ends}, so outside that the built-in one is used"] = (
                outside
            )
            found |= {text: cases & outside for text, cases in self.around.assumptions(first, last).items()}
        return {text: cases for text, cases in found.items() if np.any(cases)}


class SteadyWeather:
    """For cases that bring their own indices."""

    def indices(self, days: np.ndarray) -> np.ndarray:
        return np.zeros((len(days), INDICES))

    def assumptions(self, first: Real, last: Real) -> dict[str, np.ndarray]:
        return {}


STEADY = SteadyWeather()


def weather_signals(weather: SpaceWeather | SteadyWeather, middles: np.ndarray) -> np.ndarray:
    """For each piece: the seconds to the nearest UTC midnight, the season's angle, and both days' INDICES."""
    days = mjd(from_tdb(middles, "UTC"))
    after = np.rint(days).astype(int)
    season = math.tau * ((days - J2000_MJD + 1.0) * DAY / YEAR % 1.0)
    return np.column_stack([(after - days) * DAY, season, weather.indices(after - 1), weather.indices(after)])
