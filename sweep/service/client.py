"""Using the service from Python."""

import base64
import functools
import io
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import httpx

from ...core.errors import InputError, RunError

if TYPE_CHECKING:
    import pandas as pd

    from ...jobs.source import JobSource
    from ...results.run import Run
    from ...results.store import Store


class Client:
    """A service at a URL. The token is by default that of the environment variable ORBITSWEEP_TOKEN."""

    def __init__(self, server: str, token: str | None = None) -> None:
        token = (token or os.environ.get("ORBITSWEEP_TOKEN", "")).strip()
        if not token or not token.isascii():
            raise InputError("needs a token. Set ORBITSWEEP_TOKEN, or give --token-file.", "--server")
        self.server = (server if "://" in server else f"http://{server}").rstrip("/")
        try:
            local = httpx.URL(self.server).host in ("localhost", "127.0.0.1", "::1")  # which no proxy can reach
        except httpx.InvalidURL as error:
            raise InputError(f"is not a URL ({error}). Write it as http://HOST:PORT.", "--server") from None
        self._http = httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=120, trust_env=not local)

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            reply = self._http.request(method, f"{self.server}/v1/{path}", **options)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise RunError(f"cannot reach {self.server}: {error}. Check that the service is running.") from None
        if reply.is_success:
            return reply
        detail = reply.json().get("detail") if "json" in reply.headers.get("content-type", "") else reply.reason_phrase
        raise (InputError if reply.status_code in (401, 404, 413, 422) else RunError)(f"{self.server}: {detail}")

    def _job(self, method: str, job_id: str, path: str = "", **options: Any) -> httpx.Response:
        return self._send(method, f"jobs/{quote(job_id, safe='')}{path}", **options)

    def submit(self, job: "JobSource", settings: Sequence[str] = (), key: str | None = None) -> dict[str, Any]:
        """Check a job here, and send it with the files that it names. Sent again with the same `key`, it runs once."""
        from ...jobs.job import make_job
        from ...jobs.schema.files import Folder
        from ...jobs.source import read_source

        source = read_source(job).changed(settings)
        with tempfile.TemporaryDirectory() as scratch:
            fetched = functools.cache(lambda job_id: Path(self.fetch(job_id, tempfile.mkdtemp(dir=scratch)).path))
            loaded = make_job(source, Folder(source.folder, results=fetched))
        files = {file.name: base64.b64encode(Path(file.path).read_bytes()).decode() for file in loaded.files}
        body = {"job": loaded.text, "name": loaded.name, "files": files}
        headers = {} if key is None else {"Idempotency-Key": quote(key)}
        return self._send("POST", "jobs", headers=headers, json=body).json()

    def jobs(self) -> list[dict[str, Any]]:
        return self._send("GET", "jobs").json()

    def status(self, job_id: str) -> dict[str, Any]:
        return self._job("GET", job_id).json()

    def cancel(self, job_id: str) -> dict[str, Any]:
        return self._job("POST", job_id, "/cancel").json()

    def resume(self, job_id: str) -> dict[str, Any]:
        return self._job("POST", job_id, "/resume").json()

    def delete(self, job_id: str) -> None:
        """Remove a job that is not queued or running, with its results."""
        self._job("DELETE", job_id)

    def summary(self, job_id: str) -> dict[str, Any]:
        return self._job("GET", job_id, "/summary").json()

    def wait(self, job_id: str) -> dict[str, Any]:
        """The summary, once the job is done. Raises RunError if it fails or is cancelled."""
        pause = 0.05
        while (status := self.status(job_id))["state"] in ("queued", "running"):
            time.sleep(pause := min(1.2 * pause, 2.0))
        if status["state"] != "done":
            raise RunError(f"job {job_id} {'failed: ' + status['error'] if status['error'] else 'was cancelled.'}")
        return self.summary(job_id)

    def table(
        self, job_id: str, name: str, columns: Sequence[str] | None = None, where: str | None = None
    ) -> "pd.DataFrame":
        import pandas as pd

        query = {"columns": list(columns or ())} | ({"where": where} if where else {})
        return pd.read_parquet(
            io.BytesIO(self._job("GET", job_id, f"/tables/{quote(name, safe='')}", params=query).content)
        )

    def fetch(self, job_id: str, out: str | os.PathLike[str] | None = None) -> "Run":
        """Copy the run folder to `out`, by default runs/<id>, which must be new or hold the same job."""
        from ...results.run import MANIFEST, Run
        from ...results.store import Store

        manifest = self._job("GET", job_id, f"/files/{MANIFEST}").json()
        store = Store(os.path.join("runs", job_id) if out is None else out)
        names = self._job("GET", job_id, "/files").json()
        stale = _stale_parts(store, manifest, set(names))
        store.write_json(MANIFEST, manifest | {"state": "interrupted"})  # until all of it is here
        for name in stale:
            store.remove(name)
        for name in names:
            if name != MANIFEST and not any(part[0] in "./" for part in PurePosixPath(name).parts):
                store.write(name, self._job("GET", job_id, f"/files/{quote(name)}").content)
        store.write_json(MANIFEST, manifest)
        return Run(store)


def _stale_parts(store: "Store", fetched: dict[str, Any], names: set[str]) -> list[str]:
    """The parts in the folder that the service's run no longer has. Raises InputError if it cannot take that run.

    Another run of the same job may have cut its cases at other places, so its parts would repeat the fetched rows.
    """
    from ...results.parts import part_name
    from ...results.run import read_manifest, stored_labels

    if not store.names():
        return []
    own = read_manifest(store)
    identity = ("job_hash", "inputs", "default_tables", "implied")  # an earlier release recorded only some
    if own is None or any(own[key] != fetched[key] for key in identity if key in own and key in fetched):
        raise InputError("holds something other than this job. Choose another --out.", file=store.label)
    stored = (part_name(table, label) for table in own["tables"] for label in stored_labels(store, table))
    stale = [name for name in stored if name not in names]
    here, there = ({each["started_utc"] for each in manifest["runs"]} for manifest in (own, fetched))
    is_earlier_copy = here <= there
    if not is_earlier_copy and (stale or own["cases_done"] > fetched["cases_done"]):
        raise InputError(
            "holds another run of this job, with parts of its own. Choose another --out.", file=store.label
        )
    return stale
