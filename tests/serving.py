"""A service in a process of its own, on loopback."""

import httpx
import psutil
import tomli_w
from support import COMMAND, assert_all_ended, count_parts, finish, start

import orbitsweep


class Service:
    def __init__(self, root, *options, command=COMMAND):
        self.root, self.process = root, start("serve", "--root", root, "--port", 0, *options, command=command)
        line = self.process.stdout.readline()
        assert line.startswith("Serving on http://127.0.0.1:"), finish(self.process).err
        self.url, self.token = line.split()[-1], (root / "token").read_text().strip()
        self.client = orbitsweep.Client(self.url, self.token)
        self.http = httpx.Client(
            base_url=self.url, headers={"Authorization": f"Bearer {self.token}"}, trust_env=False, timeout=60
        )

    def send(self, job, key=None, **body):
        return self.http.post(
            "/v1/jobs", json={"job": tomli_w.dumps(job), **body}, headers={"Idempotency-Key": key} if key else {}
        )

    def parts(self, job_id):
        return count_parts(self.root / "jobs" / job_id / "run")

    def end(self, kill=False):
        family = psutil.Process(self.process.pid).children(recursive=True)
        self.process.kill() if kill else self.process.terminate()
        finish(self.process)
        assert_all_ended(family)
