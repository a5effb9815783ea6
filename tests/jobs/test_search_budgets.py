"""Searches that end early, that run for long, or whose model is costly."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import TROUBLES, assert_same_tables, changed, count_parts, example

import orbitsweep
from orbitsweep.jobs.agenda import Advance
from orbitsweep.jobs.job import load_job
from orbitsweep.jobs.studies.optimize import evaluations, island_layout

WIDE = {"min": -5, "max": 5}


def bowl(folder, seconds, **study):
    inputs = {"x": WIDE, "y": WIDE, "folder": str(folder), "seconds": seconds}
    model = {"kind": "python", "function": f"{TROUBLES}:slow_bowl", "inputs": inputs, "outputs": ["z"]}
    return {"model": model, "study": {"kind": "optimize", **study}}


def calls(folder):
    found = Path(folder, "calls").read_text().split()
    Path(folder, "calls").unlink()
    return found


def test_a_reached_target_writes_nothing_for_later_epochs_and_resumes_to_the_same(run, tmp_path):
    job = bowl(tmp_path, 0, evaluations=10**7, islands=4, target=1e-6, polish=0)
    done = run(job, report=True)
    assert done.summary["best"]["z"] <= 1e-6
    assert done.summary["cases"] < len(calls(tmp_path)) < 5000
    assert count_parts(done.path, "search") <= 4 * (done.table("history").epoch.max() + 1)
    assert done.manifest["shards"] == done.manifest["shards_done"] == count_parts(done.path, "search") + 4
    wide = orbitsweep.run(changed(job, model__inputs__seconds=0.003), tmp_path / "wide", workers=4, report=False)
    assert (wide.summary, wide.manifest["shards_done"]) == (done.summary, done.manifest["shards_done"])
    assert all(wide.table(name).equals(done.table(name)) for name in done.tables)
    half = shutil.copytree(done.path, tmp_path / "half")
    for part in sorted(half.glob("search/*"))[-6::2]:
        part.unlink()
    assert_same_tables(run(job, half).path, done.path)


@pytest.mark.parametrize("seed", range(5))
def test_the_shards_of_a_search_with_a_target_do_not_depend_on_who_finishes_first(seed):
    plan, random = (
        load_job(example("cassini2", study__method="de", study__target="9 km/s")).plan,
        np.random.default_rng(seed),
    )
    agenda, running, done = plan.agenda({}), [], []
    while agenda.count_ready(1) or running:
        while agenda.count_ready(1):
            running.append(agenda.take(6))
        done.append(shard := running.pop(random.integers(len(running))))
        agenda.record(shard, Advance(1, {"ended": shard.number in (14, 19)}))
    first_polish = plan.search.numbers
    kept = sorted({shard.number for shard in done} - set(agenda.surplus))
    assert kept == [*range(15), *range(first_polish, first_polish + plan.polishes + 6)]
    assert {tuple(shard.needs) for shard in done if shard.number == first_polish} == {(12, 13, 14, 9, 10, 11)}


def test_a_time_budget_is_used_up_however_quick_the_model_and_is_spent_once(run, tmp_path):
    done = run(job := bowl(tmp_path, 0, time="2 s", polish=1))
    assert done.table("search").spent_s.max() > 1.9
    assert done.summary["best"]["z"] < 1e-9
    assert done.summary["cases"] == done.table("history").groupby("island").evaluations.max().sum() + 1
    assert count_parts(done.path, "search") < 10
    for part in Path(done.path, "candidates").iterdir():
        part.unlink()
    before, stints = done.table("history"), count_parts(done.path, "search")
    has_a_moment_left = not done.table("search").done.any()  # the time ran out while the last stint was being stored
    assert run(job, done.path).table("history").head(len(before)).equals(before)
    assert count_parts(done.path, "search") <= stints + has_a_moment_left


def test_a_long_search_keeps_several_epochs_in_a_part_and_still_migrates(run, monkeypatch):
    monkeypatch.setattr(island_layout, "USUAL_PARTS", 4)
    monkeypatch.setattr(island_layout, "_EPOCH_SECONDS", 1e-9)
    done = run(example("cassini1", study__evaluations=8 * 16 * 120, study__islands=8, study__polish=0))
    history = done.table("history")
    assert (count_parts(done.path, "search"), history.epoch.max(), history.generation.max()) == (4, 11, 120)
    assert history[history.generation <= 60].migrants.sum() > 0


def test_a_costly_models_evaluations_are_shared_among_more_workers_than_it_has_shards(run, tmp_path):
    job = bowl(tmp_path, 0.08, polish=0, evaluations=96)
    shared = orbitsweep.run(job, tmp_path / "shared", workers=4, report=False)
    assert len(set(calls(tmp_path))) > 2
    alone = run(changed(job, model__inputs__seconds=0))
    assert all(shared.table(name).equals(alone.table(name)) for name in alone.tables)


def test_an_interrupted_shard_keeps_its_costly_evaluations(run, tmp_path, monkeypatch):
    whole, asked, made = run(job := bowl(tmp_path, 0, evaluations=320, polish=0)), [], evaluations.made
    count = len(calls(tmp_path))

    def interrupted(*arguments, **options):
        asked.append(arguments)
        if len(asked) == 8:
            raise KeyboardInterrupt
        return made(*arguments, **options)

    for name, value in (("made", interrupted), ("_WORTH_KEEPING_SECONDS", 0.0), ("_SAVE_EVERY_SECONDS", 0.0)):
        monkeypatch.setattr(evaluations, name, value)
    with pytest.raises(KeyboardInterrupt):
        run(job, tmp_path / "stopped")
    assert_same_tables(run(job, tmp_path / "stopped").path, whole.path)
    assert len(calls(tmp_path)) == count
