"""The names that a model of your own needs. The manual's page "A model of your own" shows them in use."""

from typing import Annotated

from .core.bodies import STANDARD_GRAVITY
from .core.errors import InputError
from .core.jit.lanes import Real
from .jobs.details import Detail, Plot, curves, table
from .jobs.isolation.classes import OwnModel as Model
from .jobs.model import Outcome
from .jobs.optimizable import Goal, Optimizable
from .jobs.schema import units
from .jobs.schema.measures import Angle, Distance, Epoch, Length, Mass, Measure, Number, Speed, count
from .jobs.schema.orbits import AnyOrbit as Orbit
from .jobs.schema.orbits import Center as Body
from .jobs.schema.outputs import Output
from .jobs.schema.sections import Ignored, Section, one_of
from .jobs.statuses import Statuses

Duration = Annotated[Real, Measure(units.SECONDS, least=0)]

__all__ = [
    "STANDARD_GRAVITY",
    "Angle",
    "Body",
    "Detail",
    "Distance",
    "Duration",
    "Epoch",
    "Goal",
    "Ignored",
    "InputError",
    "Length",
    "Mass",
    "Measure",
    "Model",
    "Number",
    "Optimizable",
    "Orbit",
    "Outcome",
    "Output",
    "Plot",
    "Real",
    "Section",
    "Speed",
    "Statuses",
    "count",
    "curves",
    "one_of",
    "table",
    "units",
]
