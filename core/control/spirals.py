"""First guesses of a low-thrust transfer: thrust along the motion, at nodes, on the origin's RTN axes at departure."""

import numpy as np
from scipy.integrate import cumulative_trapezoid


def steady_spiral(mu: float, first_a: float, last_a: float, duration: float, nodes: int) -> np.ndarray:
    """Unit vectors (nodes, 3) along an orbit whose mean motion drifts from the first one's to the last one's."""
    shares, (first, last) = np.linspace(0.0, 1.0, nodes), (np.sqrt(mu / a**3) for a in (first_a, last_a))
    angle = duration * shares * (first + 0.5 * shares * (last - first))
    return np.sign(last_a - first_a) * np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(nodes)])


def ramped_spirals(mu: float, first_a: float, acceleration: float, duration: float, nodes: int) -> np.ndarray:
    """Shares of the greatest acceleration (nodes, 3, guesses), which ramp between each pair of 19 levels."""
    shares = np.linspace(0.0, 1.0, nodes)[:, None]
    early, late = (each.ravel() for each in np.meshgrid(*[np.linspace(-0.9, 0.9, 19)] * 2))
    push = early + shares * (late - early)
    speed = np.sqrt(mu / first_a) - acceleration * duration * shares * (early + push) / 2.0  # of a circular orbit
    angle = duration * cumulative_trapezoid(speed**3 / mu, shares[:, 0], axis=0, initial=0)
    return np.stack([-push * np.sin(angle), push * np.cos(angle), 0.0 * push], axis=1)
