"""Missions: from the command line, and in closed loop against a script of heyoka and SciPy."""

import time

import numpy as np
from harness import benchmark, in_process, one_core, row, run_job
from numpy.linalg import norm
from scipy.optimize import root

from orbitsweep.core.bodies import EARTH
from orbitsweep.core.forces.harmonics import built_in

MU, EGM2008 = EARTH.mu, built_in(EARTH)


def coasts():
    """For a fixed time, to the apogee, and to the ascending node, under J2."""
    import heyoka

    x, y, z, vx, vy, vz = names = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = x * x + y * y + z * z
    oblate = 1.5 * MU * EGM2008.zonal(2) * EGM2008.radius**2 * square**-2.5
    radial = oblate * (5.0 * z * z / square - 1.0) - MU * square**-1.5
    system = list(zip(names, [vx, vy, vz, x * radial, y * radial, z * (radial - 2.0 * oblate)], strict=True))

    def coast(seconds, *rising):
        events = [heyoka.t_event(each, direction=heyoka.event_direction.positive) for each in rising]
        integrator = heyoka.taylor_adaptive(system, np.ones(6), tol=1e-12, t_events=events)

        def fly(state):
            integrator.time, integrator.state[:] = 0.0, state
            if events:
                integrator.reset_cooldowns()
            integrator.propagate_for(seconds)
            return integrator.state.copy()

        return fly

    return coast(1350.0), coast(1e5, -(x * vx + y * vy + z * vz)), coast(2e5, z)


def eccentricity(r, v):
    return ((v @ v - MU / norm(r)) * r - (r @ v) * v) / MU


def apogee_miss(r, v):
    return [(1 + norm(eccentricity(r, v))) / (2 / norm(r) - v @ v / MU) - 42160]


def circle_miss(r, v):
    return [eccentricity(r, v) @ r / norm(r), r @ v / norm(r)]


def scripted_dv(flights, answers, random):
    """One sample of gto-dv99, with each burn solved by MINPACK from its nominal answer."""

    def disturbed(state, sigmas):
        radial, normal = state[:3] / norm(state[:3]), np.cross(state[:3], state[3:])
        axes = np.array([radial, np.cross(normal, radial) / norm(normal), normal / norm(normal)])
        return state + (random.normal(0, sigmas).reshape(2, 3) @ axes).ravel()

    tilt, total = np.radians(28), 0.0
    state = np.append([6570, 0, 0], (MU / 6570) ** 0.5 * np.array([0, np.cos(tilt), np.sin(tilt)]))
    state = disturbed(state, [1, 3, 1, 2e-3, 2e-3, 2e-3])
    misses = apogee_miss, circle_miss, lambda r, v: [*circle_miss(r, v), v[2]]
    for burn, (fly, miss) in enumerate(zip(flights, misses, strict=True)):
        state = fly(state)
        r, v = disturbed(state, [0.1, 0.3, 0.1, 5e-5, 5e-5, 5e-5]).reshape(2, 3)
        along, normal = v / norm(v), np.cross(r, v) / norm(np.cross(r, v))
        axes = np.array([along, np.cross(along, normal), normal])[: burn + 1]
        found = root(
            lambda dv, r=r, v=v, axes=axes, miss=miss: miss(r, v + dv @ axes), answers.get(burn, [0.1] * (burn + 1))
        )
        answers.setdefault(burn, found.x)
        dv = found.x @ axes * random.normal(1, 1e-3)
        state[3:] += dv + np.cross(random.normal(0, np.radians(0.1), 3), dv)
        total += norm(dv)
    return total


@benchmark
def closed_loop():
    (ours, summary), flights, answers, random = in_process("gto-dv99"), coasts(), {}, np.random.default_rng(0)
    with one_core():
        started = time.perf_counter()
        totals = [scripted_dv(flights, answers, random) for _ in range(summary["cases"])]
        theirs = time.perf_counter() - started
    own = f"{ours:.1f} s for dv99 {summary['statistics']['dv_total_km_s']['p99']:.4f} km/s"
    peer = f"heyoka and SciPy {theirs:.1f} s for {np.quantile(totals, 0.99):.4f}"
    row("`gto-dv99`, 10,000 closed-loop samples", own, peer, theirs / ours)


@benchmark
def mission():
    run_job("free-return")  # compiles
    slowest = max(run_job(name).seconds for name in ("gto", "approach", "free-return", "halo-keeping"))
    row("The slowest of `gto`, `approach`, `free-return` and `halo-keeping`, with report", f"{slowest:.1f} s")
    run = run_job("gto-dv99")
    row("`gto-dv99`, 10,000 closed-loop samples, with report", f"{run.seconds:.0f} s, {run.summary['failed']} failed")
