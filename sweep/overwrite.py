"""Clearing a run folder for another job."""

from pathlib import Path

from ..core.errors import InputError
from ..jobs.job import Job
from ..results.run import JOB, MANIFEST, PLOTS, REPORT, SUMMARY, read_manifest
from ..results.store import Store
from .checkpoints import PROGRESS
from .failed_cases import FAILED


def clear_run(job: Job, store: Store) -> None:
    """Remove what a run wrote, and nothing else. A folder that is not a run's is left as it is."""
    if (manifest := read_manifest(store)) is None:
        return
    present, tables = set(store.names()), [name for name in manifest["tables"] if isinstance(name, str)]
    folders = present & {*tables, PLOTS, FAILED, PROGRESS}
    for path in (path.resolve() for path in job.folder.named) if job.folder and store.is_local else ():
        root = Path(store.root).resolve()
        if path == root or any(path.is_relative_to(root / name) for name in folders):
            problem = "holds a run that this job reads, so --overwrite would destroy its input. Choose another --out."
            raise InputError(problem, file=store.label)
    for name in (present - folders) & set(job.plan.tables):
        raise InputError(f"has a {name} that its run did not write, and this job would. Move that.", file=store.label)
    store.write_json(MANIFEST, manifest | {"state": "interrupted"})  # so that half a run never passes for a whole one
    store.remove(SUMMARY)
    for name in folders:
        store.remove_folder(name)
    for name in (REPORT, JOB, MANIFEST):
        store.remove(name)
