"""The `transfer` model: one Lambert arc from a body or an orbit to another."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np

from ...core import status, transfers
from ...core.bodies import EARTH, SUN, Body
from ...core.bodies.rotation import Rotation
from ...core.errors import InputError
from ...core.frames import ECLIPTIC_POLE
from ...core.sky.timescales import DAY, format_date, from_mjd
from ...core.transfers import TransferGrid, transfer_costs
from ...results.text import format_duration
from ..arcs import (
    ARRIVE,
    C3,
    DEPART,
    DLA,
    DLA_EQUATOR,
    DV_ARRIVE,
    DV_DEPART,
    DV_TOTAL,
    FLIGHT_TIME,
    LOWEST_ALTITUDE,
    RLA,
    TYPE,
    VINF_ARRIVE,
    Arcs,
)
from ..model import Outcome
from ..schema import units
from ..schema.limits import Preference
from ..schema.measures import Epoch, FlightTime, count
from ..schema.outputs import Output
from ..schema.sections import Ignored, one_of
from ..statuses import Statuses
from .common.endpoints import BetweenEndpoints

MOST_REVOLUTIONS = 100

_TIMING = [
    DEPART,
    ARRIVE,
    FLIGHT_TIME,
    Output("revolutions", units.COUNT),
    TYPE,
    Output("transfer_angle", units.ANGLE),
]
_EXCESS_SPEEDS = [C3, DLA, RLA, VINF_ARRIVE]
_BURNS = [DV_DEPART, DV_ARRIVE, DV_TOTAL]
_CHOICES = {"departure": C3, "arrival": VINF_ARRIVE, "total": DV_TOTAL}
_DLA_CONTOURS = [-50, -28.5, 0, 28.5, 50]  # 28.5 deg is what Cape Canaveral reaches due east

_UNDERGROUND = (
    "the arc passes below the surface of {}, as lowest_altitude_km shows. To rule that out, "
    'limit it in the study: lowest_altitude = {{ min = "100 km" }}'
)
_ICRF_DLA = (
    "dla is measured from the ICRF's equator, which is the Earth's. To limit it on that of {}, write dla_equator."
)
_DEARER = (
    "the arc kept has the least departure burn, and another has a lower total. "
    'Set model.choose_by to "total" for that one, or to "departure" to keep this one'
)


class Transfer(BetweenEndpoints):
    depart: Epoch | None = None
    flight_time: FlightTime | None = None
    arrive: Epoch | None = None
    min_revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] = 0
    max_revolutions: Annotated[int, count(0, MOST_REVOLUTIONS)] = 0
    direction: Annotated[str, one_of("prograde", "retrograde")] = "prograde"
    choose_by: Annotated[str, one_of(*_CHOICES)] | None = None

    _preference: Preference = Preference([])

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

    def ignored(self) -> Iterator[Ignored]:
        if self.forces.perturb:
            for each in self.forces.ignored_about(self.central_body):
                yield each._replace(path=f"forces.{each.path}")
        else:
            for key in ("tolerance", "max_steps", *["radius"] * self.is_interplanetary):
                yield Ignored(f"forces.{key}", "the arc is a conic, and is not integrated")
        yield from super().ignored()
        if self.max_revolutions == 0:
            yield Ignored("choose_by", "without max_revolutions there is only one arc")

    @property
    def is_interplanetary(self) -> bool:
        return self.central_body == SUN

    @property
    def cost(self) -> Output:
        return C3 if self.is_interplanetary else DV_TOTAL

    @property
    def _origins_equator(self) -> Rotation | None:
        """Where it is far from the ICRF's."""
        is_planet = isinstance(self.origin, Body) and self.origin != EARTH and self.is_interplanetary
        return getattr(self.origin, "rotation", None) if is_planet else None

    def outputs(self) -> list[Output]:
        if self._origins_equator:
            return [*_TIMING, C3, DLA._replace(if_limited=_ICRF_DLA.format(self.origin)), RLA, VINF_ARRIVE, DLA_EQUATOR]
        return _TIMING + (_EXCESS_SPEEDS if self.is_interplanetary else [*_BURNS, LOWEST_ALTITUDE])

    def column_names(self) -> list[str]:
        names = [output.column for output in self.outputs()]
        return ["depart_utc", names[0], "arrive_utc", *names[1:4], *["branch"] * (self.max_revolutions > 0), *names[4:]]

    @property
    def knows_its_cost(self) -> bool:
        return not self.forces.perturb

    def seconds_per_case(self) -> float:
        if self.forces.perturb:
            flight = (
                1e-5 * (1 + len(self.forces.bodies))
                if self.dynamics().suits_taylor and self.forces.zonal <= 2
                else 1e-4
            )
            return flight * (1 + self.max_revolutions) * len(self.families())
        return 1.5e-7 + 3e-7 * (len(self.families()) - 1)

    def families(self) -> list[tuple[int, bool]]:
        counts = range(self.min_revolutions, self.max_revolutions + 1)
        return [(revolutions, large) for revolutions in counts for large in (False, True) if revolutions or not large]

    def normals(self, origins: np.ndarray) -> np.ndarray:
        """Prograde is about the ecliptic's pole round the Sun, and about the origin's own orbit elsewhere."""
        poles = np.tile(ECLIPTIC_POLE, (len(origins), 1))
        normals = poles if self.is_interplanetary else np.cross(origins[:, :3], origins[:, 3:])
        return normals if self.direction == "prograde" else -normals

    def solve(self, grid: TransferGrid, departs: np.ndarray) -> Iterator[Arcs]:
        depart = np.repeat(departs, len(grid.column_time))
        flight_time = (grid.row_time[:, None] + grid.column_time).ravel()
        for revolutions, large in self.families():
            if self.forces.perturb:
                from ...core.impulsive.perturbed_transfers import perturbed_costs

                costs, codes = perturbed_costs(self.dynamics(), grid, departs, revolutions, large)
            else:
                costs, codes = transfer_costs(self.mu, grid, revolutions, large)
                if not self.is_interplanetary:
                    costs = np.vstack([costs, transfers.lowest_radii(self.mu, grid, costs, revolutions)])
            costs[transfers.LOWEST :] -= self.forces.radius or self.central_body.radius
            if rotation := self._origins_equator:
                costs = np.vstack([costs, transfers.declinations_about(rotation.equator(departs)[:, 2], costs)])
            self._blame_ephemeris(grid, codes)
            family = np.full(len(codes), revolutions, np.int32), np.full(len(codes), large)
            yield Arcs(depart, flight_time, costs, *family, codes)

    def _blame_ephemeris(self, grid: TransferGrid, codes: np.ndarray) -> None:
        cells = codes.reshape(len(grid.origins), len(grid.column_time))
        if isinstance(self.origin, Body):
            cells[np.isnan(grid.origins[:, 0])] = status.OUTSIDE_EPHEMERIS
        if isinstance(self.target, Body) and (unknown := np.isnan(grid.targets[:, 0])).any():
            cells[unknown[grid.row_target[:, None] + grid.column_target]] = status.OUTSIDE_EPHEMERIS

    def preferring(self, preference: Preference) -> Self:
        return self.with_private(_preference=preference)

    def choose(self, families: Iterator[Arcs], preference: Preference) -> tuple[Arcs, dict[str, np.ndarray]]:
        """Nearest the limits, then by the study's objective, then by `choose_by`. If all fail, the first says why."""
        best = next(families)
        if len(self.families()) == 1:
            return best, {}
        ranks = self._ranks(best, preference)
        least_total = np.where(ranks[0] == 0, best.column(DV_TOTAL.column), np.inf)
        for other in families:
            theirs, wins = self._ranks(other, preference), np.zeros(len(best), bool)
            for their, our in zip(theirs[::-1], ranks[::-1], strict=True):
                wins = (their < our) | ((their == our) & wins)
            best, ranks = best.where(wins, other), np.where(wins, theirs, ranks)
            least_total = np.fmin(least_total, np.where(theirs[0] == 0, other.column(DV_TOTAL.column), np.inf))
        if self.is_interplanetary or self.choose_by or preference.objective:
            return best, {}
        return best, {_DEARER: least_total < best.column(DV_TOTAL.column)}

    def _ranks(self, arcs: Arcs, preference: Preference) -> np.ndarray:
        ranks = [preference.excess(arcs.column, len(arcs))]
        if preference.objective:
            ranks.append(preference.sign * arcs.column(preference.objective.column))
        ranks.append(arcs.column(_CHOICES[self.choose_by or "departure"].column))
        return np.where(arcs.ok, ranks, np.inf)

    def doubts(self, arcs: Arcs) -> dict[str, np.ndarray]:
        if self.is_interplanetary:
            return {}
        assumed = (
            self.dynamics().assumptions(arcs.depart, arcs.depart + arcs.flight_time) if self.forces.perturb else {}
        )
        return assumed | {_UNDERGROUND.format(self.central_body): arcs.column(LOWEST_ALTITUDE.column) < 0}

    def case_grid(self, departs: np.ndarray, flight_times: np.ndarray, targets: np.ndarray) -> TransferGrid:
        origins, nothing = self.states(self.origin, departs), np.zeros(1, int)
        each, no_shift = np.arange(len(departs)), np.zeros(len(departs))
        return TransferGrid(origins, self.normals(origins), flight_times, np.zeros(1), targets, each, nothing, no_shift)

    def evaluate(self, count: int) -> Outcome:
        departs = np.full(count, self.depart)
        times = np.full(count, self.flight_time) if self.arrive is None else self.arrive - departs
        grid = self.case_grid(departs, times, self.states(self.destination, departs + times))
        arcs, doubts = self.choose(self.solve(grid, departs), self._preference)
        return Outcome(arcs.columns(self.column_names()), Statuses(arcs.codes), doubts=doubts | self.doubts(arcs))

    def describe(self, row: dict[str, Any], scale: str) -> str:
        depart, arrive = (format_date(float(from_mjd(row[f"{end}_mjd_tdb"])), scale) for end in ("depart", "arrive"))
        days = row["flight_time_d"]
        when = f"leaving {depart} for {f'{days:g} days' if days >= 3 else format_duration(days * DAY)}"
        when += f", arriving {arrive} (type {row['type']})"
        if not self.is_interplanetary:
            burns = f"Burns: {row['dv_depart_km_s']:.6f} and {row['dv_arrive_km_s']:.6f} km/s."
            return f"Least total dv {row['dv_total_km_s']:.6f} km/s, {when}.\n{burns}"
        angles = f"DLA {row['dla_deg']:.3f} deg, RLA {row['rla_deg']:.3f} deg"
        if DLA_EQUATOR.column in row:
            angles += f" on ICRF axes; DLA {row[DLA_EQUATOR.column]:.3f} deg on the equator of {self.origin}"
        speed = f"arrival speed {row['vinf_arrive_km_s']:.5f} km/s"
        return f"Least C3 {row['c3_km2_s2']:.5f} km2/s2, {when}.\n{angles}, {speed}."

    def picture(self) -> dict[str, Any]:
        """Each map has how many times its least value is worth drawing; each contour its levels, or none for any."""
        if not self.is_interplanetary:
            return {"maps": {DV_TOTAL.column: 20.0, DV_DEPART.column: 20.0}, "contours": {}}
        return {
            "maps": {C3.column: 5.0, VINF_ARRIVE.column: 3.0},
            "contours": {VINF_ARRIVE.column: None, DLA.column: _DLA_CONTOURS},
        }
