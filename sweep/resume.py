"""What a folder already holds of a job. The parts say so themselves, and the plan is fitted to them."""

import functools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..core import interrupts
from ..core.errors import InputError
from ..jobs.agenda import Advance
from ..jobs.job import Job
from ..jobs.revisions import FIRST_RELEASE
from ..jobs.statuses import is_abandoned
from ..jobs.study import CASES_A_SHARD, Plan
from ..results import parts
from ..results.readers import Readers
from ..results.run import read_manifest, stored_sizes
from ..results.store import Store
from ..results.text import counted
from .labels import Labels
from .same_job import ELSEWHERE, require_comparable, require_same_job, require_vacant

log = logging.getLogger("orbitsweep")

_DRAFT = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")
_READERS = 3  # threads
_SECONDS_A_PART, _SECONDS_A_BYTE = 3e-4, 1e-9  # to check them, which tells whether workers should help

Notes = dict[str, Any]


class _Found(NamedTuple):
    """The sound parts that have one label."""

    label: str
    tables: set[str]
    notes: Notes


@dataclass
class Stored:
    manifest: dict[str, Any] | None
    shards: dict[int, Advance] = field(default_factory=dict)
    retried: set[int] = field(default_factory=set)  # stored shards that are to run again
    statuses: Counter[str] = field(default_factory=Counter)  # of those that are not
    doubts: Counter[str] = field(default_factory=Counter)
    warnings: set[str] = field(default_factory=set)
    columns: dict[str, list[str]] = field(default_factory=dict)  # a table keeps those that it began with
    labels: Labels = field(default_factory=Labels)
    useless: list[str] = field(default_factory=list)  # parts that are damaged, incomplete, or repeat others' cases

    @property
    def done(self) -> list[Advance]:
        return [advance for shard, advance in self.shards.items() if shard not in self.retried]


def find_stored(
    job: Job, store: Store, readers: Readers, retry_failed: bool = False, is_cleared: bool = False
) -> Stored:
    """Check every stored part. Raises InputError, with nothing changed, if the folder is not this job's."""
    plan, stored = job.plan, Stored(None if is_cleared else read_manifest(store))
    if stored.manifest is not None:
        require_same_job(job, store, stored.manifest)
    found = _read_parts(job, store, readers, stored)
    require_comparable(job, store, {each.notes.get("revision", FIRST_RELEASE) for each in found})
    shards = _fit_cuts(plan, store, found, stored) if plan.is_cut_freely else _fit_layout(plan, store, found)
    if stored.manifest is None and not shards and not is_cleared:
        require_vacant(job, store)
    if retry_failed:
        failed = [shard for shard, notes in shards.items() if any(map(is_abandoned, notes["statuses"]))]
        stored.retried = {each for shard in failed for each in plan.retried_with(shard) if each in shards}
    stored.shards = {shard: Advance(notes["cases"], notes.get("marks", {})) for shard, notes in shards.items()}
    for notes in (shards[shard] for shard in shards.keys() - stored.retried):
        stored.statuses.update(notes["statuses"])
        stored.doubts.update(notes.get("doubts", {}))
        stored.warnings.update(notes.get("warnings", ()))
    return stored


def _read_parts(job: Job, store: Store, readers: Readers, stored: Stored) -> list[_Found]:
    plan, found = job.plan, dict[str, _Found]()
    sizes = {(table, label): size for table in plan.tables for label, size in stored_sizes(store, table).items()}
    seconds = len(sizes) * _SECONDS_A_PART + sum(sizes.values()) * _SECONDS_A_BYTE
    checked = readers.share(store, functools.partial(_check_parts, plan.is_cut_freely), list(sizes), seconds)
    notes_found: list[Notes | None] = []
    for stretch, columns in checked:
        notes_found += stretch
        stored.columns = columns | stored.columns
    for (table, label), notes in zip(sizes, notes_found, strict=True):
        if notes is None:
            stored.useless.append(parts.part_name(table, label))
        elif notes["job"] != job.hash:
            raise _of_another_job(store, label)
        elif notes["cases"] == found.setdefault(label, _Found(label, set(), notes)).notes["cases"]:
            found[label].tables.add(table)
    return list(found.values())


def _check_parts(
    has_ranges: bool, store: Store, places: Sequence[tuple[str, str]]
) -> tuple[list[Notes | None], dict[str, list[str]]]:
    """The notes of each part that is sound, by its table and label; and the columns of each table."""
    found, columns = list[Notes | None](), dict[str, list[str]]()

    def read_notes(place: tuple[str, str]) -> Notes | None:
        if (part := parts.decode(store.read(parts.part_name(*place)))) is None:
            return None
        notes = parts.notes_of(part)
        if place[0] not in columns:
            columns[place[0]] = part.schema_arrow.names
        if has_ranges and "range" not in notes and place[0] == "cases":  # format 1, where a replay is shard 0 too
            first = part.read(["case"])["case"][0].as_py() if notes["shard"] else 0
            notes["range"] = [first, first + part.metadata.num_rows]
        return notes

    pool = ThreadPoolExecutor(_READERS)
    try:
        for notes in pool.map(read_notes, places):
            interrupts.check()
            found.append(notes)
    except BaseException:
        store.give_up()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    return found, columns


def _of_another_job(store: Store, label: str) -> InputError:
    return InputError(f"holds part {label.lstrip('0') or 0} of a different job. {ELSEWHERE}", file=store.label)


def _fit_cuts(plan: Plan, store: Store, found: list[_Found], stored: Stored) -> dict[int, Notes]:
    """Keep each part as the range of cases that it holds, however this release would have cut them."""
    kept: list[_Found] = []
    for each in sorted(found, key=lambda each: each.notes.get("range", [])):
        if each.tables != set(plan.tables) or (kept and each.notes["range"][0] < kept[-1].notes["range"][1]):
            stored.useless += [parts.part_name(table, each.label) for table in plan.tables]
        elif each.notes["range"][1] > plan.cases:
            raise _of_another_job(store, each.label)
        else:
            kept.append(each)
    stored.labels = Labels({each.notes["range"][0]: each.label for each in kept})
    return {each.notes["range"][0]: each.notes for each in kept}


def _fit_layout(plan: Plan, store: Store, found: list[_Found]) -> dict[int, Notes]:
    """Lay the plan out as the stored parts were. In format 1, only their sizes show how that was."""

    def fits(each: _Found) -> bool:
        return plan.fits(each.notes["shard"], each.notes["cases"], each.notes.get("layout"))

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
