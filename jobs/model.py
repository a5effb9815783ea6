"""The contract between a model and any study."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..core.jit.lanes import Real
from .details import Detail
from .masked import unmasked
from .schema.limits import Preference
from .schema.outputs import Output
from .schema.sections import Section
from .statuses import Statuses

MOST_FOLDERS_KEPT = 10  # of a run's failed cases
RESERVED_COLUMNS = ("case", "status", "success", "success_unknown", "feasible")

Redraw = Callable[[str, int, np.ndarray], dict[str, np.ndarray]]
"""From the start of some paths, the number of a pass and the cases' numbers: fresh draws of those fields, by path."""


@dataclass
class Outcome:
    """What a model found for a batch of cases."""

    columns: dict[str, Any]  # for each output, in its column's unit
    statuses: Statuses
    margins: dict[str, Real] = field(default_factory=dict)
    """For each constraint, one number or several (cases, k) of order 1, which are negative where it is broken."""
    doubts: dict[str, np.ndarray] = field(default_factory=dict)
    """Warnings, each with the cases that it is about. Each ends the sentence "In 3 of 10 cases, ..."."""
    residuals: np.ndarray | None = None
    """For an optimiser: (cases, k) of order 1, which are zero where the model's own design meets its target."""
    exceeded: dict[str, np.ndarray] = field(default_factory=dict)
    """By column: a value that the output of a case that was not followed to its end lies above, or NaN."""
    remains: dict[int, dict[str, bytes]] = field(default_factory=dict)
    """The files that some failed cases left, by the case's number and then by name."""


class EndState(NamedTuple):
    """The outputs that make a model's final position and velocity."""

    outputs: list[Output]
    at_fixed_time: bool  # or else the time of the end varies too, and with it the state


class BPlane(NamedTuple):
    """The outputs that say where a flight heads after one of its burns, in the B-plane of the body that it aims at."""

    name: str
    b_dot_t: Output
    b_dot_r: Output
    impact_radius: Output


class Model(Section):
    """Turns inputs into outputs. Its fields are its inputs; while a study varies one, it holds an array of cases.

    Whatever is derived from the fields belongs in `model_post_init` or a `cached_property`, which binding renews.
    """

    kind: str
    is_users_code: ClassVar[bool] = False  # and so runs in another process, where each case has its own timeout
    runs_programs: ClassVar[bool] = False  # so that its cases leave this process idle, and threads can share them
    may_run_extra_cases: ClassVar[bool] = True  # to learn whether each varied input has any effect
    details_failures: ClassVar[bool] = False  # whether `details` also serves a case that has no answer

    _seed: int = 0
    _has_first_methods: bool = False

    # What it reads. `ignored` and `check_combination` come from Section.

    def check(self) -> None:
        """Raise InputError unless `evaluate` can run. The fields hold single values."""

    def bind(self, values: Mapping[str, Any]) -> Self:
        """The checked model of one case, with these values at dotted paths, in core's units."""
        bound = self.with_values(values)
        bound.check()
        return bound

    # What it gives.

    @abstractmethod
    def outputs(self) -> list[Output]:
        """The numeric results of `evaluate`."""

    def constraints(self) -> list[str]:
        """The names of the margins that `evaluate` gives. A case that breaks one is infeasible under every study."""
        return []

    @abstractmethod
    def evaluate(self, count: int) -> Outcome:
        """The outputs of `count` cases. Each row must depend on its own inputs alone."""

    def outcome(
        self,
        count: int,
        values: Mapping[str, Real],
        statuses: Statuses | None = None,
        margins: Mapping[str, Real] | None = None,
        **more: Any,
    ) -> Outcome:
        """An Outcome from each output's values by its name, in the units of the fields: km, s, kg and radians."""
        columns = {}
        for output in self.outputs():
            if output.name not in values:
                raise ValueError(f'evaluate gives no value for the output "{output.name}"')
            found = output.in_column_unit(unmasked(values[output.name]))
            columns[output.column] = found if getattr(found, "shape", ()) == (count,) else np.full(count, found, float)
        margins = {name: unmasked(margin) for name, margin in (margins or {}).items()}
        return Outcome(columns, statuses or Statuses.all_ok(count), margins, **more)

    def warnings(self, varied: set[str]) -> list[str]:
        """Sentences about the model as it is set, when a study varies the fields at these paths."""
        return []

    def details(self) -> dict[str, Detail]:
        """Further tables about one case, such as its burns and its trajectory."""
        return {}

    def nominal_details(self) -> dict[str, Detail]:
        """Those that a Monte Carlo shows of the case that it disperses."""
        return {}

    def end_state(self) -> EndState | None:
        return None

    def b_planes(self) -> list[BPlane]:
        return []

    # How it is run.

    def seconds_per_case(self) -> float:
        """A rough cost on one core. An optimiser's defaults follow it, so it must depend on the job alone."""
        return 1e-4

    @property
    def knows_its_cost(self) -> bool:
        """Whether `seconds_per_case` is so near that `check` need time no case."""
        return False

    @property
    def is_random(self) -> bool:
        """Whether it draws random numbers, which it takes from `job_seed`."""
        return False

    @property
    def job_seed(self) -> int:
        return self._seed

    @property
    def has_first_methods(self) -> bool:
        """Whether it resumes a run that was begun with the first release's default methods, and so must keep them."""
        return self._has_first_methods

    def numbered(self, cases: np.ndarray) -> Self:
        """The model that knows the numbers which the study gives the cases of its next `evaluate`."""
        return self

    def repeated_errors(self) -> list[str]:
        """The paths of the errors that one case meets several times, as in a loop."""
        return []

    def redrawing(self, redraw: Redraw) -> Self:
        """The model that takes fresh draws of those errors after the first time. It will also be `numbered`."""
        return self

    def as_nominal(self, dispersed: bool) -> Self:
        """The model with what it learns from this case for those near it, such as a solver's first guess.

        `dispersed` cases are this very flight with errors. Any others are problems in their own right.
        """
        return self

    def preferring(self, preference: Preference) -> Self:
        """The model that keeps what the study prefers, where a case has several answers to choose from."""
        return self
