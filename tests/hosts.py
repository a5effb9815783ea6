"""Two hosts on one machine, joined by one cable, with no route out. They need root on Linux.

Each is a network and host-name namespace. Both lie in one process namespace, so all that they start ends with them.
"""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest
from support import finish, start, wait_until

ADDRESSES = {"n1": "10.77.0.1", "n2": "10.77.0.2"}


def _can_unshare():
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    return (
        tools and subprocess.run(["unshare", "--net", "--pid", "--fork", "true"], capture_output=True).returncode == 0
    )


needs_namespaces = pytest.mark.skipif(not _can_unshare(), reason="needs root, util-linux and iproute2")

_SETUP = """
set -e
echo "127.0.0.1 localhost
10.77.0.1 n1
10.77.0.2 n2" > $0/hosts
mount --bind $0/hosts /etc/hosts
hostname n1
unshare --net --uts sh -c 'hostname n2; exec sleep 7200' &
until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.05; done
ip link add cable type veth peer name cable netns $!
up='ip link set lo up; ip addr add $0/24 dev cable; ip link set cable up'
sh -ec "$up" 10.77.0.1
nsenter --target $! --net sh -ec "$up" 10.77.0.2
echo ready
wait
"""


class Hosts:
    def __init__(self, folder):
        line = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._keeper = psutil.Popen([*line, "bash", "-c", _SETUP, folder], stdout=subprocess.PIPE, text=True)
        assert self._keeper.stdout.readline() == "ready\n"
        (first,) = self._keeper.children()
        self._anchors = {"n1": first, "n2": wait_until(first.children)[0]}

    def start(self, host, *line, environment=None):
        enter = ["nsenter", f"--target={self._anchors[host].pid}", "--net", "--uts", "--mount", "--pid"]
        return start(*line, command=[*enter, f"--wd={os.getcwd()}"], environment=environment)

    def run(self, host, *line, environment=None):
        reply = finish(self.start(host, *line, environment=environment))
        assert reply.code == 0, reply
        return reply.out

    def processes(self):
        """The command lines of all that runs on either."""
        own, found = os.readlink(f"/proc/{self._anchors['n1'].pid}/ns/pid"), []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                if os.readlink(f"/proc/{process.pid}/ns/pid") == own and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(" ".join(process.cmdline()))
        return found

    def close(self):
        self._anchors["n1"].kill()
        self._keeper.communicate()


def gated_study(folder, samples=400):
    """A Monte Carlo whose cases note their host, and are slow for as long as the folder has no file called open."""
    model = {"kind": "python", "function": f"{Path(__file__).parent}/data/troubles.py:gated", "outputs": ["y"]}
    vary = {"inputs.x": {"distribution": "uniform", "min": 0, "max": 1}}
    model["inputs"] = {"x": 0.5, "folder": str(folder)}
    return {"model": model, "study": {"kind": "monte-carlo", "samples": samples, "vary": vary}}


def cases_on(host, folder):
    return len(path.read_text().splitlines()) if (path := Path(folder, f"on-{host}")).exists() else 0
