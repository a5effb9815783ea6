"""A whole optimisation inside one shard of a trade study, which can go on from its last stint."""

import io
import json
import time
import zipfile
from dataclasses import dataclass, field

import pyarrow as pa

from ... import shard_context
from ...agenda import Advance
from ...study import Plan, Tables

_SAVE_EVERY_SECONDS = 2.0


@dataclass
class _Progress:
    done: dict[int, Advance] = field(default_factory=dict)
    made: dict[int, Tables] = field(default_factory=dict)  # the tables that are still needed
    warnings: list[str] = field(default_factory=list)


def run_in_memory(plan: Plan) -> tuple[pa.Table, list[str]]:
    """All of an optimisation's shards, one after another, for its candidates and its warnings."""
    context = shard_context.settings()
    progress = _unpacked(context.checkpoint.read() if context.checkpoint else None, plan)
    agenda, made, saved = plan.agenda(progress.done), progress.made, time.monotonic()
    while agenda.count_ready(1):
        shard = agenda.take(1)
        with shard_context.running(context._replace(checkpoint=None)):
            product = plan.perform(shard, [made[earlier] for earlier in shard.needs])
        progress.done[shard.number] = Advance(product.cases, product.marks)
        agenda.record(shard, progress.done[shard.number])
        progress.warnings = sorted({*progress.warnings, *product.warnings})
        made[shard.number] = {name: product.tables[name] for name in product.tables.keys() & {"candidates", "search"}}
        if shard.needs and "search" in product.tables:  # stints run in order, so none reads its own last but one
            made.pop(2 * shard.needs[0] - shard.number, None)
        if context.checkpoint and time.monotonic() - saved > _SAVE_EVERY_SECONDS:
            context.checkpoint.write(_packed(plan, progress))
            saved = time.monotonic()
    found = (made[number]["candidates"] for number in sorted(made) if "candidates" in made[number])
    return pa.concat_tables(found), progress.warnings


def _packed(plan: Plan, progress: _Progress) -> bytes:
    done = [[number, each.cases, each.marks] for number, each in progress.done.items()]
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("progress", json.dumps([plan.layout, done, progress.warnings]))
        for shard, tables in progress.made.items():
            for name, table in tables.items():
                with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
                    writer.write_table(table)
                archive.writestr(f"{shard}/{name}", sink.getvalue().to_pybytes())
    return data.getvalue()


def _unpacked(data: bytes | None, plan: Plan) -> _Progress:
    """Nothing, if it is of a plan that was laid out in another way."""
    if data is None:
        return _Progress()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        first, *entries = archive.namelist()
        layout, done, warnings = json.loads(archive.read(first)) if first == "progress" else ({}, [], [])
        if layout != plan.layout:
            return _Progress()
        progress = _Progress({number: Advance(*advance) for number, *advance in done}, {}, warnings)
        for entry in entries:
            shard, name = entry.split("/")
            progress.made.setdefault(int(shard), {})[name] = pa.ipc.open_stream(archive.read(entry)).read_all()
    return progress
