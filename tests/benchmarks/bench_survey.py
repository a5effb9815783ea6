"""A launch-window survey of a large catalogue."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bench_lambert import ivlam_seconds
from harness import benchmark, row, run_job

JOB = """
model = { kind = "transfer", origin = "earth" }
[study]
kind = "launch-window"
catalog = "catalog.csv"
depart = { start = "2030-01-01", stop = "2030-12-31", step = "1 d" }
flight_time = { start = "100 d", stop = "595 d", step = "5 d" }
period = "21 d"
limits = { dla = { min = "-50 deg", max = "50 deg" } }
"""


@benchmark
def survey():
    random, count = np.random.default_rng(0), 10_000
    e = random.uniform(0.03, 0.6, count)
    orbits = {
        "a": random.uniform(0.7, 1.3, count) / (1 - e),
        "e": e,
        "i": random.rayleigh(9, count),
        "epoch": 2461000.5,
    }
    angles = {name: random.uniform(0, 360, count) for name in ("om", "w", "ma")}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(orbits | angles).to_csv(Path(folder, "catalog.csv"), index_label="name")
        Path(folder, "survey.toml").write_text(JOB)
        run = run_job(Path(folder, "survey.toml"))
    cores = run.manifest["runs"][0]["workers"]
    ours, theirs = 1e9 * cores * run.seconds / run.summary["cases"], 1e9 * ivlam_seconds()
    what = "10,000 asteroids, 3.65e8 transfers, the whole command: a transfer a core"
    row(what, f"{ours:.0f} ns, {run.peak_mb:.0f} MB", f"ivlam {theirs:.0f} ns", theirs / ours)
