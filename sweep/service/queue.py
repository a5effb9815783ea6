"""Which submitted jobs run now.

Small jobs run in the service's own process, which is warm. Large ones share Ray's CPUs evenly. The two kinds wait in
separate lines, so a small job never waits for a large one.
"""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any

from ...core import interrupts
from ...core.errors import InputError, RunError
from ...jobs.isolation import host
from ...jobs.schema.files import EARLIER_JOB
from ...results.text import counted
from ..dispatch import WORTH_RAY_SECONDS, Oversight, Placement
from ..runner import run_job
from ..worker import describe_failure
from . import job_log
from .submissions import ACTIVE, Record, Shelf, Submission, id_for

log = logging.getLogger("orbitsweep")

_MOST_SMALL = 2  # jobs that run at once
_STOP_SECONDS = 20  # that a cancelled job is given to stop


class Refused(Exception):
    """A request that cannot be met as things stand, with its HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Queue:
    def __init__(self, shelf: Shelf, most_large: int, most_queued: int, most_cases: int) -> None:
        self.shelf, self._most_large, self._most_queued, self._most_cases = shelf, most_large, most_queued, most_cases
        self._records = {record.id: record for record in shelf.records()}
        self._running: dict[str, _Running] = {}
        self._arriving: set[str] = set()
        self._changed = threading.Condition()
        self._closing = False

    def start(self) -> None:
        """Take up whatever was waiting or running when the service last ended."""
        with self._changed:
            for record in self._records.values():
                record.state = "queued" if record.state == "running" else record.state
            self._advance()

    def close(self) -> None:
        """Stop the running jobs, and leave them to be resumed by the next start."""
        with self._changed:
            self._closing = True
            for running in self._running.values():
                running.cancelled.set()
            self._changed.wait_for(lambda: not self._running, timeout=_STOP_SECONDS)

    def records(self) -> list[Record]:
        with self._changed:
            return list(self._records.values())

    def find(self, job_id: str) -> Record:
        if job_id not in self._records:
            raise Refused(404, "there is no job with that id.")
        return self._records[job_id]

    def submit(self, submission: Submission, key: str | None) -> tuple[Record, bool]:
        """The job's record, and whether it is new."""
        submission, job_id = submission.resolved(), id_for(key)
        with self._changed:
            self._changed.wait_for(lambda: job_id not in self._arriving)
            if known := self._records.get(job_id):
                if known.digest != submission.digest:
                    raise Refused(409, "that idempotency key was used for a different submission. Choose another.")
                return known, False
            self._require_room()
            self._arriving.add(job_id)
        try:
            record, job = self.shelf.unpack(submission, key)
            try:
                self.require_few_enough(job.plan.cases)
            except InputError:
                self.shelf.discard(record)
                raise
            self.shelf.save(record)
            job_log.add_line(self.shelf.log_path(record), f"Accepted, with {counted(record.cases, 'case')}.")
            with self._changed:
                self._records[record.id] = record
                self._advance()
            return record, True
        finally:
            with self._changed:
                self._arriving.discard(job_id)
                self._changed.notify_all()

    def require_few_enough(self, cases: int) -> None:
        if cases > self._most_cases:
            raise InputError(f"has {cases:,} cases, and this service's limit is {self._most_cases:,}.", "study")

    def describe(self, record: Record) -> dict[str, Any]:
        about, running = self.shelf.describe(record), self._running.get(record.id)
        if running is None or record.state != "running" or not running.pace.done:
            return about | {"seconds_left": None}
        return about | {"cases_done": running.pace.done, "seconds_left": running.pace.seconds_left}

    def delete(self, record: Record) -> None:
        with self._changed:
            self._changed.wait_for(
                lambda: record.state in ACTIVE or record.id not in self._running, timeout=_STOP_SECONDS
            )
            if record.state in ACTIVE or record.id in self._running:
                raise Refused(409, "the job is still queued or running. Cancel it first.")
            for other in self._records.values():
                if other.state != "done" and EARLIER_JOB + record.id in " ".join([other.text, *other.settings]):
                    raise Refused(409, f"job {other.id} is not finished, and reads its results. Delete that one first.")
            if self._records.pop(record.id, None):
                self._arriving.add(record.id)  # so that its idempotency key waits until its folder is gone
        try:
            self.shelf.delete(record)
        finally:
            with self._changed:
                self._arriving.discard(record.id)
                self._changed.notify_all()

    def _require_room(self) -> None:
        if sum(record.state in ACTIVE for record in self._records.values()) + len(self._arriving) >= self._most_queued:
            raise Refused(429, f"the queue is at its limit of {self._most_queued:,} jobs. Try again later.")

    def cancel(self, record: Record) -> None:
        with self._changed:
            if record.state in ACTIVE:
                self._set(record, "cancelled")
            if running := self._running.get(record.id):
                running.cancelled.set()

    def resume(self, record: Record) -> None:
        with self._changed:
            if record.state in ("cancelled", "failed"):
                self._require_room()
                self._set(record, "queued")
                self._advance()

    def _set(self, record: Record, state: str, error: str = "") -> None:
        record.state, record.error = state, error
        job_log.add_line(self.shelf.log_path(record), f"{state.capitalize()}{f': {error}' if error else '.'}")
        try:
            self.shelf.save(record)
        except OSError as cause:  # the next start then takes it from its earlier state
            log.warning("Cannot record that job %s is %s: %s", record.id, state, cause)

    def _advance(self) -> None:
        for record in self._records.values():
            if record.state != "queued" or record.id in self._running or self._closing:
                continue
            large = record.seconds > WORTH_RAY_SECONDS
            if sum(running.large == large for running in self._running.values()) < (
                self._most_large if large else _MOST_SMALL
            ):
                self._running[record.id] = running = _Running(self, large)
                self._set(record, "running")
                threading.Thread(target=self._run, args=(record, running), daemon=True).start()

    def _run(self, record: Record, running: "_Running") -> None:
        state, error = "done", ""
        try:
            with job_log.recording(self.shelf.log_path(record)):
                with interrupts.stopping_when(running.cancelled.is_set):  # checking a job may call its code
                    job = self.shelf.load(record)
                run_job(job, self.shelf.store(record), Placement("ray" if running.large else "auto"), oversight=running)
        except KeyboardInterrupt:
            state = ""
        except BaseException as cause:
            state, error = "failed", str(cause) if isinstance(cause, InputError | RunError) else describe_failure(cause)
        host.release()
        with self._changed:
            if state and record.state == "running":
                self._set(record, state, error)
            del self._running[record.id]
            self._advance()
            self._changed.notify_all()

    def promote(self, running: "_Running") -> None:
        """A job that proved large leaves the small jobs' line."""
        with self._changed:
            running.large = True
            self._advance()

    def sharers(self) -> int:
        return max(1, sum(running.on_ray for running in list(self._running.values())))


class _Running(Oversight):
    def __init__(self, queue: Queue, large: bool) -> None:
        super().__init__()
        self._queue, self.large, self.on_ray = queue, large, False

    @contextlib.contextmanager
    def using_ray(self) -> Iterator[None]:
        self.on_ray = True
        self._queue.promote(self)
        try:
            yield
        finally:
            self.on_ray = False

    def sharers(self) -> int:
        return self._queue.sharers()
