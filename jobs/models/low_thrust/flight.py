"""A low-thrust design, flown by the accurate integrator one stretch after another."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....core import frames
from ....core.conics.equinoctial import NEARLY_WHOLE, TURN, axes_between, longitude_swept, on_axes
from ....core.dynamics.propagation import propagate
from ....core.dynamics.sampling import delayed, dense_output, joined, sample
from ....core.dynamics.setting import Dynamics
from ....core.forces.thrust import ICRF, RTN
from ....core.jit.lanes import Real

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class PoweredFlight:
    make_coasting: Callable[[], Dynamics]
    start: np.ndarray  # (cases, 6)
    mass: Real
    exhaust_speed: Real
    durations: np.ndarray  # (stretches, cases)
    thrusts: np.ndarray  # at each node on ICRF axes, or else on each stretch on the craft's RTN axes
    solar_distance: float  # at which the thrust is that, if it falls with the square of the distance; or 0

    @functools.cached_property
    def coasting(self) -> Dynamics:
        return self.make_coasting()

    @property
    def has_nodes(self) -> bool:
        return len(self.thrusts) > len(self.durations)

    def _dynamics(self, stretch: int, mass: Real) -> Dynamics:
        thrust, physics = self.thrusts[stretch], self.coasting.physics
        rate = (self.thrusts[stretch + 1] - thrust) / self.durations[stretch, :, None] if self.has_nodes else 0 * thrust
        physics = physics._replace(thrust_axes=ICRF if self.has_nodes else RTN, solar_distance=self.solar_distance)
        engine = {"mass": mass, "exhaust_speed": self.exhaust_speed, "thrust": thrust, "thrust_rate": rate}
        return replace(self.coasting, physics=physics, **engine).ruled(tolerance=_TOLERANCE)

    @functools.cached_property
    def _flown(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = len(self.start)
        nodes, codes = [np.column_stack([self.start, np.full(count, self.mass)])], np.zeros(count, np.int8)
        lowest = np.full(count, np.inf)
        for stretch, duration in enumerate(self.durations):
            end = propagate(self._dynamics(stretch, nodes[-1][:, 6]), nodes[-1][:, :6], 0.0, duration)
            nodes.append(np.column_stack([end.states, end.mass]))
            codes, lowest = np.where(codes == 0, end.codes, codes), np.minimum(lowest, end.lowest)
        return np.array(nodes), codes, lowest

    @property
    def nodes(self) -> np.ndarray:
        """The state and the mass (stretches + 1, cases, 7)."""
        return self._flown[0]

    @property
    def codes(self) -> np.ndarray:
        return self._flown[1]

    @property
    def lowest(self) -> np.ndarray:
        return self._flown[2]

    def revolutions(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Whole turns of the longitude, about a pole midway between those of the orbits of these states."""
        root = self.coasting.physics.mu**0.5
        nodes = on_axes(axes_between(first, last), self.nodes) / np.repeat([1.0, root], 3)
        return (longitude_swept(nodes, root * self.durations) + NEARLY_WHOLE) // TURN

    def available(self, states: np.ndarray) -> np.ndarray:
        """The share of the thrust that the engine has at these states."""
        squares = np.vecdot(states[..., :3], states[..., :3])
        return self.solar_distance**2 / squares if self.solar_distance else np.ones(squares.shape)

    @property
    def node_times(self) -> np.ndarray:
        """Of the first case, as are the next two."""
        return np.append(0.0, np.cumsum(self.durations[:, 0]))

    def sampled(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and states, with the mass."""
        stretches = [
            delayed(each, begin)
            for k, (node, begin) in enumerate(zip(self.nodes[:-1], self.node_times, strict=False))
            if self.durations[k, 0] > 0
            for each in dense_output(self._dynamics(k, node[:, 6]), node[0, :6], 0.0, self.durations[k, 0])
        ]
        ((times, states),) = sample([joined(stretches)], self.coasting.physics.mu)
        return times, states

    def thrust_along(self, times: np.ndarray, states: np.ndarray, stretches: np.ndarray | None = None) -> np.ndarray:
        """On ICRF axes. `stretches` tell the two sides of a switch apart."""
        if self.has_nodes:
            thrust = np.column_stack([np.interp(times, self.node_times, part) for part in self.thrusts[:, 0].T])
        else:
            stretches = np.searchsorted(self.node_times[1:-1], times, "right") if stretches is None else stretches
            thrust = frames.out_of(frames.rtn_axes(states[:, :6]), self.thrusts[stretches, 0])
        return thrust * self.available(states)[:, None]
