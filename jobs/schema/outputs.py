"""What a model says about each of its results, so that no study or report need know it by its spelling."""

from typing import Any, Literal, NamedTuple

from ...core.errors import InputError, suggest
from ...core.jit.lanes import Real
from ...core.sky import timescales
from . import units
from .units import Dimension

_MOST_HEADLINES = 9  # more would crowd an answer and its plots


class Output(NamedTuple):
    """A numeric result of a model."""

    name: str
    dimension: Dimension = units.NUMBER
    headline: bool = False  # whether answers and plots show it
    better: Literal["less", "more"] | None = None
    label: str = ""  # in words, if the name will not do
    residual: bool = False  # an error that a solver drives to zero, and so mere noise across its answers
    optional: bool = False  # a case with an answer may lack it
    of_failure: bool = False  # it describes a failure, so that only failed cases have it
    if_limited: str = ""  # a warning for a job that limits it, and so may have meant another
    until: str = ""  # of the time to an event: the output that is 1 if that came, and 0 if this is only a lower bound
    part_of: str = ""  # the column of the total that it adds to
    outlives: bool = False  # a case that fails after it is known keeps it
    wraps_from: float | None = None  # of an angle or a time of day that comes round: its least value, in its unit

    @property
    def column(self) -> str:
        return self.dimension.column(self.name)

    @property
    def words(self) -> str:
        return self.label or self.name.replace("_", " ")

    @property
    def sign(self) -> float:
        """What turns it into a cost, and back."""
        return -1.0 if self.better == "more" else 1.0

    @property
    def turn(self) -> float:
        """Of an angle or a time of day, in the column's unit."""
        return 24.0 if self.dimension == units.TIME_OF_DAY else 360.0

    def in_column_unit(self, values: Real) -> Real:
        """From core's units: km, s, kg and radians, and for a date the seconds since J2000 in TDB."""
        if self.dimension.name == units.DATE.name:  # an optimiser asks this often, and a name compares quickest
            return timescales.mjd(values)
        return values if self.dimension.to_core == 1.0 else values / self.dimension.to_core

    def described(self) -> dict[str, Any]:
        """For the summary, from which the report learns of it."""
        return {"label": self.words, "unit": self.dimension.unit, "better": self.better, "residual": self.residual} | (
            {"part_of": self.part_of} if self.part_of else {}
        )


def find_output(name: str, outputs: list[Output]) -> Output:
    """The output with this name, written with or without its unit."""
    for output in sorted(outputs, key=lambda each: name not in (each.name, each.column)):  # its own letter case first
        if name.lower() in (output.name.lower(), output.column.lower()):
            if output.of_failure:
                raise InputError(f'"{name}" is known only for cases that fail. Name another output.')
            return output
    raise InputError(f'"{name}" is not an output of this model. {suggest(name, [item.name for item in outputs])}')


def headline_columns(outputs: list[Output]) -> list[str]:
    """The few outputs that an answer prints and a report plots."""
    usual = [each for each in outputs if not each.of_failure]
    return [output.column for output in [each for each in usual if each.headline] or usual][:_MOST_HEADLINES]
