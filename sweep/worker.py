"""Running one shard and storing its parts, on any engine."""

import contextlib
import os
import socket
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ..core import interrupts
from ..core.errors import MachineFault, RunError
from ..jobs import shard_context
from ..jobs.agenda import Advance, Shard
from ..jobs.isolation.failures import raise_if_machine_fault
from ..jobs.model import MOST_FOLDERS_KEPT
from ..jobs.revisions import REVISION
from ..jobs.shard_context import ShardContext, Spread
from ..jobs.study import Plan, Product, Tables
from ..results import parts
from ..results.outages import Outage, StorageError
from ..results.store import Store
from .checkpoints import StoredCheckpoint
from .engines.allocator import give_back_freed_memory
from .labels import Labels

_LARGE_NEEDS = 1 << 24  # bytes

Parts = dict[str, pa.Buffer]
"""Encoded parts, by their names in the run folder."""


@dataclass
class Receipt:
    """How a shard went. `error` is empty if it is done."""

    shard: Shard
    advance: Advance = field(default_factory=lambda: Advance(0))
    statuses: Counter[str] = field(default_factory=Counter)
    cpu_seconds: float = 0.0
    seconds: float = 0.0
    error: str = ""
    faulty_worker: str = ""  # its name, if the error is its machine's and says nothing about the cases
    fatal: StorageError | None = None  # the folder takes no more files, so no retry can help
    unstored: Parts = field(default_factory=dict)
    checkpoint: str = ""  # its name, to be removed once the parts are stored
    doubts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    remains: dict[int, dict[str, bytes]] = field(default_factory=dict)

    @property
    def is_short(self) -> bool:
        """Whether it hands back some of its cases."""
        return not self.error and self.advance.cases < len(self.shard.cases or ())

    def blame_machine(self, cause: Exception) -> None:
        self.error, self.faulty_worker = str(cause), _this_worker()


@dataclass
class Reply:
    """How an errand went: a task that stores nothing, and sends its result to the driver."""

    value: Any = None
    is_warm: bool = False
    cpu_seconds: float = 0.0
    seconds: float = 0.0
    error: str = ""
    faulty_worker: str = ""


def _this_worker() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


