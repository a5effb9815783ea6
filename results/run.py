"""Reading a run folder."""

import functools
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..core import interrupts
from ..core.errors import InputError, RunError, suggest
from . import parts
from .filters import Filter, full_names
from .readers import Readers, Result, reading_seconds
from .store import Store

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT = 2
MANIFEST, SUMMARY, JOB, REPORT, PLOTS = "manifest.json", "summary.json", "job.toml", "report.html", "plots"
FIGURE_FORMATS = ("png", "svg", "pdf")


def read_manifest(store: Store) -> dict[str, Any] | None:
    """The manifest, or None if the folder has none that is whole."""
    try:
        manifest = store.read_json(MANIFEST)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", file=store.label) from None
    if manifest is None or not isinstance(manifest.get("format"), int) or "job_hash" not in manifest:
        return None
    if manifest["format"] > FORMAT:
        problem = f"has format {manifest['format']}, and this orbitsweep reads up to {FORMAT}. Upgrade orbitsweep."
        raise InputError(problem, file=store.label)
    return manifest


class Run:
    """A run folder, finished or not."""

    def __init__(self, store: Store, readers: Readers | None = None) -> None:
        self.store, self.readers = store, readers or Readers()

    def __repr__(self) -> str:
        return f"Run({self.store.label!r})"

    @property
    def path(self) -> str:
        """The folder's absolute path, or its URI."""
        return self.store.location

    @property
    def manifest(self) -> dict[str, Any]:
        manifest = read_manifest(self.store)
        if manifest is None:
            problem = f"is not a run folder: it has no readable {MANIFEST}. Give the folder that `run` wrote."
            raise InputError(problem, file=self.store.label)
        return manifest

    @property
    def summary(self) -> dict[str, Any]:
        summary = self.store.read_json(SUMMARY)
        if summary is None or self.manifest["state"] != "done":
            raise RunError(f"{self.store.label} has no summary yet. Run its job again to finish it.")
        return summary

    @property
    def job_text(self) -> str:
        return self.store.read(JOB).to_pybytes().decode()

    @property
    def tables(self) -> list[str]:
        """The names of the tables, the main one first."""
        return self.manifest["tables"]

    def columns(self, name: str) -> list[str]:
        """The names of a table's columns."""
        return read_part(self.store, name, next(iter(self.part_sizes(name)))).schema_arrow.names

    def table(self, name: str, columns: Sequence[str] | None = None, where: str | None = None) -> "pd.DataFrame":
        """A table in memory. `where` is a filter such as `"c3_km2_s2 < 10 and abs(dla_deg) < 28.5"`."""
        return self.arrow(name, columns, where).to_pandas()

    def arrow(self, name: str, columns: Sequence[str] | None = None, where: str | None = None) -> pa.Table:
        return pa.concat_tables(self.map_parts(name, _whole, columns, where))

    def batches(self, name: str, columns: Sequence[str] | None = None, where: str | None = None) -> Iterator[pa.Table]:
        """A table of any size, one part at a time and in order. There is at least one, perhaps empty."""
        yield from read_batches(self.store, name, list(self.part_sizes(name)), columns, where)

    def map_parts(
        self,
        name: str,
        reduce: Callable[[Iterator[pa.Table]], Result],
        columns: Sequence[str] | None = None,
        where: str | None = None,
    ) -> Iterator[Result]:
        """What `reduce` makes of each stretch of the table's `batches`, in order. During a run, its workers do it."""
        sizes = self.part_sizes(name)
        task = functools.partial(_reduced, name, reduce, columns, where)
        return self.readers.share(self.store, task, list(sizes), reading_seconds(list(sizes.values())))

    def part_sizes(self, name: str) -> dict[str, int]:
        """The bytes of each part of a table, by their labels in order."""
        if name not in self.tables:
            raise InputError(f'there is no table "{name}". {suggest(name, self.tables)}', file=self.store.label)
        if not (sizes := stored_sizes(self.store, name)):
            raise RunError(f"{self.store.label} has no rows of {name} yet. Run its job again to finish it.")
        return sizes

    def top(
        self,
        name: str,
        count: int,
        sort: str | None = None,
        where: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> pa.Table:
        """The first rows, or those with the least `sort` (the greatest, if it starts with "-"), by streaming."""
        kept: Any = None
        for batch in self.batches(name, where=where):
            kept = batch if kept is None else pa.concat_tables([kept, batch])
            if sort:
                (key,) = full_names([sort.removeprefix("-")], kept.column_names, "sort")
                kept = kept.sort_by([(key, "descending" if sort[0] == "-" else "ascending")])
            kept = kept.slice(0, count)
            if not sort and len(kept) == count:
                break
        return kept.select(full_names(columns, kept.column_names, "columns")) if columns else kept

    def plot(self, levels: Mapping[str, Sequence[float]] | None = None) -> "dict[str, Figure]":
        """The report's figures by their titles, as matplotlib's. `levels` sets a pork-chop's contours by column."""
        from .report.page import figures_of

        return figures_of(self, levels or {})

    def _repr_html_(self) -> str:
        from .report.notebook import as_html

        return as_html(self)


def figure_name(title: str) -> str:
    """Of a figure's files in the run folder, without an ending."""
    return f"{PLOTS}/{re.sub('[^a-z0-9]+', '-', title.lower()).strip('-')}"


def written_fields(job_text: str) -> dict[str, str]:
    """Each value of a job by its path, as its author wrote it."""

    def walk(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{key}.")
            else:
                yield prefix + key, f'"{value}"' if isinstance(value, str) else str(value)

    return dict(walk(tomllib.loads(job_text), ""))


def stored_labels(store: Store, table: str) -> list[str]:
    """Those of the table's parts, in the order of its rows."""
    return list(stored_sizes(store, table))


def stored_sizes(store: Store, table: str) -> dict[str, int]:
    """The bytes of the table's parts, by their labels in order."""
    labelled = ((parts.part_label(name), size) for name, size in store.sizes(table).items())
    return dict(sorted((label, size) for label, size in labelled if label))


def read_batches(
    store: Store, name: str, labels: Sequence[str], columns: Sequence[str] | None, where: str | None
) -> Iterator[pa.Table]:
    rows, wanted = None, None
    for label in labels:
        interrupts.check()
        part = read_part(store, name, label)
        if wanted is None:
            schema = part.schema_arrow
            wanted = schema.names if columns is None else [columns] if isinstance(columns, str) else list(columns)
            wanted = list(dict.fromkeys(full_names(wanted, schema.names, "columns")))
            rows = Filter(where, schema) if where else None
        table = part.read(list(dict.fromkeys(wanted + (rows.columns if rows else []))), use_threads=False)
        yield (table.filter(rows.expression) if rows else table).select(wanted)


def _reduced(
    name: str,
    reduce: Callable[[Iterator[pa.Table]], Result],
    columns: Sequence[str] | None,
    where: str | None,
    store: Store,
    labels: Sequence[str],
) -> Result:
    return reduce(read_batches(store, name, labels, columns, where))


def _whole(batches: Iterator[pa.Table]) -> pa.Table:
    """In one piece, since thousands of small ones are slow to send and to use."""
    table = pa.concat_tables(batches)
    return table.combine_chunks() if table.nbytes < 1 << 26 else table


def read_part(store: Store, table: str, label: str) -> pq.ParquetFile:
    name = parts.part_name(table, label)
    part = parts.decode(store.read(name))
    if part is None:
        raise RunError(f"{store.label}/{name} is damaged. Run its job again to compute that part anew.")
    return part


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, given as a path or an object-store URI."""
    run = Run(Store(path))
    _ = run.manifest
    return run
