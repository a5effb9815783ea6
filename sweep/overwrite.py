"""Clearing a run folder for another job, or of a report that new rows outdate."""

import html
import re
from pathlib import Path

from ..core.errors import InputError
from ..jobs.job import Job
from ..results import parts
from ..results.run import FIGURE_FORMATS, MANIFEST, PLOTS, REPORT, SUMMARY, figure_name, read_manifest
from ..results.store import Store
from .checkpoints import PROGRESS
from .failed_cases import FAILED


def clear_run(job: Job, store: Store) -> None:
    """Remove a run's results, and nothing else.

    Its job and manifest stay until the new run replaces them, since they may be the only copy of the job.
    """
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
    remove_report(store)
    for folder in folders - {PLOTS}:
        names = [f"{folder}/{name}" for name in store.names(folder)]
        own = [name for name in names if parts.part_label(name.partition("/")[2])]
        if len(own) == len(names) or folder in (FAILED, PROGRESS):
            store.remove_folder(folder)
        else:
            for name in own:
                store.remove(name)


def remove_report(store: Store) -> None:
    """With its figures, but no other file in their folder."""
    if REPORT not in (present := store.names()):
        return
    if PLOTS in present:
        names = {f"{PLOTS}/{name}" for name in store.names(PLOTS)}
        if names <= (figures := _figures(store)):
            store.remove_folder(PLOTS)
        else:
            for name in names & figures:
                store.remove(name)
    store.remove(REPORT)


def _figures(store: Store) -> set[str]:
    """The files that the report may have written, by its headings."""
    titles = re.findall("<h2>(.*?)</h2>", store.read(REPORT).to_pybytes().decode(errors="replace"))
    return {f"{figure_name(html.unescape(title))}.{form}" for title in titles for form in FIGURE_FORMATS}
