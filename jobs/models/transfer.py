"""The `transfer` model: one Lambert arc from a body or an orbit to another."""

import functools
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ...core import status
from ...core.errors import InputError
from ...core.sky.bodies import SUN, Body
from ...core.sky.frames import ECLIPTIC_POLE
from ...core.transfers import TransferGrid, transfer_costs
from ..arcs import Arcs
from ..model import Outcome
from ..schema import units
from ..schema.limits import Output
from ..schema.measures import Epoch, FlightTime, count
from ..schema.sections import one_of
from ..statuses import Statuses
from .common.endpoints import BetweenEndpoints

MOST_REVOLUTIONS = 100

_TIMING = [
    Output("depart", units.DATE),
    Output("arrive", units.DATE),
    Output("flight_time", units.DAYS),
    Output("revolutions", units.COUNT),
    Output("type", units.COUNT),
    Output("transfer_angle", units.ANGLE),
]
_EXCESS_SPEEDS = [
    Output("c3", units.SPEED_SQUARED, headline=True),
    Output("dla", units.ANGLE, headline=True),
    Output("rla", units.ANGLE),
    Output("vinf_arrive", units.SPEED, headline=True),
]
_BURNS = [Output(name, units.SPEED, headline=True) for name in ("dv_depart", "dv_arrive", "dv_total")]


class Transfer(BetweenEndpoints):
    depart: Epoch | None = None
    flight_time: FlightTime | None = None
    arrive: Epoch | None = None
    min_revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] = 0
    max_revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] = 0
    direction: Annotated[str, one_of("prograde", "retrograde")] = "prograde"

    def check_ends(self) -> None:
        super().check_ends()
        if self.min_revolutions > self.max_revolutions:
            raise InputError(f"is below min_revolutions. Raise it to {self.min_revolutions}.", "max_revolutions")

    def check(self) -> None:
        self.check_ends()
        if self.depart is None:
            raise InputError("is missing. Add the date of departure, or vary it in the study.", "depart")
        if (self.flight_time is None) == (self.arrive is None):
            raise InputError("needs either flight_time or arrive. Give exactly one of them.")
        arrive, field = (
            (self.depart + self.flight_time, "flight_time") if self.arrive is None else (self.arrive, "arrive")
        )
        self.require_covered(self.origin, self.depart, self.depart, "depart")
        self.require_covered(self.destination, arrive, arrive, field)

    @property
    def is_interplanetary(self) -> bool:
        return self.central_body == SUN

    @property
    def cost_column(self) -> str:
        """What the best cell has least of."""
        return "c3_km2_s2" if self.is_interplanetary else "dv_total_km_s"

    def outputs(self) -> list[Output]:
        return _TIMING + (_EXCESS_SPEEDS if self.is_interplanetary else _BURNS)

    def column_names(self) -> list[str]:
        """The columns of an arc, but for its status."""
        names = [output.column for output in self.outputs()]
        return ["depart_utc", names[0], "arrive_utc", *names[1:4], *["branch"] * (self.max_revolutions > 0), *names[4:]]

    def seconds_per_case(self) -> float:
        if self.forces.perturb:
            flight = 1e-5 * (1 + len(self.forces.bodies)) if self.dynamics().suits_taylor else 1e-4
            return flight * (1 + self.max_revolutions) * len(self.families())
        return 1.5e-7 + 3e-7 * (len(self.families()) - 1)

    def families(self) -> list[tuple[int, bool]]:
        """Each count of revolutions, with whether the branch is the one with the larger axis."""
        counts = range(self.min_revolutions, self.max_revolutions + 1)
        return [(revolutions, large) for revolutions in counts for large in (False, True) if revolutions or not large]

    def normals(self, origins: np.ndarray) -> np.ndarray:
        """Prograde is about the ecliptic's pole round the Sun, and about the origin's own orbit elsewhere."""
        poles = np.tile(ECLIPTIC_POLE, (len(origins), 1))
        normals = poles if self.is_interplanetary else np.cross(origins[:, :3], origins[:, 3:])
        return normals if self.direction == "prograde" else -normals

    def solve(self, grid: TransferGrid, departs: np.ndarray) -> Iterator[Arcs]:
        """The grid's cells, one family at a time."""
        depart = np.repeat(departs, len(grid.column_time))
        flight_time = (grid.row_time[:, None] + grid.column_time).ravel()
        for revolutions, large in self.families():
            if self.forces.perturb:
                from ...core.impulsive.perturbed_transfers import perturbed_costs

                costs, codes = perturbed_costs(self.dynamics(), grid, departs, revolutions, large)
            else:
                costs, codes = transfer_costs(self.mu, grid, revolutions, large)
            self._blame_ephemeris(grid, codes)
            family = np.full(len(codes), revolutions, np.int32), np.full(len(codes), large)
            yield Arcs(depart, flight_time, costs, *family, codes)

    def _blame_ephemeris(self, grid: TransferGrid, codes: np.ndarray) -> None:
        cells = codes.reshape(len(grid.origins), len(grid.column_time))
        if isinstance(self.origin, Body):
            cells[np.isnan(grid.origins[:, 0])] = status.OUTSIDE_EPHEMERIS
        if isinstance(self.target, Body) and (unknown := np.isnan(grid.targets[:, 0])).any():
            cells[unknown[grid.row_target[:, None] + grid.column_target]] = status.OUTSIDE_EPHEMERIS

    def cheapest(self, grid: TransferGrid, departs: np.ndarray) -> Arcs:
        return functools.reduce(Arcs.cheaper_of, self.solve(grid, departs))

    def case_grid(self, departs: np.ndarray, flight_times: np.ndarray, targets: np.ndarray) -> TransferGrid:
        """Unrelated cases, as a grid of one column."""
        origins, nothing = self.states(self.origin, departs), np.zeros(1, int)
        each, no_shift = np.arange(len(departs)), np.zeros(len(departs))
        return TransferGrid(origins, self.normals(origins), flight_times, np.zeros(1), targets, each, nothing, no_shift)

    def evaluate(self, count: int) -> Outcome:
        departs = np.full(count, self.depart)
        times = np.full(count, self.flight_time) if self.arrive is None else self.arrive - departs
        arcs = self.cheapest(self.case_grid(departs, times, self.states(self.destination, departs + times)), departs)
        return Outcome(arcs.columns(self.column_names()), Statuses(arcs.codes))
