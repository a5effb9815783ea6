"""Running a job into its folder, from the start or from where it stopped."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Sequence

from ..core.errors import RunError
from ..jobs.details import Detail
from ..jobs.job import Job, load_job
from ..jobs.source import JobSource
from ..results import parts
from ..results.lock import FolderLock
from ..results.run import JOB, SUMMARY, Run, stored_shards
from ..results.store import StorageError, Store
from ..results.text import as_sentence, counted
from .dispatch import WORTH_RAY_SECONDS, Oversight, Placement, receipts
from .ledger import Ledger
from .progress import Progress
from .resume import find_stored, remove_drafts
from .scheduler import MOST_ATTEMPTS, Scheduler

log = logging.getLogger("orbitsweep")


def run(
    job: JobSource,
    out: str | os.PathLike[str] | None = None,
    engine: str = "auto",
    workers: int | None = None,
    address: str | None = None,
    *,
    settings: Sequence[str] = (),
    report: bool = True,
    progress: bool = False,
    shard_timeout: float | None = None,
) -> Run:
    """Run a job (a path, an example's name or a dict) into `out`, by default runs/<name>, and open the result.

    A folder that holds part of the same job is resumed. `settings` are PATH=VALUE, as for --set.
    Raises InputError for a bad job, and RunError if work is left undone.
    """
    placement = Placement(engine.lower(), workers, address, shard_timeout)
    loaded = load_job(job, settings)
    store = Store(os.path.join("runs", loaded.folder_name) if out is None else out)
    if loaded.plan.seconds > WORTH_RAY_SECONDS:  # in time to stop a long job
        for warning in loaded.warnings:
            log.warning("Warning: %s", warning)
    done = run_job(loaded, store, placement, report, progress)
    for warning in done.summary["warnings"]:
        log.getChild("answer").warning("Warning: %s", warning)
    return done


def run_job(
    job: Job,
    store: Store,
    placement: Placement,
    report: bool = True,
    progress: bool = False,
    oversight: Oversight | None = None,
) -> Run:
    """Raises KeyboardInterrupt if the oversight cancels it."""
    with FolderLock(store) as lock:
        try:
            _complete(job, store, lock, placement, progress, oversight or Oversight())
            if report:
                from ..results.report.page import write_report

                write_report(Run(store))
        except StorageError as error:
            fix = "Free some space or mend the folder, then run the same command to resume."
            raise RunError(f"{store.label}: {error}. The parts stored so far are safe. {fix}") from None
    return Run(store)


def _complete(
    job: Job, store: Store, lock: FolderLock, placement: Placement, show_progress: bool, oversight: Oversight
) -> None:
    stored = find_stored(job, store)
    remove_drafts(job, store)
    if stored.done:
        log.info("Resuming: %s of %s are stored.", f"{len(stored.done):,}", counted(job.plan.shards, "shard"))
    ledger = Ledger(job, store, stored, Scheduler(job.plan, stored.done, placement.shard_timeout))
    ledger.save()
    store.write(JOB, job.text.encode())
    lock.on_beat = ledger.save
    try:
        _run_shards(ledger, lock, placement, show_progress, oversight)
        _finish(ledger)
        ledger.state = "done"
    except BaseException as error:
        ledger.state = "failed" if isinstance(error, Exception) else "interrupted"
        lock.on_beat = lambda: None
        with contextlib.suppress(RunError):
            lock.check()
            ledger.save()
        raise
    ledger.save()
    lock.on_beat = lambda: None


def _run_shards(
    ledger: Ledger, lock: FolderLock, placement: Placement, show_progress: bool, oversight: Oversight
) -> None:
    with contextlib.ExitStack() as stack:
        progress = None
        if show_progress:
            progress = stack.enter_context(contextlib.closing(Progress(ledger.job.plan.cases, ledger.cases_done)))
        for receipt in stack.enter_context(contextlib.closing(receipts(placement, ledger, lock.token, oversight))):
            lock.check()
            if receipt is not None:
                if receipt.fatal:
                    raise StorageError(receipt.error)
                ledger.record(receipt)
            if oversight.cancelled.is_set():
                raise KeyboardInterrupt
            if progress is not None:
                progress.update(ledger.cases_done)
    if failed := ledger.scheduler.failed:
        first = {cause: shard for shard, cause in sorted(failed.items(), reverse=True)}
        causes = Counter(failed.values()).most_common(5)
        lines = [f"  shard {first[cause]}{f' and {n - 1} more' * (n > 1)}: {cause}" for cause, n in causes]
        waiting = f" {counted(ledger.scheduler.left, 'shard')} wait on them." * (ledger.scheduler.left > 0)
        headline = f"{counted(len(failed), 'shard')} failed {MOST_ATTEMPTS} times.{waiting} The rest are stored"
        raise RunError("\n".join([f"{headline}, and the same command tries only what is left.", *lines]))


def _finish(ledger: Ledger) -> None:
    job, store = ledger.job, ledger.store
    statuses = Counter(dict(sorted((+ledger.statuses).items())))
    finding = job.plan.finish(Run(store), statuses)
    details = {name: each if isinstance(each, Detail) else Detail([each]) for name, each in finding.tables.items()}
    for name, detail in details.items():
        _write_table(store, name, detail, job.hash)
    ledger.tables = [*job.plan.tables, *finding.tables]
    about = {"name": job.name, "model": job.model.kind, "study": job.study.kind, "succeeded": finding.succeeded}
    counts = {"answer": finding.answer, "cases": job.plan.cases, "statuses": statuses}
    counts["warnings"] = [*job.warnings, *sorted(ledger.warnings), *_doubts(ledger), *finding.warnings]
    described = {
        "outputs": {output.column: output.described() for output in job.plan.outputs},
        "drawings": {name: detail.drawing() for name, detail in details.items() if detail.drawn_as},
    }
    store.write_json(SUMMARY, about | counts | finding.summary | described)


def _write_table(store: Store, name: str, detail: Detail, job_hash: str) -> None:
    """In place of any that an earlier finish wrote, which may have had more parts."""
    stale = set(stored_shards(store, name))
    for number, table in enumerate(detail.parts):
        store.write(parts.part_name(name, number), parts.encode(table, {"job": job_hash}))
        stale.discard(number)
    for number in stale:
        store.remove(parts.part_name(name, number))


def _doubts(ledger: Ledger) -> list[str]:
    total = sum(ledger.statuses.values())
    return [
        as_sentence(text if total == 1 else f"in {count:,} of {total:,} cases, {text}")
        for text, count in sorted(ledger.doubts.items())
    ]