@dataclass
class Assignment:
    """What a worker must know of a run."""

    plan: Plan
    store: Store
    job_hash: str
    labels: Labels = field(default_factory=Labels)
    columns: dict[str, list[str]] = field(default_factory=dict)  # of the tables that have parts already
    context: ShardContext = field(default_factory=ShardContext)
    _first_failed: list[int] = field(default_factory=list)
    _is_warm: bool = field(default=False, init=False)

    def _named(self, shard: Shard, only: tuple[str, ...] | None = None) -> list[tuple[str, str]]:
        """The shard's tables, and their parts' names."""
        tables = [table for table in self.plan.writes(shard.number) if only is None or table in only]
        return [(table, parts.part_name(table, self.labels.of(shard))) for table in tables]

    def read_needed(self, shard: Shard) -> Parts:
        """The carried tables of the shards that this one needs, and its own if it is being retried."""
        named = [each for earlier in shard.needs for each in self._named(Shard(earlier), self.plan.carried)]
        return {name: self.store.read(name) for _, name in named + (self._named(shard) if shard.retry else [])}

    def compute(self, shard: Shard, sent: Parts | None = None, spread: Spread | None = None) -> Receipt:
        """Run a shard and encode its parts. Those that it needs are read from the folder, unless they are `sent`."""
        started, cpu_started = time.perf_counter(), time.thread_time()
        receipt = Receipt(shard)
        checkpoint = StoredCheckpoint(self.store, shard.number, self.job_hash)
        context = self.context._replace(checkpoint=checkpoint if sent is None else None, spread=spread)
        try:
            with _running(context):
                self._fill(receipt, self._product(shard, sent))
            receipt.checkpoint, self._is_warm = checkpoint.name * checkpoint.exists, True
        except MachineFault as fault:
            receipt.blame_machine(fault)
        except Outage as outage:
            receipt.error, receipt.fatal = str(outage), outage
        except Exception as error:
            receipt.error = describe_failure(error)
        receipt.seconds, receipt.cpu_seconds = time.perf_counter() - started, time.thread_time() - cpu_started
        return receipt

    def _product(self, shard: Shard, sent: Parts | None) -> Product:
        plan, needed = self.plan, self.read_needed(shard) if sent is None else sent
        if sum(each.size for each in needed.values()) > _LARGE_NEEDS:
            give_back_freed_memory()
        earlier = [_decode(self._named(Shard(each), plan.carried), needed).tables for each in shard.needs]
        if shard.retry:
            return plan.retry(shard, earlier, _decode(self._named(shard), needed))
        del needed  # which may be large
        return plan.perform(shard._replace(is_first=not self._is_warm), earlier)

    def _fill(self, receipt: Receipt, product: Product) -> None:
        shard, first = receipt.shard, receipt.shard.number
        notes: dict[str, Any] = {"job": self.job_hash, "shard": first, "cases": product.cases, "revision": REVISION}
        notes |= {"range": [first, first + product.cases]} if shard.cases else {"layout": self.plan.layout}
        notes |= {"statuses": product.statuses, "doubts": product.doubts, "warnings": product.warnings}
        notes |= {"marks": product.marks} if product.marks else {}
        receipt.advance = Advance(product.cases, product.marks, product.timings, self._is_warm, product.stalled)
        if shard.cases and not product.cases:
            return
        kept = {
            name: table.select(self.columns.get(name, table.column_names)) for name, table in product.tables.items()
        }
        receipt.unstored = {name: parts.encode(kept[table], notes) for table, name in self._named(shard)}
        receipt.statuses, receipt.doubts, receipt.warnings = product.statuses, product.doubts, product.warnings
        self._first_failed = sorted({*self._first_failed, *product.remains})[:MOST_FOLDERS_KEPT]
        receipt.remains = {case: files for case, files in product.remains.items() if case in self._first_failed}

    def run(self, bundle: list[Shard], sent: Parts | None) -> list[Receipt]:
        """On a worker. The receipts return the parts if the needs were `sent`, and those of a shard that fell short.

        So a worker that was given up for lost can store only the very cases that the driver gave it.
        """
        receipts = []
        for shard in bundle:
            receipts.append(receipt := self.compute(shard, sent))
            interrupts.check()
            if sent is None and not receipt.is_short:
                self.keep(receipt, in_driver=False)
        return receipts

    def run_errand(self, task: Callable[[Any, Any], Any], item: Any, reads: bool) -> Reply:
        """The task is given the run folder if it `reads`, and otherwise the plan."""
        started, cpu_started = time.perf_counter(), time.thread_time()
        reply = Reply(is_warm=self._is_warm)
        try:
            with _running(self.context):
                reply.value = task(self.store if reads else self.plan, item)
            self._is_warm |= not reads
        except MachineFault as fault:
            reply.error, reply.faulty_worker = str(fault), _this_worker()
        except Exception as error:
            reply.error = describe_failure(error)
        reply.seconds, reply.cpu_seconds = time.perf_counter() - started, time.thread_time() - cpu_started
        return reply

    def keep(self, receipt: Receipt, in_driver: bool = True) -> Receipt:
        """Store the receipt's parts. Where a worker cannot, another may."""
        started, cpu_started = time.perf_counter(), time.thread_time()
        unstored, receipt.unstored = receipt.unstored, {}
        try:
            for name, data in unstored.items():
                self.store.write(name, data)
            if receipt.checkpoint and unstored:
                with contextlib.suppress(OSError):  # a store may forbid deleting
                    self.store.remove(receipt.checkpoint)
        except StorageError as error:
            if in_driver or isinstance(error, Outage):
                receipt.error, receipt.fatal = str(error), error
            else:
                receipt.blame_machine(error)
        receipt.seconds += time.perf_counter() - started
        receipt.cpu_seconds += time.thread_time() - cpu_started
        return receipt


@contextlib.contextmanager
def _running(context: ShardContext) -> Iterator[None]:
    """An error that is the machine's, such as a lack of memory, leaves as a MachineFault."""
    try:
        with shard_context.running(context):
            yield
    except Exception as error:
        raise_if_machine_fault(error)
        raise


def _decode(named: list[tuple[str, str]], needed: Parts) -> Product:
    tables: Tables = {}
    notes: dict[str, Any] = {}
    for table, name in named:
        part = parts.decode(needed[name])
        if part is None:
            raise RunError(f"{name} is damaged")
        tables[table], notes = part.read(use_threads=False), parts.notes_of(part)
    return Product(tables, Counter(notes.get("statuses")), Counter(notes.get("doubts")), notes.get("warnings", []))


def describe_failure(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {place.name}, {os.path.basename(place.filename)}:{place.lineno})"
