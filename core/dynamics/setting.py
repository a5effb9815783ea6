"""What a flight is given and what it gives back."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..jit.lanes import Real
from ..status import WithStatus
from .signals import Sources

NO_SHADOW, CYLINDER, CONE = range(3)
ICRF, VNC, RTN = range(3)
OFF = -1
FLYING = -1
"""The code of a case that has further to go."""

DEFAULT_TOLERANCE = 1e-12

# The columns of a table of cases, which the integrators advance in place.
STATE, MASS = 0, 6
EPOCH, DURATION, ELAPSED, STEP, STEPS_LEFT, LOWEST = range(7, 13)
STRENGTH, DRAG, RADIATION, EXHAUST_SPEED, DRY_MASS, THRUST = range(13, 19)
THRUST_RATE = THRUST + 3
COLUMNS = THRUST_RATE + 3


_FELT = dict.fromkeys(("mass", "drag", "radiation", "exhaust_speed", "dry_mass", "strength"), 0)
_FELT |= {"thrust": 1, "thrust_rate": 1}
"""The fields of Dynamics that may differ between cases, and the dimensions of one case's value."""


class Physics(NamedTuple):
    """The constants that all cases of a batch share, as compiled code takes them."""

    mu: float
    surface: float  # the radius of the central body
    field_radius: float = 0.0
    terms: np.ndarray = np.empty((0, 4))  # of the harmonics, if there are any
    degree: int = 0
    order: int = 0
    turning: bool = False  # whether the harmonics turn with the Earth, or keep to the ICRF's z axis
    body_mus: np.ndarray = np.empty(0)
    body_radii: np.ndarray = np.empty(0)
    sun: int = OFF  # which of the bodies is the Sun, unless it is the centre
    shadow: int = OFF  # OFF without radiation pressure
    air_radius: float = 0.0  # where the air has its reference density
    scale_height: float = 0.0  # zero without drag
    air_spin: float = 0.0
    thrust_axes: int = OFF


class Rules(NamedTuple):
    """How closely to fly, and what ends a case early."""

    tolerance: float = DEFAULT_TOLERANCE
    most_steps: int = 0  # of one case; 0 lets the budget follow the length of its flight
    floor: float = 1.0  # the share of a body's radius inside which a case has hit it
    escape_radius: float = np.inf


@dataclass(frozen=True)
class Dynamics:
    """Forces, and what each case feels of them: a number for all, or an array with a value for each."""

    physics: Physics
    sources: Sources
    rules: Rules = field(default_factory=Rules)
    mass: Real = 1.0
    drag: Real = 0.0  # half the density times the drag coefficient and area: kg/km
    radiation: Real = 0.0  # the force at 1 km from the Sun: kg km/s^2
    thrust: Real = (0.0, 0.0, 0.0)  # (..., 3) kg km/s^2 at the start
    thrust_rate: Real = (0.0, 0.0, 0.0)
    exhaust_speed: Real = np.inf
    dry_mass: Real = 0.0
    strength: Real = 1.0  # multiplies every force but the centre's point mass

    def take(self, rows: np.ndarray) -> "Dynamics":
        """The dynamics of these cases."""
        varied = [name for name, dimensions in _FELT.items() if np.ndim(getattr(self, name)) > dimensions]
        return replace(self, **{name: getattr(self, name)[rows] for name in varied}) if varied else self

    def ruled(self, **changes: float) -> "Dynamics":
        return replace(self, rules=self.rules._replace(**changes))

    def signals_for(self, cases: np.ndarray, codes: np.ndarray) -> tuple[int, np.ndarray]:
        """The table of signals that covers the cases that are FLYING."""
        flying = cases[codes == FLYING] if self.sources.signals else cases[:0]
        dates = np.concatenate([flying[:, EPOCH], flying[:, EPOCH] + flying[:, DURATION]])
        return self.sources.table(dates.min(), dates.max()) if len(flying) else (0, np.empty((1, 0)))

    @property
    def suits_taylor(self) -> bool:
        """Whether the forces are point masses and at most J2 about a fixed axis."""
        physics = self.physics
        others = physics.turning or physics.scale_height or physics.shadow != OFF or physics.thrust_axes != OFF
        return physics.degree <= 2 and not others

    @property
    def is_keplerian(self) -> bool:
        return self.suits_taylor and not (self.physics.degree or self.sources.bodies)


@dataclass(frozen=True)
class FinalStates(WithStatus):
    """Where flights ended. `states` and `mass` are NaN where `ok` is false."""

    states: np.ndarray
    mass: np.ndarray
    elapsed: (
        np.ndarray
    )  # the seconds flown; for a failed case, to the end of the step in which it failed (see `time_impacts`)
    lowest: np.ndarray  # the least distance from the centre on the way
