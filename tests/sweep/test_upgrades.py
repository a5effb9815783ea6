"""A run resumes with its parts under a release that would have cut its shards in another way."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_rows, call, example, files_in, manifest, saved

import orbitsweep
from orbitsweep.jobs import cuts, study
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.studies.optimize import archipelago, in_memory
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
    for module in (cuts, study, archipelago):
        monkeypatch.setattr(module, "SHARD_SECONDS", seconds)
    monkeypatch.setattr(cuts, "_OF_EACH_SIZE", 5)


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
        numbers = list(then.table(table).select_dtypes("number"))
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


def test_a_search_that_is_cut_in_another_way_is_refused_untouched(run, tmp_path, monkeypatch):
    job = example("cassini1", study__evaluations=60_000, study__islands=2)
    folder = run(job).path
    lose_some(folder, "candidates")
    before = files_in(folder)
    recut(monkeypatch, job, 2000)
    reply = call("run", saved(job, tmp_path), "--out", folder)
    assert (reply.code, "another --out" in reply.err, files_in(folder) == before) == (2, True, True)


@pytest.mark.parametrize("seed", range(20))
def test_any_stored_ranges_and_their_gaps_cover_each_case_once(seed):
    random = np.random.default_rng(seed)
    plan = cuts.Cuts(cases := int(random.integers(1, 3000)), 10 ** random.uniform(-6, 0))
    bounds = sorted({*random.integers(0, cases + 1, 12).tolist(), *[0, cases] * (seed % 2)})
    stored = [range(*pair) for pair in itertools.pairwise(bounds) if random.random() < 0.6]
    assert [plan[shard] for shard in plan.fit_around(stored)] == stored
    assert all(len(plan[shard]) for shard in range(plan.shards))
    assert [case for shard in range(plan.shards) for case in plan[shard]] == list(range(cases))


def trade(**each):
    study = {"kind": "grid", "vary": {"arrival.e": [0.98]}, "each": ISLANDS["study"] | each}
    return {"model": ISLANDS["model"], "study": study}


def test_a_long_point_has_time_to_finish():
    plan = load_job(trade(evaluations=20_000_000_000, epoch=100_000)).plan
    assert Scheduler(plan, set()).deadline([0]) > 5 * plan.seconds > 5 * 7200


def test_a_long_point_resumes_from_its_last_epoch(run, tmp_path, monkeypatch):
    whole, ran, run_epoch = run(trade()), [], OptimizePlan.run

    def interrupted(plan, shard, earlier):
        ran.append(shard)
        if len(ran) == 10:
            raise KeyboardInterrupt
        return run_epoch(plan, shard, earlier)

    monkeypatch.setattr(OptimizePlan, "run", interrupted)
    monkeypatch.setattr(in_memory, "_SAVE_EVERY_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        run(trade(), tmp_path / "long")
    assert_same_rows(run(trade(), tmp_path / "long").path, whole.path)
    assert ran[8:12] == [8, 9, 9, 10]
    assert not (tmp_path / "long" / ".progress").exists()
