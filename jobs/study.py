"""What every study provides: a plan of shards."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ..core.errors import InputError
from ..results.run import Run
from .agenda import USUAL_PARTS, Advance, Agenda, NumberedAgenda, Shard, Timing, shard_seconds
from .details import Detail
from .model import Model
from .optimizable import Designed, SelfSolving
from .schema.outputs import Output
from .schema.paths import free_fields
from .schema.sections import Section, inside
from .timing import Estimate, Stopwatch

MOST_CASES = 10**11
CASES_A_SHARD = "cases_a_shard"
"""The key of a layout that follows from the size of a full shard."""
_SENDING_SECONDS = 0.004  # what sending and storing a shard takes
_QUICK_SECONDS = 0.08  # a shard of this length spends a twentieth of it on being sent and stored
_SHARDS_OF_A_SMALL_JOB = 8  # enough for the cores of a laptop

Tables = dict[str, pa.Table]


@dataclass
class Product:
    """What a shard makes: a part of each of its tables, and how many cases ended in each status."""

    tables: Tables
    statuses: Counter[str] = field(default_factory=Counter)
    doubts: Counter[str] = field(default_factory=Counter)  # how many cases each of an Outcome's doubts is about
    warnings: list[str] = field(default_factory=list)
    remains: dict[int, dict[str, bytes]] = field(default_factory=dict)  # the files that some failed cases left
    cases: int = 0  # how many it did, which `perform` must say
    marks: dict[str, Any] = field(default_factory=dict)  # for the agenda, now and when the run resumes
    timings: list[Timing] = field(default_factory=list)
    stalled: int = 0


def joined(products: list[Product]) -> Product:
    """Of pieces of one shard, in order."""
    names = products[0].tables if products else ()
    whole = Product({name: pa.concat_tables(each.tables[name] for each in products) for name in names})
    for each in products:
        whole.statuses += each.statuses
        whole.doubts += each.doubts
        whole.warnings += each.warnings
        whole.remains |= each.remains
        whole.cases += each.cases
        whole.timings += each.timings
    return whole


@dataclass
class Finding:
    """What a finished run says. `tables` are derived from the stored parts, or describe its one best case."""

    answer: str
    summary: dict[str, Any]
    tables: Mapping[str, pa.Table | Detail] = field(default_factory=dict)
    succeeded: bool = True
    warnings: list[str] = field(default_factory=list)


class Plan(ABC):
    """A study's work. A shard's rows depend on the job, on its cases or the plan's `layout`, and on its needs."""

    shards: int  # this and the next three are what the job alone suggests
    cases: int
    seconds: float  # on one core
    stored_bytes: float
    tables: tuple[str, ...]  # the main one first
    carried: tuple[str, ...] = ()  # the tables that later shards read
    outputs: list[Output]
    variants: list[Model]  # the model, in each shape that the study is known to give it
    warnings: list[str]  # those that are known before any case has run
    is_cut_freely = False  # whether its cases are independent, so that any range of them can be a shard
    suits_threads = False  # whether its shards are mostly compiled code, and use no solver with a global state
    can_retry = False  # whether its failed rows can be run again by themselves
    knows_its_cost = True  # whether its `seconds` are as sure as its models' own
    implied: dict[str, Any] = {}  # see `Job.implied`. A plan that has any gives itself a new dict
    batch = Timing(0, 0.0)  # the evaluations that a shard asks for at once, if other workers can share them

    @property
    def runs_users_code(self) -> bool:
        return any(model.is_users_code for model in self.variants)

    @property
    def layout(self) -> dict[str, int]:
        """What decides the work of each shard, beside the job. Every part records it, unless cases are cut freely."""
        return {"shards": self.shards}

    def fits(self, shard: int, cases: int, layout: Mapping[str, int] | None) -> bool:
        """Whether a stored part is the one that this plan would make. Format 1 records no layout."""
        return False

    def adopt(self, layout: Mapping[str, int]) -> None:
        """Take the layout of a stored run, if this plan can."""
        return

    def widen(self, count_cores: Callable[[], int]) -> None:
        """Before a new run, take a layout that fills the cluster. Only a plan whose rows depend on the clock may."""
        return

    @abstractmethod
    def agenda(self, stored: Mapping[int, Advance], retried: Collection[int] = ()) -> Agenda:
        """The work that these stored shards leave, of which the `retried` are to run again."""

    def writes(self, shard: int) -> tuple[str, ...]:
        """The tables of which the shard writes a part, even if it is empty."""
        return self.tables

    @abstractmethod
    def perform(self, shard: Shard, earlier: list[Tables]) -> Product:
        """`earlier` has the carried tables of each shard that it needs."""

    def retried_with(self, shard: int) -> Sequence[int]:
        """The shards to run again when this one holds a failed row."""
        return [shard]

    def retry(self, shard: Shard, earlier: list[Tables], stored: Product) -> Product:
        """In place of what it `stored`."""
        return self.perform(shard, earlier)

    @abstractmethod
    def expected_seconds(self, shard: Shard) -> float: ...

    @abstractmethod
    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        """From timing a few cases, where the model's guess may be far out."""

    @abstractmethod
    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        """Sum up a run whose parts are all stored, in bounded memory. Much reading belongs in `run.map_parts`."""


