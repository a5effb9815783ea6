"""Slowly changing inputs of the forces, as polynomials that lanes can evaluate: third bodies and the Earth's turn.

Time is cut into pieces on a fixed grid. Each piece's fit reaches a quarter of a piece past both its ends, so a step
that is no longer than that needs one piece only.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..sky.bodies import MOON, SUN, Body
from ..sky.earth import orientation
from ..sky.ephemeris import Ephemeris
from ..sky.timescales import DAY

TERMS = 9
REACH = 0.75
"""How far a fit holds on either side of its piece's middle, in pieces."""

_PAGE = 16
_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_FIT = np.linalg.inv(np.vander(_NODES))


class Sources(NamedTuple):
    """Three signals for each body's position about the centre, then three for the Earth's orientation."""

    ephemeris: Ephemeris
    center: Body
    bodies: tuple[Body, ...]
    turning: bool

    @property
    def signals(self) -> int:
        return 3 * (len(self.bodies) + self.turning)

    @property
    def piece(self) -> float:
        """A piece's length in seconds."""
        if not self.signals:
            return math.inf
        return 8.0 * DAY if self.center == SUN and MOON not in self.bodies else DAY

    @property
    def span(self) -> tuple[float, float]:
        spans = np.array([(-math.inf, math.inf), *(self.ephemeris.span(body, self.center) for body in self.bodies)])
        margin = 2.0 * min(self.piece, 8.0 * DAY)
        return spans[:, 0].max() + margin, spans[:, 1].min() - margin

    def table(self, first: float, last: float) -> tuple[int, np.ndarray]:
        """The number of the first piece, and a row of coefficients (highest power first) for each up to `last`."""
        pages = range(math.floor(first / self.piece / _PAGE), math.floor(last / self.piece / _PAGE) + 1)
        return pages.start * _PAGE, np.concatenate([_fit_page(self, page) for page in pages])


@functools.lru_cache(maxsize=2048)
def _fit_page(sources: Sources, page: int) -> np.ndarray:
    middles = (page * _PAGE + np.arange(_PAGE)[:, None] + 0.5) * sources.piece
    offsets = REACH * sources.piece * _NODES
    samples = [sources.ephemeris.states(body, sources.center, middles + offsets)[..., :3] for body in sources.bodies]
    if sources.turning:
        samples.append(np.stack(orientation(middles, offsets), axis=-1))
    values = np.concatenate(samples, axis=-1)
    level = values[:, TERMS // 2]  # taken out first, since the fit magnifies rounding
    coefficients = np.einsum("tn,pns->pst", _FIT, values - level[:, None])
    coefficients[..., -1] += level
    return coefficients.reshape(_PAGE, -1)
