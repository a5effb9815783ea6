import resource
import shutil
import signal
import threading

import input_files as made
import psutil
import pytest
from support import (
    COARSE,
    assert_all_ended,
    assert_same_tables,
    call,
    changed,
    count_parts,
    earth_orbit,
    files_in,
    finish,
    manifest,
    spawn,
    start_troubled,
    wait_until,
)

import orbitsweep
from orbitsweep.results import lock
from orbitsweep.results.store import Store

INLINE = ("--engine", "inline")
COAST = {"model": {"kind": "coast", "orbit": earth_orbit(), "duration": "60 s", "forces": {}}}


def test_a_driver_killed_twice_finishes_with_the_same_rows_and_leaves_nothing(tmp_path, undisturbed):
    for stored in (20, 60):
        driver = start_troubled(tmp_path, "--engine", "ray", "--workers", 2, PAUSE=0.05)
        wait_until(lambda stored=stored: count_parts(tmp_path) >= stored)
        family = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
        finish(driver)
        assert_all_ended(family)
        assert "mars-2028: stopped" in call("status", tmp_path).out
    reply = finish(start_troubled(tmp_path, *INLINE))
    assert "Resuming" in reply.err
    assert_same_tables(tmp_path, undisturbed)
    counts = [each["cases"] for each in manifest(tmp_path)["runs"]]
    assert counts[-1] <= (211 - 59) * 401
    assert sum(counts) == manifest(tmp_path)["cases"]  # with those stored since the driver last wrote the manifest


@pytest.mark.parametrize(
    ("stop", "engine"), [(signal.SIGINT, "inline"), (signal.SIGTERM, "inline"), (signal.SIGTERM, "ray")]
)
def test_a_signal_stops_the_run_and_says_how_to_resume(tmp_path, undisturbed, stop, engine):
    driver = start_troubled(tmp_path, "--engine", engine, PAUSE=0.3)
    wait_until(lambda: count_parts(tmp_path) >= 2)
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.send_signal(stop)
    reply = finish(driver)
    assert reply.code == 130
    assert f"To resume, run:\n  orbitsweep run mars-2028 --out {tmp_path}" in reply.err
    assert manifest(tmp_path)["state"] == "interrupted"
    assert_all_ended(family)
    assert finish(start_troubled(tmp_path, *INLINE)).code == 0
    assert_same_tables(tmp_path, undisturbed)


def test_damaged_parts_alone_are_computed_again_even_without_a_manifest(mars, run, tmp_path):
    folder = shutil.copytree(mars.path, tmp_path / "copy")
    cut, flipped, sound = (folder / "cells" / f"part-0000000{k}.parquet" for k in range(3))
    cut.write_bytes(cut.read_bytes()[:-100])
    flipped.write_bytes(flipped.read_bytes()[:5000] + b"??" + flipped.read_bytes()[5002:])
    with pytest.raises(orbitsweep.RunError, match="is damaged"):
        orbitsweep.open_run(folder).table("cells")
    (folder / "manifest.json").write_text("{")
    (folder / "cells" / ".part-00000009.parquet.0123abcd.tmp").touch()
    before = sound.stat().st_mtime_ns
    assert_same_tables(run("mars-2028", folder).path, mars.path)
    assert sound.stat().st_mtime_ns == before
    assert not list(folder.glob("*/.*"))


def test_a_disk_that_takes_no_more_gives_a_clear_error_and_resumes(mars, tmp_path):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    reply = spawn("run", "mars-2028", "--out", tmp_path, preexec_fn=small_files)
    assert reply.code == 1
    assert "ulimit -f" in reply.err
    assert "cannot write cells/part-00000000.parquet: File too large" in reply.err
    assert "Traceback" not in reply.err
    assert call("run", "mars-2028", "--out", tmp_path, "--no-report").code == 0
    assert_same_tables(tmp_path, mars.path)


