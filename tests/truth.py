"""Answers that share no code with orbitsweep: stored references, 40-digit Kepler motion and SciPy's integrator."""

import json
from pathlib import Path

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

DATA = Path(__file__).parent / "data"


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def edge_case(name):
    return next(case for case in reference("edge-cases")["cases"] if case["id"] == name)


def fly(mu, state, duration, extra=lambda t, state: 0.0, tolerance=1e-13):
    def rates(t, y):
        return np.concatenate([y[3:], -mu * y[:3] / np.linalg.norm(y[:3]) ** 3 + extra(t, y)])

    return solve_ivp(rates, (0, duration), state, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]


def _exact_position(r, v, time):
    """Where two-body motion with mu = 1 leads, from the change in eccentric anomaly (imaginary on a hyperbola)."""
    radius, radial = mpmath.norm(r), (r.T * v)[0]
    a = 1 / (2 / radius - (v.T * v)[0])
    root = mpmath.sqrt(a)

    def elapsed(x):
        angle = x / root
        return mpmath.re(a * x + a * radial * (1 - mpmath.cos(angle)) + (radius - a) * root * mpmath.sin(angle))

    high = mpmath.mpf(1)
    while elapsed(high) < time:
        high *= 2
    low = 0
    for _ in range(20):
        low, high = ((low + high) / 2, high) if elapsed((low + high) / 2) < time else (low, (low + high) / 2)
    angle = mpmath.findroot(lambda x: elapsed(x) - time, (low, high)) / root
    f, g = 1 - a / radius * (1 - mpmath.cos(angle)), time - a * root * (angle - mpmath.sin(angle))
    return mpmath.re(f) * r + mpmath.re(g) * v


def exact_lambert(r1, r2, time, guess):
    """The departure velocity for mu = 1, by Newton's method in 40 digits from a close guess."""
    with mpmath.workdps(40):
        r1, r2, v = (mpmath.matrix([float(x) for x in vector]) for vector in (r1, r2, guess))
        nudge, time = mpmath.mpf(10) ** -20, mpmath.mpf(float(time))
        for _ in range(2):
            end, slopes = _exact_position(r1, v, time), mpmath.matrix(3)
            for k in range(3):
                slopes[:, k] = (_exact_position(r1, v + nudge * mpmath.eye(3)[:, k], time) - end) / nudge
            v -= mpmath.lu_solve(slopes, end - r2)
        return np.array([float(x) for x in v])
