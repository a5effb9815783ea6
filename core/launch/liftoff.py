"""When a launch site lies in a plane that holds the departure asymptote.

At any instant one plane holds both the site and the asymptote, so one inertial azimuth serves. With the site at
geocentric latitude phi and an hour angle H past the asymptote, whose declination is delta, azimuth A serves when

    sin A (sin delta cos phi - cos delta sin phi cos H) + cos A cos delta sin H = 0.
"""

import functools
import math
from typing import NamedTuple

import erfa
import numpy as np

from ..bodies.earth import EARTH_RATE
from ..sky import timescales

TURN = 2.0 * math.pi
_PAGE_DAYS = 64


class Site(NamedTuple):
    """A geodetic place, and the azimuths clockwise from north that it allows, which span less than half a turn."""

    latitude: float
    longitude: float
    least_azimuth: float
    most_azimuth: float


class Windows(NamedTuple):
    """Daily windows in order of time; `day` indexes the days given. Times are UTC readings."""

    day: np.ndarray
    opens: np.ndarray
    closes: np.ndarray
    opening_azimuth: np.ndarray
    closing_azimuth: np.ndarray


def within_reach(site: Site, midnights: np.ndarray, declination: np.ndarray, ascension: np.ndarray) -> np.ndarray:
    """Whether `liftoff_windows` has a window for each asymptote (days, n): whether an allowed plane is steep enough.

    The plane of azimuth A is inclined by arccos(sin A cos phi), to the equator of the date.
    """
    holds_north_or_south = site.most_azimuth // math.pi > site.least_azimuth // math.pi
    sine = 0.0 if holds_north_or_south else min(abs(math.sin(site.least_azimuth)), abs(math.sin(site.most_azimuth)))
    steepest = math.acos(sine * math.cos(_geocentric_latitude(site)))
    page, day = np.divmod(np.floor(np.nan_to_num(midnights) / timescales.DAY).astype(int), _PAGE_DAYS)
    pages, place = np.unique(page, return_inverse=True)
    poles = np.array([_poles(each) for each in pages.tolist()]).reshape(-1, _PAGE_DAYS, 3)[place, day]
    margin = steepest - np.abs(declination)
    reached, close = margin > 0, np.abs(margin) <= np.arccos(poles[:, 2].min(initial=1.0))
    of_date = np.vecdot(poles[np.nonzero(close)[0]], erfa.s2c(ascension[close], declination[close]))
    reached[close] = np.abs(of_date) <= math.sin(steepest)
    return reached


@functools.lru_cache(maxsize=1024)
def _poles(page: int) -> np.ndarray:
    """The Earth's pole on ICRF axes, at a run of midnights. J2000 is a noon."""
    return erfa.c2i00b(timescales.J2000_JD, page * _PAGE_DAYS + np.arange(_PAGE_DAYS) + 0.5)[:, 2]


def _geocentric_latitude(site: Site) -> float:
    return erfa.c2s(erfa.gd2gc(erfa.WGS84, 0.0, site.latitude, 0.0))[1]


def liftoff_windows(site: Site, midnights: np.ndarray, declination: np.ndarray, ascension: np.ndarray) -> Windows:
    """The windows that open within one turn of the Earth after each UTC reading, for asymptotes on ICRF axes."""
    days = midnights / timescales.DAY
    of_date = erfa.rxp(erfa.c2i00b(timescales.J2000_JD, days), erfa.s2c(ascension, declination))
    alpha, delta = erfa.c2s(of_date)
    phi = _geocentric_latitude(site)
    limits = np.repeat([site.least_azimuth, site.most_azimuth], 2)
    edges = np.concatenate([_hour_angles(phi, delta, limit) for limit in limits[::2]], axis=1)

    if site.least_azimuth == site.most_azimuth:
        day, edge = np.nonzero(np.isfinite(edges[:, :2]))
        start, width, first, last = edges[day, edge], 0.0, limits[edge], limits[edge]
    else:
        order = np.argsort(edges, axis=1)
        edges, count = np.take_along_axis(edges, order, axis=1), np.isfinite(edges).sum(axis=1)
        day, edge = np.nonzero(np.isfinite(edges))
        following = (edge + 1) % count[day]
        start, width = edges[day, edge], (edges[day, following] - edges[day, edge]) % TURN
        inside = _allowed(site, phi, delta[day], start + 0.5 * width) <= site.most_azimuth
        found = day, start, width, limits[order[day, edge]], limits[order[day, following]]
        day, start, width, first, last = (array[inside] for array in found)

    at_midnight = erfa.era00(timescales.J2000_JD, days) + site.longitude - alpha
    if site.least_azimuth < site.most_azimuth:  # the azimuth may stay inside its limits all day
        steady = _allowed(site, phi, delta, at_midnight)
        whole = np.flatnonzero(np.isnan(edges).all(axis=1) & (steady <= site.most_azimuth))
        extra = whole, at_midnight[whole], np.full(len(whole), TURN), steady[whole], steady[whole]
        day, start, width, first, last = map(np.append, (day, start, width, first, last), extra)
    opens = midnights[day.astype(int)] + (start - at_midnight[day.astype(int)]) % TURN / EARTH_RATE
    order = np.lexsort((opens, day))
    return Windows(*(array[order] for array in (day, opens, opens + width / EARTH_RATE, first % TURN, last % TURN)))


def _hour_angles(phi: float, delta: np.ndarray, azimuth: float) -> np.ndarray:
    """The two hour angles (days, 2) at which this azimuth serves, or NaN."""
    a, b = math.sin(azimuth) * math.sin(phi) * np.cos(delta), -math.cos(azimuth) * np.cos(delta)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.arccos(math.sin(azimuth) * math.cos(phi) * np.sin(delta) / np.hypot(a, b))
    return (np.arctan2(b, a)[:, None] + spread[:, None] * [-1.0, 1.0]) % TURN


def _allowed(site: Site, phi: float, delta: np.ndarray, hour_angle: np.ndarray) -> np.ndarray:
    """Of the two opposite azimuths that serve, the first at or after the least one allowed."""
    north = np.sin(delta) * math.cos(phi) - np.cos(delta) * math.sin(phi) * np.cos(hour_angle)
    azimuth = np.arctan2(-np.cos(delta) * np.sin(hour_angle), north)
    return site.least_azimuth + (azimuth - site.least_azimuth) % math.pi
