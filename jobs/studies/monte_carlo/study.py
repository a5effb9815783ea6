"""The keys of a `monte-carlo` study."""

from collections import Counter
from typing import Annotated, Any

from ....core.errors import InputError
from ....core.statistics import draws
from ...model import Model
from ...schema.measures import count
from ...schema.paths import OrderedTable
from ...schema.sections import inside, one_of
from ...study import Plan, Study, require_complete, require_fixed
from ...variables import nested_keys
from .dispersions import read_dispersion
from .plan import MonteCarloPlan, Sampling


class MonteCarlo(Study):
    samples: Annotated[int, count(1, draws.MOST_SOBOL_POINTS)]
    vary: OrderedTable
    sampler: Annotated[str, one_of("random", "latin-hypercube", "sobol")] = "random"
    success: dict[str, Any] = {}
    sensitivity: bool = False
    replay: Annotated[int, count(0, draws.MOST_SOBOL_POINTS)] | None = None

    @property
    def extendable(self) -> tuple[str, ...]:
        return () if self.sampler == "latin-hypercube" else ("samples",)

    @property
    def is_random(self) -> bool:
        return True

    def plan(self, model: Model, seed: int) -> Plan:
        require_complete(model)
        require_fixed(self, "study")
        dispersions = []
        for name, raw in nested_keys(self.vary.table, model).items():
            with inside(f"study.vary.{name}"):
                dispersions.append(read_dispersion(name, raw, model))
        paths = Counter(field.path for each in dispersions for field in each.fields)
        if max(paths.values()) > 1:
            raise InputError(f"disperses {paths.most_common(1)[0][0]} twice. Keep one.", "study.vary")
        if (self.replay or 0) >= self.samples:
            raise InputError(f"is not one of the cases. Give a number from 0 to {self.samples - 1}.", "study.replay")
        sampling = Sampling(self.samples, self.sampler, self.success, self.sensitivity, self.replay)
        return MonteCarloPlan(sampling, model, seed, dispersions)
