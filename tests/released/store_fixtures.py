"""Store the run folders and the service root that every later release must open.

Run it once for each release, with that release installed:

    python tests/released/store_fixtures.py tests/data/released/COMMIT.tar.xz

Each job is stored twice: under finished/, and under half/ as an interrupt leaves it. The release's shipped jobs are
kept under examples/.
"""

import contextlib
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import tomli_w

sys.path.append(str(Path(__file__).parent.parent))

from support import earth_orbit, example, without_none

import orbitsweep
from orbitsweep.jobs.examples import FOLDER
from orbitsweep.sweep.ledger import Ledger
from orbitsweep.sweep.service.submissions import Shelf, Submission

PARABOLA = "def height(x, tilt):\n    return {'y': (x - 1) ** 2 + tilt * x}\n"
COAST = {"kind": "coast", "orbit": earth_orbit(i=51.6), "duration": "10 d", "forces": {"zonal": 4}}
PYTHON = {"kind": "python", "function": "parabola.py:height", "inputs": {"x": 0.0, "tilt": 0.5}}
FREE_DATES = {"depart": {"min": "2028-09-01", "max": "2029-03-01"}, "flight_time": {"min": "150 d", "max": "450 d"}}
MARS = {"kind": "transfer", "origin": "earth", "target": "mars"}
SITE = {"latitude": "28.5 deg", "longitude": "-80.6 deg", "azimuth": {"min": "90 deg", "max": "100 deg"}}
COARSE_PERIOD = {"study__depart__step": "3 d", "study__flight_time__step": "10 d"}
UNIFORM = {"distribution": "uniform", "min": -1, "max": 2}
TOUR = {
    "kind": "flyby-tour",
    "sequence": ["earth", "venus", "jupiter"],
    "depart": "2031-05-20",
    "flight_times": ["150 d", "900 d"],
}
JOBS = {
    "single-coast": {"model": COAST | {"duration": "3 h"}},
    "single-mission": example("hohmann"),
    "porkchop": example(
        "mars-2028", study__limits={"c3": {"max": "9.3 km^2/s^2"}}, study__columns=["depart", "flight_time", "c3"]
    ),
    "launch-window": example("mars-launch-period", **COARSE_PERIOD),
    "launch-window-site": example("mars-launch-period", study__limits=None, study__site=SITE, **COARSE_PERIOD),
    "grid-coast": {"model": COAST, "study": {"kind": "grid", "vary": {"orbit.e": [0.2, 0, 0.01, 0.02, 0.03, 0.3]}}},
    "grid-python": {"model": PYTHON, "study": {"kind": "grid", "vary": {"inputs.x": [0, 1, 2, 3]}}},
    "grid-tour": {
        "model": TOUR,
        "study": {"kind": "grid", "vary": {"depart": {"start": "2031-01-01", "stop": "2031-12-01", "step": "2 d"}}},
    },
    "grid-each": {
        "model": PYTHON | {"inputs": {"x": {"min": -3, "max": 3}, "tilt": 0.5}},
        "study": {"kind": "grid", "vary": {"inputs.tilt": [0, 1]}, "each": {"method": "sqp", "starts": 2, "polish": 1}},
    },
    "monte-carlo-coast": example(
        "injection-errors",
        model__duration="10 d",
        study__samples=60,
        study__success={"deviation_along": {"min": "-2000 km", "max": "2000 km"}},
    ),
    "monte-carlo-mission": example("gto-dv99", study__samples=24),
    "monte-carlo-python": {
        "model": PYTHON,
        "study": {
            "kind": "monte-carlo",
            "samples": 6,
            "sensitivity": True,
            "vary": {"inputs.x": UNIFORM, "inputs.tilt": UNIFORM},
        },
    },
    "optimize-islands": {
        "model": MARS | FREE_DATES,
        "study": {"kind": "optimize", "objective": "c3", "evaluations": 1280, "epoch": 20, "islands": 2, "polish": 1},
    },
    "optimize-rendezvous": example("geo-rendezvous", study__method="sqp", study__starts=4, study__polish=1),
    "optimize-control": example("single-axis", model__system="free-direction", model__attitude=None, study__starts=2),
}


@contextlib.contextmanager
def interrupted_half_way():
    record = Ledger.record

    def record_then_interrupt(ledger, receipt):
        record(ledger, receipt)
        if 2 * len(ledger.scheduler.done) >= ledger.job.plan.shards - 1:
            raise KeyboardInterrupt

    # Without the second thread, no further shard is stored while the interrupt travels.
    def one_at_a_time(assignment, scheduler, go_on):
        while bundle := scheduler.take():
            yield assignment.keep(assignment.compute(bundle[0]))

    with (
        mock.patch.object(Ledger, "record", record_then_interrupt),
        mock.patch("orbitsweep.sweep.dispatch.run_inline", one_at_a_time),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def store_runs(top):
    (top / "jobs").mkdir()
    (top / "jobs" / "parabola.py").write_text(PARABOLA)
    for name, job in JOBS.items():
        path = top / "jobs" / f"{name}.toml"
        path.write_text(tomli_w.dumps(without_none(job)))
        orbitsweep.run(path, top / "finished" / name, "inline", report=False)
        with interrupted_half_way():
            orbitsweep.run(path, top / "half" / name, "inline", report=False)


def store_service(top):
    """A root as a killed service leaves it, with a job in each state."""
    shelf = Shelf(top / "service", allow_code=True)
    for state, name, folder in (
        ("done", "porkchop", "finished"),
        ("running", "monte-carlo-coast", "half"),
        ("cancelled", "launch-window", "half"),
        ("queued", "grid-python", None),
    ):
        text = (top / "jobs" / f"{name}.toml").read_text()
        files = {"parabola.py": PARABOLA.encode()} if "parabola" in text else {}
        record, _ = shelf.unpack(Submission(text, None, name, [], files), key=state)
        record.state = state
        shelf.save(record)
        if folder:
            shutil.copytree(top / folder / name, shelf.store(record).root)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, mock.patch("socket.gethostname", lambda: "host"):
        store_runs(Path(scratch))
        store_service(Path(scratch))
        shutil.copytree(FOLDER, Path(scratch, "examples"), ignore=shutil.ignore_patterns("__*"))
        with tarfile.open(sys.argv[1], "w:xz") as archive:
            for entry in sorted(Path(scratch).iterdir()):
                archive.add(entry, entry.name)
