"""The search by multiple shooting: a start for each count of revolutions, or for each of many dates."""

import functools
import math
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from ....core.bodies import STANDARD_GRAVITY
from ....core.conics.equinoctial import TURN, axes_between, equinoctial_from_state, mean_motion, on_axes, wrapped
from ....core.control.low_thrust import meshes, search
from ....core.control.low_thrust.program import end_miss
from ....core.control.low_thrust.transfer import TIME, Path, Track, Transfer
from ....core.errors import InputError
from ....core.statistics.draws import sobol_draws
from ...optimizable import Find, OwnSearch
from ...schema.limits import Preference
from .designs import arcs_design

if TYPE_CHECKING:
    from .model import LowThrust

MOST_REVOLUTIONS = 1000
_COUNTS_TRIED, _DATES_TRIED = 8, 48
_WORTH_POLISHING = 1.03  # times the best rough cost
_SAME_DATES = 0.3  # radians of the quicker orbit
_SAME_COST = 1e-3  # relative: rough solutions with the same revolutions and costs this near are one optimum
_SECONDS_A_REVOLUTION = 0.15  # of computing, for one start
_LEAST_RADII = 1.002  # of the surface: the limit holds only at the nodes, so leave room between them
_SPIRAL_RANGE = 0.6, 1.4  # times a steady spiral's revolutions: the counts that are tried at fixed dates


