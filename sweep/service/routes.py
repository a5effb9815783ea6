"""The HTTP interface."""

import base64
import io
import itertools
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq
from fastapi import APIRouter, Depends, FastAPI, Header, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, StreamingResponse
from fastapi.security import HTTPBearer
from pydantic import Base64Bytes, BaseModel, ConfigDict, Field

from ...core.errors import InputError, RunError
from ...jobs.examples import example_files
from ...results.export import as_csv, require_flat
from ...results.run import MANIFEST, REPORT, Run
from ...results.store import strict_json
from . import job_log
from .gate import Gate, page
from .queue import Queue, Refused
from .submissions import Submission

Short = Annotated[str, Field(max_length=1000)]


class SubmissionBody(BaseModel):
    """A job, as the text of a TOML or JSON file or as a shipped example's name."""

    model_config = ConfigDict(extra="forbid")
    job: str | None = Field(None, max_length=10_000_000)
    example: Short | None = None
    name: Short = Field("job", description="Used unless the job has a name of its own.")
    settings: list[Short] = Field([], max_length=100, description="PATH=VALUE, as for --set.")
    files: dict[Short, Base64Bytes] = Field(
        {}, max_length=100, description="By the names that the job uses, in base64."
    )

    def submission(self) -> Submission:
        return Submission(self.job, self.example, self.name, self.settings, self.files)


def _as_body(submission: Submission) -> dict[str, Any]:
    files = {name: base64.b64encode(content).decode() for name, content in submission.files.items()}
    return {"job": submission.text, "name": submission.name, "files": files}


