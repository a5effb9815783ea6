"""The report of a small run and of a large one."""

import tempfile
from pathlib import Path

from harness import benchmark, command, row
from support import example, saved


def jobs(cases):
    side, coast = round(cases**0.5), example("injection-errors", model__duration="1 min", model__forces={})
    spans = {"depart": ("2028-09-01", "2029-03-30"), "flight_time": ("100 d", "500 d")}
    dates = {name: {"start": start, "stop": stop, "count": side} for name, (start, stop) in spans.items()}
    yield "A pork-chop", example("mars-2028", study={"kind": "porkchop", "columns": ["c3"], **dates})
    yield "A grid", example("mars-2028", study={"kind": "grid", "vary": dates})
    yield "A Monte Carlo", coast | {"study": coast["study"] | {"samples": cases}}


@benchmark
def reports(sizes=(10**5, 10**8)):
    """`orbitsweep report` as a whole command."""
    for cases in sizes:
        for name, job in jobs(cases):
            with tempfile.TemporaryDirectory() as folder:
                command("run", saved(job, folder), "--out", out := Path(folder, "run"), "--quiet", "--no-report")
                seconds = min(command("report", out)[0] for _ in range(3))
                row(
                    f"{name} of {cases:.0e} cases",
                    f"{seconds:.1f} s, {(out / 'report.html').stat().st_size / 1e6:.1f} MB",
                )
