"""A run over a real network: two hosts, joined by `ray start --address`, whose cable is pulled."""

import contextlib
import secrets
import shutil
import sys
import time
from pathlib import Path

import pytest
from hosts import ADDRESSES, Hosts, cases_on, gated_study, needs_namespaces
from support import COMMAND, assert_same_rows, finish, manifest, saved, wait_until

import orbitsweep
from orbitsweep.sweep.engines.connection import USERS_HOME, new_home, private_environment

HEAD = f"{ADDRESSES['n1']}:6379"
QUICK_TO_GIVE_UP = {  # Ray's own settings wait a minute
    "RAY_health_check_initial_delay_ms": "0",
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "3000",
    "RAY_health_check_failure_threshold": "4",
}


@pytest.fixture
def hosts(tmp_path):
    home = new_home()
    with contextlib.closing(Hosts(tmp_path)) as hosts:
        hosts.token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        hosts.settings = private_environment(home) | hosts.token | QUICK_TO_GIVE_UP | {USERS_HOME: str(Path.home())}
        hosts.home = home
        yield hosts
    shutil.rmtree(home)


def ray_start(hosts, host, *role):
    line = [Path(sys.executable).with_name("ray"), "start", *role, f"--node-ip-address={ADDRESSES[host]}"]
    line += ["--num-cpus=1", f"--temp-dir={hosts.home}", "--object-store-memory=100000000"]
    hosts.run(host, "sh", "-c", f'"$@" > {hosts.home}/{host}.log 2>&1', "sh", *line, environment=hosts.settings)


@needs_namespaces
def test_cutting_the_link_and_restoring_it_changes_no_row(hosts, tmp_path):
    def cable(state):
        hosts.run("n2", "ip", "link", "set", "cable", state)

    def wait_for_work_on_the_second():
        before = cases_on("n2", tmp_path)
        wait_until(lambda: cases_on("n2", tmp_path) > before + 5, 240, pause=0.2)

    ray_start(hosts, "n1", "--head", "--port=6379", "--include-dashboard=false")
    ray_start(hosts, "n2", f"--address={HEAD}")
    source, out = saved(gated_study(tmp_path, 3000), tmp_path), tmp_path / "run"
    arguments = "run", source, "--out", out, "--address", HEAD, "--no-report"
    driver = hosts.start("n1", *COMMAND, *arguments, environment=hosts.token)
    wait_for_work_on_the_second()
    cable("down")
    time.sleep(2.0)
    cable("up")  # before Ray notices
    wait_for_work_on_the_second()
    cable("down")
    wait_until(lambda: manifest(out)["runs"][0]["retries"], 240, pause=0.2)  # Ray has given the node up
    cable("up")
    ray_start(hosts, "n2", f"--address={HEAD}")
    wait_for_work_on_the_second()
    (tmp_path / "open").touch()
    assert (reply := finish(driver)).code == 0, reply.err
    assert_same_rows(out, orbitsweep.run(source, tmp_path / "undisturbed", "inline", report=False).path)
