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
        dispersions, repeated, each_pass = [], model.repeated_errors(), {}
        for name, raw in nested_keys(self.vary.table, model).items():
            with inside(f"study.vary.{name}"):
                keys = {key: raw[key] for key in raw if key != "each_pass"} if isinstance(raw, dict) else raw
                dispersions.append(each := read_dispersion(name, keys, model))
                is_repeated = all(
                    f"{field.path}.".startswith(tuple(f"{p}." for p in repeated)) for field in each.fields
                )
                if is_repeated or "each_pass" in raw:
                    each_pass[name] = self._read_each_pass(raw.get("each_pass"), is_repeated)
        paths = Counter(field.path for each in dispersions for field in each.fields)
        if max(paths.values()) > 1:
            raise InputError(f"disperses {paths.most_common(1)[0][0]} twice. Keep one.", "study.vary")
        if (self.replay or 0) >= self.samples:
            raise InputError(f"is not one of the cases. Give a number from 0 to {self.samples - 1}.", "study.replay")
        sampling = Sampling(self.samples, self.sampler, self.success, self.sensitivity, self.replay, each_pass)
        return MonteCarloPlan(sampling, model, seed, dispersions)

    def _read_each_pass(self, raw: Any, is_repeated: bool) -> bool | None:
        if not is_repeated:
            raise InputError("is for the errors of a burn or a target that is flown again. Remove it.", "each_pass")
        if not isinstance(raw, bool | None):
            raise InputError("must be true or false.", "each_pass")
        if raw and self.sensitivity:
            raise InputError("cannot go with sensitivity, which needs one draw a sample. Remove one.", "each_pass")
        return raw
