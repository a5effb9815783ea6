"""The service's latency."""

import contextlib
import tempfile
import time
from pathlib import Path

from harness import benchmark, row
from support import finish, start

import orbitsweep


@benchmark
def service():
    with tempfile.TemporaryDirectory() as root:
        process = start("serve", "--root", root, "--port", 0)
        try:
            client = orbitsweep.Client(process.stdout.readline().split()[-1], Path(root, "token").read_text())
            client.wait(client.submit("mars-2028")["id"])
            started, summary = time.perf_counter(), None
            job_id = client.submit("mars-2028")["id"]
            while summary is None and time.perf_counter() - started < 60:
                with contextlib.suppress(orbitsweep.RunError):
                    summary = client.summary(job_id)
            row("`mars-2028` on a warm service, from submission to summary", f"{time.perf_counter() - started:.2f} s")
        finally:
            process.terminate()
            finish(process)
