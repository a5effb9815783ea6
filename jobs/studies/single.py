"""The `single` study: the model once, as it is written."""

from collections import Counter

import numpy as np

from ...core.sky import timescales
from ...results.parts import make_table
from ...results.run import Run
from ..binding import Binding
from ..details import dated
from ..evaluation import count_doubts, evaluate_cases, settle
from ..model import Model
from ..schema import units
from ..study import Finding, NumberedPlan, Plan, Product, Study, Tables, require_complete
from .common.findings import one_case


class Single(Study):
    details: bool = True

    def plan(self, model: Model, seed: int) -> Plan:
        require_complete(model)
        return SinglePlan(Binding(model), self.details)


class SinglePlan(NumberedPlan):
    shards = cases = 1
    stored_bytes = 1e4
    tables = ("cases",)
    can_retry = True

    def __init__(self, binding: Binding, with_details: bool) -> None:
        self.model, self.seconds, self.with_details = binding.model, binding.seconds_per_case, with_details
        self.outputs, self.variants, self.warnings = binding.outputs, binding.variants, binding.warnings

    def size(self, shard: int) -> int:
        return 1

    def run(self, shard: int, earlier: list[Tables]) -> Product:
        columns = {"case": np.array([0])}
        outcome = settle(self.model, evaluate_cases(self.model.numbered(columns["case"]), {}, 1))
        dates = {output.column: output.name for output in self.outputs if output.dimension == units.DATE}
        for name, values in outcome.columns.items():  # which may be more than the outputs, such as an arc's branch
            columns |= (dated(dates[name], timescales.from_mjd(values)) if name in dates else {}) | {name: values}
        table = make_table(columns | outcome.columns | {"status": outcome.statuses.column()})
        return Product({"cases": table}, outcome.statuses.counts(), count_doubts(outcome), remains=outcome.remains)

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return one_case(run.arrow("cases").to_pylist()[0], self.model, self.with_details)
