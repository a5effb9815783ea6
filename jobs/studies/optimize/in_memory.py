"""A whole optimisation inside one shard of a trade study, which can go on from its last epoch."""

import io
import json
import time
import zipfile

import pyarrow as pa

from ... import shard_context
from ...study import Plan, Tables

_SAVE_EVERY_SECONDS = 2.0


def run_in_memory(plan: Plan) -> tuple[pa.Table, list[str]]:
    """All of an optimisation's shards, one after another, for its candidates and its warnings."""
    checkpoint = shard_context.settings().checkpoint
    last_reader = {earlier: shard for shard in range(plan.shards) for earlier in plan.needs(shard)}
    first, made, warnings = _unpacked(checkpoint.read() if checkpoint else None, plan)
    saved = time.monotonic()
    for shard in range(first, plan.shards):
        product = plan.run(shard, [made[earlier] for earlier in plan.needs(shard)])
        tables, warnings = product.tables, sorted({*warnings, *product.warnings})
        made[shard] = {name: table for name, table in tables.items() if name in ("candidates", *plan.carried)}
        for earlier in plan.needs(shard):
            if last_reader[earlier] == shard and "candidates" not in made[earlier]:
                del made[earlier]
        if checkpoint and time.monotonic() - saved > _SAVE_EVERY_SECONDS:
            checkpoint.write(_packed(plan, shard + 1, made, warnings))
            saved = time.monotonic()
    return pa.concat_tables(tables["candidates"] for tables in made.values() if "candidates" in tables), warnings


def _shape(plan: Plan) -> list[int]:
    """It differs for a plan that was cut in another way."""
    return [plan.shards, plan.size(0)]


def _packed(plan: Plan, shards_done: int, made: dict[int, Tables], warnings: list[str]) -> bytes:
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.comment = json.dumps([shards_done, _shape(plan), warnings]).encode()
        for shard, tables in made.items():
            for name, table in tables.items():
                with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
                    writer.write_table(table)
                archive.writestr(f"{shard}/{name}", sink.getvalue().to_pybytes())
    return data.getvalue()


def _unpacked(data: bytes | None, plan: Plan) -> tuple[int, dict[int, Tables], list[str]]:
    if data is None:
        return 0, {}, []
    made: dict[int, Tables] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        shards_done, shape, warnings = json.loads(archive.comment)
        if shape != _shape(plan):
            return 0, {}, []
        for entry in archive.namelist():
            shard, name = entry.split("/")
            made.setdefault(int(shard), {})[name] = pa.ipc.open_stream(archive.read(entry)).read_all()
    return shards_done, made, warnings
