"""A run resumes with its parts under a release that would have cut its shards in another way."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_rows, assert_same_tables, call, example, files_in, manifest

import orbitsweep
from orbitsweep.jobs import agenda, cuts, study
from orbitsweep.jobs.agenda import Shard
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.studies.optimize import in_memory, island_layout
from orbitsweep.jobs.studies.optimize.plan import OptimizePlan
from orbitsweep.sweep.scheduler import Scheduler

TRANSFER = example("mars-2028")["model"]
DAYS = {"depart": {"start": "2028-10-01", "stop": "2029-01-08", "step": "1 d"}}
DAYS["flight_time"] = {"start": "200 d", "stop": "299.9 d", "step": "0.1 d"}
JOBS = {
    "grid": {"model": TRANSFER, "study": {"kind": "grid", "vary": DAYS}},
    "monte-carlo": example("injection-errors", study__samples=1000),
    "porkchop": example("mars-2028"),
    "launch-window": example("mars-2028", study__kind="launch-window", study__period="10 d"),
}
ISLANDS = example("cassini1", study__evaluations=60_000, study__islands=2, study__epoch=20)


def recut(monkeypatch, job, shards=23):
    seconds = load_job(job).plan.seconds / shards
    monkeypatch.setattr(agenda, "SHARD_SECONDS", seconds)
    monkeypatch.setattr(study, "_QUICK_SECONDS", seconds)
    monkeypatch.setattr(island_layout, "_EPOCH_SECONDS", seconds)
    monkeypatch.setattr(cuts, "MOST_CASES_A_SHARD", 1 + load_job(job).plan.cases // shards)


def lose_some(folder, table):
    for path in sorted(Path(folder, table).glob("part-*"))[::2]:
        path.unlink()


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("finer_first", [False, True])
def test_another_shard_size_keeps_the_parts_and_gives_the_same_rows(run, tmp_path, monkeypatch, name, finer_first):
    if finer_first:
        recut(monkeypatch, JOBS[name])
    whole = run(JOBS[name])
    folder = shutil.copytree(whole.path, tmp_path / "half")
    table = "days" if name == "launch-window" else whole.tables[0]
    lose_some(folder, table)
    kept = files_in(folder / table)
    monkeypatch.undo() if finer_first else recut(monkeypatch, JOBS[name])
    assert load_job(JOBS[name]).plan.shards != whole.manifest["shards"]
    assert_same_rows(run(JOBS[name], folder).path, whole.path)
    assert kept.items() <= files_in(folder).items()


@pytest.mark.parametrize("name", ["grid-coast", "monte-carlo-coast", "monte-carlo-python", "porkchop", "launch-window"])
def test_format_1_resumes_under_another_shard_size(run, released, monkeypatch, name):
    recut(monkeypatch, released / "jobs" / f"{name}.toml")
    folder, then = released / "half" / name, orbitsweep.open_run(released / "finished" / name)
    table, versions = then.tables[0], manifest(folder)["versions"]
    for _ in range(2):
        now = run(released / "jobs" / f"{name}.toml", folder)
        assert now.summary["statuses"] == then.summary["statuses"]
        numbers = list(then.table(table).select_dtypes("number").columns.drop("lowest_altitude_km", errors="ignore"))
        np.testing.assert_allclose(now.table(table, numbers), then.table(table, numbers), rtol=1e-7, atol=1e-7)
        lose_some(folder, table)
    assert (now.manifest["format"], now.manifest["runs"][0]["versions"]) == (2, versions)
    assert now.manifest["runs"][-1]["versions"] == now.manifest["versions"]


def test_cases_that_two_parts_hold_are_kept_once(run, monkeypatch):
    whole = run(JOBS["grid"])
    recut(monkeypatch, JOBS["grid"])
    other = run(JOBS["grid"])
    for path in Path(other.path, "cases").glob("part-*"):
        if not Path(whole.path, "cases", path.name).exists():
            shutil.copy(path, Path(whole.path, "cases"))
    assert len(whole.table("cases")) > 100_000
    assert_same_rows(run(JOBS["grid"], whole.path).path, other.path)


@pytest.mark.parametrize("method", ["de", "sqp"])
def test_a_search_keeps_the_layout_that_it_began_with(run, tmp_path, monkeypatch, method):
    budget = {"study__evaluations": 60_000, "study__islands": 2} if method == "de" else {"study__iterations": 3}
    whole = run(job := example("cassini1", study__method=method, study__polish=1, **budget))
    lose_some(folder := shutil.copytree(whole.path, tmp_path / "half"), "search")
    recut(monkeypatch, job, 2000)
    assert load_job(job).plan.shards != whole.manifest["shards"]
    assert_same_tables(run(job, folder).path, whole.path)


def test_a_run_that_no_layout_fits_is_refused_untouched(released, monkeypatch):
    folder, job = released / "half" / "optimize-rendezvous", released / "jobs" / "optimize-rendezvous.toml"
    before = files_in(folder)
    monkeypatch.setattr(OptimizePlan, "adopt", lambda *_: None)
    reply = call("run", job, "--out", folder)
    assert (reply.code, "another --out" in reply.err, files_in(folder) == before) == (2, True, True)


def trade(**each):
    study = {"kind": "grid", "vary": {"arrival.e": [0.98]}, "each": ISLANDS["study"] | each}
    return {"model": ISLANDS["model"], "study": study}


def test_a_long_point_has_time_to_finish():
    plan = load_job(trade(evaluations=20_000_000_000, epoch=100_000)).plan
    assert Scheduler(plan, plan.agenda({})).deadline([Shard(0)]) > 5 * plan.seconds > 5 * 7200


def test_a_long_point_resumes_from_its_last_epoch(run, tmp_path, monkeypatch):
    whole, ran, run_epoch = run(trade()), [], OptimizePlan.perform

    def interrupted(plan, shard, earlier):
        ran.append(shard.number)
        if len(ran) == 10:
            raise KeyboardInterrupt
        return run_epoch(plan, shard, earlier)

    monkeypatch.setattr(OptimizePlan, "perform", interrupted)
    monkeypatch.setattr(in_memory, "_SAVE_EVERY_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        run(trade(), tmp_path / "long")
    assert_same_rows(run(trade(), tmp_path / "long").path, whole.path)
    assert ran[8:12] == [8, 9, 9, 10]
    assert not (tmp_path / "long" / ".progress").exists()
