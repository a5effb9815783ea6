"""`orbitsweep sbatch` on a real Slurm of two nodes. `make .venv/.slurm` fetches it from Debian's packages."""

import contextlib
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from hosts import ADDRESSES, Hosts, cases_on, gated_study, needs_namespaces
from support import COMMAND, assert_same_rows, call, example, manifest, saved, wait_until

import orbitsweep
from orbitsweep.sweep.slurm.allocation import count_cpus

PACKAGES = Path(sys.prefix, "slurm", "usr")
CONFIGURATION = """
ClusterName=test
SlurmctldHost=n1
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/%n
SlurmctldPidFile={0}/controller.pid
SlurmdPidFile={0}/%n.pid
SlurmctldLogFile={0}/controller.log
SlurmdLogFile={0}/%n.log
NodeName=n[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, hosts, folder):
        self.hosts, self.environment = hosts, {"SLURM_CONF": str(folder / "slurm.conf")}
        for name in ("state", "links/sbin", *ADDRESSES):
            (folder / name).mkdir(parents=True)
        (folder / "links/sbin/slurmstepd").symlink_to("slurmstepd-wlm")
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder))
        self("mount", "-t", "overlay", "overlay", "-o", f"ro,lowerdir={folder}/links:{PACKAGES}:/usr", "/usr")
        self("slurmctld-wlm", "-c")
        for node in ADDRESSES:
            hosts.run(node, "slurmd-wlm", "-c", "-N", node, environment=self.environment)
        wait_until(lambda: self("sinfo", "-h", "-t", "idle", "-o", "%D").strip() == "2")
        self.own_processes = len(hosts.processes())

    def __call__(self, *line):
        return self.hosts.run("n1", *line, environment=self.environment)

    def submit(self, *arguments):
        """With the limit on open files that login nodes often have."""
        line = shlex.join(map(str, [*COMMAND, "sbatch", *arguments]))
        return self("bash", "-c", f"ulimit -Sn 1024; {line}").split()[-1]

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self("scontrol", "show", "job", job))[1]

    def wait(self, job, state):
        wait_until(lambda: self.field(job, "JobState") in (state, "FAILED", "TIMEOUT"), 240, pause=0.5)
        assert self.field(job, "JobState") == state, Path(self.field(job, "StdOut")).read_text()
        wait_until(lambda: len(self.hosts.processes()) == self.own_processes, 20, pause=0.5)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not PACKAGES.exists():
        pytest.skip("needs `make .venv/.slurm`")
    with contextlib.closing(Hosts(folder := tmp_path_factory.mktemp("slurm"))) as hosts:
        yield Slurm(hosts, folder)


@needs_namespaces
def test_a_job_on_two_nodes_requeues_itself_at_its_time_limit_and_resumes(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, out = saved(gated_study(tmp_path, 3000), tmp_path), tmp_path / "the run"
    job = slurm.submit(source.name, "--out", out.name, "--no-report", "--", "--nodes", 2, "--time=30")
    wait_until(lambda: min(cases_on(node, tmp_path) for node in ADDRESSES) > 3, 240, pause=0.2)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=0:01:30")  # so that Slurm's own warning is due
    slurm.wait(job, "PENDING")
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=30")
    (tmp_path / "open").touch()
    slurm.wait(job, "COMPLETED")
    first, second = manifest(out)["runs"]
    assert (slurm.field(job, "Restarts"), first["state"], first["workers"]) == ("1", "interrupted", 2)
    assert 0 < first["cases"] == 3000 - second["cases"]
    assert "goes back to the queue" in (tmp_path / f"slurm-{job}.out").read_text()
    for node in ADDRESSES:  # the user's own home folder, and as many open files as are allowed
        assert set((tmp_path / f"on-{node}").read_text().splitlines()) == {f"{os.environ['HOME']} 1"}
    assert_same_rows(out, orbitsweep.run(source, tmp_path / "undisturbed", "inline", report=False).path)


@needs_namespaces
def test_a_job_on_one_node(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "open").touch()
    job = slurm.submit(saved(gated_study(tmp_path), tmp_path), "--set", "study.samples=7", "--no-report")
    slurm.wait(job, "COMPLETED")
    assert manifest(tmp_path / "runs" / "job-file")["statuses"] == {"ok": 7}


def test_the_printed_script_keeps_options_and_names_as_text(tmp_path):
    source = saved(example("mars-2028", name="a\n#SBATCH -N9; $(b)"), tmp_path)
    reply = call("sbatch", source, "--out", tmp_path / "$(c) d", "--print", "--", "-c", "8", "--comment=two words")
    directives = [line for line in reply.out.splitlines() if line.startswith("#SBATCH")]
    assert directives[0] == "#SBATCH --job-name=a-SBATCH--N9-b"
    assert directives[-3:] == ["#SBATCH --no-kill", "#SBATCH -c 8", "#SBATCH --comment='two words'"]
    assert shlex.split(reply.out.splitlines()[-1])[-3:] == [str(tmp_path / "$(c) d"), "--", str(source)]
    assert count_cpus("64(x3),32") == 224


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--", "--array=1-9"], "more --nodes"),
        (["--", "--signal=TERM@5"], "requeues itself"),
        (["--", "-t", "00:02:00"], "at least 5 minutes"),
        (["other.toml"], "Give one job"),
        (["--set", "study.depart.step=1"], "has no unit"),
        ([], "Slurm login node"),
    ],
)
def test_what_sbatch_refuses(tmp_path, monkeypatch, arguments, message):
    monkeypatch.setenv("PATH", "")
    reply = call("sbatch", "mars-2028", "--out", tmp_path / "run", *arguments)
    assert (reply.code, reply.err.count("\n"), message in reply.err) == (2, 1, True), reply.err


def test_a_folder_of_another_job_is_refused_before_the_queue(mars):
    assert "holds a different job" in call("sbatch", "mars-survey", "--out", mars.path, "--print").err
