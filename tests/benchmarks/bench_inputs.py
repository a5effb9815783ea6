"""Reading large tables, and the cost of a sampled kernel."""

import subprocess
import sys
import tempfile
from pathlib import Path

import input_files
import numpy as np
import pandas as pd
from harness import benchmark, command, in_process, row, run_job

TRANSFER = 'model = { kind = "transfer", origin = "earth", target = "mars", flight_time = "200 d" }\n'
SURVEY = """model = { kind = "transfer", origin = "earth" }
[study]
kind = "launch-window"
catalog = "table"
depart = { start = "2030-01-01", stop = "2030-01-31", step = "10 d" }
flight_time = ["300 d"]
"""


def checked(what, folder, job):
    """`orbitsweep check`, which reads all of the table, from start to exit."""
    Path(folder, "job.toml").write_text(job)
    subprocess.run(
        [sys.executable, "-m", "orbitsweep.sweep.cli", "check", "asteroid-survey"], stdout=subprocess.DEVNULL
    )
    seconds, megabytes = command("check", Path(folder, "job.toml"))
    row(what, f"{seconds:.1f} s, {megabytes:.0f} MB")


@benchmark
def dated_rows():
    random = np.random.default_rng(0)
    moments = pd.to_datetime(random.integers(1.8e9, 2e9, 2_000_000), unit="s")
    for name, form in (("ISO", None), ("11/30/2028 9:30", "%-m/%-d/%Y %-H:%M")):
        table = pd.DataFrame({"depart": moments.strftime(form) if form else moments})
        with tempfile.TemporaryDirectory() as folder:
            table.assign(flight_time_d=random.uniform(100, 400, len(table))).to_csv(Path(folder, "table"), index=False)
            checked(f"2 million rows, dated as {name}", folder, TRANSFER + 'study = { kind = "grid", rows = "table" }')


@benchmark
def large_catalog():
    random, count = np.random.default_rng(0), 1_400_000
    a, e = random.uniform(1, 4, count), random.uniform(0, 0.4, count)
    angles = {name: random.uniform(0, 180, count) for name in ("i", "om", "w", "ma")}
    table = pd.DataFrame({"epoch": 2461000.5, "a": a, "e": e, "q": a * (1 - e)} | angles)
    table["tp"] = table["epoch"] - table["ma"] / 0.9856076686 * a**1.5
    with tempfile.TemporaryDirectory() as folder:
        table.set_axis([f"{k} (2000 AB{k})" for k in range(count)]).to_csv(Path(folder, "table"), index_label="name")
        checked("A catalogue of 1.4 million rows, with all digits", folder, SURVEY)
        line = input_files.mpcorb().splitlines()[-1][:166]
        Path(folder, "table").write_text("".join(f"{line}{k:<36}\n" for k in range(count)))
        checked("The same number in MPCORB's columns", folder, SURVEY)


@benchmark
def text_axis():
    sizes = []
    for count in (2_000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "f.py").write_text("def f(word):\n    return {'y': len(word)}\n")
            words = [f"{k * 2654435761 % 2**32:x}" for k in range(count)]
            Path(folder, "job.toml").write_text(
                'model = { kind = "python", function = "f.py:f", inputs = { word = "" } }\n'
                f'study = {{ kind = "grid", vary = {{ "inputs.word" = {words} }} }}'
            )
            command("run", Path(folder, "job.toml"), "--out", Path(folder, "run"), "--no-report", "--quiet")
            sizes.append(sum(part.stat().st_size for part in Path(folder).glob("run/cases/*")))
    row("Storage for ten times as many words on an axis", f"{sizes[1] / sizes[0]:.1f} times")


@benchmark
def sampled_kernel():
    with tempfile.TemporaryDirectory() as folder:
        input_files.write_type_21(kernel := Path(folder, "rock.bsp"), 2099999, 8.5e8, 1.05e9)
        rock = ["model.target=2099999", f"model.ephemeris={kernel}"]
        run_job("mars-2028", "--no-report", settings=rock)  # compiles
        whole = np.min([[run_job("mars-2028", settings=each).seconds for each in (rock, [])] for _ in range(5)], axis=0)
        finer = "study.depart.step=0.1 d"
        loaded = np.min([[in_process("mars-2028", finer, *each)[0] for each in (rock, [])] for _ in range(3)], axis=0)
    for what, (ours, planet) in (("as a whole command", whole), ("ten times finer, once loaded", loaded)):
        row(f"`mars-2028` to a body of type 21, {what}", f"{ours:.2f} s", f"To Mars, {planet:.2f} s", planet / ours)
