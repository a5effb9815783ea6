"""Close-range rendezvous by the equations of Clohessy and Wiltshire (1960), as systems for collocation.

The axes are LVLH, with x radial and y along track.
Quaternions have the scalar last, and the frame's own slow turn is left out of the attitude.
"""

from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from scipy.spatial.transform import Rotation

from .collocation import Guess, Solution, System

TORQUE_PENALTIES = (5e-2, 2e-3)
"""The share of the time that full torque costs, at first and in the end. It settles the roll, which is nearly free."""


@dataclass(frozen=True)
class Approach:
    mean_motion: float
    state: np.ndarray
    acceleration: float

    @property
    def usual_time(self) -> float:
        """To stop, and then to dash in, without the orbit's help."""
        stopping = float(np.linalg.norm(self.state[3:])) / self.acceleration
        return stopping + 2.0 * (float(np.linalg.norm(self.state[:3])) / self.acceleration + 0.5 * stopping**2) ** 0.5

    @property
    def scales(self) -> np.ndarray:
        return np.repeat([self.usual_time**2 / 8.0, self.usual_time / 3.0], 3) * self.acceleration

    def rates(self, x: Any, push: Any) -> list[Any]:
        n, a = self.mean_motion, self.acceleration
        return [
            x[3],
            x[4],
            x[5],
            2 * n * x[4] + 3 * n * n * x[0] + a * push[0],
            -2 * n * x[3] + a * push[1],
            -n * n * x[2] + a * push[2],
        ]

    def free_direction(self, per_axis: bool) -> System:
        """The control is the acceleration over its bound."""
        system = System(
            lambda x, u, t: self.rates(x, u),
            self.state,
            lambda x, t: x[:6] / self.scales,
            (0.02 * self.usual_time, 30.0 * self.usual_time),
            np.outer([-1.0, 1.0], np.full(6, np.inf)),
            np.outer([-1.0, 1.0], np.full(3, 1.0 if per_axis else np.inf)),
            self.scales,
            np.ones(3),
        )
        return system if per_axis else replace(system, path=lambda x, u, t: casadi.sumsqr(u) - 1.0)

    def straight_in(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.outer(1.0 - shares, self.state), np.outer(shares - 0.5, self.state[:3] / self.scales[0] / 2)


@dataclass(frozen=True)
class Attitude:
    inertia: np.ndarray
    quaternion: np.ndarray
    torque: float
    rate: float
    reversible: bool

    @property
    def slew_time(self) -> float:
        """For half a turn, from rest to rest."""
        spin_up = self.torque / self.inertia.max()
        return (
            np.pi / self.rate + self.rate / spin_up
            if self.rate**2 < np.pi * spin_up
            else 2.0 * (np.pi / spin_up) ** 0.5
        )

    def system(self, approach: Approach, least_time: float = 0.0, penalty: float = TORQUE_PENALTIES[-1]) -> System:
        """States: position, velocity, quaternion and rate. Controls: the thrust and the torques, over their bounds."""
        free, inertia = approach.free_direction(True), casadi.DM(self.inertia)

        def rates(x: Any, u: Any, _time: Any) -> list[Any]:
            (q1, q2, q3, q4), w = casadi.vertsplit(x[6:10]), x[10:]
            axis = q4 * q4 + q1 * q1 - q2 * q2 - q3 * q3, 2 * (q1 * q2 + q3 * q4), 2 * (q1 * q3 - q2 * q4)
            turning = [0.5 * (q4 * w + casadi.cross(x[6:9], w)), -0.5 * casadi.dot(x[6:9], w)]
            spinning = (self.torque * u[1:] - casadi.cross(w, inertia * w)) / inertia
            return [*approach.rates(x, [u[0] * part / casadi.sumsqr(x[6:10]) for part in axis]), *turning, spinning]

        return replace(
            free,
            rates=rates,
            initial=np.concatenate([approach.state, self.quaternion / np.linalg.norm(self.quaternion), np.zeros(3)]),
            time_bounds=(max(least_time, free.time_bounds[0]), free.time_bounds[1] + 10.0 * self.slew_time),
            state_bounds=np.outer([-1.0, 1.0], [np.inf] * 10 + [self.rate] * 3),
            control_bounds=np.array([[-1.0 * self.reversible, -1.0, -1.0, -1.0], np.ones(4)]),
            state_scales=np.concatenate(
                [approach.scales, np.ones(4), np.full(3, min(self.rate, 6.0 / self.slew_time))]
            ),
            control_scales=np.ones(4),
            running_cost=lambda x, u, t: penalty * casadi.sumsqr(u[1:]),
        )

    def follow(self, point_mass: Solution, sign: float, may_flip: bool) -> Guess:
        """A guess that slews the thruster after a point mass's thrust, or after its opposite.

        With `may_flip` the thrust reverses, whenever that is nearer than the slew.
        """
        shares = np.linspace(0.0, 1.0, 400)
        (motion, thrust), step = point_mass.at(shares), point_mass.time / 399
        attitude, rows = Rotation.from_quat(self.quaternion), []
        for wanted in thrust / np.maximum(np.linalg.norm(thrust, axis=1, keepdims=True), 1e-12):
            axis = attitude.apply([1.0, 0.0, 0.0])
            sign = -sign if may_flip and sign * axis @ wanted < 0 else sign
            hinge = np.cross(axis, sign * wanted)
            angle = np.arctan2(np.linalg.norm(hinge), sign * axis @ wanted)
            speed = min(angle / max(0.15 * self.slew_time, step), np.pi / self.slew_time)
            spin = attitude.inv().apply(hinge / max(float(np.linalg.norm(hinge)), 1e-12) * speed)
            rows.append([*attitude.as_quat(), *spin, sign * max(np.cos(angle), 0.05), 0.0, 0.0, 0.0])
            attitude = attitude * Rotation.from_rotvec(spin * step)
        table = np.hstack([motion, rows])

        def guess(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = np.column_stack([np.interp(at, shares, column) for column in table.T])
            return values[:, :13], values[:, 13:]

        return guess
