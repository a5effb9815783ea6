"""What a folder already holds of a job, and whether it is the same job at all."""

import logging
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..jobs.job import Job
from ..jobs.revisions import FIRST_RELEASE, REVISION, corrections
from ..results import parts
from ..results.run import JOB, MANIFEST, REPORT, SUMMARY, Run, read_manifest, stored_shards, written_fields
from ..results.store import Store
from ..results.text import counted

log = logging.getLogger("orbitsweep")

_DRAFT = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")
_ELSEWHERE = "Choose another --out, or move that folder away."
_READERS = 3


class Stored(NamedTuple):
    manifest: dict[str, Any] | None
    done: set[int]
    statuses: Counter[str]
    doubts: Counter[str]
    warnings: set[str]
    columns: dict[str, list[str]]  # of each table whose parts an earlier revision made


def find_stored(job: Job, store: Store) -> Stored:
    """Check every stored part. Raises InputError, with nothing changed, if the folder is not this job's."""
    manifest = read_manifest(store)
    if manifest is not None:
        _require_same_job(job, store, manifest)
    plan = job.plan
    present = {table: set(stored_shards(store, table)) for table in plan.tables}
    shards = sorted(set().union(*present.values()))
    stored, revisions, damaged = Stored(manifest, set(), Counter(), Counter(), set(), {}), set(), 0

    def read_notes(shard: int) -> list[dict[str, Any] | None]:
        return [_notes(store, table, shard) for table in plan.tables if shard in present[table]]

    pool = ThreadPoolExecutor(_READERS)
    try:
        for shard, notes in zip(shards, pool.map(read_notes, shards), strict=True):
            whole = [note for note in notes if note is not None]
            if shard >= plan.shards or any(note["job"] != job.hash for note in whole):
                raise InputError(f"holds part {shard} of a different job. {_ELSEWHERE}", file=store.label)
            damaged += len(notes) - len(whole)
            current = [note for note in whole if (note["shard"], note["cases"]) == (shard, plan.size(shard))]
            if len(current) == len(plan.writes(shard)):
                stored.done.add(shard)
                stored.statuses.update(current[0]["statuses"])
                stored.doubts.update(current[0].get("doubts", {}))
                stored.warnings.update(current[0].get("warnings", ()))
            for note in whole:
                revisions.add(note.get("revision", FIRST_RELEASE))
                stored.columns.update(note["columns"])
    finally:
        pool.shutdown(cancel_futures=True)
    _require_comparable(job, store, revisions)
    if manifest is None and not stored.done:
        _require_vacant(job, store)
    if damaged:
        log.warning("Computing %s anew.", counted(damaged, "damaged part"))
    return stored


def _notes(store: Store, table: str, shard: int) -> dict[str, Any] | None:
    """A part's notes, or None if it is damaged. With them go its `columns`, if an earlier revision made it."""
    part = parts.decode(store.read(parts.part_name(table, shard)))
    if part is None:
        return None
    notes = parts.notes_of(part)
    return notes | {"columns": {} if notes.get("revision") == REVISION else {table: part.schema_arrow.names}}


def _require_comparable(job: Job, store: Store, revisions: set[int]) -> None:
    if max(revisions, default=REVISION) > REVISION:
        raise InputError("was begun by a later orbitsweep. Upgrade orbitsweep to resume it.", file=store.label)
    if found := corrections(job, min(revisions, default=REVISION)):
        problem = f"was computed by an earlier orbitsweep, in which {found[0]}. New rows cannot join those."
        raise InputError(f"{problem} Its tables still open. To run the job anew, give another --out.", file=store.label)


def remove_drafts(job: Job, store: Store) -> None:
    """Clear the half-written files of a process that was killed."""
    for table in job.plan.tables:
        for name in filter(_DRAFT.fullmatch, store.names(table)):
            store.remove(f"{table}/{name}")


def _require_vacant(job: Job, store: Store) -> None:
    for name in {MANIFEST, JOB, SUMMARY, REPORT, "plots", *job.plan.tables} & set(store.names()):
        raise InputError(f"is not a run folder, and its {name} would be overwritten. {_ELSEWHERE}", file=store.label)


def _require_same_job(job: Job, store: Store, manifest: dict[str, Any]) -> None:
    then, now = manifest["job"], job.meaning
    growing = [f"study.{name}" for name in job.study.extendable]
    changed = [path for path in now | then if now.get(path) != then.get(path)]
    changed = [path for path in changed if not (path in growing and now.get(path, 0) > then.get(path, 0))]
    if not changed:
        return
    for file in job.files:
        if manifest["inputs"].get(file.name, file.digest) != file.digest:
            problem = f"was run on another version of {file.name}. Restore that file to resume. {_ELSEWHERE}"
            raise InputError(problem, file=store.label)
    try:
        old = written_fields(Run(store).job_text)
    except (OSError, ValueError):
        old = {}
    new = written_fields(job.text)
    fields = [path for path in new | old if old.get(path) != new.get(path) and _is_under(path, changed)]
    differences = [
        f"{path} was {old.get(path, 'not set'):.80} and is now {new.get(path, 'not set'):.80}" for path in fields
    ]
    listed = "; ".join(differences[:3]) if old and differences else f"{changed[0]} differs"
    raise InputError(f"holds a different job: {listed}. {_ELSEWHERE}", file=store.label)


def _is_under(path: str, parents: list[str]) -> bool:
    return any(f"{path}.".startswith(f"{parent}.") for parent in parents)
