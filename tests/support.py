"""Jobs and commands that many tests share."""

import contextlib
import copy
import io
import json
import os
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pandas as pd
import psutil
import tomli_w

from orbitsweep.jobs.examples import example_files
from orbitsweep.results.run import open_run
from orbitsweep.sweep import cli

ROOT = Path(__file__).parent.parent
TROUBLES = ROOT / "tests" / "data" / "troubles.py"
COMMAND = [sys.executable, "-m", "orbitsweep.sweep.cli"]
COARSE = ["--set", "study.depart.step=10 d", "--set", "study.flight_time.step=20 d"]


def example(name, /, **changes):
    """A shipped job as a dict, with changes such as study__period="10 d". None removes a key."""
    return changed(tomllib.loads(example_files()[name].read_text()), **changes)


def changed(job, **changes):
    job = copy.deepcopy(job)
    for path, value in changes.items():
        *parents, key = path.split("__")
        table = job
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = copy.deepcopy(value)
    return job


def troubled_grid(function, cases=2000, inputs=None, **keys):
    """A grid of x over a function of data/troubles.py."""
    model = {"kind": "python", "function": f"{TROUBLES}:{function}", "inputs": {"x": 0.0, **(inputs or {})}, **keys}
    return {"model": model, "study": {"kind": "grid", "vary": {"inputs.x": {"start": 0, "stop": cases - 1, "step": 1}}}}


def front_job(function, size, **keys):
    """An optimisation of a function of data/fronts.py, over the unit cube."""
    model = {"kind": "python", "function": f"{ROOT}/tests/data/fronts.py:{function}", "vectorized": True}
    model["inputs"] = {f"x{k}": {"min": 0, "max": 1} for k in range(size)}
    return {"model": model, "study": {"kind": "optimize", "objective": ["f1", "f2"], **keys}}


BAD_CASES = {"segfault": "crashed: SIGSEGV", "exit": "crashed: exit status 0", "hang": "timed_out: no result in 2 s"}


def one_bad_case(how, **keys):
    return changed(troubled_grid("fragile", inputs={"how": how}, timeout="2 s"), **keys)


def assert_one_bad_row(run, how):
    rows = run.table("cases")
    assert list(rows["case"]) == list(range(2000))
    assert rows.pop("status").to_dict() == dict.fromkeys(range(2000), "ok") | {1000: BAD_CASES[how]}
    assert list(rows["y"].dropna()) == [2 * x for x in range(2000) if x != 1000]


def saved(job, folder):
    (path := Path(folder, "job-file.toml")).write_text(tomli_w.dumps(job))
    return path


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}


def without_none(table):
    return {k: without_none(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}


def earth_orbit(a=7000, e=0, i=0, raan=0, argp=0, anomaly=0, epoch="2021-04-01T12:00:00"):
    angles = {"i": i, "raan": raan, "argp": argp, "true_anomaly": anomaly}
    return {"center": "earth", "epoch": epoch, "a": f"{a} km", "e": e} | {k: f"{v} deg" for k, v in angles.items()}


class Reply(NamedTuple):
    code: int
    out: str
    err: str


def call(*arguments):
    """The command line in this process. It must not start Ray."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(sys, "argv", ["orbitsweep", *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("orbitsweep.sweep.engines.inline._alarm", contextlib.nullcontext),
        mock.patch("orbitsweep.sweep.dispatch.usable_cpus", lambda: 1),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
    return Reply(code, out.getvalue(), err.getvalue())


def start(*arguments, command=COMMAND, environment=None, **options):
    """The command line in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    line = [*command, *map(str, arguments)]
    return subprocess.Popen(line, env=os.environ | (environment or {}), start_new_session=True, **pipes, **options)


def finish(process, seconds=180):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return Reply(process.returncode, out, err)


def spawn(*arguments, **options):
    return finish(start(*arguments, **options))


def wait_until(condition, seconds=90, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return found


def count_parts(folder, table="cells"):
    return len(list(Path(folder, table).glob("part-*.parquet")))


def manifest(folder):
    return json.loads(Path(folder, "manifest.json").read_text())


def assert_same_tables(one, other):
    """Every part of every table has the same bytes, or the same rows where the cuts follow the pace."""
    runs = open_run(one), open_run(other)
    assert runs[0].tables == runs[1].tables
    if any(Path(one).glob(f"cases/part-{'?' * 12}.parquet")):
        return assert_same_rows(one, other)
    for table in runs[0].tables:
        names = [[name for name in run.store.names(table) if name[0] != "."] for run in runs]
        assert names[0] == names[1]
        for name in names[0]:
            assert runs[0].store.read(f"{table}/{name}").equals(runs[1].store.read(f"{table}/{name}")), (table, name)
    assert runs[0].summary == runs[1].summary


def assert_same_rows(one, other):
    """Wherever the parts are cut, and for any Parquet reader."""
    runs = open_run(one), open_run(other)
    for table in runs[1].tables:
        pd.testing.assert_frame_equal(runs[0].table(table), runs[1].table(table), check_exact=True)
        pd.testing.assert_frame_equal(pd.read_parquet(Path(one, table)), runs[1].table(table), check_exact=True)
    assert runs[0].summary == runs[1].summary


def assert_all_ended(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_until(lambda: not any(map(alive, processes)), 60)


def start_troubled(out, *arguments, environment=None, **trouble):
    """mars-2028 in 211 shards. PAUSE slows each, TROUBLE names what goes wrong, and NOTES gets the workers' ids."""
    settings = {name: str(value) for name, value in trouble.items()} | (environment or {})
    command = [sys.executable, str(ROOT / "tests" / "troubled.py")]
    return start(
        "run",
        "mars-2028",
        "--out",
        out,
        "--no-report",
        *arguments,
        command=command,
        environment=settings,
        cwd=trouble.get("NOTES"),
    )