def create_app(queue: Queue, token: str) -> Gate:
    app = FastAPI(
        title="orbitsweep", version=version("orbitsweep"), openapi_url="/v1/openapi.json", docs_url=None, redoc_url=None
    )
    app.include_router(_job_routes(queue))
    app.include_router(_result_routes(queue))
    app.get("/", include_in_schema=False)(lambda: page())
    for kind in (InputError, RunError, Refused, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    return Gate(app, token)


def _explain(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        return JSONResponse({"detail": f"{'.'.join(map(str, fault['loc']))[:200]}: {fault['msg']}."}, 422)
    status = error.status if isinstance(error, Refused) else 422 if isinstance(error, InputError) else 409
    return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, status)


def _job_routes(queue: Queue) -> APIRouter:
    router, describe = APIRouter(prefix="/v1", dependencies=[Depends(HTTPBearer())]), queue.describe

    @router.get("/examples")
    def examples() -> list[str]:
        return list(example_files())

    @router.get("/examples/{name}")
    def example(name: str) -> dict[str, Any]:
        """As the body of a submission."""
        return _as_body(Submission(example=name).resolved())

    @router.post("/check")
    def check(body: SubmissionBody) -> dict[str, Any]:
        """Say whether a job would be accepted, and queue nothing. A bad job is an answer here, and no error."""
        try:
            job = queue.shelf.check(body.submission().resolved())
            queue.require_few_enough(job.plan.cases)
        except InputError as error:
            return {"valid": False, "error": str(error), "field": error.field.encode(errors="replace").decode()}
        about = {"valid": True, "name": job.name, "model": job.model.kind, "study": job.study.kind}
        return about | {"cases": job.plan.cases, "warnings": job.warnings}

    @router.post("/jobs", status_code=201)
    def submit(
        body: SubmissionBody, response: Response, idempotency_key: Annotated[Short | None, Header()] = None
    ) -> dict[str, Any]:
        """Queue a job. The same submission with the same Idempotency-Key gives the first one's job, with 200."""
        record, is_new = queue.submit(body.submission(), idempotency_key)
        response.status_code = 201 if is_new else 200
        return describe(record)

    @router.get("/jobs")
    def list_jobs(limit: Annotated[int, Query(ge=1, le=10_000)] = 200) -> list[dict[str, Any]]:
        """The newest first."""
        return [describe(record) for record in queue.records()[::-1][:limit]]

    @router.get("/jobs/{job_id}")
    def status(job_id: str) -> dict[str, Any]:
        return describe(queue.find(job_id))

    @router.delete("/jobs/{job_id}", status_code=204)
    def delete(job_id: str) -> None:
        """Remove a job that is not queued or running, with its files and results."""
        queue.delete(queue.find(job_id))

    @router.get("/jobs/{job_id}/submission")
    def submission(job_id: str) -> dict[str, Any]:
        """The job and its files, as the body of a new submission."""
        return _as_body(queue.shelf.submission(queue.find(job_id)))

    @router.get("/jobs/{job_id}/log", response_class=PlainTextResponse)
    def log(job_id: str) -> str:
        return job_log.read_end(queue.shelf.log_path(queue.find(job_id)))

    @router.post("/jobs/{job_id}/cancel")
    def cancel(job_id: str) -> dict[str, Any]:
        """Stop a job, and keep what it has stored."""
        queue.cancel(queue.find(job_id))
        return status(job_id)

    @router.post("/jobs/{job_id}/resume")
    def resume(job_id: str) -> dict[str, Any]:
        """Queue a cancelled or failed job again."""
        queue.resume(queue.find(job_id))
        return status(job_id)

    return router


def _result_routes(queue: Queue) -> APIRouter:
    router = APIRouter(prefix="/v1/jobs/{job_id}", dependencies=[Depends(HTTPBearer())])

    def run_of(job_id: str, needed: str = MANIFEST) -> Run:
        record = queue.find(job_id)
        if needed not in (store := queue.shelf.store(record)).names():
            raise Refused(409, f"the job is {record.state}, and has no {needed} yet.")
        store.label = f"job {record.id}"
        return Run(store)

    @router.get("/summary")
    def summary(job_id: str) -> dict[str, Any]:
        return run_of(job_id).summary

    @router.get("/report", response_class=HTMLResponse)
    def report(job_id: str) -> Response:
        text = run_of(job_id, REPORT).store.read(REPORT).to_pybytes()
        return HTMLResponse(text, headers={"Content-Security-Policy": "sandbox allow-scripts"})

    @router.get("/tables/{table}")
    def table(
        job_id: str,
        table: str,
        where: Short | None = None,
        columns: Annotated[list[str] | None, Query()] = None,
        format: Literal["parquet", "csv", "json"] = "parquet",
        sort: str | None = None,
        top: Annotated[int, Query(ge=1, le=100_000)] = 1000,
    ) -> Response:
        """The rows stored so far: all of them streamed as Parquet or CSV, or the `top` ones by `sort` as JSON."""
        run = run_of(job_id)
        batches = run.batches(table, columns, where)
        first = next(batches)
        if format == "json":
            return JSONResponse(strict_json(run.top(table, top, sort, where, columns).to_pylist()))
        if format == "csv":
            require_flat(first.schema)
            return StreamingResponse(as_csv(itertools.chain([first], batches)), media_type="text/csv")
        return StreamingResponse(_as_parquet(first, batches), media_type="application/vnd.apache.parquet")

    @router.get("/files")
    def files(job_id: str) -> list[str]:
        """The names in the run folder."""
        root = Path(run_of(job_id).store.root)
        names = (path.relative_to(root).as_posix() for path in root.rglob("[!.]*") if path.is_file())
        return sorted(name for name in names if "/." not in f"/{name}")

    @router.get("/files/{name:path}")
    def file(job_id: str, name: str) -> Response:
        path = Path(run_of(job_id).store.root)
        for part in name.split("/"):  # each step must be a name that the folder itself lists
            if part.startswith(".") or not path.is_dir() or part not in {each.name for each in path.iterdir()}:
                raise Refused(404, "the run folder has no such file.")
            path /= part
        if not path.is_file():
            raise Refused(404, "the run folder has no such file.")
        return FileResponse(path, media_type="application/octet-stream")

    return router


class _Drain(io.RawIOBase):
    """A file that hands on what is written to it."""

    def __init__(self) -> None:
        self.chunks: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.chunks.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        taken, self.chunks = b"".join(self.chunks), []
        return taken


def _as_parquet(first: pa.Table, rest: Iterator[pa.Table]) -> Iterator[bytes]:
    drain = _Drain()
    with pq.ParquetWriter(drain, first.schema) as writer:
        for batch in itertools.chain([first], rest):
            writer.write_table(batch)
            yield drain.take()
    yield drain.take()
