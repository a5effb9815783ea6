"""A launch-window survey of a large catalogue."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bench_lambert import ivlam_seconds
from harness import benchmark, one_core, row, run_job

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
        run_job("asteroid-survey", "--no-report")  # compiles
        run = run_job(Path(folder, "survey.toml"))
        with one_core():
            alone = run_job(Path(folder, "survey.toml"), "--engine", "inline")
    theirs = 1e9 * ivlam_seconds()
    for where, each in (("one core", alone), ("two cores, Ray's start included", run)):
        ours = 1e9 * each.manifest["runs"][0]["workers"] * each.seconds / each.summary["cases"]
        what = f"Survey of 10,000 asteroids, a transfer a core, on {where}"
        row(what, f"{ours:.0f} ns, {each.peak_mb:.0f} MB", f"ivlam {theirs:.0f} ns", theirs / ours)
