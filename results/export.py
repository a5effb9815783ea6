"""Copying a table out of a run folder into one file."""

import functools
import os
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from ..core.errors import InputError
from .filters import Filter, compute
from .oem import ROW, write_oem
from .run import Run
from .store import draft_path

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def export(
    run: Run,
    table: str | None,
    path: Path,
    where: str | None = None,
    columns: Sequence[str] | None = None,
    step: float | None = None,
) -> None:
    """Write the table, by default the main one, in the format that the file's ending names.

    `step` is the seconds between the states of an OEM.
    """
    oem = functools.partial(_write_oem, run.manifest["name"], step)
    writers = {".csv": _write_csv, ".parquet": _write_parquet, ".oem": oem}
    writer = writers.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"has an unknown ending. Use {' or '.join(writers)}.", file=str(path))
    if writer is oem and columns:
        raise InputError("is not for an OEM, whose columns are fixed. Remove it.", "--columns")
    if writer is not oem and step:
        raise InputError("is for a trajectory that goes to an .oem file. Remove it.", "--step")
    if writer is oem and table is None and "trajectory" not in run.tables:
        problem = "has no trajectory. Run one case alone: a Monte Carlo's with --set study.replay=N and a new --out."
        raise InputError(problem, file=run.store.label)
    if writer is oem:
        batches = _numbered(run.batches(table or "trajectory"), where)
    else:
        batches = run.batches(table or run.tables[0], columns, where)
    first = next(batches)
    draft = draft_path(path)
    try:
        writer(chain([first], batches), first.schema, draft)
        os.replace(draft, path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot be written ({cause}). Choose another --to.", file=str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _write_parquet(batches: Iterator[pa.Table], schema: pa.Schema, path: Path) -> None:
    with pq.ParquetWriter(path, schema) as writer:
        for batch in batches:
            writer.write_table(batch)


def _write_csv(batches: Iterator[pa.Table], schema: pa.Schema, path: Path) -> None:
    require_flat(schema)
    with open(path, "wb") as file:
        file.writelines(as_csv(batches))


def require_flat(schema: pa.Schema) -> None:
    if any(pa.types.is_list(kind) for kind in schema.types):
        raise InputError("holds lists, which CSV cannot. Export it as .parquet.", "--table")


def as_csv(batches: Iterator[pa.Table]) -> Iterator[bytes]:
    for number, batch in enumerate(batches):
        columns = [_defused(column) if pa.types.is_string(column.type) else column for column in batch.columns]
        names, sink = _defused(pa.array(batch.column_names)).to_pylist(), pa.BufferOutputStream()
        csv.write_csv(pa.Table.from_arrays(columns, names), sink, csv.WriteOptions(include_header=not number))
        yield sink.getvalue().to_pybytes()


def _defused(text: pa.Array) -> pa.Array:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return compute.replace_substring_regex(text, _FORMULA, r"'\1")


def _write_oem(name: str, step: float | None, batches: Iterator[pa.Table], schema: pa.Schema, path: Path) -> None:
    with open(path, "w", encoding="ascii") as file:
        write_oem(batches, name, file, step)


def _numbered(batches: Iterator[pa.Table], where: str | None) -> Iterator[pa.Table]:
    count = 0
    for batch in batches:
        numbered = batch.append_column(ROW, pa.array(count + np.arange(len(batch))))
        count += len(batch)
        yield numbered.filter(Filter(where, batch.schema).expression) if where else numbered
