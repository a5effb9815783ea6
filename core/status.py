"""Why a case has no answer. Kernels return these codes; tables hold their names."""

from dataclasses import dataclass

import numpy as np

OK = 0
INVALID_INPUT = 1
NO_FLIGHT_TIME = 2
SAME_POSITION = 3
UNDEFINED_PLANE = 4
TOO_SHORT = 5
NOT_CONVERGED = 6
OUTSIDE_EPHEMERIS = 7
IMPACT = 8
ESCAPE = 9
STEP_BUDGET = 10
OUT_OF_PROPELLANT = 11

NAMES = (
    "ok",
    "invalid_input",
    "flight_time_not_positive",
    "same_position",
    "undefined_plane",
    "too_short_for_revolutions",
    "not_converged",
    "outside_ephemeris",
    "impact",
    "escape",
    "step_budget",
    "out_of_propellant",
)


@dataclass(frozen=True)
class WithStatus:
    """A kernel's result for one case or for an array of cases."""

    codes: np.ndarray

    @property
    def ok(self) -> np.ndarray:
        """Whether each case has an answer."""
        return self.codes == OK

    @property
    def status(self) -> np.ndarray:
        """Each case's status: "ok", or the reason that it has no answer."""
        return np.array(NAMES, dtype=object)[self.codes]
