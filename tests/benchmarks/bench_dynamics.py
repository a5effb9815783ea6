"""Ensembles in low orbit, against heyoka's batch mode, and whole Monte Carlo studies."""

import numpy as np
from harness import benchmark, race, row, run_job
from truth import reference

import orbitsweep
from orbitsweep.core.bodies import EARTH, MOON, SUN
from orbitsweep.core.forces.harmonics import built_in
from orbitsweep.core.sky.ephemeris import open_ephemeris
from orbitsweep.jobs.schema.dates import read_date

EPOCH, DAY, WITHIN = "2026-03-15 TDB", 86400.0, 2e-6
EGM2008 = built_in(EARTH)
LENGTH = EGM2008.radius
TIME = (LENGTH**3 / EARTH.mu) ** 0.5
UNITS = np.repeat([LENGTH, LENGTH / TIME], 3)


def heyoka_flight(zonal, bodies, tolerance, batch):
    """The same forces in canonical units, with each third body as a polynomial in time."""
    import heyoka

    *r, vx, vy, vz = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = heyoka.sum([each**2 for each in r])
    oblate = 1.5 * EGM2008.zonal(2) * square**-2.5
    radial = oblate * (5.0 * r[2] ** 2 / square - 1.0) - square**-1.5
    pulls = [r[0] * radial, r[1] * radial, r[2] * (radial - 2.0 * oblate)]
    if zonal == 4:  # Vallado's accelerations of J3 and J4
        third, fourth, sine2 = (
            -2.5 * EGM2008.zonal(3) * square**-3.5,
            1.875 * EGM2008.zonal(4) * square**-3.5,
            r[2] ** 2 / square,
        )
        level = third * r[2] * (3.0 - 7.0 * sine2) + fourth * (1.0 - 14.0 * sine2 + 21.0 * sine2**2)
        polar = third * (r[2] ** 2 * (6.0 - 7.0 * sine2) - 0.6 * square)
        polar += fourth * r[2] * (5.0 - 70.0 / 3.0 * sine2 + 21.0 * sine2**2)
        pulls = [r[0] * (radial + level), r[1] * (radial + level), pulls[2] + polar]
    for body in bodies:
        times = np.linspace(0, DAY, 40)
        path = open_ephemeris().states(body, EARTH, read_date(EPOCH).tdb + times)[:, :3] / LENGTH
        indirect = path / np.linalg.norm(path, axis=1, keepdims=True) ** 3
        place, lean = (
            [np.polyval(np.polyfit(times / TIME, each, 5).astype(object), heyoka.time) for each in fit.T]
            for fit in (path, indirect)
        )
        near = heyoka.sum([(b - x) ** 2 for b, x in zip(place, r, strict=True)]) ** -1.5
        pulls = [
            a + body.mu / EARTH.mu * ((b - x) * near - c) for a, b, x, c in zip(pulls, place, r, lean, strict=True)
        ]
    system = list(zip([*r, vx, vy, vz], [vx, vy, vz, *pulls], strict=True))
    integrator = heyoka.taylor_adaptive_batch(system, np.ones((6, batch)), tol=tolerance)

    def fly(states):
        starts = np.ascontiguousarray((states / UNITS).reshape(-1, batch, 6).swapaxes(1, 2))
        for start in starts:
            integrator.set_time(0.0)
            integrator.state[:] = start
            integrator.propagate_until(DAY / TIME)
            start[:] = integrator.state
        return starts.swapaxes(1, 2).reshape(-1, 6) * UNITS

    return fly


@benchmark
def ensemble():
    """Each side gets the loosest tolerance that keeps every orbit within 2 mm, and heyoka its best batch size."""
    spread = np.random.default_rng(0).normal(0, [1, 1, 1, 1e-3, 1e-3, 1e-3], (1024, 6))
    states = np.array(reference("propagation")["cases"][0]["state0"]) + spread
    for what, zonal, bodies in (("J2", 2, []), ("J2, Sun and Moon", 2, [SUN, MOON]), ("J2 to J4", 4, [])):
        forces, exact = (
            {"zonal": zonal, "bodies": [body.name for body in bodies]},
            heyoka_flight(zonal, bodies, 1e-18, 4)(states),
        )

        def loosest(make, exact=exact):
            flights = (make(tolerance) for tolerance in 10.0 ** np.arange(-10, -16, -0.5))
            return next(fly for fly in flights if np.linalg.norm((fly(states) - exact)[:, :3], axis=1).max() < WITHIN)

        def ours(tolerance, forces=forces):
            return lambda states: orbitsweep.propagate(states, DAY, forces, EPOCH, float(tolerance)).states

        flights = [
            loosest(ours),
            *(loosest(lambda tol, n=n, b=bodies, z=zonal: heyoka_flight(z, b, tol, n)) for n in (4, 8)),
        ]
        own, *theirs = (
            1e6 * seconds / len(states) for seconds in race(*(lambda fly=fly: fly(states) for fly in flights))
        )
        row(
            f"A day in low orbit under {what}, within 2 mm",
            f"{own:.1f} µs",
            f"heyoka {min(theirs):.1f} µs",
            min(theirs) / own,
        )


@benchmark
def monte_carlo():
    run_job("injection-errors", settings=["study.samples=100"])  # compiles
    for samples in (10**6, 10**7):
        run = run_job("injection-errors", settings=[f"study.samples={samples}"])
        row(
            f"`injection-errors`, {samples:,} samples with report",
            f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB in the largest process",
        )
