"""What every model provides."""

from abc import abstractmethod
from typing import Any, NamedTuple

import pyarrow as pa

from .schema.limits import Output
from .schema.sections import Section
from .statuses import Statuses


class Outcome(NamedTuple):
    """A column for each output, in its column's unit and NaN where the case failed."""

    columns: dict[str, Any]
    statuses: Statuses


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
