"""The promise that run folders and service roots stored by a release open whole in every later one."""

import json

import pandas as pd
import pytest
from serving import Service
from support import call

import orbitsweep

RUNS = [
    *("single-coast", "single-mission", "porkchop", "launch-window", "launch-window-site"),
    *("grid-coast", "grid-python", "grid-tour", "grid-each"),
    *("monte-carlo-coast", "monte-carlo-mission", "monte-carlo-python"),
    *("optimize-islands", "optimize-rendezvous", "optimize-control"),
]
CORRECTED = ["grid-tour", "launch-window-site"]
"""Jobs whose released rows could be wrong, so that new rows must not join them."""


def contents(folder, pattern="*"):
    return {path: path.read_bytes() for path in folder.rglob(pattern) if path.is_file() and path.name[0] != "."}


def assert_same_rows(now, then, table):
    """Every released column is there, with the released values."""
    new, old = now.table(table), then.table(table)
    if table == "convergence":
        new = new[new["column"].isin(old["column"])].reset_index(drop=True)
    if "lowest_altitude_km" in old:  # the release interpolated it, to some centimetres
        pd.testing.assert_series_equal(new["lowest_altitude_km"], old.pop("lowest_altitude_km"), rtol=0, atol=1e-3)
    for name in old.filter(like="deviation_") if table == "cases" and "dv_total_km_s" in old else ():
        # The release's corrector stopped at a thousandth of its tolerance, which at this radius is 4 cm.
        pd.testing.assert_series_equal(new[name], old.pop(name), rtol=1e-7, atol=5e-5)
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-7, atol=1e-7)


def keys_of(summary, prefix=""):
    nested = (keys_of(value, f"{prefix}{key}/") for key, value in summary.items() if isinstance(value, dict))
    return {prefix + key for key in summary}.union(*nested)


def test_every_stored_run_is_listed(released):
    assert sorted(RUNS) == sorted(path.name for path in (released / "finished").iterdir())


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_opens_whole_and_unchanged(name, released, tmp_path):
    folder = released / "finished" / name
    before, run = contents(folder), orbitsweep.open_run(folder)
    assert run.summary == json.loads((folder / "summary.json").read_text())
    for table in run.tables:
        pd.testing.assert_frame_equal(run.table(table), pd.read_parquet(folder / table))
    assert [call(command, folder).code for command in ("status", "show", "report")] == [0, 0, 0]
    assert call("export", folder, "--to", tmp_path / "main.csv").code == 0
    if "trajectory" in run.tables:
        assert call("export", folder, "--to", tmp_path / "flight.oem").code == 0
    assert before.items() <= contents(folder).items()


@pytest.mark.parametrize("name", RUNS)
def test_a_released_job_keeps_its_tables_columns_and_summary_keys(name, released, run):
    now, then = run(released / "jobs" / f"{name}.toml"), orbitsweep.open_run(released / "finished" / name)
    assert now.manifest["job_hash"] == then.manifest["job_hash"]
    assert keys_of(now.manifest) >= keys_of(then.manifest)
    for table in then.tables:
        assert set(now.arrow(table).schema) >= set(then.arrow(table).schema)
    if name not in CORRECTED:
        assert keys_of(now.summary) >= keys_of(then.summary)
        if not name.startswith("optimize"):  # whose searches may improve
            assert_same_rows(now, then, then.tables[0])
        elif column := then.summary["objective"]:
            assert now.summary["best"][column] <= then.summary["best"][column] * (1 + 1e-6)


@pytest.mark.parametrize("name", RUNS)
def test_a_half_finished_run_resumes_with_its_parts_or_is_left_untouched(name, released):
    folder, job = released / "half" / name, released / "jobs" / f"{name}.toml"
    before, parts = contents(folder), contents(folder, "*.parquet")
    assert "interrupted" in call("status", folder).out
    reply = call("run", job, "--out", folder)
    if name in CORRECTED:
        assert (reply.code, "another --out" in reply.err, contents(folder) == before) == (2, True, True)
        return
    assert reply.code == 0, reply.err
    assert parts.items() <= contents(folder).items()
    now, then = orbitsweep.open_run(folder), orbitsweep.open_run(released / "finished" / name)
    assert now.summary["statuses"] == then.summary["statuses"]
    pd.testing.assert_frame_equal(now.table(now.tables[0]), pd.read_parquet(folder / now.tables[0]))
    if not name.startswith("optimize"):
        assert_same_rows(now, then, then.tables[0])


def test_a_service_root_opens_and_its_queue_goes_on(released):
    service = Service(released / "service", "--allow-code")
    try:
        jobs = {job["name"]: job for job in service.client.jobs()}
        assert (jobs["porkchop"]["state"], jobs["launch-window"]["state"]) == ("done", "cancelled")
        service.client.resume(jobs["launch-window"]["id"])
        assert len(jobs) == 4
        for name, job in jobs.items():
            then = orbitsweep.open_run(released / "finished" / name)
            assert service.client.wait(job["id"])["statuses"] == then.summary["statuses"]
            assert_same_rows(service.client.fetch(job["id"], released / "fetched" / name), then, then.tables[0])
    finally:
        service.end()
