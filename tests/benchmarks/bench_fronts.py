"""Pareto fronts against pymoo's NSGA-II."""

import tempfile
import time

import numpy as np
from harness import benchmark, one_core, row
from scipy.spatial import KDTree
from support import front_job

import orbitsweep


@benchmark
def fronts(seeds=range(100, 110), evaluations=20_000):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def ours(name, seed):
        with tempfile.TemporaryDirectory() as folder:
            job = front_job(name, 30, evaluations=evaluations) | {"seed": seed}
            return orbitsweep.run(job, folder, "inline", report=False).table("front")[["f1", "f2"]].to_numpy()

    def theirs(name, seed):
        return minimize(get_problem(name), NSGA2(pop_size=100), ("n_eval", evaluations), seed=seed).F

    def measured(search, name, seed, truth):
        """Seconds, and the mean distances to the true front and from it."""
        started, found = time.perf_counter(), search(name, seed)
        return time.perf_counter() - started, KDTree(truth).query(found)[0].mean(), KDTree(found).query(truth)[0].mean()

    for name, power in (("zdt1", 0.5), ("zdt2", 2)):
        truth = np.column_stack([along := np.linspace(0, 1, 100_001), 1 - along**power])
        with one_core():
            runs = np.array([[measured(each, name, seed, truth) for each in (ours, theirs)] for seed in seeds])
        own, peer = ("{:.2f} s, GD {:.1e}, IGD {:.2e}".format(*each) for each in np.median(runs, axis=0))
        wins, seconds = (runs[:, 0, 1:] <= runs[:, 1, 1:]).all(axis=1).sum(), np.median(runs[..., 0], axis=0)
        row(name.upper(), f"{own}; as near on {wins} of {len(runs)} seeds", f"pymoo {peer}", seconds[1] / seconds[0])
