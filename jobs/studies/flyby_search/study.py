"""The keys of a `flyby-search`."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from ....core.errors import InputError
from ....core.sky.timescales import DAY
from ...binding import review
from ...model import Model
from ...schema import units
from ...schema.limits import limit_warnings
from ...schema.measures import Measure, count, read_bounds
from ...schema.orbits import Endpoint
from ...schema.sections import Ignored, check_keys, inside, one_of, read_by, read_key
from ...study import Plan, Study, require_fixed
from ...tours import MOST_BODIES, TourModel
from ..common.date_grid import DateAxis
from .posing import Question, Span
from .tours import TourPlan

USUAL_FAMILIES = 12


def _read_leg_times(raw: Any) -> list[Span]:
    spans = list[Span]()
    for index, each in enumerate(raw if isinstance(raw, list) and raw else [raw]):
        with inside(str(index) if isinstance(raw, list) else ""):
            low, high = read_bounds(each, units.DAYS)
            if not 0 < low <= high < math.inf:
                raise InputError("needs both a min, above 0, and a max. Give them.")
        spans.append((low * DAY, high * DAY))
    return spans


def _read_flybys(raw: Any) -> list[int]:
    read = count(0, MOST_BODIES - 2).read
    if not isinstance(raw, dict):
        return [int(read(raw))] * 2
    check_keys(raw, ["min", "max"])
    fewest, most = int(read_key({"min": 0} | raw, "min", read)), int(read_key(raw, "max", read))
    if fewest > most:
        raise InputError(f"min ({fewest}) is above max ({most}). Swap them.")
    return [fewest, most]


def _read_refine(raw: Any) -> int:
    return USUAL_FAMILIES * raw if isinstance(raw, bool) else int(count(0, 1000).read(raw))


class FlybySearch(Study):
    depart: DateAxis
    step: Annotated[float, Measure(units.DAYS, above=0)] | None = None
    leg_time: Annotated[Any, read_by(_read_leg_times)] = None
    via: list[Endpoint] | None = None
    flybys: Annotated[list[int], read_by(_read_flybys)] = [0, 3]
    limits: dict[str, Any] = {}
    refine: Annotated[int, read_by(_read_refine)] = USUAL_FAMILIES
    deep_space_burns: Annotated[str, one_of("none", "returns", "all")] = "returns"
    max_flyby_vinf: Annotated[float, Measure(units.SPEED, above=0, most=1000)] | None = None
    min_flyby_vinf: Annotated[float, Measure(units.SPEED, least=0, most=1000)] | None = None

    @property
    def is_random(self) -> bool:
        return self.refine > 0

    def ignored(self) -> Iterator[Ignored]:
        if self.via is None:
            yield Ignored("flybys", "without `via` the model's own sequence is searched")

    def plan(self, model: Model, seed: int) -> Plan:
        if not isinstance(model, TourModel):
            raise InputError(f'"{self.kind}" is for the flyby-tour model. Change one of the two.', "study.kind")
        require_fixed(self, "study")
        searched = model if "max_revolutions" in model.model_fields_set else model.with_values({"max_revolutions": 1})
        grid = self.step, self.leg_time, self.via, (self.flybys[0], self.flybys[1])
        question = Question(
            searched, self.depart, self.limits, *grid, self.max_flyby_vinf, self.deep_space_burns, self.min_flyby_vinf
        )
        plan = TourPlan(space := question.space(), question.outputs(), self.refine, seed)
        plan.warnings = review(model, [model], []) + limit_warnings(space.limits)
        plan.implied = {"model.max_revolutions": searched.max_revolutions}
        return plan
