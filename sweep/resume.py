"""What a folder already holds of a job. The parts say so themselves, and the plan is fitted to them."""

import logging
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..core import interrupts
from ..core.errors import InputError
from ..jobs.job import Job
from ..jobs.revisions import FIRST_RELEASE
from ..jobs.statuses import is_abandoned
from ..jobs.study import CASES_A_SHARD, Plan
from ..results import parts
from ..results.run import read_manifest, stored_labels
from ..results.store import Store
from ..results.text import counted
from .labels import Labels
from .same_job import ELSEWHERE, require_comparable, require_same_job, require_vacant

log = logging.getLogger("orbitsweep")

_DRAFT = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")
_READERS = 3

Notes = dict[str, Any]


class _Found(NamedTuple):
    """The sound parts that have one label."""

    label: str
    tables: set[str]
    notes: Notes


@dataclass
class Stored:
    manifest: dict[str, Any] | None
    done: set[int] = field(default_factory=set)
    retried: set[int] = field(default_factory=set)  # stored shards that are to run again
    statuses: Counter[str] = field(default_factory=Counter)  # of the shards that are done
    doubts: Counter[str] = field(default_factory=Counter)
    warnings: set[str] = field(default_factory=set)
    columns: dict[str, list[str]] = field(default_factory=dict)  # a table keeps those that it began with
    labels: Labels = field(default_factory=Labels)
    useless: list[str] = field(default_factory=list)  # parts that are damaged, incomplete, or repeat others' cases


def find_stored(job: Job, store: Store, retry_failed: bool = False) -> Stored:
    """Check every stored part. Raises InputError, with nothing changed, if the folder is not this job's."""
    plan, stored = job.plan, Stored(read_manifest(store))
    if stored.manifest is not None:
        require_same_job(job, store, stored.manifest)
    found = _read_parts(job, store, stored)
    require_comparable(job, store, {each.notes.get("revision", FIRST_RELEASE) for each in found})
    shards = _fit_cuts(plan, store, found, stored) if plan.cuts else _fit_layout(plan, store, found)
    if stored.manifest is None and not shards:
        require_vacant(job, store)
    if retry_failed:
        failed = [shard for shard, notes in shards.items() if any(map(is_abandoned, notes["statuses"]))]
        stored.retried = {each for shard in failed for each in plan.retried_with(shard) if each in shards}
    stored.done = shards.keys() - stored.retried
    for notes in (shards[shard] for shard in stored.done):
        stored.statuses.update(notes["statuses"])
        stored.doubts.update(notes.get("doubts", {}))
        stored.warnings.update(notes.get("warnings", ()))
    return stored


def _read_parts(job: Job, store: Store, stored: Stored) -> list[_Found]:
    plan, found = job.plan, dict[str, _Found]()
    listed = [(table, label) for table in plan.tables for label in stored_labels(store, table)]

    def read_notes(place: tuple[str, str]) -> Notes | None:
        if (part := parts.decode(store.read(parts.part_name(*place)))) is None:
            return None
        notes = parts.notes_of(part)
        if place[0] not in stored.columns:
            stored.columns[place[0]] = part.schema_arrow.names
        if plan.cuts and "range" not in notes and place[0] == "cases":  # format 1, where a replay is shard 0 too
            first = part.read(["case"])["case"][0].as_py() if notes["shard"] else 0
            notes["range"] = [first, first + part.metadata.num_rows]
        return notes

    pool = ThreadPoolExecutor(_READERS)
    try:
        for (table, label), notes in zip(listed, pool.map(read_notes, listed), strict=True):
            interrupts.check()
            if notes is None:
                stored.useless.append(parts.part_name(table, label))
            elif notes["job"] != job.hash:
                raise _of_another_job(store, label)
            elif notes["cases"] == found.setdefault(label, _Found(label, set(), notes)).notes["cases"]:
                found[label].tables.add(table)
    except BaseException:
        store.give_up()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    return list(found.values())


def _of_another_job(store: Store, label: str) -> InputError:
    return InputError(f"holds part {label.lstrip('0') or 0} of a different job. {ELSEWHERE}", file=store.label)


def _fit_cuts(plan: Plan, store: Store, found: list[_Found], stored: Stored) -> dict[int, Notes]:
    """Keep each part as the range of cases that it holds, however this release would have cut them."""
    assert plan.cuts
    kept: list[_Found] = []
    for each in sorted(found, key=lambda each: each.notes.get("range", [])):
        if each.tables != set(plan.tables) or (kept and each.notes["range"][0] < kept[-1].notes["range"][1]):
            stored.useless += [parts.part_name(table, each.label) for table in plan.tables]
        elif each.notes["range"][1] > plan.cases:
            raise _of_another_job(store, each.label)
        else:
            kept.append(each)
    stored.labels = Labels({each.notes["range"][0]: each.label for each in kept})
    numbers = plan.cuts.fit_around([range(*each.notes["range"]) for each in kept])
    return {shard: each.notes for shard, each in zip(numbers, kept, strict=True)}


def _fit_layout(plan: Plan, store: Store, found: list[_Found]) -> dict[int, Notes]:
    """Lay the plan out as the stored parts were. In format 1, only their sizes show how that was."""

    def fits(each: _Found) -> bool:
        shard, notes = each.notes["shard"], each.notes
        is_alike = notes.get("layout", plan.layout) == plan.layout
        return is_alike and shard < plan.shards and notes["cases"] == plan.size(shard)

    if not all(map(fits, found)):
        by_size = {CASES_A_SHARD: max(1, *(each.notes["cases"] for each in found))}
        plan.adopt(next((each.notes["layout"] for each in found if "layout" in each.notes), by_size))
    if not all(map(fits, found)):
        problem = "was begun by an orbitsweep that divides this job in another way, so new rows cannot join its own."
        fix = "Its tables still open. Resume it with the version in its manifest.json, or give another --out."
        raise InputError(f"{problem} {fix}", file=store.label)
    shards = {each.notes["shard"]: each for each in found if int(each.label) == each.notes["shard"]}
    return {shard: each.notes for shard, each in shards.items() if each.tables >= set(plan.writes(shard))}


def remove_useless(job: Job, store: Store, stored: Stored) -> None:
    """Clear the half-written files of a process that was killed, and the parts whose cases will be run anew."""
    for table in job.plan.tables:
        for name in filter(_DRAFT.fullmatch, store.names(table)):
            store.remove(f"{table}/{name}")
    if labels := {name.partition("/")[2] for name in stored.useless}:
        log.warning("Computing %s anew.", counted(len(labels), "damaged part"))
    for name in stored.useless:
        store.remove(name)
