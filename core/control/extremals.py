"""Minimum-time flight between coplanar orbits under constant thrust, steered by its costates.

Units are canonical: mu, the first radius and the first mass are 1. A state is the radial and transverse speed, the
radius, the three costates of those, and the polar angle.
"""

import math
from typing import TypeAlias

import numpy as np

from ..batches import frozen
from ..jit.decorators import entry, inlined, kernel
from ..jit.lanes import Real

State: TypeAlias = tuple[float, float, float, float, float, float, float]
Engine: TypeAlias = tuple[float, float]  # the thrust and the mass flow
Signs: TypeAlias = tuple[float, float]  # of the bang-bang thrust on each axis; zeros under the minimum principle


def integrate_extremals(
    costates: np.ndarray,
    time: np.ndarray,
    thrust: np.ndarray,
    flow: np.ndarray,
    bang_bang: bool,
    steps: int,
    kept: int = 1,
) -> np.ndarray:
    """States (cases, kept, 7) at `kept` even times up to `time`, from the circular orbit, with `steps` between them."""
    path = np.empty((len(time), kept, 7))
    _integrate(frozen(costates), frozen(time), frozen(thrust), frozen(flow), bang_bang, int(steps), path)
    return path


def initial_costates(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Unit vectors (cases, 3). The thrust is against the costates, so zero angles push along the motion."""
    level = np.cos(elevation)
    return -np.column_stack([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)])


def latest_arrival(a: Real, e: Real, thrust: Real, flow: Real) -> Real:
    """Well past the least time to this orbit: a spiral's plus a straight dash's, but before the mass runs out."""
    spiral = (np.abs(1.0 - a**-0.5) + e) / thrust
    dash = 2.0 * np.sqrt((np.abs(a - 1.0) + a * e) / thrust)
    with np.errstate(divide="ignore"):
        return np.minimum(1.2 * (spiral + dash), 0.98 / np.asarray(flow, float))


def hamiltonian_terms(
    states: np.ndarray, time: np.ndarray, thrust: Real, flow: Real, bang_bang: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The costates times the rates, of the coast and of the thrust, for rows of states."""
    vr, vt, r, l1, l2, l3, _ = states.T
    length = np.abs(l1) + np.abs(l2) if bang_bang else np.hypot(l1, l2)
    return l1 * (vt * vt / r - 1.0 / r**2) - l2 * vr * vt / r + l3 * vr, -length * thrust / (1.0 - flow * time)


def arrival_errors(states: np.ndarray, coast: np.ndarray, a: Real, e: Real) -> np.ndarray:
    """Three numbers a case that are zero on the final orbit. `coast` is the Hamiltonian's term."""
    vr, vt, r = states[:, :3].T
    circle = [vr * a**0.5, vt * a**0.5 - 1.0, r / a - 1.0]
    # On an ellipse the place of arrival is free, so the coast's term is zero: the transversality condition.
    ellipse = [
        a * (2.0 / r - vr * vr - vt * vt) - 1.0,
        r * vt / np.sqrt(a * (1.0 - e * e)) - 1.0,
        coast / np.linalg.norm(states[:, 3:6], axis=1),
    ]
    return np.where(np.asarray(e) > 0, ellipse, circle).T


@inlined
def _rates(y: State, time: float, engine: Engine, signs: Signs) -> State:
    vr, vt, r, l1, l2, l3, _ = y
    push, per_r = engine[0] / (1.0 - engine[1] * time), 1.0 / r
    radial, transverse = signs
    if radial == 0.0:
        per_length = -1.0 / math.sqrt(l1 * l1 + l2 * l2)
        radial, transverse = l1 * per_length, l2 * per_length
    spin = vt * per_r
    return (
        vt * spin - per_r * per_r + push * radial,
        push * transverse - vr * spin,
        vr,
        spin * l2 - l3,
        (vr * l2 - 2.0 * vt * l1) * per_r,
        (spin * (vt * l1 - vr * l2) - 2.0 * l1 * per_r * per_r) * per_r,
        spin,
    )


@inlined
def _moved(y: State, h: float, k: State) -> State:
    return (
        y[0] + h * k[0],
        y[1] + h * k[1],
        y[2] + h * k[2],
        y[3] + h * k[3],
        y[4] + h * k[4],
        y[5] + h * k[5],
        y[6] + h * k[6],
    )


@kernel
def _runge_kutta(y: State, time: float, h: float, engine: Engine, signs: Signs) -> State:
    k1 = _rates(y, time, engine, signs)
    k2 = _rates(_moved(y, 0.5 * h, k1), time + 0.5 * h, engine, signs)
    k3 = _rates(_moved(y, 0.5 * h, k2), time + 0.5 * h, engine, signs)
    k4 = _rates(_moved(y, h, k3), time + h, engine, signs)
    return _moved(y, h / 6.0, _moved(_moved(k1, 1.0, k4), 2.0, _moved(k2, 1.0, k3)))


@kernel
def _step(y: State, time: float, h: float, engine: Engine, signs: Signs) -> tuple[State, Signs]:
    """One step. Where a costate changes sign inside it, the step stops there, switches, and goes on."""
    end = y
    for _ in range(4):
        end = _runge_kutta(y, time, h, engine, signs)
        first = y[3] / (y[3] - end[3]) if end[3] * signs[0] > 0.0 else 2.0
        second = y[4] / (y[4] - end[4]) if end[4] * signs[1] > 0.0 else 2.0
        if min(first, second) > 1.0:
            break
        costate, part = (3, first * h) if first < second else (4, second * h)
        for _ in range(3):  # Newton's method on the time of the switch
            part = min(max(part, 0.0), h)
            end = _runge_kutta(y, time, part, engine, signs)
            part -= end[costate] / _rates(end, time + part, engine, signs)[costate]
        part = min(max(part, 0.0), h)
        y, time, h = _runge_kutta(y, time, part, engine, signs), time + part, h - part
        signs = (-signs[0], signs[1]) if costate == 3 else (signs[0], -signs[1])
    return end, signs


@entry
def _integrate(
    costates: np.ndarray,
    time: np.ndarray,
    thrust: np.ndarray,
    flow: np.ndarray,
    bang_bang: bool,
    steps: int,
    path: np.ndarray,
) -> None:
    for case in range(len(time)):
        y = (0.0, 1.0, 1.0, costates[case, 0], costates[case, 1], costates[case, 2], 0.0)
        signs = (-math.copysign(1.0, y[3]), -math.copysign(1.0, y[4])) if bang_bang else (0.0, 0.0)
        h = time[case] / (steps * path.shape[1])
        for row in range(path.shape[1]):
            for step in range(row * steps, (row + 1) * steps):
                y, signs = _step(y, step * h, h, (thrust[case], flow[case]), signs)
            for column in range(7):
                path[case, row, column] = y[column]
