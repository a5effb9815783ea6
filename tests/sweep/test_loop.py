"""Run, look, change a number, run again."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from samples import SAMPLES, WITH_EVERY_KEY
from support import call, changed, earth_orbit, example, without_none

from orbitsweep import InputError
from orbitsweep.jobs.examples import example_files
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.json_schema import DESCRIPTIONS, job_schema
from orbitsweep.jobs.schema.sections import Section
from orbitsweep.results.export import export
from orbitsweep.results.lock import FolderLock

SMALL = example("mars-2028", study__depart__step="30 d", study__flight_time__step="50 d")


def test_overwrite_replaces_a_run_and_nothing_else(run, tmp_path):
    old = run(SMALL, report=True)
    for name in (mine := ("notes.txt", "plots/slide.png")):
        Path(old.path, name).write_text("mine")
    with pytest.raises(InputError, match="add --overwrite"):
        run("hohmann", old.path)
    with pytest.raises(InputError, match="is not a known key"):
        run(changed(SMALL, study__stepp=1), old.path, overwrite=True)
    with FolderLock(old.store), pytest.raises(InputError, match="is in use"):
        run("hohmann", old.path, overwrite=True)
    rows = {"run": old.path, "columns": {"depart": "depart_mjd_tdb", "flight_time": "flight_time_d"}}
    with pytest.raises(InputError, match="would destroy its input"):
        run({"model": SMALL["model"], "study": {"kind": "grid", "rows": rows}}, old.path, overwrite=True)
    assert len(old.table("cells")) == old.summary["cases"]

    new = run("hohmann", old.path, overwrite=True)
    assert set(new.store.names()) == {
        *new.tables,
        "manifest.json",
        "summary.json",
        "job.toml",
        *mine[:1],
        "plots",
        ".lock",
    }
    assert new.store.names("plots") == ["slide.png"]
    assert len(new.manifest["runs"]) == 1

    (tmp_path / "mine" / "cells").mkdir(parents=True)
    with pytest.raises(InputError, match="is not a run folder"):
        run(SMALL, tmp_path / "mine", overwrite=True)
    assert (tmp_path / "mine" / "cells").is_dir()


def test_a_copied_example_runs_and_its_run_folder_finds_its_files(run, tmp_path):
    assert call("examples", "asteroid-survey", "--to", tmp_path / "own").code == 0
    names = {"asteroid-survey.toml", "synthetic-asteroids.csv", "synthetic-launcher.csv"}
    assert {path.name for path in (tmp_path / "own").iterdir()} == names
    job = tmp_path / "own" / "asteroid-survey.toml"
    done = run(job, settings=["study.depart.step=14 d", "study.flight_time.step=100 d"])
    assert load_job(done.path).hash == done.manifest["job_hash"]
    (launcher := job.with_name("synthetic-launcher.csv")).write_text(launcher.read_text() + "\n")
    assert "synthetic-launcher.csv has changed since" in " ".join(run(done.path).summary["warnings"])
    job.write_text("edited")
    assert (call("examples", "asteroid-survey", "--to", job.parent).code, job.read_text()) == (2, "edited")


def test_columns_may_be_named_without_their_units(mars, tmp_path):
    shown = call("show", mars.path, "--sort", "c3", "--columns", "depart,C3", "--top", 1).out.split()
    assert (shown[:2], shown[-1]) == (["depart_utc", "c3_km2_s2"], "8.995376")
    call("export", mars.path, "--to", tmp_path / "a.csv", "--columns", "c3,flight_time", "--where", "dla_deg < 0")
    expected = mars.table("cells", ["c3_km2_s2", "flight_time_d"], "dla_deg < 0")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), expected, check_dtype=False)
    with pytest.raises(InputError, match='there is no column "vinf"'):
        mars.top("cells", 1, "vinf")


def test_an_ephemeris_at_an_even_step(run, tmp_path, caplog):
    orbit = {"center": "earth", "epoch": "2030-01-01 TDB", "a": "7000 km", "e": 0}
    orbit |= dict.fromkeys(("i", "raan", "argp", "true_anomaly"), "0 deg")
    done = run({"model": {"kind": "coast", "orbit": orbit, "duration": "7230 s"}})
    export(done, None, tmp_path / "a.oem", step=60.0)
    lines = [line.split() for line in (tmp_path / "a.oem").read_text().splitlines() if line.startswith("2030")]
    times = (np.array([line[0] for line in lines], "datetime64[us]") - np.datetime64("2030")) / np.timedelta64(1, "s")
    assert times == pytest.approx([*range(0, 7201, 60), 7230], abs=2e-6)
    turned = times * (398600.435507 / 7000**3) ** 0.5
    assert [float(line[1]) for line in lines] == pytest.approx(7000 * np.cos(turned), abs=1e-3)
    assert not caplog.records


def test_the_shell_completes_examples():
    words = {"_ORBITSWEEP_COMPLETE": "complete_bash", "COMP_WORDS": "orbitsweep run mars-la", "COMP_CWORD": "2"}
    command = Path(sys.executable).with_name("orbitsweep")
    assert subprocess.check_output([command], env=os.environ | words, text=True).split() == ["mars-launch-period"]


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(call("schema").out)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schema_takes_every_good_job(validator):
    jobs = [tomllib.loads(path.read_text()) for path in example_files().values()]
    for job in (*jobs, *WITH_EVERY_KEY.values(), *({"model": sample.model} for sample in SAMPLES.values())):
        validator.validate(json.loads(json.dumps(without_none(job), default=str)))
    validator.validate(example("hohmann", model__kind="Mission", study={"kind": "SINGLE"}))
    validator.validate({"model": {"kind": "own.py:Model", "anything": 1}})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mars-2028", {"study__flight_tme": "3 d"}),
        ("mars-2028", {"study__kind": "porkchops"}),
        ("mars-2028", {"model__direction": "sideways"}),
        ("injection-errors", {"model__orbit__a": 7000}),
        ("injection-errors", {"model__forces__drag": {"cdd": 2}}),
        ("hohmann", {"model__segments__start__untill": {}}),
    ],
)
def test_the_schema_marks_mistakes(validator, name, change):
    assert not validator.is_valid(json.loads(json.dumps(example(name, **change), default=str)))


def test_each_description_is_of_a_key_that_exists():
    def family(table):
        return [table, *(each for child in table.__subclasses__() for each in family(child))]

    job_schema()  # which fails if a key has no description
    keys = {(table.__name__, key) for table in family(Section) for key in table.known_keys()}
    assert {
        (name, key) for name, table in DESCRIPTIONS.items() for key in table if name not in ("Job", "Shapes")
    } <= keys


@pytest.mark.parametrize("step", ["Crew.count_cores", "Ledger.save"])
def test_an_overwrite_that_fails_to_start_keeps_the_job(run, monkeypatch, step):
    def fail(*_):
        raise InputError("cannot be joined")

    old = run(SMALL)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="cannot be joined"):
        patch.setattr("orbitsweep.jobs.study.Plan.widen", lambda _, count_cores: count_cores())
        patch.setattr(f"orbitsweep.sweep.runner.{step}", fail)
        run(old.path, old.path, overwrite=True)
    assert Path(old.path, "cells").exists() == (step == "Crew.count_cores")
    assert run(old.path, old.path).summary["cases"] == len(run(SMALL).table("cells"))


def test_more_rows_without_a_report_leave_no_stale_one(run):
    vary = {"orbit.a": {"distribution": "normal", "sigma": "1 km"}}
    model = {"kind": "coast", "orbit": earth_orbit(), "duration": "60 s"}
    job = {"model": model, "study": {"kind": "monte-carlo", "samples": 8, "vary": vary}}
    store = run(job).store
    for name in ("report.html", "plots/spread.png", "plots/spread.pdf", "plots/slide.png"):
        store.write(name, b"<h2>Spread</h2>")
    assert "report.html" in run(job, store.root).store.names()
    run(changed(job, study__samples=16), store.root)
    assert ("report.html" in store.names(), store.names("plots")) == (False, ["slide.png"])
