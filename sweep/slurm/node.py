"""One node of a Slurm job's Ray cluster. As a program it joins the head at ADDRESS, until its standard input ends."""

import contextlib
import ctypes
import os
import resource
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from ..engines.connection import ONE_THREAD, USERS_HOME, new_home, private_environment

_SET_CHILD_SUBREAPER = 36  # from Linux's prctl.h
_REJOIN_SECONDS = 10.0
_RAY = (
    "from orbitsweep.sweep.engines.connection import without_unused_services as lean; "
    "from ray.scripts.scripts import main; lean()(main)()"
)
_ANY_FREE_PORTS = ("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0")


def prepare_process() -> None:
    """Lift the limit on open files, keep compiled code on the node, and adopt every orphan so that none is left."""
    with contextlib.suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    os.environ.setdefault("ORBITSWEEP_CACHE", os.path.join(tempfile.gettempdir(), f"orbitsweep-{os.getuid()}"))


def end_descendants() -> None:
    while family := psutil.Process().children(recursive=True):
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        if psutil.wait_procs(family, timeout=5.0)[1] == family:  # stuck in the kernel, and left to Slurm
            return


def address_towards(host: str) -> str:
    """This node's address on the network that leads to that host. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return probe.getsockname()[0]


class RayNode:
    def __init__(self, home: Path, process: subprocess.Popen[bytes]) -> None:
        self._home, self.process = home, process

    @property
    def is_up(self) -> bool:
        return (self._home / "ray_current_cluster").exists()

    @property
    def last_words(self) -> str:
        return " ".join((self._home / "output").read_text(errors="replace").split())[-600:]


@contextlib.contextmanager
def ray_node(own_address: str, *role: str) -> Iterator[RayNode]:
    """`ray start`, with the CPUs that Slurm gave this node. It never calls `ray stop`, which would end others' Ray."""
    home = new_home()
    environment = os.environ | private_environment(home) | ONE_THREAD | {USERS_HOME: os.path.expanduser("~")}
    options = [f"--node-ip-address={own_address}", f"--num-cpus={os.environ['SLURM_CPUS_ON_NODE']}", "--num-gpus=0"]
    options += [f"--temp-dir={home}", "--object-store-memory=500000000", *_ANY_FREE_PORTS]
    try:
        with open(home / "output", "wb") as output:
            line = [sys.executable, "-P", "-c", _RAY, "start", "--block", *role, *options]
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            process = subprocess.Popen[bytes](line, env=environment, start_new_session=True, **streams)
        yield RayNode(home, process)
    finally:
        end_descendants()
        shutil.rmtree(home, ignore_errors=True)


def _input_ends_within(seconds: float) -> bool:
    return bool(select.select([sys.stdin], [], [], seconds)[0])


def main(address: str) -> None:
    """A node that Ray has given up, after its link was down, joins again."""
    prepare_process()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    while True:
        with ray_node(address_towards(address.rpartition(":")[0]), f"--address={address}") as node:
            while node.process.poll() is None:
                if _input_ends_within(1.0):
                    return
            print(f"Ray ended on {socket.gethostname()}, and will start again: {node.last_words}", file=sys.stderr)
        if _input_ends_within(_REJOIN_SECONDS):
            return


if __name__ == "__main__":
    main(sys.argv[1])