def test_a_live_folder_is_refused_and_shows_its_progress(tmp_path):
    driver = start_troubled(tmp_path, *INLINE, PAUSE=0.3)
    try:
        wait_until(lambda: count_parts(tmp_path) and manifest(tmp_path)["cases_done"])
        second = call("run", "mars-2028", "--out", tmp_path)
        assert second.code == 2
        assert f"is in use by process {driver.pid}" in second.err
        assert all(text in call("status", tmp_path).out for text in ("running", "of 211 stored", "left."))
    finally:
        driver.kill()
        finish(driver)


def test_another_hosts_lease_blocks_only_while_it_is_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "STALE_SECONDS", 1.0)
    store = Store(tmp_path)
    store.write_json(lock.LEASE, {"host": "far", "pid": 7, "token": "t", "time": 0})
    threading.Timer(0.2, store.write_json, [lock.LEASE, {"host": "far", "pid": 7, "token": "t", "time": 2}]).start()
    with pytest.raises(orbitsweep.InputError, match="process 7 on far"), lock.FolderLock(store):
        pass
    with lock.FolderLock(store) as held:
        assert store.read_json(lock.LEASE)["token"] == held.token


def test_a_different_job_is_refused_by_name_and_nothing_changes(tmp_path):
    assert call("run", "mars-2028", "--out", tmp_path, "--no-report", *COARSE).code == 0
    before = files_in(tmp_path)
    reply = call("run", "mars-2028", "--out", tmp_path, *COARSE[:2])
    assert reply.code == 2
    assert 'study.flight_time.step was "20 d" and is now "1 d"' in reply.err
    assert files_in(tmp_path) == before
    (tmp_path / "manifest.json").unlink()
    assert "of a different job" in call("run", "mars-2028", "--out", tmp_path).err


def test_a_table_of_default_values_makes_a_different_job(run):
    with_field = changed(COAST, model__forces={"gravity": {"degree": 4}})
    for first, then in ((COAST, with_field), (with_field, COAST)):
        folder = run(first).path
        with pytest.raises(orbitsweep.InputError, match=r"different job: model\.forces\.gravity\.degree was"):
            run(then, folder)
        assert run(first, folder).manifest["runs"][-1]["cases"] == 0


def test_a_changed_file_that_only_a_grid_names_is_refused(run, tmp_path):
    (path := tmp_path / "orbit.txt").write_text(made.opm())
    job = COAST | {"study": {"kind": "grid", "vary": {"orbit": [{"file": str(path)}]}}}
    folder = run(job).path
    path.write_text(made.omm())
    with pytest.raises(orbitsweep.InputError, match=r"another version of .*orbit\.txt"):
        run(job, folder)


def test_a_users_own_files_are_never_overwritten(tmp_path):
    (tmp_path / "job.toml").write_text("mine")
    assert "its job.toml would be overwritten" in call("run", "mars-2028", "--out", tmp_path).err
    assert files_in(tmp_path) == {tmp_path / "job.toml": b"mine"}


@pytest.mark.parametrize(
    ("engine", "trouble", "failed"), [("inline", "raise hang", [2]), ("ray", "raise crash hang", [2, 3])]
)
def test_failing_shards_are_reported_while_the_rest_finish(tmp_path, undisturbed, engine, trouble, failed):
    out = tmp_path / "run"
    reply = finish(start_troubled(out, "--engine", engine, "--shard-timeout", 6, TROUBLE=trouble, NOTES=tmp_path))
    assert reply.code == 1
    assert "shard 2: ArithmeticError: the stars are wrong" in reply.err
    assert [failure["shard"] for failure in manifest(out)["failures"]] == failed
    assert count_parts(out) == 211 - len(failed)
    assert manifest(out)["runs"][0]["retries"] >= 3 * len(failed) + 1
    assert "the stars are wrong" in call("status", out).out
    assert finish(start_troubled(out, *INLINE)).code == 0
    assert_same_tables(out, undisturbed)
