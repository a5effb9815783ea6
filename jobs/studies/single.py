"""The `single` study: the model once, as it is written."""

from collections import Counter

import pyarrow as pa

from ...results.parts import make_table
from ...results.run import Run
from ...results.text import format_row
from ..model import Model
from ..schema.sections import inside
from ..study import Finding, Plan, Product, Study, Tables, require_complete


class Single(Study):
    def plan(self, model: Model, seed: int) -> Plan:
        require_complete(model)
        with inside("model"):
            model.check()
        return SinglePlan(model)


class SinglePlan(Plan):
    shards = cases = 1
    stored_bytes = 1e4
    tables = ("cases",)

    def __init__(self, model: Model) -> None:
        self.model, self.seconds = model, model.seconds_per_case()

    def size(self, shard: int) -> int:
        return 1

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        columns, statuses = self.model.evaluate(1)[:2]
        table = make_table({"case": pa.array([0]), **columns, "status": statuses.column()})
        return Product({"cases": table}, statuses.counts())

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        row = run.arrow("cases").to_pylist()[0]
        ok = row["status"] == "ok"
        answer = format_row(row) if ok else f"The case has no answer: {row['status']}."
        return Finding(answer, {"best": row if ok else None}, self.model.details() if ok else {}, ok)
