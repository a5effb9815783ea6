"""Where a grid's `rows` come from: a file, or a table of an earlier run."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ....core.errors import InputError, RunError
from ....results.run import SUMMARY, open_run
from ...formats.sheet_files import Wanted, read_sheet, require_few_enough, sheet_of_table
from ...formats.sheets import Sheet
from ...schema.files import EARLIER_JOB, Folder, TableFile
from ...schema.sections import Section, inside


class RunRows(Section):
    run: str
    table: str | None = None
    where: str | None = None
    columns: dict[str, Any] = {}


@dataclass(frozen=True)
class RowSource:
    name: str
    meaning: str
    folder: Folder
    file: TableFile | None = None
    table: pa.Table | None = None
    columns: dict[str, str] = field(default_factory=dict)  # the column for each field, if the job says

    def sheet(self, wanted: Wanted) -> Sheet:
        return read_sheet(self.file, wanted) if self.file else sheet_of_table(self.table, wanted)


def read_row_source(raw: Any, folder: Folder) -> RowSource:
    if isinstance(raw, str) and folder.locate(raw).is_dir():
        raw = {"run": raw}
    if isinstance(raw, dict) and "run" in raw:
        return _of_run(RunRows.read(raw), folder)
    file = TableFile.read(raw, folder)
    return RowSource(file.name, file.meaning, folder, file)


def _by_path(raw: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """Whether or not TOML took the paths' dots for nesting."""
    found = {}
    for key, value in raw.items():
        found |= _by_path(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: str(value)}
    return found


def _of_run(keys: RunRows, folder: Folder) -> RowSource:
    if folder.sent is not None and not (keys.run.startswith(EARLIER_JOB) and "://" not in keys.run):
        fix = f'Name an earlier job of the service as "{EARLIER_JOB}ID", or export the table and name that file.'
        raise InputError(f"cannot be read by a service. {fix}", "run")
    try:
        with inside("run"):
            run = open_run(keys.run if "://" in keys.run else folder.locate(keys.run))
            if run.manifest["state"] != "done" or SUMMARY not in run.store.names():
                raise InputError(f"{keys.run} is not finished. Run its job to the end first.")
        pieces, rows = [], 0
        for batch in run.batches(keys.table or run.tables[0], where=keys.where):
            require_few_enough(rows := rows + len(batch))
            pieces.append(batch)
    except RunError as error:
        raise InputError(str(error), "run") from None
    if not rows:
        raise InputError("leaves no row of the table. Widen it.", "where" if keys.where else "table")
    table, columns = pa.concat_tables(pieces).combine_chunks(), _by_path(keys.columns)
    digest = hashlib.sha256(repr((table.column_names, columns)).encode())
    for column in table.columns:  # by their values, so that the same run, cut otherwise, is the same job
        is_numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        digest.update(column.to_numpy().tobytes() if is_numeric else repr(column.to_pylist()).encode())
    return RowSource(keys.run, f"sha256:{digest.hexdigest()}", folder, table=table, columns=columns)
