"""Submitted jobs on disk: root/jobs/<id>/ holds record.json, the files sent with it, and its run folder."""

import functools
import hashlib
import json
import re
import secrets
import shutil
import tempfile
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from ...core.errors import InputError
from ...jobs.examples import files_named_in, find_example
from ...jobs.isolation import host
from ...jobs.job import Job, make_job
from ...jobs.schema.files import Folder
from ...jobs.schema.sections import inside
from ...jobs.source import parse_source
from ...results.run import MANIFEST, SUMMARY
from ...results.store import Store, write_atomically

ACTIVE = ("queued", "running")


@dataclass(frozen=True)
class Submission:
    """A job's text or an example's name, and the files that it names."""

    text: str | None = None
    example: str | None = None
    name: str = "job"
    settings: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)

    def resolved(self) -> "Submission":
        """With an example's text, and the shipped files that it names."""
        if (self.text is None) == (self.example is None):
            raise InputError("needs either a job's text or an example's name. Give exactly one.", "job")
        if self.example is None:
            return self
        with inside("example"):
            text = find_example(self.example).read_text("utf-8")
        shipped = {path.name: path.read_bytes() for path in files_named_in(text)}
        return Submission(text, None, self.example.lower(), self.settings, shipped | self.files)

    @property
    def digest(self) -> str:
        files = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        return hashlib.sha256(json.dumps(asdict(self) | {"files": files}, sort_keys=True).encode()).hexdigest()


@dataclass
class Record:
    """A name that a user chose is only ever text in here: folders and files are named by ids and numbers."""

    id: str
    digest: str
    text: str
    name: str
    settings: list[str]
    files: list[str]
    submitted: float = field(default_factory=time.time)
    state: str = "queued"  # or running, done, failed, cancelled
    error: str = ""
    cases: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)  # those that are known before it runs


class Shelf:
    def __init__(self, root: Path, allow_code: bool) -> None:
        self._jobs, self._allow_code = root / "jobs", allow_code

    def records(self) -> list[Record]:
        """Oldest first. A folder without a record was never accepted."""
        found = [Record(**json.loads(path.read_text("utf-8"))) for path in self._jobs.glob("*/record.json")]
        return sorted(found, key=lambda record: record.submitted)

    def unpack(self, submission: Submission, key: str | None) -> tuple[Record, Job]:
        """Store a submission's files and check its job. It counts as accepted only once it is saved."""
        names = list(submission.files)
        record = Record(
            id_for(key), submission.digest, submission.text or "", submission.name, submission.settings, names
        )
        try:
            for number, content in enumerate(submission.files.values()):
                write_atomically(self._jobs / record.id / "input" / str(number), content)
            job = self.load(record)
        except BaseException:
            self.discard(record)
            raise
        finally:
            host.release()
        record.name, record.cases, record.seconds = job.name[:200], job.plan.cases, job.plan.seconds
        record.warnings = job.warnings
        return record, job

    def discard(self, unsaved: Record) -> None:
        shutil.rmtree(self._jobs / unsaved.id / "input", ignore_errors=True)
        if (self._jobs / unsaved.id).is_dir() and not any((self._jobs / unsaved.id).iterdir()):
            (self._jobs / unsaved.id).rmdir()

    def save(self, record: Record) -> None:
        write_atomically(self._jobs / record.id / "record.json", json.dumps(asdict(record)).encode())

    def load(self, record: Record) -> Job:
        return self._load(record, self._jobs / record.id / "input")

    def _load(self, record: Record, inputs: Path) -> Job:
        sent = {name: inputs / str(number) for number, name in enumerate(record.files)}
        sent = {f"./{name}": path for name, path in sent.items()} | sent
        source = parse_source(record.text, "", record.name, inputs).changed(record.settings)
        results = functools.partial(_results_of, self._jobs)
        return make_job(source, Folder(inputs, sent=sent, allow_code=self._allow_code, results=results))

    def check(self, submission: Submission) -> Job:
        """Read a submission's job, and keep nothing."""
        record = Record("", "", submission.text or "", submission.name, submission.settings, list(submission.files))
        with tempfile.TemporaryDirectory() as inputs:
            for number, content in enumerate(submission.files.values()):
                Path(inputs, str(number)).write_bytes(content)
            try:
                return self._load(record, Path(inputs))
            finally:
                host.release()

    def submission(self, record: Record) -> Submission:
        """The job as one text, with any settings applied, and its files."""
        inputs, text = self._jobs / record.id / "input", record.text
        if record.settings:
            text = tomli_w.dumps(parse_source(text, "", record.name, inputs).changed(record.settings).table)
        files = {name: (inputs / str(number)).read_bytes() for number, name in enumerate(record.files)}
        return Submission(text, None, record.name, [], files)

    def delete(self, record: Record) -> None:
        """Its record goes first, so that a crash leaves no job without its files."""
        (self._jobs / record.id / "record.json").unlink(missing_ok=True)
        shutil.rmtree(self._jobs / record.id, ignore_errors=True)

    def log_path(self, record: Record) -> Path:
        return self._jobs / record.id / "log.txt"

    def store(self, record: Record) -> Store:
        """It is labelled as `fetch` would name its copy, which is what its report's commands then refer to."""
        store = Store(self._jobs / record.id / "run")
        store.label = f"runs/{record.id}"
        return store

    def describe(self, record: Record) -> dict[str, Any]:
        manifest = self.store(record).read_json(MANIFEST) or {}
        own = {key: getattr(record, key) for key in ("id", "name", "state", "error", "submitted", "cases")}
        summary = (record.state == "done" and _outcome(self.store(record).root, record.submitted)) or {}
        return own | {
            "succeeded": summary.get("succeeded"),
            "has_answer": summary.get("has_answer"),
            "warnings": summary.get("warnings", record.warnings),
            "cases_done": manifest.get("cases_done", 0),
            "statuses": manifest.get("statuses", {}),
            "tables": manifest.get("tables", []),
        }


@functools.lru_cache(maxsize=10_000)
def _outcome(folder: str, submitted: float) -> dict[str, Any]:
    """Of a finished job. A survey with no feasible cell has succeeded, and still has no answer."""
    summary = Store(folder).read_json(SUMMARY) or {}
    found = bool(summary.get("succeeded")) and bool(summary.get("best", True) or summary.get("front"))
    return {"succeeded": summary.get("succeeded"), "has_answer": found, "warnings": summary.get("warnings", [])}


def _results_of(jobs: Path, job_id: str) -> Path:
    if not re.fullmatch("[0-9a-f]{16}", job_id) or not (jobs / job_id / "run" / SUMMARY).is_file():
        raise InputError(f'"{job_id}" is not the id of a finished job of this service. Copy it from that job\'s page.')
    return jobs / job_id / "run"


def id_for(key: str | None) -> str:
    return secrets.token_hex(8) if key is None else hashlib.sha256(key.encode()).hexdigest()[:16]
