"""Submitted jobs on disk: root/jobs/<id>/ holds record.json, the files sent with it, and its run folder."""

import hashlib
import json
import secrets
import shutil
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...core.errors import InputError, suggest
from ...jobs.examples import FOLDER, example_files
from ...jobs.isolation import host
from ...jobs.job import Job, make_job
from ...jobs.schema.files import Folder
from ...jobs.source import parse_source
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
        examples = example_files()
        if self.example.lower() not in examples:
            raise InputError(f'"{self.example}" is not a shipped example. {suggest(self.example, examples)}', "example")
        text = examples[self.example.lower()].read_text("utf-8")
        shipped = {path.name: path.read_bytes() for path in FOLDER.iterdir() if f'"{path.name}' in text}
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
        return record, job

    def discard(self, unsaved: Record) -> None:
        shutil.rmtree(self._jobs / unsaved.id / "input", ignore_errors=True)
        if (self._jobs / unsaved.id).is_dir() and not any((self._jobs / unsaved.id).iterdir()):
            (self._jobs / unsaved.id).rmdir()

    def save(self, record: Record) -> None:
        write_atomically(self._jobs / record.id / "record.json", json.dumps(asdict(record)).encode())

    def load(self, record: Record) -> Job:
        inputs = self._jobs / record.id / "input"
        sent = {name: inputs / str(number) for number, name in enumerate(record.files)}
        source = parse_source(record.text, "", record.name, inputs).changed(record.settings)
        return make_job(source, Folder(inputs, sent=sent, allow_code=self._allow_code))

    def store(self, record: Record) -> Store:
        return Store(self._jobs / record.id / "run")

    def describe(self, record: Record) -> dict[str, Any]:
        manifest = self.store(record).read_json("manifest.json") or {}
        own = {key: getattr(record, key) for key in ("id", "name", "state", "error", "submitted", "cases")}
        return own | {
            "cases_done": manifest.get("cases_done", 0),
            "statuses": manifest.get("statuses", {}),
            "tables": manifest.get("tables", []),
        }


def id_for(key: str | None) -> str:
    return secrets.token_hex(8) if key is None else hashlib.sha256(key.encode()).hexdigest()[:16]
