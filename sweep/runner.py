"""Running a job into its folder, from the start or from where it stopped."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from ..core import interrupts
from ..core.errors import InputError, RunError
from ..jobs.agenda import Shard
from ..jobs.details import Detail
from ..jobs.isolation import host
from ..jobs.job import Job, load_job
from ..jobs.source import JobSource, is_run_folder
from ..results import parts
from ..results.lock import FolderLock
from ..results.outages import StorageError, storage_error
from ..results.run import JOB, SUMMARY, Run, read_manifest, stored_labels
from ..results.store import Store
from ..results.text import as_sentence, counted
from .checkpoints import PROGRESS
from .dispatch import WORTH_RAY_SECONDS, Crew, Oversight, Placement
from .failed_cases import FAILED
from .ledger import Ledger
from .overwrite import clear_run, remove_report
from .progress import Pace, Progress, in_notebook
from .resume import Stored, find_stored, remove_useless
from .same_job import as_begun, changed_inputs
from .scheduler import IF_THE_CASES_FAULT, Scheduler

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
    progress: bool | None = None,
    shard_timeout: float | None = None,
    retry_failed: bool = False,
    store_faults: bool = False,
    overwrite: bool = False,
) -> Run:
    """Run a job (a file, a run folder, an example's name or a dict) into `out`, and open the result.

    `out` is by default runs/<name>. A folder that holds part of the same job is resumed, and with `retry_failed` its
    failed rows are run again. With `overwrite`, any run in it is replaced.
    `settings` are PATH=VALUE, as for --set. By default `progress` is shown only in a notebook.
    Raises InputError for a bad job, and RunError if work is left undone.
    """
    placement = Placement(engine.lower(), workers, address, shard_timeout, store_faults)
    loaded = load_job(job, settings)
    if is_run_folder(job):
        loaded.warnings.extend(changed_inputs(loaded, Store(str(job))))
    store = Store(default_out(job, loaded) if out is None else out)
    progress = in_notebook() if progress is None else progress
    if loaded.plan.seconds > WORTH_RAY_SECONDS:  # in time to stop a long job
        for warning in loaded.warnings:
            log.warning("Warning: %s", warning)
    done = run_job(loaded, store, placement, report, progress, retry_failed=retry_failed, overwrite=overwrite)
    for warning in done.summary["warnings"]:
        log.getChild("answer").warning("Warning: %s", warning)
    return done


def default_out(source: JobSource, job: Job) -> str:
    return str(source) if is_run_folder(source) else os.path.join("runs", job.folder_name)


def run_job(
    job: Job,
    store: Store,
    placement: Placement,
    report: bool = True,
    progress: bool = False,
    oversight: Oversight | None = None,
    retry_failed: bool = False,
    overwrite: bool = False,
) -> Run:
    """Raises KeyboardInterrupt if the oversight cancels it."""
    oversight = oversight or Oversight()
    if retry_failed and overwrite:
        raise InputError("keeps the stored rows, and --overwrite removes them. Give one of the two.", "--retry-failed")
    if retry_failed and not job.plan.can_retry:
        problem = (
            f"is for studies with a row a case, and {job.study.kind} is not one. To run it anew, give another --out."
        )
        raise InputError(problem, "--retry-failed")
    try:
        job = as_begun(job, None if overwrite else read_manifest(store))
        with (
            interrupts.stopping_when(oversight.cancelled.is_set),
            threadpool_limits(1),  # as on a worker: BLAS rounds otherwise on more threads
            FolderLock(store) as lock,
            contextlib.closing(Crew(job, store, placement, lock.token, oversight)) as crew,
        ):
            if is_replacing := overwrite and read_manifest(store) is not None:
                job.plan.widen(crew.count_cores)  # first, since it may fail to join a cluster
                clear_run(job, store)
            stored = find_stored(job, store, crew, retry_failed, is_replacing)
            if not (stored.shards or is_replacing):
                job.plan.widen(crew.count_cores)
            _complete(_open_ledger(job, store, stored, crew, placement), lock, crew, progress)
            if report:
                from ..results.report.page import write_report

                write_report(Run(store, crew))
    except (StorageError, OSError) as cause:
        error = cause if isinstance(cause, StorageError) else storage_error("the run cannot go on", cause)
        fix = f"{error.fix}, then run the same command to resume."
        raise RunError(f"{store.label}: {error}. The parts stored so far are safe. {fix}") from None
    finally:
        host.release()
    return Run(store)


def _open_ledger(job: Job, store: Store, stored: Stored, crew: Crew, placement: Placement) -> Ledger:
    remove_useless(job, store, stored)
    agenda, done = job.plan.agenda(stored.shards, stored.retried), stored.done
    scheduler = Scheduler(job.plan, agenda, len(done), sum(each.cases for each in done), placement.shard_timeout)
    if stored.manifest is not None and (stored.retried or scheduler.cases_done < agenda.cases):
        remove_report(store)
    if done:
        log.info("Resuming: %s of %s are stored.", f"{scheduler.cases_done:,}", counted(agenda.cases, "case"))
    if stored.retried:
        log.info("Running the failed rows of %s again.", counted(len(stored.retried), "shard"))
    return Ledger(job, store, stored, scheduler, crew.usage)


def _complete(ledger: Ledger, lock: FolderLock, crew: Crew, show_progress: bool) -> None:
    store = ledger.store
    ledger.save()
    store.write(JOB, ledger.job.text.encode())
    lock.on_beat = ledger.save
    try:
        _run_shards(ledger, lock, crew, show_progress)
        _remove_surplus(ledger, crew)
        crew.dismiss_unless_reading()
        _finish(ledger, crew)
        ledger.state = "done"
    except BaseException as error:
        ledger.state = "failed" if isinstance(error, Exception) else "interrupted"
        lock.on_beat = lambda: None
        store.give_up()
        with contextlib.suppress(RunError):
            lock.check()
            ledger.save()
        raise
    ledger.save()
    lock.on_beat = lambda: None


def _run_shards(ledger: Ledger, lock: FolderLock, crew: Crew, show_progress: bool) -> None:
    scheduler = ledger.scheduler
    with contextlib.ExitStack() as stack:
        progress, crew.oversight.pace = None, Pace(scheduler.agenda.cases, scheduler.cases_done)
        if show_progress:
            progress = stack.enter_context(contextlib.closing(Progress(crew.oversight.pace)))
        for receipt in stack.enter_context(contextlib.closing(crew.receipts(scheduler, ledger.stored))):
            lock.check()
            if receipt is not None:
                if receipt.fatal:
                    raise receipt.fatal
                ledger.record(receipt)
            interrupts.check()
            crew.oversight.pace.update(scheduler.cases_done, scheduler.agenda.cases)
            if progress is not None:
                progress.show()
    if failed := scheduler.failed:
        first = {cause: shard for _, (shard, cause) in sorted(failed.items(), reverse=True)}
        causes = Counter(cause for _, cause in failed.values()).most_common(5)
        lines = [f"  {_name(first[cause])}{f' and {n - 1} more' * (n > 1)}: {cause}" for cause, n in causes]
        lines += [IF_THE_CASES_FAULT] * bool(ledger.set_aside and ledger.job.plan.runs_users_code)
        waiting = f" {counted(scheduler.left, 'shard')} wait on them." * (scheduler.left > 0)
        headline = f"{counted(len(failed), 'shard')} could not be run.{waiting} The rest are stored"
        raise RunError("\n".join([f"{headline}, and the same command tries only what is left.", *lines]))


def _remove_surplus(ledger: Ledger, crew: Crew) -> None:
    if surplus := ledger.scheduler.agenda.surplus:
        for shard in surplus:
            for table in ledger.job.plan.writes(shard):
                ledger.store.remove(parts.part_name(table, shard))
        ledger.recount(find_stored(ledger.job, ledger.store, crew))


def _name(shard: Shard) -> str:
    if not shard.cases:
        return f"shard {shard.number}"
    return f"cases {shard.cases[0]:,} to {shard.cases[-1]:,}" if len(shard.cases) > 1 else f"case {shard.number:,}"


def _finish(ledger: Ledger, crew: Crew) -> None:
    job, store = ledger.job, ledger.store
    statuses = Counter(dict(sorted((+ledger.statuses).items())))
    finding = job.plan.finish(Run(store, crew), statuses)
    details = {name: each if isinstance(each, Detail) else Detail([each]) for name, each in finding.tables.items()}
    for name, detail in details.items():
        _write_table(store, name, detail, job.hash)
    ledger.tables = [*job.plan.tables, *finding.tables]
    about = {"name": job.name, "model": job.model.kind, "study": job.study.kind, "succeeded": finding.succeeded}
    counts = {"answer": finding.answer, "cases": ledger.scheduler.agenda.cases, "statuses": statuses}
    counts["warnings"] = [*job.warnings, *sorted(ledger.warnings), *_doubts(ledger), *finding.warnings]
    described = {
        "outputs": {output.column: output.described() for output in job.plan.outputs},
        "drawings": {name: detail.drawing() for name, detail in details.items() if detail.drawn_as},
    }
    if ledger.failed_cases and (kept := len(ledger.failed_cases.kept)):
        counts["answer"] += f"\nThe run folder's {FAILED}/ keeps the files of {counted(kept, 'failed case')}."
    if PROGRESS in store.names():
        store.remove_folder(PROGRESS)
    store.write_json(SUMMARY, about | counts | finding.summary | described)


def _write_table(store: Store, name: str, detail: Detail, job_hash: str) -> None:
    """In place of any that an earlier finish wrote, which may have had more parts."""
    stale = {parts.part_name(name, label) for label in stored_labels(store, name)}
    for number, table in enumerate(detail.parts):
        store.write(parts.part_name(name, number), parts.encode(table, {"job": job_hash}))
        stale.discard(parts.part_name(name, number))
    for part in stale:
        store.remove(part)


def _doubts(ledger: Ledger) -> list[str]:
    total = sum(ledger.statuses.values())
    return [
        as_sentence(text if total == 1 else f"in {count:,} of {total:,} cases, {text}")
        for text, count in sorted(ledger.doubts.items())
    ]
