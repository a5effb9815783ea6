"""The optimisers: against fcmaes and pygmo, and over many seeds."""

import time

import numpy as np
from harness import benchmark, one_core, race, row, run_job
from truth import reference

from orbitsweep.jobs.job import load_job

CASSINI1 = 4.9308


def best(run, column="dv_total_km_s"):
    return run.summary["best"][column] if run.summary["best"] else np.inf


def seeds(what, job, count, good, settings=(), column="dv_total_km_s", options=()):
    runs = [run_job(job, *options, settings=[f"seed={seed}", *settings]) for seed in range(count)]
    worst, slowest = max(best(run, column) for run in runs), max(run.seconds for run in runs)
    row(what, f"{sum(good(run) for run in runs)} of {count} seeds; worst {worst:.8g}, slowest {slowest:.0f} s")
    return runs


def pygmo_seconds(peer, seed, most=60.0):
    """The CPU time that sade, restarted whenever it converges, needs to reach the best known cost."""
    import pygmo

    class Cassini1:
        def fitness(self, x):
            return [peer.fun(x)]

        def get_bounds(self):
            return peer.bounds.lb, peer.bounds.ub

    started, random = time.process_time(), np.random.default_rng(seed)
    while time.process_time() - started < most:
        draw = int(random.integers(2**31))
        sade = pygmo.algorithm(pygmo.sade(gen=3000, ftol=1e-6, xtol=1e-7, seed=draw))
        if sade.evolve(pygmo.population(Cassini1(), 20, seed=draw)).champion_f[0] <= CASSINI1:
            break
    return time.process_time() - started


@benchmark
def cassini1():
    from fcmaes.astro import Cassini1

    peer, problem = Cassini1(), load_job("cassini1").plan.problem
    score, points = problem.scorer(problem.searches[0]), np.random.default_rng(0).random((4096, 6))
    vectors = peer.bounds.lb + points * (peer.bounds.ub - peer.bounds.lb)
    ours, theirs = (
        1e6 * each / len(points) for each in race(lambda: score(points), lambda: [peer.fun(x) for x in vectors])
    )
    row("Cassini1, an evaluation", f"{ours:.2f} µs", f"fcmaes {theirs:.2f} µs", theirs / ours)
    with one_core():
        runs = seeds(
            "`cassini1` to 4.9308 km/s", "cassini1", 10, lambda run: best(run) <= CASSINI1, ["study.target=4.94 km/s"]
        )
        ours = np.mean([run.manifest["runs"][0]["cpu_s"] for run in runs])
        theirs = np.mean([pygmo_seconds(peer, k) for k in range(6)])
    row("Its mean CPU time", f"{ours:.1f} s", f"pygmo sade {theirs:.1f} s (each cut off at 60)", theirs / ours)


@benchmark
def gtop(minutes=5):
    from fcmaes import astro, retry
    from fcmaes.optimizer import de_cma

    for name, peer in (("cassini2", astro.Cassini2()), ("rosetta", astro.Rosetta())):
        ours = run_job(name, "--no-report", settings=[f"study.time={minutes} min", "study.evaluations=600_000_000"])
        until, theirs = time.monotonic() + 60 * minutes, np.inf
        while time.monotonic() < until:
            theirs = min(
                theirs, retry.minimize(peer.fun, peer.bounds, num_retries=16, workers=2, optimizer=de_cma(50_000)).fun
            )
        row(f"`{name}` after {minutes} minutes on two cores", f"{best(ours):.4f} km/s", f"fcmaes {theirs:.4f} km/s")


@benchmark
def rendezvous():
    for case in reference("impulsive")["geo_rendezvous"]["optima"]:
        settings = [f"model.time_limit={case['limit_h']} h", f"model.impulses={case['max_impulses']}"]

        def good(run, case=case):
            return abs(1e3 * best(run) - case["total_dv"]) < 0.002 and best(run, "miss_position_km") < 1e-3

        what = f"`geo-rendezvous`, {case['model']}, {case['limit_h']} h, {case['max_impulses']} burns"
        seeds(what, "geo-rendezvous", 10, good, [*settings, f"model.forces.zonal={2 * (case['model'] == 'j2')}"])


@benchmark
def low_thrust():
    for name, most in (("1989ml", 4.118), ("mars", 5.655), ("venus", 5.647)):
        seeds(f"`low-thrust-{name}` to {most} km/s", f"low-thrust-{name}", 5, lambda run, most=most: best(run) <= most)


@benchmark
def optimal_control():
    for name, case in reference("optimal-control")["min_time"]["cases"].items():
        law = "bang-bang" if case["law"] == "per-axis" else "minimum-principle"
        settings = [
            f"model.law={law}",
            f"model.thrust={case['T']}",
            f"model.mass_flow={case['mdot']}",
            f"model.final_radius={case['r_final']}",
        ]
        seeds(
            f"`min-time`, {name}",
            "min-time",
            5,
            lambda run, tf=case["tf"]: abs(best(run, "final_time") - tf) < 1e-6,
            settings,
            "final_time",
        )
    for reversible in ("true", "false"):
        run = run_job("single-axis", settings=[f"model.attitude.reversible_thrust={reversible}"])
        found = f"{best(run, 'final_time_s'):.2f} s, missing by {1e3 * best(run, 'miss_position_km'):.1g} m"
        row(f"`single-axis`, reversible thrust {reversible}", f"{found}, in {run.seconds:.0f} s")
