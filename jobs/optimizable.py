"""What an optimiser may ask of a model, beyond the contract that every study uses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from ..core.errors import InputError, RunError
from ..results.run import open_run
from .model import Model
from .schema.files import Folder
from .schema.limits import Preference
from .schema.measures import Measure
from .schema.sections import read_by, read_key
from .schema.units import NUMBER, shown


class DesignVariable(NamedTuple):
    """A variable that a model brings to an optimiser, scaled to be of order 1."""

    name: str
    low: float
    high: float
    matters: tuple[float, float] = (-math.inf, math.inf)  # the part of its range that tells optima apart
    may_cut_off: bool = False  # whether a better answer may lie beyond its bounds
    is_setting: bool = False
    """A whole number, listed last, that is 0 unless the model's proposals set it. A design may leave it out."""


@dataclass(frozen=True)
class Goal:
    """What a model tells an optimiser."""

    objective: str = ""
    design: tuple[DesignVariable, ...] = ()
    tolerance: float = 0.0  # of its residuals
    scales: Mapping[str, float] = field(default_factory=dict)  # a change of order 1 in a field, in core's units
    noun: str = "point"
    method: str = "de"
    starts: int = 32
    polished: int = 4
    effort: float = 1.0  # how many times the usual time an island search needs
    evaluations: int | None = None  # or else its whole budget
    proposals: int = 0  # how many times `propose` is asked, beside the polishes
    is_found_often: bool = True  # whether a sound search reaches the optimum from more than one start
    ties_are_one: bool = False  # whether answers with the same objective are one optimum, wherever they lie


class Request(NamedTuple):
    """What an `optimize` study asks for, so that a model with several methods can pick one."""

    keys: frozenset[str]  # those that the job writes in the study
    wanted: Preference


class Proposal(NamedTuple):
    design: np.ndarray
    is_optimal: bool  # locally, so that it needs no polish


class Find(NamedTuple):
    """What a model's own search found."""

    values: dict[str, Any]  # of the { min, max } fields by path, and the `design`
    state: np.ndarray  # from which a polish goes on
    iterations: int
    settled: bool
    found: int = 1


class OwnSearch(ABC):
    """A model's own method, for designs whose length is not known beforehand."""

    polished: int
    seconds: float  # of a start

    @abstractmethod
    def count_starts(self, wanted: int | None) -> int: ...

    @abstractmethod
    def start(self, number: int, starts: int, seed: int) -> Find: ...

    @abstractmethod
    def polish(self, rank: int, states: list[np.ndarray]) -> Find | None:
        """Of the starts' states, the best, the second best and so on; or None if that one is not worth it."""


class Optimizable:
    """The optimiser's hooks, for a model to mix in. A model without them is searched over its { min, max } fields."""

    def goal(self) -> Goal:
        return Goal()

    def for_request(self, request: Request) -> Self:
        """The model with its method chosen, before it is asked anything else."""
        return self

    def own_search(self, wanted: Preference) -> OwnSearch | None:
        """In place of the study's methods. Its `goal` then has no design."""
        return None

    def searches(self) -> Sequence[Model]:
        """Cheaper forms of the model, the roughest first. An optimiser reports only what the model itself gives."""
        return []

    def guess(self) -> np.ndarray | None:
        """A start for the design of one case, with each variable from 0 to 1 of its range."""
        return None

    def next_design(self) -> np.ndarray | None:
        """Where else a local search should start, now that one has ended at this design."""
        return None

    def simpler_design(self) -> np.ndarray | None:
        """A design near this one, which is to be preferred if it proves to be no worse."""
        return None

    def propose(self, random: np.random.Generator) -> Proposal | None:
        """The answer of a search of the model's own, such as one of a simpler problem."""
        return None


def hooks_of(model: Model) -> Optimizable:
    return model if isinstance(model, Optimizable) else Optimizable()


class StoredDesign(list[Any]):
    """A design that a job gives. If it comes from a run, it has that run's best row and its `design_basis`."""

    best: Mapping[str, Any] = {}
    basis: Mapping[str, Any] = {}


def _read_design(raw: Any, folder: Folder) -> StoredDesign:
    if isinstance(raw, list):
        return StoredDesign(read_key({str(k): item}, str(k), Measure(NUMBER).read_field) for k, item in enumerate(raw))
    if not isinstance(raw, str):
        raise InputError(f"is {shown(raw)}. Write a list, in square brackets, or an optimisation's folder.")
    try:
        summary = open_run(folder.locate(raw)).summary
    except (InputError, RunError) as error:
        raise InputError(f"must be a list, or the folder of a finished optimisation. {error}") from None
    if not summary.get("design"):
        raise InputError(f"{raw} has no feasible design. Name an optimisation of this model that found one.")
    design = StoredDesign(summary["design"])
    design.best, design.basis = summary["best"], summary.get("design_basis", {})
    return design


class Designed(Optimizable, Model):
    """A model with variables of its own. An optimiser chooses them, or the job gives them.

    List it before any other model among a class's bases, or pydantic hides its `model_post_init`.
    """

    design: Annotated[list[Any], Measure(NUMBER), read_by(_read_design, with_folder=True)] | None = None

    _settled_for: Any = None

    def model_post_init(self, context: Any) -> None:
        """A design's numbers mean something only beside the problem that they were chosen for.

        So that is settled when the job is read, and again whenever a model without a design is bound. Once there
        is a design it stands, and every case of a study flies the same plan.
        """
        from_another_run = getattr(self.design, "best", None) and self.design is not self._settled_for
        if self.design is None or context is not None or from_another_run:
            self._settled_for = self.design
            self.settle_design()

    def settle_design(self) -> None:
        """Derive from the fields, which hold single values, whatever gives a design its meaning."""

    def design_basis(self) -> dict[str, Any]:
        """What `settle_design` chose, for a later job to take from this one's summary."""
        return {}

    def without_design(self) -> Self:
        return self.with_values({"design": None})

    def bind(self, values: Mapping[str, Any]) -> Self:
        bound = super().bind(values)
        if isinstance(bound.design, StoredDesign):
            bound.require_fitting(bound.design)
        return bound

    def require_design(self) -> None:
        if self.design is None:
            fix = 'Set study.kind = "optimize" (in a grid, add [study.each]), or give it an optimisation\'s folder'
            raise InputError(f"is what an optimiser chooses. {fix}.", "design")

    def require_fitting(self, design: StoredDesign) -> None:
        variables = self.goal().design
        names = [each.name for each in variables if len(design) == len(variables) or not each.is_setting]
        listed = ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-3:]])
        if len(design) != len(names):
            fix = "Do not vary or change a key that sets their number."
            raise InputError(f"has {len(design)} values. Give {len(names)}: {listed}. {fix}", "design")
        if design.best and not design.best.keys() >= set(names):
            raise InputError(f"is from a run with other variables than {listed}. Keep that run's keys.", "design")

    def design_rows(self, count: int) -> np.ndarray:
        """A row for each variable, and a column for each case."""
        if isinstance(self.design, np.ndarray) and self.design.ndim == 2:
            return self.design
        return np.array([np.broadcast_to(value, count) for value in ([] if self.design is None else self.design)])


class SelfSolving(Optimizable, Model):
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
