"""The optimisers: against fcmaes and pygmo, and over many seeds."""

import contextlib
import multiprocessing
import os
import signal
import tempfile
import time

import numpy as np
import psutil
from harness import benchmark, best, one_core, race, row, run_job, seeds
from truth import reference

import orbitsweep
from orbitsweep.jobs.job import load_job

CASSINI1, CASSINI1_TARGET = 4.9308, 4.94  # the next best family of tours ends at 5.30


class Arrived(Exception):
    pass


def pygmo_seconds(peer, seed, most=120.0):
    """The CPU time that sade, restarted whenever it converges, needs to evaluate a tour as cheap as the target."""
    import pygmo

    class Cassini1:
        def fitness(self, x):
            if (cost := peer.fun(x)) <= CASSINI1_TARGET:
                raise Arrived
            return [cost]

        def get_bounds(self):
            return peer.bounds.lb, peer.bounds.ub

    started, random = time.process_time(), np.random.default_rng(seed)
    with contextlib.suppress(Arrived):
        while time.process_time() - started < most:
            draw = int(random.integers(2**31))
            sade = pygmo.algorithm(pygmo.sade(gen=3000, ftol=1e-6, xtol=1e-7, seed=draw))
            sade.evolve(pygmo.population(Cassini1(), 20, seed=draw))
    return time.process_time() - started


def our_seconds(seed, *settings):
    """The CPU time of a whole run that stops at the target, once its code is loaded, and the cost that it ends with."""
    settings = [f"seed={seed}", f"study.target={CASSINI1_TARGET} km/s", *settings]
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        run = orbitsweep.run("cassini1", folder, "inline", settings=settings, report=False)
        return time.process_time() - started, best(run)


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
    our_seconds(0)  # compiles
    with one_core():
        ours, polished = (np.array([our_seconds(k, *more) for k in range(10)]) for more in (["study.polish=0"], []))
        theirs = np.array([pygmo_seconds(peer, k) for k in range(10)])
    row(
        f"Cassini1, mean CPU time to {CASSINI1_TARGET} km/s",
        f"{ours[:, 0].mean():.2f} s, {sum(ours[:, 1] <= CASSINI1_TARGET)} of 10 seeds",
        f"pygmo sade {theirs.mean():.1f} s, {sum(theirs < 120)} of 10 before the cut-off",
        theirs.mean() / ours[:, 0].mean(),
    )
    row("With the polish from there", f"{polished[:, 0].mean():.2f} s, {sum(polished[:, 1] <= CASSINI1)} at {CASSINI1}")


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
