"""Summing up on the workers: the answer is the same however the parts are cut and shared, and is numpy's."""

import json
import pickle
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_rows, changed, example

import orbitsweep
from orbitsweep.jobs import cuts
from orbitsweep.jobs.examples import FOLDER
from orbitsweep.jobs.job import load_job
from orbitsweep.results import blocks, readers
from orbitsweep.results.grid_picture import grid_picture
from orbitsweep.results.report.raster import read_raster
from orbitsweep.results.run import Run
from orbitsweep.results.store import Store, strict_json
from orbitsweep.sweep.resume import find_stored

ISHIGAMI = example("own-function", model__function=f"{FOLDER}/ishigami.py:ishigami", study__samples=30_000)
SOME_FAIL = example(
    "injection-errors", model__duration="10 min", study__samples=30_000, study__success={"e": {"max": 0.002}}
)
SOME_FAIL["study"]["vary"]["orbit.e"] = {"distribution": "normal", "sigma": 0.001}


class Workers(readers.Readers):
    """They have their own way to the folder, so the driver's can count what it reads."""

    def __init__(self, folder, workers):
        self.folder, self.workers, self.errands = folder, workers, 0

    def count(self, seconds):
        return self.workers

    def on_workers(self, task, items):
        self.errands += len(items)
        return (pickle.loads(pickle.dumps(task))(Store(self.folder), item) for item in items)


class Watched(Store):
    def read(self, name):
        self.parts_read = getattr(self, "parts_read", 0) + name.endswith(".parquet")
        return super().read(name)


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(readers, "_SECONDS_TO_SHARE", 1e-9)
    monkeypatch.setattr(blocks, "_LEAST_BLOCK", 1024)
    monkeypatch.setattr(blocks, "_ROWS_AT_ONCE", 300)


@pytest.mark.parametrize("job", [ISHIGAMI, SOME_FAIL], ids=["sensitivity", "failures"])
def test_no_cut_and_no_count_of_workers_changes_a_bit_and_the_driver_reads_no_rows(run, monkeypatch, job):
    whole = run(job)
    monkeypatch.setattr(cuts, "MOST_CASES_A_SHARD", 777)
    cut = run(job)
    assert_same_rows(cut.path, whole.path)
    loaded, store, workers = load_job(job), Watched(cut.path), Workers(cut.path, 7)
    assert sum(each.cases for each in find_stored(loaded, store, workers).done) == 30_000
    found = loaded.plan.finish(Run(store, workers), Counter(whole.summary["statuses"]))
    assert json.loads(json.dumps(strict_json(found.summary))).items() <= whole.summary.items()
    assert all(table.to_pandas().equals(whole.table(name)) for name, table in found.tables.items())
    assert (store.parts_read <= 4, workers.errands > 20) == (True, True)


def test_statistics_histograms_and_convergence_are_numpys(run):
    done = run(SOME_FAIL)
    cases = done.table("cases")
    ok = cases[cases.status == "ok"]
    assert (20_000 < len(ok) < 29_000, done.summary["success"]["count"]) == (True, cases.success.sum())
    for column, entry in done.summary["statistics"].items():
        expected = ok[column].mean(), ok[column].std(), *np.quantile(ok[column], [0.001, 0.5, 0.99])
        found = [entry[name] for name in ("mean", "std", "p0.1", "p50", "p99")]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    for column, rows in done.table("histograms").groupby("column"):
        assert rows.cases_up_to.tolist() == np.sort(ok[column]).searchsorted(rows.value, "right").tolist()
    for _, row in done.table("convergence", where="column == 'e'").iterrows():
        assert (row["mean"], row["std"]) == pytest.approx((ok.e[: row.cases].mean(), ok.e[: row.cases].std()), rel=1e-9)


def test_pictures_are_the_same_from_workers(run, mars):
    alone, shared = (read_raster(Run(mars.store, each), mars.summary) for each in (None, Workers(mars.path, 3)))
    np.testing.assert_equal(shared.layers, alone.layers)
    vary = {"orbit.a": {"start": "7000 km", "stop": "7999 km", "step": "1 km"}, "orbit.e": [0.01, 0.0, 0.02]}
    grid = run(changed(SOME_FAIL, study={"kind": "grid", "vary": vary}))
    arguments = grid.summary["shape"], grid.summary["inputs"], {"e": 1.0}
    alone, shared = (grid_picture(Run(grid.store, each), *arguments) for each in (None, Workers(grid.path, 3)))
    np.testing.assert_equal(shared[:2], alone[:2])
    assert shared.sample["case"] == alone.sample["case"]
    assert alone.values["e"][0].tolist() == grid.table("cases").e[:9].to_numpy().reshape(3, 3).min(axis=0).tolist()


def test_a_part_that_a_lost_worker_wrote_over_is_never_summed_up(run, monkeypatch):
    monkeypatch.setattr(cuts, "MOST_CASES_A_SHARD", 50)
    job = changed(SOME_FAIL, study__samples=400)
    fine = run(job)
    monkeypatch.undo()
    whole = run(job)
    shutil.copy(min(Path(whole.path, "cases").iterdir()), Path(fine.path, "cases"))
    with pytest.raises(orbitsweep.RunError, match="does not join the parts beside it"):
        load_job(job).plan.finish(fine, Counter(fine.summary["statuses"]))
    assert_same_rows(run(job, fine.path).path, whole.path)
