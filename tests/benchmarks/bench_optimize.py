"""The optimisers: against fcmaes and pygmo, and over many seeds."""

import multiprocessing
import os
import signal
import time

import numpy as np
import psutil
from harness import benchmark, best, one_core, race, row, run_job, seeds
from truth import reference

from orbitsweep.jobs.job import load_job

CASSINI1 = 4.9308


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
    run_job("cassini1", settings=["study.evaluations=2000"])  # compiles
    with one_core():
        runs = seeds(
            "`cassini1` to 4.9308 km/s", "cassini1", 10, lambda run: best(run) <= CASSINI1, ["study.target=4.94 km/s"]
        )
        ours = np.mean([run.manifest["runs"][0]["cpu_s"] for run in runs])
        theirs = np.mean([pygmo_seconds(peer, k) for k in range(6)])
    row("Its mean CPU time", f"{ours:.1f} s", f"pygmo sade {theirs:.1f} s (each cut off at 60)", theirs / ours)


def fcmaes_best(peer, seconds, workers):
    """By its coordinated retry, in so many CPU seconds for each worker."""
    from fcmaes import advretry

    least = multiprocessing.RawValue("d", np.inf)

    def cost(x):
        if (value := peer.fun(x)) < least.value:
            least.value = value
        return value

    def search():
        os.setsid()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # it logs every find
        os.dup2(1, 2)
        advretry.minimize(cost, peer.bounds, num_retries=10**6, workers=workers)

    process = multiprocessing.Process(target=search)
    process.start()
    watched = psutil.Process(process.pid)
    while sum(sum(each.cpu_times()[:2]) for each in (watched, *watched.children(recursive=True))) < seconds * workers:
        time.sleep(0.2)
    os.killpg(process.pid, signal.SIGKILL)
    process.join()
    return least.value


@benchmark
def rendezvous():
    run_job("geo-rendezvous", settings=["study.evaluations=2000"])  # compiles
    for case in reference("impulsive")["geo_rendezvous"]["optima"]:
        settings = [f"model.time_limit={case['limit_h']} h", f"model.impulses={case['max_impulses']}"]

        def good(run, case=case):
            return abs(1e3 * best(run) - case["total_dv"]) < 0.002 and best(run, "miss_position_km") < 1e-3

        what = f"`geo-rendezvous`, {case['model']}, {case['limit_h']} h, {case['max_impulses']} burns"
        settings.append(f"model.forces.zonal={2 * (case['model'] == 'j2')}")
        seeds(what, "geo-rendezvous", 10, good, settings, side_by_side=True)