class Shooting(OwnSearch):
    def __init__(self, model: "LowThrust", spans: dict[str, tuple[float, float]], wanted: Preference) -> None:
        """`spans` has the least and the greatest value of `depart` and of `flight_time`."""
        self.model, self._spans, self._wanted = model, spans, wanted
        self._free = [name for name, (low, high) in spans.items() if high > low]
        self._epoch, arrive = spans["depart"][0], spans["depart"][0] + spans["flight_time"][0]
        first, last = model.states(model.origin, np.array([self._epoch])), self._target_states(np.array([arrive]))
        self._length = math.sqrt(np.linalg.norm(first[0, :3]) * np.linalg.norm(last[0, :3]))
        self._speed = math.sqrt(model.mu / self._length)
        self._time = self._length / self._speed
        self._axes = axes_between(first, first if model.arrival == "flyby" else last)[0]
        self._is_reversed = model.arrival == "flyby" and np.cross(last[0, :3], last[0, 3:]) @ self._axes[2] < 0
        ends = [equinoctial_from_state(self._scaled(each))[0] for each in (first, last)]
        quickest = max(float(mean_motion(each)) for each in ends[: 1 if model.arrival == "flyby" else 2])
        slowest = min(float(mean_motion(each)) for each in ends)
        turns = 0.5 * (quickest + slowest) * spans["flight_time"][1] / self._time / TURN
        if (turns if model.revolutions is None else model.revolutions) > MOST_REVOLUTIONS:
            problem = f"allows about {turns:,.0f} revolutions, and the limit is {MOST_REVOLUTIONS:,}. Shorten it."
            raise InputError(problem, "model.flight_time")
        self.seconds = _SECONDS_A_REVOLUTION * (1.0 + turns)
        self.polished = 4 if self._free else 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transfer"}

    def _target_states(self, dates: np.ndarray) -> np.ndarray:
        return self.model.states(self.model.destination, dates)

    def _scaled(self, states: np.ndarray) -> np.ndarray:
        return on_axes(self._axes, states) / np.repeat([self._length, self._speed], 3)

    def _as_target(self, states: np.ndarray) -> np.ndarray:
        """A flyby needs only the position, so a retrograde target is given the opposite velocity."""
        return self._scaled(states) * np.repeat([1.0, -1.0 if self._is_reversed else 1.0], 3)

    @functools.cached_property
    def _transfer(self) -> Transfer:
        model, time, speed, wanted = self.model, self._time, self._speed, self._wanted
        departs = 0.0, (self._spans["depart"][1] - self._epoch) / time
        durations = self._spans["flight_time"][0] / time, self._spans["flight_time"][1] / time
        origin = Track(lambda dates: self._scaled(model.states(model.origin, self._epoch + time * dates)), *departs)
        arrivals = np.add(departs, durations)
        target = Track(lambda dates: self._as_target(self._target_states(self._epoch + time * dates)), *arrivals)
        exhaust, most_dv = STANDARD_GRAVITY * model.isp, math.inf
        minimises_time = wanted.objective is not None and wanted.objective.name == "flight_time"
        for limit in wanted.limits if minimises_time else ():  # otherwise the least dv meets them if any does
            if limit.output.name == "dv_total":
                most_dv = min(most_dv, limit.high)
            elif limit.low > 0:
                most_dv = min(most_dv, exhaust * math.log(model.mass / limit.low))
        return Transfer(
            *(origin, target, departs, durations),
            push=model.mean_thrust / model.mass * time / speed,
            exhaust_speed=exhaust / speed,
            solar_distance=model.solar_distance / self._length,
            launch_vinf=(model.launch_vinf or 0.0) / speed,
            is_flyby=model.arrival == "flyby",
            surface=_LEAST_RADII * model.dynamics().physics.surface / self._length,
            most_dv=max(most_dv / speed, 1e-9),
            minimises_time=minimises_time,
            revolutions=model.revolutions,
        )

    def _counts(self, most: int) -> list[int]:
        """At fixed dates: evenly from the revolutions that the slower end makes to those of the quicker."""
        if self.model.revolutions is not None:
            return [self.model.revolutions]
        dates = self._transfer, 0.0, self._transfer.durations[0]
        slow, spiral, quick = (np.array(meshes.usual_sweeps(*dates)) - meshes.least_sweep(*dates)) / TURN
        fewest, greatest = (share * spiral for share in _SPIRAL_RANGE)
        low, high = max(math.floor(max(slow, fewest)), 0), max(math.ceil(min(quick, greatest + 1.0)), 0)
        return np.unique(np.rint(np.linspace(low, max(low, high), most))).astype(int).tolist()

    def count_starts(self, wanted: int | None) -> int:
        return (wanted or _DATES_TRIED) if self._free else len(self._counts(wanted or _COUNTS_TRIED))

    def start(self, number: int, starts: int, seed: int) -> Find:
        transfer = self._transfer
        if not self._free:
            return self._find(search.rough_solution(transfer, 0.0, transfer.durations[0], self._counts(starts)[number]))
        names = enumerate(("depart", "flight_time", "revolutions"))
        shares = [float(sobol_draws(seed, name, range(number, number + 1), k)[0]) for k, name in names]
        spans = zip(shares, (transfer.departs, transfer.durations), strict=False)
        depart, duration = (low + share * (high - low) for share, (low, high) in spans)
        spiral = meshes.usual_sweeps(transfer, depart, duration)[1] * (0.85 + 0.3 * shares[2])
        count = max(round((spiral - meshes.least_sweep(transfer, depart, duration)) / TURN), 0)
        count = count if transfer.revolutions is None else transfer.revolutions
        return self._find(search.rough_solution(transfer, depart, duration, count))

    def polish(self, rank: int, states: list[np.ndarray]) -> Find | None:
        transfer, paths = self._transfer, sorted(map(Path.unpacked, states), key=lambda path: path.cost)
        families: list[list[Path]] = []
        for path in (path for path in paths if path.is_solved):
            if (own := next((each for each in families if _are_alike(each[0], path)), None)) is None:
                families.append(own := [])
            own.append(path)
        if rank >= len(families) or families[rank][0].cost > _WORTH_POLISHING * families[0][0].cost:
            return None
        rivals = families[rank][:1]
        if rank == 0 and transfer.revolutions is None:
            apart = np.diff(self._counts(len(paths))).max(initial=1) if not self._free else 0.1 * rivals[0].sweep / TURN
            rivals = search.rivals(transfer, rivals if self._free else paths, max(1, int(apart) // 2))
        return self._find(search.refined(transfer, rivals, self._miss))._replace(found=len(families[rank]))

    def _find(self, path: Path) -> Find:
        times = np.nan_to_num(path.states[1:, TIME], nan=1.0)
        overload = path.overload if path.overload > search.OUT_OF_REACH else 0.0
        thrusts = np.nan_to_num(path.directions * np.clip(path.throttles, 0.0, 1.0 + overload)[:, None])
        dates = {"depart": self._epoch + self._time * path.depart, "flight_time": self._time * times[-1]}
        values: dict[str, Any] = {name: float(np.clip(dates[name], *self._spans[name])) for name in self._free}
        values["design"] = arcs_design(times, thrusts, np.nan_to_num(path.launch))
        return Find(values, path.packed(), path.iterations, path.has_converged)

    def _miss(self, path: Path) -> tuple[np.ndarray, float]:
        end, target, size = self.model.with_values(self._find(path).values).arrival_of_one_case()
        ours, theirs = equinoctial_from_state(self._scaled(end)), equinoctial_from_state(self._as_target(target))
        ours[5] = theirs[5] + wrapped(ours[5] - theirs[5])
        return end_miss(self._transfer, casadi.DM(ours), casadi.DM(theirs)).full().ravel(), size


def _are_alike(one: Path, other: Path) -> bool:
    if one.turns == other.turns and abs(one.cost - other.cost) < _SAME_COST * one.cost:
        return True  # coasts at the ends leave the dates open
    apart = one.depart - other.depart, one.states[-1, TIME] - other.states[-1, TIME], one.sweep - other.sweep
    return max(map(abs, apart)) < _SAME_DATES
