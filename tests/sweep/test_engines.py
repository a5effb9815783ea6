import ipaddress
import os
import re
import shutil
import sys

import psutil
import pytest
from support import (
    COMMAND,
    assert_same_tables,
    call,
    count_parts,
    finish,
    manifest,
    spawn,
    start,
    start_troubled,
    wait_until,
)

from orbitsweep.sweep.engines.cpus import usable_cpus


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_ray_and_inline_agree_to_the_bit_and_the_caller_keeps_its_environment(mars, tmp_path):
    script = """if True:
        import os, sys, orbitsweep
        before = dict(os.environ)
        for out in sys.argv[1:]:
            orbitsweep.run("mars-2028", out, engine="ray", workers=2, report=False)
        assert {name: os.environ[name] for name in before} == before
        assert not [name for name in os.environ.keys() - before.keys() if name.startswith("RAY_")]
    """
    reply = spawn(tmp_path / "one", tmp_path / "two", command=[sys.executable, "-c", script])
    assert reply.code == 0, reply.err
    for name in ("one", "two"):
        assert manifest(tmp_path / name)["runs"][0]["engine"] == "ray"
        assert_same_tables(tmp_path / name, mars.path)


def test_a_slow_job_moves_to_an_embedded_ray_whose_sockets_are_all_on_loopback(tmp_path):
    out = tmp_path / "run"
    driver = start_troubled(out, "--workers", 2, PAUSE=0.2, NOTES=tmp_path)
    try:
        wait_until(lambda: len(list(tmp_path.glob("pid-*"))) == 2)
        assert (tmp_path / f"pid-{driver.pid}").exists()
        assert count_parts(out) > 10  # which the driver computed while Ray started
        family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections()]
    finally:
        driver.terminate()
        finish(driver)
    assert sum(each.status == psutil.CONN_LISTEN for each in sockets) >= 3
    assert all(is_loopback(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end)
    assert {path.read_text() for path in tmp_path.glob("pid-*")} == {os.environ["HOME"]}


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_the_embedded_ray_never_even_tries_another_address(tmp_path):
    tracer = ["strace", "-f", "--seccomp-bpf", "-o", tmp_path / "trace", "-e", "trace=connect,sendto,sendmmsg"]
    job = "run", "mars-2028", "--out", tmp_path / "run", "--engine", "ray", "--no-report"
    assert spawn(*job, command=[*tracer, *COMMAND]).code == 0
    tried = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text()))
    assert tried
    assert all(map(is_loopback, tried)), tried


def test_processes_that_start_together_compile_once(tmp_path):
    script = (
        "import logging, orbitsweep; logging.basicConfig(level='INFO'); orbitsweep.kepler(1, [1, 0, 0], [0, 1, 0], 1)"
    )
    cold = {"ORBITSWEEP_CACHE": str(tmp_path)}
    replies = [finish(each) for each in [start(command=[sys.executable, "-c", script], environment=cold) for _ in "ab"]]
    assert sorted((reply.code, reply.err.count("Compiling")) for reply in replies) == [(0, 0), (0, 1)]
    other_cpu = {"ORBITSWEEP_CACHE": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    assert "Compiling" in spawn(command=[sys.executable, "-c", script], environment=other_cpu).err


@pytest.mark.parametrize(
    ("member", "files", "cpus"),
    [
        ("0::/slurm/job", {"slurm/cpu.max": "300000 100000", "slurm/job/cpu.max": "max 100000"}, 3),
        ("4:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "20000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 6),
    ],
)
def test_cpus_follow_affinity_and_cgroups(tmp_path, monkeypatch, member, files, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    for name, text in (files | {"member": member}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path, tmp_path / "member") == cpus


def test_ray_address_is_mentioned_when_it_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    assert "add --address 127.0.0.1:1" in call("run", "mars-2028", "--out", tmp_path, "--no-report").err
