import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import (
    BAD_CASES,
    ROOT,
    assert_all_ended,
    assert_one_bad_row,
    assert_same_rows,
    assert_same_tables,
    changed,
    count_parts,
    finish,
    manifest,
    one_bad_case,
    saved,
    spawn,
    start,
    start_troubled,
    troubled_grid,
    wait_until,
)

import orbitsweep
from orbitsweep.core.jit.decorators import cache_folder


class Host:
    def __init__(self, home):
        Path(home, "site").mkdir()
        Path(home, "site", "site_library.py").write_text("FACTOR = 2")
        line = [sys.executable, ROOT / "tests" / "cluster_host.py", home]
        settings = os.environ | {"ORBITSWEEP_CACHE": str(cache_folder().parent)}
        self.process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=settings)
        self.home, self.address = Path(home), self.process.stdout.readline().strip()
        assert self.address
        self.family = set()
        token = (self.home / ".ray" / "auth_token").read_text()
        self.environment = {"RAY_AUTH_TOKEN": token, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

    def members(self):
        members = psutil.Process(self.process.pid).children(recursive=True)
        self.family.update(members)
        return members

    def run(self, job, folder, **options):
        arguments = "--out", folder / "run", "--address", self.address, "--no-report"
        return start("run", saved(job, folder), *arguments, environment=self.environment, **options)

    def order(self, what):
        self.members()
        print(what, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()


@pytest.fixture(scope="module")
def host():
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp", ignore_cleanup_errors=True) as home:
        host = Host(home)
        yield host
        host.members()
        host.process.communicate(timeout=60)
        assert_all_ended(host.family)


def workers(notes):
    return [int(path.name.removeprefix("pid-")) for path in notes.glob("pid-*")]


def test_losing_an_actor_and_a_node_and_gaining_one_changes_no_row(host, tmp_path, undisturbed):
    out = tmp_path / "run"
    driver = start_troubled(out, "--address", host.address, environment=host.environment, PAUSE=0.7, NOTES=tmp_path)
    wait_until(lambda: len(workers(tmp_path)) == 3)
    os.kill(workers(tmp_path)[0], signal.SIGKILL)
    wait_until(lambda: len(workers(tmp_path)) == 4)
    host.order("remove")
    wait_until(lambda: manifest(out)["runs"][0]["retries"] >= 2)  # until then the driver counts the lost actor
    newcomer = psutil.Process(int(host.order("add")))
    wait_until(lambda: {child.pid for child in newcomer.children(recursive=True)} & set(workers(tmp_path)))
    assert count_parts(out) < 211
    actors = [member for member in host.members() if member.pid in workers(tmp_path)]
    assert finish(driver).code == 0
    assert_same_tables(out, undisturbed)
    (this_run,) = manifest(out)["runs"]
    assert (this_run["engine"], this_run["workers"]) == ("ray", 3)
    assert this_run["retries"] >= 2
    assert this_run["wall_s"] > 0 < this_run["cpu_s"]
    assert_all_ended(actors)


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs between processes")
def test_parts_pass_through_the_driver_when_workers_see_another_folder(host, tmp_path, undisturbed):
    (host.home / "run").mkdir()
    reply = finish(
        start_troubled("/proc/self/cwd/run", "--address", host.address, environment=host.environment, NOTES=tmp_path)
    )
    assert "cannot see the run folder" in reply.err
    assert_same_tables(tmp_path / "run", undisturbed)
    assert not os.listdir(host.home / "run")


@pytest.mark.parametrize("how", BAD_CASES)
def test_one_bad_case_on_ray(host, tmp_path, how):
    assert finish(host.run(one_bad_case(how), tmp_path)).code == 0
    assert_one_bad_row(orbitsweep.open_run(tmp_path / "run"), how)


def test_one_worker_of_four_that_lacks_a_module_is_set_aside(host, tmp_path):
    host.order("add bare")
    try:
        reply = finish(host.run(troubled_grid("needy", 6000, outputs=["y"]), tmp_path))
    finally:
        host.order("remove last")
    assert (reply.code, reply.err.count("Setting aside the worker"), "site_library" in reply.err) == (0, 1, True), (
        reply.err
    )
    assert list(orbitsweep.open_run(tmp_path / "run").table("cases")["y"]) == list(range(0, 12_000, 2))
    (fault,) = manifest(tmp_path / "run")["runs"][0]["faults"]
    assert socket.gethostname() in fault["worker"]


def test_a_case_that_no_worker_has_memory_for_sets_none_aside_for_good(host, tmp_path):
    reply = finish(host.run(troubled_grid("greedy", 400), tmp_path))
    assert (reply.code, "MemoryError" in reply.err, manifest(tmp_path / "run")["statuses"]) == (1, True, {"ok": 399})


def test_actors_share_the_evaluations_of_one_costly_search(host, tmp_path):
    inputs = {"x": {"min": -5, "max": 5}, "y": {"min": -5, "max": 5}, "folder": str(tmp_path), "seconds": 0.2}
    study = {"kind": "optimize", "islands": 1, "evaluations": 160, "polish": 0}
    job = changed(troubled_grid("slow_bowl", inputs=inputs, outputs=["z"]), study=study)
    assert finish(host.run(job, tmp_path)).code == 0
    assert len(set((tmp_path / "calls").read_text().split())) > 1
    alone = orbitsweep.run(changed(job, model__inputs__seconds=0), tmp_path / "alone", "inline", report=False)
    assert orbitsweep.open_run(tmp_path / "run").table("search").equals(alone.table("search"))


def chaos(host, folder, seed):
    """Kill the driver, actors and cases' processes, tear parts and change the cuts, over cases that crash."""
    random, out = np.random.default_rng(seed), folder / "run"
    vary = {"inputs.x": {"distribution": "uniform", "min": 0, "max": 1}}
    job = changed(
        troubled_grid("stormy", inputs={"x": 0.5}), study={"kind": "monte-carlo", "samples": 900, "vary": vary}
    )
    undisturbed = orbitsweep.run(saved(job, folder), folder / "undisturbed", "inline", report=False)
    assert undisturbed.summary["statuses"].keys() == {"ok", "crashed", "ZeroDivisionError"}
    for last in (False, False, True):
        recut = f"import orbitsweep.jobs.cuts as c; c.MOST_CASES_A_SHARD = {random.integers(5, 15)}"
        stored = count_parts(out, "cases")
        driver = host.run(
            job, folder, command=[sys.executable, "-c", f"{recut}; from orbitsweep.sweep.cli import main; main()"]
        )
        for kind in ("ray::ShardActor", "isolation.child"):
            stored += int(random.integers(3, 8))
            wait_until(lambda stored=stored: count_parts(out, "cases") > stored)
            with contextlib.suppress(psutil.Error, ValueError):
                victims = [each for each in host.members() if kind in " ".join(each.cmdline())]
                victims[random.integers(len(victims))].kill()
        if not last:
            driver.kill()
            finish(driver)
            for torn in random.choice(sorted(out.glob("cases/part-*")), 2, replace=False):
                torn.write_bytes(torn.read_bytes()[: random.integers(400)])
    assert finish(driver).code == 0
    assert_same_rows(out, undisturbed.path)


def test_chaos_ends_with_an_undisturbed_runs_rows_and_summary(host, tmp_path):
    chaos(host, tmp_path, int(os.environ.get("CHAOS_SEED", 0)))


def test_a_wrong_token_is_said_plainly(host, tmp_path):
    environment = host.environment | {"RAY_AUTH_TOKEN": "0" * 64}
    reply = spawn("run", "mars-2028", "--out", tmp_path, "--address", host.address, environment=environment)
    assert reply.code == 2
    assert f"the token for {host.address} is wrong or missing" in reply.err


@pytest.mark.parametrize(
    ("pretence", "code", "message"),
    [
        ("import ray; ray.__version__ = '2.0.1'", 2, "Ray: 2.0.1"),
        ("import orbitsweep.sweep.engines.ray_cluster as d; d.version = lambda _: '0.0.1'", 1, "and the driver 0.0.1"),
    ],
)
def test_differing_versions_are_said_plainly(host, tmp_path, pretence, code, message):
    command = [sys.executable, "-c", f"{pretence}; from orbitsweep.sweep.cli import main; main()"]
    arguments = "run", "mars-2028", "--out", tmp_path, "--address", host.address
    reply = spawn(*arguments, command=command, environment=host.environment)
    assert (reply.code, "Traceback" in reply.err) == (code, False)
    assert message in reply.err


def test_an_address_where_nothing_listens_is_refused_at_once(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        reply = spawn("run", "mars-2028", "--out", tmp_path, "--address", f"127.0.0.1:{unused.getsockname()[1]}")
    assert reply.code == 2
    assert "nothing answers" in reply.err
