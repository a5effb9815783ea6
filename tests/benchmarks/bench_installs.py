"""Every shipped example as a user gets it: installed from a wheel and from a git URL, and run as it is written."""

import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import benchmark, row
from support import ROOT

from orbitsweep.jobs.examples import example_files

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def installed(source, folder):
    """From the checkout's last commit. The dependencies are this environment's."""
    url = f"git+{ROOT.resolve().as_uri()}"
    if source == "a wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, url], check=True)
    wanted = next(folder.glob("*.whl"), url)
    subprocess.run([*PIP, "install", *OFFLINE, "--target", folder / "site", wanted], check=True)
    # Without the site module, the checkout's editable install is out of sight.
    return {
        "PYTHONPATH": f"{folder / 'site'}:{sysconfig.get_path('purelib')}",
        "ORBITSWEEP_CACHE": str(folder / "cache"),
    }


def run_all(source):
    with tempfile.TemporaryDirectory() as folder:
        environment, failed, began = os.environ | installed(source, Path(folder)), [], time.perf_counter()
        for name in example_files():
            line = [sys.executable, "-S", "-m", "orbitsweep.sweep.cli", "run", name, "--engine", "inline", "--quiet"]
            reply = subprocess.run(line, env=environment, cwd=folder, capture_output=True, text=True)
            print(f"{name}, from {source}: {reply.stdout}{reply.stderr}", file=sys.stderr)
            failed += [name] * (reply.returncode != 0 or not Path(folder, "runs", name, "report.html").exists())
    count, minutes = len(example_files()), (time.perf_counter() - began) / 60
    row(f"The examples from {source}", f"{count - len(failed)} of {count} in {minutes:.0f} min", ", ".join(failed))


@benchmark
def installs():
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_all, ("a wheel", "a git URL")))
