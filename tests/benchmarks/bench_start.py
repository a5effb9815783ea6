"""Starting a command, and compiling for a first run."""

import os
import subprocess
import sys
import tempfile

from harness import benchmark, command, row, run_job


@benchmark
def start():
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (run_job("mars-2028", "--no-report", environment={"ORBITSWEEP_CACHE": cache}) for _ in range(4))
    row("`mars-2028` without report, first run", f"{cold.seconds:.1f} s")
    row("`mars-2028` without report, later runs", f"{min(run.seconds for run in warm):.1f} s")
    row("`--help`", f"{min(command('--help')[0] for _ in range(3)):.2f} s")


TIMING_THE_COMPILER = """
import logging, sys, orbitsweep
from numba.core.event import install_timer
logging.disable(logging.WARNING)
with install_timer("numba:compile", print):
    orbitsweep.run(sys.argv[2], sys.argv[1], "inline", settings=sys.argv[3:], report=False)
"""
MOST_KERNELS = {
    "mars-2028": [],
    "geo-rendezvous": [],
    "jupiter-search": ["study.step=9 d", "study.depart.step=9 d", "study.flybys.max=2", "study.refine=1"],
    "mars-dv99-period": ["study.each.samples=8"],
    "station-keeping": [],
    "cubesat-lifetime": ["study.samples=8"],
}


@benchmark
def compiling():
    for name, settings in MOST_KERNELS.items():
        with tempfile.TemporaryDirectory() as folder:
            line = [sys.executable, "-c", TIMING_THE_COMPILER, f"{folder}/run", name, *settings]
            seconds = float(subprocess.check_output(line, env=os.environ | {"ORBITSWEEP_CACHE": folder}))
        row(f"Compiling for a first run of `{name}`", f"{seconds:.1f} s")
