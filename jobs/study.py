"""What every study provides: a plan of shards."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ..core.errors import InputError
from ..results.run import Run
from .cuts import SHARD_SECONDS, Cuts
from .details import Detail
from .model import Model
from .optimizable import Designed, SelfSolving
from .schema.outputs import Output
from .schema.paths import free_fields
from .schema.sections import Section, inside

MOST_CASES = 10**11
CASES_A_SHARD = "cases_a_shard"
"""The key of a layout that follows from the size of a full shard."""

Tables = dict[str, pa.Table]


@dataclass
class Product:
    """What a shard makes: a part of each of its tables, and how many cases ended in each status."""

    tables: Tables
    statuses: Counter[str] = field(default_factory=Counter)
    doubts: Counter[str] = field(default_factory=Counter)  # how many cases each of an Outcome's doubts is about
    warnings: list[str] = field(default_factory=list)
    remains: dict[int, dict[str, bytes]] = field(default_factory=dict)  # the files that some failed cases left


@dataclass
class Finding:
    """What a finished run says. `tables` are derived from the stored parts, or describe its one best case."""

    answer: str
    summary: dict[str, Any]
    tables: Mapping[str, pa.Table | Detail] = field(default_factory=dict)
    succeeded: bool = True
    warnings: list[str] = field(default_factory=list)


class Plan(ABC):
    """Shards numbered from 0. A shard's rows depend on the job, on the plan's `layout` and on `needs`."""

    shards: int
    cases: int
    seconds: float  # a rough cost on one core
    stored_bytes: float
    tables: tuple[str, ...]  # the main one first
    carried: tuple[str, ...] = ()  # the tables that later shards read
    outputs: list[Output]
    variants: list[Model]  # the model, in each shape that the study is known to give it
    warnings: list[str]  # those that are known before any case has run
    cuts: Cuts | None = None  # if its cases are independent, so that any range of them can be a shard
    can_retry = False  # whether its failed rows can be run again by themselves

    @property
    def layout(self) -> dict[str, int]:
        """What decides the work of each shard, beside the job. Every part records it, unless the plan has `cuts`."""
        return {"shards": self.shards}

    def adopt(self, layout: Mapping[str, int]) -> None:
        """Take the layout of a stored run, if this plan can."""
        return

    @property
    def runs_users_code(self) -> bool:
        return any(model.is_users_code for model in self.variants)

    @abstractmethod
    def size(self, shard: int) -> int:
        """How many of the cases the shard does."""

    def writes(self, shard: int) -> tuple[str, ...]:
        """The tables of which the shard writes a part, even if it is empty."""
        return self.tables

    def needs(self, shard: int) -> Sequence[int]:
        """The earlier shards whose carried tables it reads."""
        return ()

    @abstractmethod
    def run(self, shard: int, earlier: list[Tables]) -> Product: ...

    def retried_with(self, shard: int) -> Sequence[int]:
        """The shards to run again when this one holds a failed row."""
        return [shard]

    def retry(self, shard: int, earlier: list[Tables], stored: Product) -> Product:
        """In place of what it `stored`."""
        return self.run(shard, earlier)

    @abstractmethod
    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        """Sum up a run whose parts are all stored, in bounded memory."""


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
    """Shards long enough to be worth sending, short enough to lose, and several even for a small job."""
    worth_sending = int(0.004 / seconds_per_case)
    return max(1, min(most, int(SHARD_SECONDS / seconds_per_case), max(worth_sending, -(-cases // 8))))
