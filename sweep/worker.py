"""Running one shard and storing its parts, on any engine."""

import time
import traceback
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ..core.errors import RunError
from ..jobs.own_models import Code
from ..jobs.revisions import REVISION
from ..jobs.study import Plan, Tables
from ..results import parts
from ..results.store import StorageError, Store

Parts = dict[str, pa.Buffer]
"""Encoded parts, by their names in the run folder."""


@dataclass
class Receipt:
    """How a shard went. `error` is empty if it is done."""

    shard: int
    statuses: Counter[str] = field(default_factory=Counter)
    cpu_seconds: float = 0.0
    seconds: float = 0.0
    error: str = ""
    fatal: bool = False  # the folder takes no more files, so no retry can help
    unstored: Parts = field(default_factory=dict)
    doubts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Assignment:
    """What a worker must know of a run."""

    plan: Plan
    store: Store
    job_hash: str
    code: Code | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)  # of the tables that an earlier release began

    def __getstate__(self) -> dict[str, Any]:
        """The code comes first, since the plan's model can be unpickled only once its class is loaded."""
        return {"code": self.code} | vars(self)

    def needed_parts(self, shard: int) -> list[list[tuple[str, str]]]:
        """For each shard that this one needs, its carried tables and their parts' names."""
        plan = self.plan
        return [
            [(table, parts.part_name(table, earlier)) for table in plan.writes(earlier) if table in plan.carried]
            for earlier in plan.needs(shard)
        ]

    def read_needed(self, shard: int) -> Parts:
        return {name: self.store.read(name) for group in self.needed_parts(shard) for _, name in group}

    def compute(self, shard: int, sent: Parts | None = None) -> Receipt:
        """Run a shard and encode its parts. Those that it needs are read from the folder, unless they are `sent`."""
        started, cpu_started = time.perf_counter(), time.process_time()
        receipt = Receipt(shard)
        try:
            needed = self.read_needed(shard) if sent is None else sent
            product = self.plan.run(shard, [_decode(group, needed) for group in self.needed_parts(shard)])
            notes = {"job": self.job_hash, "shard": shard, "cases": self.plan.size(shard), "statuses": product.statuses}
            notes |= {"revision": REVISION, "doubts": product.doubts, "warnings": product.warnings}
            receipt.statuses, receipt.doubts, receipt.warnings = product.statuses, product.doubts, product.warnings
            for name in self.plan.writes(shard):
                table = product.tables[name]
                kept = table.select(self.columns[name]) if name in self.columns else table
                receipt.unstored[parts.part_name(name, shard)] = parts.encode(kept, notes)
        except Exception as error:
            receipt.error, receipt.unstored = describe_failure(error), {}
        receipt.seconds, receipt.cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
        return receipt

    def keep(self, receipt: Receipt) -> Receipt:
        """Store the receipt's parts."""
        started, cpu_started = time.perf_counter(), time.thread_time()
        unstored, receipt.unstored = receipt.unstored, {}
        try:
            for name, data in unstored.items():
                self.store.write(name, data)
        except StorageError as error:
            receipt.error, receipt.fatal = str(error), True
        receipt.seconds += time.perf_counter() - started
        receipt.cpu_seconds += time.thread_time() - cpu_started
        return receipt


def _decode(group: list[tuple[str, str]], needed: Parts) -> Tables:
    tables = {}
    for table, name in group:
        part = parts.decode(needed[name])
        if part is None:
            raise RunError(f"{name} is damaged")
        tables[table] = part.read(use_threads=False)
    return tables


def describe_failure(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {place.name}, {place.filename.rpartition('/')[2]}:{place.lineno})"
