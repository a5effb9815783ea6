"""What it costs to keep users' code and programs apart from the run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import benchmark, in_process, race, row, run_job
from support import saved

import orbitsweep
from orbitsweep.jobs.job import load_job

CASES = 1000
DRIVER = """#!/bin/sh
exec awk 'NR == 2 {a = $1} NR == 3 {b = $1} END {printf "%.17g f\\n", 100*(b-a*a)^2 + (1-a)^2}' "$1" > "$2"
"""
PYTHON_DRIVER = f"""#!{sys.executable}
import sys
a, b = (float(line.split()[0]) for line in open(sys.argv[1]).readlines()[1:3])
print(100 * (b - a * a) ** 2 + (1 - a) ** 2, "f", file=open(sys.argv[2], "w"))
"""
DAKOTA_INPUT = """
environment tabular_data tabular_data_file 'table.dat' output_precision 16
method multidim_parameter_study partitions 39 24 output silent
variables continuous_design 2 lower_bounds -2 -2 upper_bounds 2 2 descriptors 'x1' 'x2'
interface fork analysis_drivers '{driver}' {options}
responses response_functions 1 descriptors 'f' no_gradients no_hessians
"""


@benchmark
def isolation():
    """A function that does nothing, so that all of the time is ours."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "f.py").write_text("def f(x, k):\n    return {'y': k * x}")
        model = {"kind": "python", "function": f"{folder}/f.py:f", "inputs": {"x": 0.0, "k": 2.0}}
        job = {
            "model": model,
            "study": {"kind": "grid", "vary": {"inputs.x": {"start": 0, "stop": 199_999, "step": 1}}},
        }
        plan = load_job(job).plan
        (seconds,) = race(lambda: plan.compute(range(125, 250), slice(None)))
        row("A Python case, there and back", f"{1e6 * seconds / 125:.1f} µs")
        row("The same in a whole run of 200,000", f"{1e6 * in_process(job)[0] / 200_000:.1f} µs")


def _rosenbrock(folder, script=DRIVER):
    (driver := Path(folder, "driver.sh")).write_text(script)
    driver.chmod(0o755)
    model = {"kind": "command", "command": [str(driver)], "protocol": "dakota", "outputs": ["f"]}
    vary = {"inputs.x2": np.linspace(-2, 2, 25).tolist(), "inputs.x1": np.linspace(-2, 2, 40).tolist()}
    return driver, {"model": model | {"inputs": {"x1": 0.0, "x2": 0.0}}, "study": {"kind": "grid", "vary": vary}}


@benchmark
def command():
    with tempfile.TemporaryDirectory() as folder:
        driver, job = _rosenbrock(folder)
        Path(folder, "in").write_text("2 variables\n1 x1\n1 x2\n")

        def bare():
            for _ in range(CASES):
                os.waitpid(os.posix_spawn(driver, [driver, f"{folder}/in", f"{folder}/out"], os.environ), 0)

        def ours():
            orbitsweep.run(job, tempfile.mkdtemp(dir=folder), "inline", report=False)

        alone, whole = (1e3 * seconds / CASES for seconds in race(bare, ours, rounds=2))
        row("A `command` case beyond its process", f"{whole - alone:.2f} ms", f"The process, {alone:.2f} ms")


@benchmark
def dakota():
    _against_dakota("a Python driver", PYTHON_DRIVER)
    _against_dakota("a one-line awk driver", DRIVER)


def _against_dakota(what, script):
    """Whole commands, taking turns, with a folder for each case. Each side's best of two counts."""
    with tempfile.TemporaryDirectory() as folder:
        driver, job = _rosenbrock(folder, script)
        usual = "parameters_file 'params.in' results_file 'results.out' work_directory directory_tag named 'case'"
        variants = {"as it comes": usual, "two at once": f"{usual} asynchronous evaluation_concurrency 2"}
        ours, theirs = [], {name: [] for name in variants}
        for _ in range(2):
            ours.append(run_job(saved(job, folder), "--no-report"))
            for name, options in variants.items():
                Path(folder, "study.in").write_text(DAKOTA_INPUT.format(driver=driver, options=options))
                started = time.perf_counter()
                line = [Path(sys.executable).with_name("dakota"), "-i", "study.in"]
                subprocess.run(line, cwd=folder, stdout=subprocess.DEVNULL, check=True)
                theirs[name].append(time.perf_counter() - started)
        values = np.loadtxt(Path(folder, "table.dat"), skiprows=1, usecols=-1)
        assert len(values) == CASES
        assert np.isclose(values.mean(), ours[0].summary["statistics"]["f"]["mean"], rtol=1e-12)
        best = min(run.seconds for run in ours)
        for name, seconds in theirs.items():
            row(
                f"1,000 cases of {what}",
                f"{best:.2f} s",
                f"Dakota, {name}, {min(seconds):.2f} s",
                min(seconds) / best,
            )