class NumberedPlan(Plan):
    """Shards numbered from 0, which are all known beforehand."""

    @abstractmethod
    def size(self, shard: int) -> int:
        """How many of the cases the shard does."""

    def needs(self, shard: int) -> Sequence[int]:
        """The earlier shards whose carried tables it reads."""
        return ()

    @abstractmethod
    def run(self, shard: int, earlier: list[Tables]) -> Product: ...

    def fits(self, shard: int, cases: int, layout: Mapping[str, int] | None) -> bool:
        return layout in (None, self.layout) and shard < self.shards and cases == self.size(shard)

    def agenda(self, stored: Mapping[int, Advance], retried: Collection[int] = ()) -> Agenda:
        return NumberedAgenda(self.shards, self.cases, self.needs, stored.keys() - retried, retried)

    def perform(self, shard: Shard, earlier: list[Tables]) -> Product:
        product = self.run(shard.number, earlier)
        product.cases = self.size(shard.number)
        return product

    def expected_seconds(self, shard: Shard) -> float:
        return self.seconds * max(1 / self.shards, self.size(shard.number) / max(self.cases, 1))

    def estimate(self, stopwatch: Stopwatch) -> Estimate:
        """For shards that are alike and need no other."""
        middle = self.shards // 2
        each = stopwatch.time(lambda: self.run(middle, []), self.seconds / self.shards)
        return Estimate(each * self.cases / self.size(middle), self.shards, self.shards)


class Study(Section):
    """Decides which inputs to try."""

    kind: str

    @property
    def extendable(self) -> tuple[str, ...]:
        """Fields that may be raised to add shards to a stored run."""
        return ()

    @property
    def is_random(self) -> bool:
        return False

    @abstractmethod
    def plan(self, model: Model, seed: int) -> Plan:
        """Check the study against the model, and lay out the work. An InputError names its field in full."""


def plan_inner(each: Study, model: Model, seed: int) -> Any:
    """The plan of a grid's `each` at one point, whose faults are named under that key."""
    try:
        return each.plan(model, seed)
    except InputError as error:
        raise InputError(error.problem, error.field.replace("study", "study.each", 1)) from None


def require_fixed(table: Section, name: str = "model") -> None:
    for free in free_fields(table):
        problem = 'is { min, max }, which only an optimiser can use. Give one value, or set study.kind = "optimize".'
        raise InputError(problem, f"{name}.{free.path}")


def require_complete(model: Model) -> None:
    """Refuse a model that leaves anything to an optimiser."""
    require_fixed(model)
    if isinstance(model, SelfSolving):
        raise InputError(f'must be "optimize" for {model.kind} (in a grid, add [study.each]). Change it.', "study.kind")
    if isinstance(model, Designed):
        with inside("model"):
            model.require_design()


def require_few_enough(cases: int) -> None:
    if cases > MOST_CASES:
        problem = f"has {cases:.3g} cases, and the limit is {MOST_CASES:.0e}. Take longer steps, or split the job."
        raise InputError(problem, "study")


def cases_per_shard(cases: int, seconds_per_case: float, most: int) -> int:
    """Shards long enough to be worth sending, several even for a small job, and thousands for a large one."""
    quick = min(-(-cases // _SHARDS_OF_A_SMALL_JOB), int(_QUICK_SECONDS / seconds_per_case))
    several = max(int(_SENDING_SECONDS / seconds_per_case), quick)
    longest = int(shard_seconds(cases * seconds_per_case) / seconds_per_case)
    return max(1, min(most, longest, max(several, -(-cases // USUAL_PARTS))))
