"""What every model provides."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self, cast

import numpy as np
import pyarrow as pa
from pydantic import BeforeValidator, ValidationInfo

from ..core.errors import InputError, RunError
from ..results.run import open_run
from .schema.files import Folder
from .schema.limits import Output
from .schema.measures import Number
from .schema.sections import Section
from .statuses import Statuses


class Outcome(NamedTuple):
    """A column for each output, in its column's unit and NaN where the case failed."""

    columns: dict[str, Any]
    statuses: Statuses
    residuals: np.ndarray | None = None  # the model's own constraints (cases, k), of order 1: these must be zero,
    margins: np.ndarray | None = None  # and these not negative


class Design(NamedTuple):
    """A variable that a model brings to an optimiser, scaled to be of order 1."""

    name: str
    low: float
    high: float
    matters: tuple[float, float] = (-math.inf, math.inf)  # the part of its range that tells optima apart


@dataclass(frozen=True)
class Goal:
    """What a model tells an optimiser."""

    objective: str = ""
    design: tuple[Design, ...] = ()
    tolerance: float = 0.0  # of its residuals
    scales: Mapping[str, float] = field(default_factory=dict)  # a change of order 1 in a field, in core's units
    noun: str = "point"
    method: str = "de"
    starts: int = 32
    polished: int = 4
    effort: float = 1.0  # how many times the usual time an island search needs
    evaluations: int | None = None  # or else its whole budget


class Model(Section):
    """Turns inputs into outputs. A study varies it by making a copy whose fields hold a value for each case."""

    kind: str

    def check(self) -> None:
        """Raise InputError unless `evaluate` can run. A study calls this with the fields that it varies set."""

    @abstractmethod
    def outputs(self) -> list[Output]:
        """The numeric columns of `evaluate`."""

    @abstractmethod
    def evaluate(self, count: int) -> Outcome:
        """The outputs of `count` cases. Each row must depend on its own inputs alone."""

    @abstractmethod
    def seconds_per_case(self) -> float:
        """A rough cost on one core. Shards are sized by it, so it must depend on the job alone."""

    def details(self) -> dict[str, pa.Table]:
        """Further tables about one case, such as its burns and its trajectory."""
        return {}

    def prepared(self) -> "Model":
        """The model after any work on its nominal case that all the varied ones can share."""
        return self

    def goal(self) -> Goal:
        return Goal()

    def searches(self) -> "list[Model]":
        """Cheaper forms of the model, the roughest first. An optimiser reports only what the model itself gives."""
        return [self]

    def guess(self) -> np.ndarray | None:
        """A start for the design of one case, with each variable from 0 to 1 of its range."""
        return None

    def next_design(self) -> np.ndarray | None:
        """Where else a local search should start, now that one has ended at this design."""
        return None

    def with_private(self, **values: Any) -> Self:
        copy = self.model_copy()
        for name, value in values.items():
            setattr(copy, name, value)
        return copy


def _design_of_run(raw: Any, info: ValidationInfo) -> Any:
    if not isinstance(raw, str):
        return raw
    try:
        design = open_run(cast(Folder, info.context).locate(raw)).summary.get("design")
    except (InputError, RunError) as error:
        raise InputError(f"must be a list, or the folder of a finished optimisation. {error}") from None
    if not design:
        raise InputError(f"{raw} has no feasible design. Name an optimisation of this model that found one.")
    return design


class Designed(Model):
    """A model with variables of its own. An optimiser chooses them, or the job gives them."""

    design: Annotated[list[Number], BeforeValidator(_design_of_run)] | None = None

    def require_design(self) -> None:
        names = [each.name for each in self.goal().design]
        if self.design is None:
            fix = 'Set study.kind = "optimize" (in a grid, add [study.each]), or give it an optimisation\'s folder'
            raise InputError(f"is what an optimiser chooses. {fix}.", "design")
        if names and len(self.design) != len(names):
            raise InputError(f"has {len(self.design)} values. Give {len(names)}: {', '.join(names[:12])}.", "design")

    def design_rows(self, count: int) -> np.ndarray:
        """A row for each variable, and a column for each case."""
        if isinstance(self.design, np.ndarray) and self.design.ndim == 2:
            return self.design
        return np.array([np.broadcast_to(value, count) for value in ([] if self.design is None else self.design)])


class SelfSolving(Model):
    """A model that brings its own local solver, and can be evaluated only with one of its solutions."""

    _solution_found: np.ndarray | None = None

    @abstractmethod
    def solve(self, start: int, random: np.random.Generator) -> tuple[np.ndarray, int, str]:
        """From the guess with this number: a solution as plain numbers, the iterations taken, and a status."""

    @property
    def solution(self) -> np.ndarray | None:
        return self._solution_found

    def with_solution(self, solution: np.ndarray) -> Self:
        return self.with_private(_solution_found=solution)
