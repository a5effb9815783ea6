"""The GTOP benchmarks' analytic planets: two-body ellipses whose elements are cubics in time."""

import functools
import math
from dataclasses import replace

import numpy as np

from ..batches import dense
from ..bodies import Body
from ..frames.axes import OBLIQUITY
from ..jit.decorators import entry, inlined
from ..jit.elementary import sincos
from ..jit.lanes import Real, lane_access
from ..jit.vectors import Vector, combine
from ..jit.workspace import workspace
from . import gtop_constants as gtop

WIDTH = 8
load, store = lane_access(WIDTH)

_CENTURY = 36525.0 * 86400.0
_SINE, _COSINE, _MU = math.sin(OBLIQUITY), math.cos(OBLIQUITY), gtop.MU_SUN


def gtop_body(body: Body) -> Body:
    """The body with the benchmark's own mu and radius, where it has them."""
    return _with_constants(body, body.name, body.mu, body.radius)


@functools.lru_cache(maxsize=64)
def _with_constants(body: Body, name: str, mu: float, radius: float) -> Body:
    return replace(body, mu=gtop.MU.get(name, mu), radius=gtop.RADIUS.get(name, radius))


def gtop_states(body: Body, tdb: np.ndarray) -> np.ndarray:
    """States (n, 6) about the Sun, with the benchmark's frame taken as the ecliptic and turned to ICRF axes."""
    states = np.empty((len(tdb), 6))
    _states(_cubics(body.name), dense(tdb, float), workspace(6 * WIDTH), states)
    return states


@functools.cache
def _cubics(name: str) -> np.ndarray:
    rows = np.array([(*row, 0.0, 0.0, 0.0)[:4] for row in gtop.ELEMENTS[name]])
    return rows * np.array([gtop.AU, 1.0, *[math.pi / 180.0] * 4])[:, None]


@inlined
def _element(cubics: np.ndarray, row: int, t: Real) -> Real:
    return cubics[row, 0] + t * (cubics[row, 1] + t * (cubics[row, 2] + t * cubics[row, 3]))


@inlined
def _to_icrf(a: Vector) -> Vector:
    return a[0], _COSINE * a[1] - _SINE * a[2], _SINE * a[1] + _COSINE * a[2]


@inlined
def _state(cubics: np.ndarray, t: Real) -> tuple[Vector, Vector]:
    a, e, mean = _element(cubics, 0, t), _element(cubics, 1, t), _element(cubics, 5, t)
    sine, cosine = sincos(mean)
    lead = e * sine * (1.0 + e * cosine)  # the eccentric anomaly less the mean one
    for _ in range(2):  # Halley's method: enough for e up to Mercury's
        sine, cosine = sincos(mean + lead)
        excess, slope = lead - e * sine, 1.0 - e * cosine
        step = excess * slope / (slope * slope - 0.5 * excess * e * sine)
        lead = lead - step
        sine, cosine = sine - step * (cosine + 0.5 * step * sine), cosine + step * (sine - 0.5 * step * cosine)
    (sin_i, cos_i), (sin_n, cos_n) = sincos(_element(cubics, 2, t)), sincos(_element(cubics, 3, t))
    sin_w, cos_w = sincos(_element(cubics, 4, t))
    node, ahead = _to_icrf((cos_n, sin_n, 0.0 * t)), _to_icrf((-sin_n * cos_i, cos_n * cos_i, sin_i))
    p, q = combine(cos_w, node, sin_w, ahead), combine(-sin_w, node, cos_w, ahead)
    flat, speed = math.sqrt(1.0 - e * e), math.sqrt(_MU / a) / (1.0 - e * cosine)
    return combine(a * (cosine - e), p, a * flat * sine, q), combine(-speed * sine, p, speed * flat * cosine, q)


@entry
def _states(cubics: np.ndarray, tdb: np.ndarray, work: np.ndarray, states: np.ndarray) -> None:
    for first in range(0, len(tdb), WIDTH):
        count = min(WIDTH, len(tdb) - first)
        for lane in range(count):
            work[lane] = (tdb[first + lane] + 43200.0) / _CENTURY + 1.0
        r, v = _state(cubics, load(work, 0))
        for axis in range(3):
            store(work, axis * WIDTH, r[axis])
            store(work, (axis + 3) * WIDTH, v[axis])
        for lane in range(count):
            for column in range(6):
                states[first + lane, column] = work[column * WIDTH + lane]
