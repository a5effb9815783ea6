"""Whether a craft sees the Sun and its stations, as margins: angles that are positive while it does."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.bodies import BODIES, EARTH, MOON, SUN, Body
from ....core.errors import InputError
from ....core.frames.axes import states_onto, states_out_of
from ....core.frames.named import Fixed, rotation_of
from ....core.sky.visibility import azimuth_and_elevation, past_limb, site_position
from .views import View

_OPEN_SKY = np.pi


def occulters(view: View) -> list[Body]:
    """The `body` that the job names; or else the centre, its third bodies, and a moon's planet, or the Moon."""
    if view.keys.body:
        return [view.keys.body]
    center, pulling = view.seen.center, view.seen.forces.bodies if view.seen.forces else []
    found = [center, *pulling, *[EARTH, MOON] * (center in (EARTH, MOON, BODIES["earth-moon-barycenter"]))]
    for planet in (body for body in BODIES.values() if center.is_moon and body.naif_id == center.system):
        with contextlib.suppress(InputError):  # without the moon's ephemeris there is no Sun either
            view.flight.world.sky.span(planet, center)
            found.append(planet)
    return [body for body in dict.fromkeys(found) if body != SUN and body.radius > 0]


def _towards(view: View, body: Body) -> np.ndarray:
    return (view.flight.world.sky.states(body, view.seen.center, view.seen.date) - view.seen.state)[:, :3]


def sun_margins(view: View, side: float) -> Iterator[np.ndarray]:
    """For each occulter: of the Sun's near edge (`side` -1), which goes first, or of its far edge (1)."""
    to_sun = _towards(view, SUN)
    for body in occulters(view):
        centre, radius = past_limb(body, view.seen.date, _towards(view, body), to_sun, SUN.radius)
        yield centre + side * radius


def penumbra_margin(view: View) -> np.ndarray:
    return np.min([np.full(len(view.rows), _OPEN_SKY), *sun_margins(view, -1.0)], axis=0)


def umbra_margin(view: View) -> np.ndarray:
    return np.min([np.full(len(view.rows), _OPEN_SKY), *sun_margins(view, 1.0)], axis=0)


class Sighting(NamedTuple):
    """The craft as a station sees it."""

    azimuth: np.ndarray
    elevation: np.ndarray
    range: np.ndarray
    margin: np.ndarray  # over the least elevation, and past the limb of the body that the craft goes round


def sighting(view: View, name: str | None = None) -> Sighting:
    flight, seen, name = view.flight, view.seen, name or view.keys.station or ""
    station = flight.varied(flight.world.stations[name], f"stations.{name}")
    latitude, longitude, height, least = (
        each[view.rows] if np.ndim(each) else each
        for each in (station.latitude, station.longitude, station.height, station.min_elevation)
    )
    frame = Fixed(rotation_of(station.on))
    for text, cases in frame.assumptions(seen.date).items():
        flight.doubt(view.rows[cases], text)
    axes = frame.axes(seen.date)
    offset = states_onto(axes, seen.about(station.on, flight.world.sky).state)
    offset[:, :3] -= site_position(station.on, latitude, longitude, height)
    azimuth, elevation = azimuth_and_elevation(latitude, longitude, offset[:, :3])
    margin = elevation - least
    if seen.center != station.on and seen.center.radius > 0:
        clear, _ = past_limb(seen.center, seen.date, -seen.state[:, :3], -states_out_of(axes, offset)[:, :3])
        margin = np.minimum(margin, clear)
    return Sighting(azimuth, elevation, np.linalg.norm(offset[:, :3], axis=1), margin)


def contact_margin(view: View) -> np.ndarray:
    """Of its `station`, or else of whichever sees the craft best."""
    names = [view.keys.station] if view.keys.station else view.flight.world.stations
    return np.max([sighting(view, name).margin for name in names], axis=0)
