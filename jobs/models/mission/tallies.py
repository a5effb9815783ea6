"""Eclipses and contacts along a flight: their times for one case, and running totals for a batch.

They are found on a second flight of each coast, so that asking for them changes no other result.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.dynamics.events import DEAD_TIME, Event, propagate_until
from ....core.dynamics.setting import Dynamics
from .flight import Craft, Flight, Switch
from .sightlines import contact_margin, occulters, penumbra_margin, sun_margins, umbra_margin
from .views import View, Viewpoint

STATION_CHECKS = 1800.0
"""The most seconds between checks of a station's sky, which turns however slowly the craft moves."""

_MARGINS: dict[str, Callable[[View], np.ndarray]] = {
    "penumbra": penumbra_margin,
    "umbra": umbra_margin,
    "contact": contact_margin,
}
_TOTALS = ("time_clear", "time_hidden", "longest_clear", "longest_hidden")


class Watch(NamedTuple):
    """A line of sight that is followed: to all of the Sun, to any of it, or to a station or to any station."""

    kind: str
    station: str | None = None

    def margin(self, flight: Flight, rows: np.ndarray, seen: Craft) -> np.ndarray:
        return _MARGINS[self.kind](View(flight, rows, seen, Viewpoint.model_construct(station=self.station)))

    def key(self, name: str) -> str:
        """Among the craft's properties."""
        return f"{self.kind} {self.station} {name}"

    def total(self, craft: Craft, name: str) -> np.ndarray:
        return craft.properties.get(self.key(name), np.zeros(len(craft.date)))

    def event(self, flight: Flight, start: Craft) -> Event:
        def function(rows: np.ndarray, dates: np.ndarray, states: np.ndarray) -> np.ndarray:
            return self.margin(flight, rows, replace(start.take(rows), date=dates, state=states[:, :6]))

        return Event(function, interval=STATION_CHECKS if self.kind == "contact" else np.inf, grazes=True)


def follow(flight: Flight, dynamics: Dynamics, start: Craft, elapsed: np.ndarray, segment: str) -> None:
    """Add a coast or a burn, which has been flown from `start`, to the totals and the log."""
    watches, rows = flight.watches, np.arange(len(flight))
    events = [watch.event(flight, start) for watch in watches]
    elapsed = np.nan_to_num(elapsed).clip(min=0.0)
    crossings = propagate_until(dynamics.ruled(floor=0.0), start.state, start.date, elapsed, events).crossings
    lead = 2.0 * DEAD_TIME  # past a crossing that the segment starts on
    moved = start.state + lead * np.pad(start.state[:, 3:], ((0, 0), (0, 3)))
    for number, watch in enumerate(watches):
        margins = watch.margin(flight, rows, replace(start, date=start.date + lead, state=moved))
        flight.fail(np.isnan(margins) & (elapsed > 0), f"outside_ephemeris in {segment}")
        tally, own = _Tally(watch, flight.craft, start.date), crossings.event == number
        tally.switch(rows[elapsed > 0], start.date[elapsed > 0], margins[elapsed > 0] > 0)
        cases, is_clear = crossings.case[own], crossings.way[own] > 0
        dates, turns = start.date[cases] + crossings.elapsed[own], np.arange(len(cases)) - np.searchsorted(cases, cases)
        order = np.argsort(turns, kind="stable")
        for each in np.split(order, np.cumsum(np.bincount(turns))[:-1]):
            tally.switch(cases[each], dates[each], is_clear[each])
        tally.switch(rows, start.date + elapsed, tally.is_clear.copy())
        flight.craft = flight.craft.having(**tally.properties())
        if flight.log and elapsed[0] > 0:
            times, states = np.append(start.date, dates), np.vstack([start.state, crossings.states[own, :6]])
            causes = _causes(flight, watch, replace(start.take(0 * np.arange(len(times))), date=times, state=states))
            switches = zip(times, [margins[0] > 0, *is_clear], causes, strict=True)
            flight.log.switches.setdefault(watch, []).extend(Switch(*each, segment) for each in switches)
            flight.log.switches[watch].append(Switch(start.date[0] + elapsed[0], None, "", segment))


def _causes(flight: Flight, watch: Watch, seen: Craft) -> list[str]:
    """The station, or the body that is nearest to the Sun's edge."""
    view = View(flight, np.zeros(len(seen.date), int), seen, Viewpoint.model_construct())
    if watch.kind == "contact" or not (bodies := occulters(view)):
        return [watch.station or ""] * len(seen.date)
    return [bodies[k].name for k in np.argmin(list(sun_margins(view, -1.0)), axis=0)]


class _Tally:
    """The totals of one watch, which count a spell that is still going on as far as it has gone."""

    def __init__(self, watch: Watch, craft: Craft, dates: np.ndarray) -> None:
        self._watch, self._until = watch, dates.copy()
        self._totals = {name: watch.total(craft, name).copy() for name in _TOTALS}
        self.is_clear, self._spell = watch.total(craft, "is_clear") > 0, watch.total(craft, "spell").copy()

    def switch(self, rows: np.ndarray, dates: np.ndarray, is_clear: np.ndarray) -> None:
        """These cases stay as they are until these dates, and are so from then on."""
        passed, was_clear = dates - self._until[rows], self.is_clear[rows]
        spell = self._spell[rows] + passed
        for name, was in (("clear", was_clear), ("hidden", ~was_clear)):
            self._totals[f"time_{name}"][rows] += passed * was
            self._totals[f"longest_{name}"][rows] = np.maximum(self._totals[f"longest_{name}"][rows], spell * was)
        self._spell[rows], self._until[rows], self.is_clear[rows] = spell * (is_clear == was_clear), dates, is_clear

    def properties(self) -> dict[str, np.ndarray]:
        values = self._totals | {"is_clear": self.is_clear, "spell": self._spell}
        return {self._watch.key(name): each for name, each in values.items()}
