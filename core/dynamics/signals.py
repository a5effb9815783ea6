"""Slowly changing inputs of the forces, as polynomials that lanes can evaluate: third bodies and the centre's turn.

Time is cut into pieces on a fixed grid. Each piece's fit reaches a quarter of a piece past both its ends, so a step
that is no longer than that needs one piece only.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..bodies import BODIES, MOON, PLANETS, SUN, Body
from ..bodies.rotation import CENTURY, IauRotation, Rotation
from ..forces.space_weather import SpaceWeather, SteadyWeather, weather_signals
from ..forces.turning import POLE, SPINNING, STILL
from ..sky.ephemeris import Ephemeris
from ..sky.timescales import DAY
from .rows import TERMS

REACH = 0.75
"""How far a fit holds on either side of its piece's middle, in pieces."""

NO_PIECE = -(2**62)
"""The number of no date's piece, for a workspace that holds none yet."""

_PAGE = 16  # pieces that are fitted and cached together
_LEAST_PIECES = 100  # in the span of an ephemeris
_MOST_TURN = 0.5  # radians in a piece, of the quickest thing that it follows
_SLOW = {SUN, MOON, BODIES["earth-moon-barycenter"], *PLANETS}
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)  # Chebyshev's
_FIT = np.linalg.inv(np.vander(_NODES))


class Sources(NamedTuple):
    """Groups of three signals: each body's position about the centre, and then its turn. Any weather follows them."""

    ephemeris: Ephemeris
    center: Body
    bodies: tuple[Body, ...] = ()
    turning: int = STILL
    rotation: Rotation | None = None
    weather: SpaceWeather | SteadyWeather | None = None

    @property
    def signals(self) -> int:
        return 3 * (len(self.bodies) + self.turning)

    @property
    def piece(self) -> float:
        """A piece's length in seconds."""
        return _piece(self) if self.signals else math.inf

    @property
    def span(self) -> tuple[float, float]:
        spans = np.array([(-math.inf, math.inf), *(self.ephemeris.span(body, self.center) for body in self.bodies)])
        margin = 2.0 * min(self.piece, 8.0 * DAY)
        return spans[:, 0].max() + margin, spans[:, 1].min() - margin

    def table(self, first: ArrayLike, last: ArrayLike) -> tuple[int, np.ndarray]:
        """The number of the first piece, and from there a row of coefficients (highest power first) for each.

        Only the pieces within these spans of dates are filled in, since flights may be centuries apart.
        """
        if not (self.signals and np.size(first)):
            return 0, np.empty((1, 0))
        starts, ends = (np.floor(np.ravel(each) / self.piece / _PAGE).astype(int) for each in (first, last))
        least, count = int(starts.min()), int(ends.max() - starts.min()) + 1
        if count == 1:
            return least * _PAGE, _fit_page(self, least)
        open_spans = np.bincount(starts - least, minlength=count + 1) - np.bincount(ends + 1 - least)
        table = np.zeros((count, *_fit_page(self, least).shape))
        for page in np.flatnonzero(open_spans.cumsum()).tolist():
            table[page] = _fit_page(self, least + page)
        return least * _PAGE, table.reshape(count * _PAGE, -1)


@functools.lru_cache(maxsize=64)
def _piece(sources: Sources) -> float:
    """That of the planets and the Moon, halved as often as a quicker moon or libration needs."""
    center, rotation = sources.center, sources.rotation
    usual, rates = 8.0 * DAY if center == SUN and MOON not in sources.bodies else DAY, [0.0]
    for body in (body for body in sources.bodies if not {body, center} <= _SLOW):
        first, last = sources.ephemeris.span(body, center)
        states = sources.ephemeris.states(body, center, np.linspace(first, last, 66)[1:-1])
        rates.append(np.nanmax(np.linalg.norm(states[:, 3:], axis=1) / np.linalg.norm(states[:, :3], axis=1)))
    for body in sources.bodies:  # so that the margins take little of a short SPK file
        first, last = sources.ephemeris.span(body, center)
        rates.append(_MOST_TURN * _LEAST_PIECES / max(last - first, 60.0))
    if sources.turning and isinstance(rotation, IauRotation):
        rates += [math.radians(abs(term.phase[1])) / CENTURY for term in rotation.terms]
    if center.is_moon and center != MOON and rotation:  # it goes round its planet once a turn
        rates.append(2.0 * abs(rotation.rate))
    return usual / 2 ** math.ceil(math.log2(max(usual * max(rates) / _MOST_TURN, 1.0)))


@functools.lru_cache(maxsize=4096)
def _fit_page(sources: Sources, page: int) -> np.ndarray:
    middles = (page * _PAGE + np.arange(_PAGE)[:, None] + 0.5) * sources.piece
    offsets = REACH * sources.piece * _NODES
    samples = [sources.ephemeris.states(body, sources.center, middles + offsets)[..., :3] for body in sources.bodies]
    if sources.rotation and sources.turning == POLE:
        samples.append(sources.rotation.equator(middles + offsets)[..., 2, :])
    if sources.rotation and sources.turning == SPINNING:
        equator, angle, wobble = sources.rotation.of_field(middles, offsets)
        samples += [equator[..., 2, :], equator[..., 0, :], angle[..., None], wobble]
    values = np.concatenate(samples, axis=-1)
    level = values[:, TERMS // 2]  # taken out first, since the fit magnifies rounding
    coefficients = np.einsum("tn,pns->pst", _FIT, values - level[:, None])
    coefficients[..., -1] += level
    weather = [weather_signals(sources.weather, middles[:, 0])] if sources.weather else []
    return np.hstack([coefficients.reshape(_PAGE, -1), *weather])
