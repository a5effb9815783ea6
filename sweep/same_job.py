"""Whether a job may write into a folder. Each check raises InputError if not."""

from typing import Any

from ..core.errors import InputError
from ..jobs.job import Job
from ..jobs.revisions import REVISION, corrections
from ..jobs.schema.paths import default_tables
from ..results.run import JOB, MANIFEST, PLOTS, REPORT, SUMMARY, Run, read_manifest, written_fields
from ..results.store import Store
from .failed_cases import FAILED

ELSEWHERE = "Choose another --out, or move that folder away."
_OR_REPLACE = "Choose another --out, or add --overwrite to replace it."


def as_begun(job: Job, manifest: dict[str, Any] | None) -> Job:
    """The job with the default methods of the release that began its run."""
    is_optimised = "optimize" in (job.meaning.get("study.kind"), job.meaning.get("study.each.kind"))
    return job.with_first_methods() if is_optimised and manifest and manifest.get("methods", 1) == 1 else job


def changed_inputs(job: Job, source: Store) -> list[str]:
    """Warnings for a job that was taken from a run folder."""
    then = (read_manifest(source) or {}).get("inputs", {})
    names = dict.fromkeys(file.name for file in job.files if then.get(file.name, file.digest) != file.digest)
    return [
        f"{name} has changed since {source.label} was run, so these rows may differ from its own." for name in names
    ]


def require_comparable(job: Job, store: Store, revisions: set[int]) -> None:
    if max(revisions, default=REVISION) > REVISION:
        raise InputError("was begun by a later orbitsweep. Upgrade orbitsweep to resume it.", file=store.label)
    if found := corrections(job, min(revisions, default=REVISION)):
        problem = f"was computed by an earlier orbitsweep, in which {found[0]}. New rows cannot join those."
        raise InputError(f"{problem} Its tables still open. To run the job anew, give another --out.", file=store.label)


def require_vacant(job: Job, store: Store) -> None:
    for name in {MANIFEST, JOB, SUMMARY, REPORT, PLOTS, *[FAILED] * job.plan.runs_users_code, *job.plan.tables} & set(
        store.names()
    ):
        raise InputError(f"is not a run folder, and its {name} would be overwritten. {ELSEWHERE}", file=store.label)


def beyond_the_hash(job: Job) -> dict[str, Any]:
    """For the manifest: what else decides the rows. The hash has only the name of a file that a grid's axis names."""
    return {
        "inputs": {file.name: file.digest for file in job.files},
        "default_tables": default_tables({"model": job.model, "study": job.study}),
        "implied": job.implied,
    }


def require_same_job(job: Job, store: Store, manifest: dict[str, Any]) -> None:
    then, now, more = manifest["job"], job.meaning, beyond_the_hash(job)
    for name, digest in more["inputs"].items():
        if manifest["inputs"].get(name, digest) != digest:
            problem = f"was run on another version of {name}. Restore that file to resume. {_OR_REPLACE}"
            raise InputError(problem, file=store.label)
    growing = [f"study.{name}" for name in job.study.extendable]
    changed = [path for path in now | then if now.get(path) != then.get(path)]
    changed = [path for path in changed if not (path in growing and now.get(path, 0) > then.get(path, 0))]
    if "default_tables" in manifest:  # earlier releases did not record them
        changed += sorted(set(manifest["default_tables"]) ^ set(more["default_tables"]))
    changed += _implied_otherwise(job, store, manifest)
    if not changed:
        return
    old, new = _written_then(store), written_fields(job.text)
    fields = [path for path in new | old if old.get(path) != new.get(path) and _is_under(path, changed)]
    differences = [
        f"{path} was {old.get(path, 'not set'):.80} and is now {new.get(path, 'not set'):.80}" for path in fields
    ]
    listed = "; ".join(differences[:3]) if old and differences else f"{changed[0]} differs"
    raise InputError(f"holds a different job: {listed}. {_OR_REPLACE}", file=store.label)


def _implied_otherwise(job: Job, store: Store, manifest: dict[str, Any]) -> list[str]:
    now = job.implied
    if (then := manifest.get("implied")) is not None:
        return [path for path in now | then if now.get(path) != then.get(path)]
    old, new = _written_then(store), written_fields(job.text)  # for a run of an earlier release
    return [path for path in now if old and (path in old) != (path in new)]


def _written_then(store: Store) -> dict[str, str]:
    try:
        return written_fields(Run(store).job_text)
    except (OSError, ValueError):
        return {}


def _is_under(path: str, parents: list[str]) -> bool:
    return any(f"{path}.".startswith(f"{parent}.") for parent in parents)
