"""Timing, memory and rows of the results table."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil

import orbitsweep

BENCHMARKS = {}
logging.getLogger("orbitsweep").setLevel(logging.ERROR)


def benchmark(function):
    BENCHMARKS[function.__name__.replace("_", "-")] = function
    return function


def row(what, ours, peer="", ratio=""):
    print(f"| {what} | {ours} | {peer} | {f'{ratio:.2f}x' if ratio else ''} |", flush=True)


@contextlib.contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def race(*contenders, rounds=15):
    """Each one's best time on one core. They take turns, so that a slow spell hits them alike."""
    best = [float("inf")] * len(contenders)
    with one_core():
        for _ in range(rounds + 1):
            for index, contender in enumerate(contenders):
                started = time.perf_counter()
                contender()
                best[index] = min(best[index], time.perf_counter() - started)
    return best


class Measured(NamedTuple):
    seconds: float
    peak_mb: float  # of the largest process
    summary: dict
    manifest: dict


def command(*arguments, environment=None):
    """Wall time and peak memory of one orbitsweep command."""
    started, peak = time.perf_counter(), 0
    line = [Path(sys.executable).with_name("orbitsweep"), *map(str, arguments)]
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, env=os.environ | (environment or {}))
    while True:
        try:
            code = process.wait(0.25)
            break
        except psutil.TimeoutExpired:
            with contextlib.suppress(psutil.Error, OSError):
                peak = max(peak, *map(_high_water_mark, [process, *process.children(recursive=True)]))
    assert code == 0, f"{arguments} exited with {code}"
    return time.perf_counter() - started, peak / 1e6


def _high_water_mark(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM")), 0)


def run_job(job, *arguments, settings=(), environment=None):
    """`orbitsweep run` from start to exit, into a folder that is then removed."""
    with tempfile.TemporaryDirectory() as folder:
        changes = [word for setting in settings for word in ("--set", setting)]
        cost = command("run", job, "--out", folder, "--quiet", *arguments, *changes, environment=environment)
        return Measured(
            *cost, *(json.loads(Path(folder, f"{name}.json").read_text()) for name in ("summary", "manifest"))
        )


def in_process(job, *settings):
    """The seconds that a job takes on one core once its code is loaded, without a report, and its summary."""
    with one_core():
        for _ in range(2):
            with tempfile.TemporaryDirectory() as folder:
                started = time.perf_counter()
                summary = orbitsweep.run(job, folder, "inline", settings=settings, report=False).summary
                seconds = time.perf_counter() - started
    return seconds, summary


def best(run, column="dv_total_km_s"):
    return run.summary["best"][column] if run.summary["best"] else float("inf")


def seeds(what, job, count, good, settings=(), column="dv_total_km_s", side_by_side=False):
    """Whole commands, with their reports. Those `side_by_side` run two at a time, each on one core."""

    def run_seed(seed):
        return run_job(job, *["--engine", "inline"] * side_by_side, settings=[f"seed={seed}", *settings])

    with ThreadPoolExecutor(1 + side_by_side) as pool:
        runs = list(pool.map(run_seed, range(count)))
    worst, slowest = max(best(run, column) for run in runs), max(run.seconds for run in runs)
    row(what, f"{sum(good(run) for run in runs)} of {count} seeds; worst {worst:.8g}, slowest {slowest:.0f} s")
    return runs
