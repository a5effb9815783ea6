"""A low-thrust problem and a path that may solve it, in units where mu is 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.interpolate import make_interp_spline

from ...conics.equinoctial import equinoctial_from_state, mean_motion, wrapped

TIME, DV = 5, 6
"""The places in a node's state, after the five elements."""

_KNOT_ANGLE = 0.05  # of longitude, between the samples of a track
_MOST_HALVINGS = 30


class Track:
    """An end's elements over a span of dates, with a longitude that counts whole turns."""

    def __init__(self, states: Callable[[np.ndarray], np.ndarray], first: float, last: float) -> None:
        self._fixed = equinoctial_from_state(states(np.array([first])))[0]
        self._spline: Any = None
        if last > first:
            dates = np.linspace(first, last, 8 + int(2.0 * mean_motion(self._fixed) * (last - first)))
            elements = equinoctial_from_state(states(dates))
            for _ in range(_MOST_HALVINGS):
                if not len(wide := np.flatnonzero(np.abs(wrapped(np.diff(elements[:, 5]))) > _KNOT_ANGLE)):
                    break
                dates = np.insert(dates, wide + 1, 0.5 * (dates[wide] + dates[wide + 1]))
                elements = equinoctial_from_state(states(dates))
            elements[:, 5] = np.unwrap(elements[:, 5])
            self._spline = make_interp_spline(dates, elements, 5)

    def at(self, date: float) -> np.ndarray:
        return self._fixed.copy() if self._spline is None else self._spline(date)

    def symbolic(self, date: Any) -> Any:
        if self._spline is None:
            return casadi.DM(self._fixed)
        knots = self._spline.t
        within = casadi.fmin(casadi.fmax(date, knots[0]), knots[-1])
        return casadi.bspline(within, casadi.DM(self._spline.c.ravel()), [knots.tolist()], [5], 6, {})


@dataclass(frozen=True)
class Transfer:
    origin: Track
    target: Track
    departs: tuple[float, float]
    durations: tuple[float, float]
    push: float  # the greatest thrust over the first mass
    exhaust_speed: float
    solar_distance: float  # at which the thrust is that, if it falls with the square of the distance; or 0
    launch_vinf: float
    is_flyby: bool
    surface: float  # a periapsis stays above this
    most_dv: float = np.inf
    minimises_time: bool = False
    revolutions: int | None = None

    @property
    def has_free_dates(self) -> bool:
        return self.departs[1] > self.departs[0] or self.durations[1] > self.durations[0]


def closeness(states: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """One over the radius of each node."""
    return (1.0 + states[:, 1] * np.cos(longitudes) + states[:, 2] * np.sin(longitudes)) / states[:, 0]


class Path(NamedTuple):
    """Segments between longitudes, on each of which the thrust is constant on the craft's RTN axes."""

    longitudes: np.ndarray  # (segments + 1,)
    states: np.ndarray  # (segments + 1, 7)
    directions: np.ndarray  # (segments, 3)
    throttles: np.ndarray  # (segments,)
    launch: np.ndarray  # over the greatest excess speed, on the origin's RTN axes
    depart: float
    turns: int  # whole ones, between the longitude of the target's track and that of the path's end
    overload: float = 0.0  # the share by which the thrust must exceed its bound
    cost: float = np.inf
    iterations: int = 0
    has_converged: bool = False

    @property
    def is_solved(self) -> bool:
        return bool(np.isfinite(self.cost))

    @property
    def sweep(self) -> float:
        return float(self.longitudes[-1] - self.longitudes[0])

    def on_mesh(self, longitudes: np.ndarray) -> "Path":
        middles = 0.5 * (longitudes[1:] + longitudes[:-1])
        within = np.clip(np.searchsorted(self.longitudes, middles) - 1, 0, len(self.throttles) - 1)
        states = np.column_stack([np.interp(longitudes, self.longitudes, column) for column in self.states.T])
        controls = {"directions": self.directions[within], "throttles": self.throttles[within]}
        return self._replace(longitudes=longitudes, states=states, **controls)

    def packed(self) -> np.ndarray:
        return np.concatenate([[len(self.throttles)], *map(np.ravel, self)])

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> "Path":
        count = int(numbers[0])
        longitudes, states, directions, throttles, launch, rest = np.split(
            numbers[1:], np.cumsum([count + 1, 7 * (count + 1), 3 * count, count, 3])
        )
        depart, turns, overload, cost, iterations, has_converged = rest.tolist()
        arrays = longitudes, states.reshape(-1, 7), directions.reshape(-1, 3), throttles, launch
        return cls(*arrays, depart, int(turns), overload, cost, int(iterations), bool(has_converged))
