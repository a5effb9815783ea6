"""The batch script's one command: OUT, then the arguments of `orbitsweep run`.

It starts Ray on the allocation's nodes and runs the driver. At the time limit it stops both and requeues the job.
"""

import contextlib
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator

from ...core.errors import InputError, RunError
from ...results.run import read_manifest
from ...results.store import Store
from ..checkpoints import PROGRESS
from . import UNDER_SBATCH, node

_HEAD_SECONDS = 300.0  # Python starts slowly from a busy shared file system
_STOP_SECONDS = 20.0
_INTERRUPTED = 130


class _Signals:
    """SIGUSR1 warns of the time limit. SIGTERM comes from scancel, or from a preemption that Slurm itself requeues."""

    def __init__(self) -> None:
        self.received: set[int] = set()
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, _: self.received.add(number))


def _scontrol(*arguments: str) -> str:
    reply = subprocess.run(["scontrol", *arguments], capture_output=True, text=True, check=False)
    if reply.returncode:
        raise RunError(f"`scontrol {' '.join(arguments)}` failed: {' '.join(reply.stderr.split())}")
    return reply.stdout


def count_cpus(per_node: str) -> int:
    """Of a list such as 64(x3),32."""
    return sum(int(cpus) * int(nodes or 1) for cpus, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", per_node))


@contextlib.contextmanager
def _cluster(signals: _Signals) -> Iterator[list[str]]:
    """Gives the driver's options. On one node, it starts its own Ray if it needs one."""
    workers = [f"--workers={count_cpus(os.environ['SLURM_JOB_CPUS_PER_NODE'])}"]
    here = os.environ["SLURMD_NODENAME"]
    others = [name for name in _scontrol("show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split() if name != here]
    if not others:
        yield workers
        return
    neighbour = re.search(r"NodeAddr=(\S+)", _scontrol("show", "node", others[0]))
    own_address = node.address_towards(neighbour[1] if neighbour else others[0])
    with socket.create_server((own_address, 0)) as unused:
        port = unused.getsockname()[1]
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    with node.ray_node(own_address, "--head", f"--port={port}", "--include-dashboard=false") as head:
        give_up = time.monotonic() + _HEAD_SECONDS
        while not (head.is_up or signals.received):
            if head.process.poll() is not None or time.monotonic() > give_up:
                raise RunError(f"Ray did not start on {here}: {head.last_words}")
            time.sleep(0.1)
        with _joining(others, here, f"{own_address}:{port}"):
            yield [*workers, f"--address={own_address}:{port}"]


@contextlib.contextmanager
def _joining(nodes: list[str], head: str, address: str) -> Iterator[None]:
    """The driver does not wait for them, since they get work as they join."""
    step = [f"--nodes={len(nodes)}", f"--ntasks={len(nodes)}", "--ntasks-per-node=1", f"--exclude={head}", "--whole"]
    step += ["--cpu-bind=none", "--kill-on-bad-exit=0", "--wait=0", "--no-kill", "--export=ALL", "--input=all"]
    srun = subprocess.Popen(["srun", *step, sys.executable, "-P", "-m", node.__name__, address], stdin=subprocess.PIPE)
    try:
        yield
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired):
            srun.communicate(timeout=_STOP_SECONDS)


def _drive(arguments: list[str], signals: _Signals) -> int:
    if signals.received:
        return _INTERRUPTED
    driver = subprocess.Popen([sys.executable, "-P", "-m", "orbitsweep.sweep.cli", "run", *arguments])
    while driver.poll() is None and not signals.received:
        time.sleep(0.1)
    driver.terminate()
    try:
        code = driver.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        driver.kill()
        code = driver.wait()
    return code if code >= 0 else _INTERRUPTED if signals.received else 128 - code


def _progress(store: Store) -> tuple[int, dict[str, int]]:
    """It differs once anything more has been stored: a shard, or a long shard's checkpoint."""
    kept = (name for name in store.names(PROGRESS) if name.isdecimal())
    checkpoints = {name: hash(store.read(f"{PROGRESS}/{name}").to_pybytes()) for name in kept}
    return (read_manifest(store) or {}).get("shards_done", 0), checkpoints


def run(out: str, arguments: list[str]) -> int:
    signals = _Signals()
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("This script is for Slurm. Submit it with sbatch.")
    node.prepare_process()
    os.environ.pop("RAY_ADDRESS", None)
    os.environ[UNDER_SBATCH] = "1"
    store, job = Store(out), os.environ["SLURM_JOB_ID"]
    before = _progress(store)
    try:
        with _cluster(signals) as options:
            code = _drive([f"--out={out}", *options, *arguments], signals)
    finally:
        node.end_descendants()
    if code != _INTERRUPTED:
        return code
    if signals.received != {signal.SIGUSR1}:
        print("Unless Slurm requeues the job, the same `orbitsweep sbatch` command resumes it.", file=sys.stderr)
        return code
    if _progress(store) == before:
        raise RunError("The time limit came before anything more was stored. Submit the job with a longer --time.")
    print(f"The time limit is near, so job {job} goes back to the queue, and will resume.", file=sys.stderr, flush=True)
    _scontrol("requeue", job)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(run(sys.argv[1], sys.argv[2:]))
    except (InputError, RunError, OSError) as error:
        sys.exit(str(error))
