"""The `rendezvous` model: a chaser meets a target with a given number of burns."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from ...core import frames
from ...core.batches import stacked
from ...core.conics.elements import elements_from_state
from ...core.dynamics.propagation import propagate
from ...core.dynamics.setting import Dynamics
from ...core.errors import InputError
from ...core.frames.rotating import at_rest_beside
from ...core.impulsive.impulses import Impulses, Route, plan_impulses, reference_path
from ...core.impulsive.primer import primer, real_burns
from ...core.jit.lanes import Real
from ..details import Detail, curves, table
from ..model import Model, Outcome
from ..optimizable import Designed, DesignVariable, Goal, StoredDesign
from ..schema import units
from ..schema.measures import Length, Measure, Position, count
from ..schema.orbits import AnyOrbit, Orbit
from ..schema.outputs import Output
from ..schema.sections import Ignored, one_of
from ..statuses import Statuses
from .common.propagated import Propagated, flight_doubts
from .common.trajectories import MISS_OUTPUTS, Burn, Path, burn_table, flown_path, miss_values, trajectory_table

_ROUGH, _CONVERGED, _FLOWN = range(3)
_WORTH_A_BURN = 1.002  # the primer's length
_STEEPNESS = 7.0
"""An offset is sinh(7 u) / sinh(7) of the orbit's radius, so one box serves from kilometres to the whole orbit."""


class Rendezvous(Designed, Propagated):
    chaser: AnyOrbit
    target: AnyOrbit
    time_limit: Annotated[Real, Measure(units.SECONDS, above=0)]
    impulses: Annotated[int, count(2, 8)] = 2
    dv_limit: Annotated[Real, Measure(units.SPEED, above=0)] | None = None
    min_altitude: Length | None = None
    aim: Position | None = None
    max_revolutions: Annotated[int, count(0, 1000)] = 100
    offsets_from: Annotated[str, one_of("virtual-arc", "orbits")] | None = None
    _level: int = _FLOWN
    _usual_path: str = "orbits"  # unless offsets_from says otherwise
    _rounding: float = 0.0  # of the kink in a burn's size at zero, as a share of the total, so that SQP can shed a burn

    def check(self) -> None:
        if self.target.center != self.chaser.center:
            raise InputError(f"is not the chaser's, {self.chaser.center}. Use one centre.", "target.center")
        if self.forces.thrust:
            raise InputError("is not for this model's coasts. Remove it.", "forces.thrust")
        self.check_forces(self.chaser.center, self.chaser.epoch, self.chaser.epoch + self.time_limit, "time_limit")

    def ignored(self) -> Iterator[Ignored]:
        yield from self.ignored_in_flight(self.chaser.center)
        if self.impulses == 2:
            yield Ignored("offsets_from", "two impulses leave no burn in the middle")

    def constraints(self) -> list[str]:
        return [key for key in ("dv_limit", "min_altitude") if getattr(self, key) is not None]

    def warnings(self, varied: set[str]) -> list[str]:
        moves = "A design gives the burns' times as shares of model.time_limit, so varying that moves the burns."
        return super().warnings(varied) + [moves] * ("time_limit" in varied and isinstance(self.design, list))

    def goal(self) -> Goal:
        middle = range(2, self.impulses)
        # Past 0 and 1 these stay on the window's ends, where the best burns usually are, so a search lands there often.
        shares = [
            DesignVariable("share_first", -0.5, 1.0, (0.0, 1.0)),
            DesignVariable("share_last", 0.0, 1.5, (0.0, 1.0)),
        ]
        # Below 0, a middle burn is left out.
        shares += [DesignVariable(f"share_{burn}", -0.5 * (burn > 2), 1.0, (0.0, 1.0)) for burn in middle]
        offsets = [DesignVariable(f"offset_{burn}_{axis}", -1.0, 1.0, (0.0, 0.0)) for burn in middle for axis in "rtn"]
        effort = float(
            np.clip(round(self.turns(self.chaser, self.time_limit)) / 2, 1, 4)
        )  # optima multiply with the turns
        return Goal("dv_total", (*shares, *offsets), noun="rendezvous", effort=effort)

    def searches(self) -> list[Model]:
        rough = [self.with_private(_level=_ROUGH, _rounding=share) for share in (0.0, 3e-3, 1e-4)]
        return [*rough, self.with_private(_level=_CONVERGED)]

    def outputs(self) -> list[Output]:
        outputs = [
            Output("dv_total", units.SPEED, headline=True, better="less"),
            Output("lowest_altitude", units.LENGTH),
        ]
        outputs += [Output(f"{end}_burn", units.SECONDS, headline=True) for end in ("first", "last")]
        primer_max = Output("primer_max", units.NUMBER, headline=True, optional=True)
        return outputs + [*MISS_OUTPUTS, primer_max] * (self._level == _FLOWN)

    def seconds_per_case(self) -> float:
        flight = self.flight_seconds(self.chaser, self.time_limit)
        return (flight + 1e-6 * self.impulses) * (4, 8, 600)[self._level]

    def settle_design(self) -> None:
        mu = self.chaser.center.mu
        chaser, target = (elements_from_state(mu, orbit.state(mu)).a for orbit in (self.chaser, self.target))
        stored = self.design.basis if isinstance(self.design, StoredDesign) else {}
        self._usual_path = stored.get("offsets_from", "orbits" if 0.93 < chaser / target < 1.07 else "virtual-arc")

    def design_basis(self) -> dict[str, Any]:
        return {"offsets_from": self.offsets_from or self._usual_path}

    def require_fitting(self, design: StoredDesign) -> None:
        super().require_fitting(design)
        if self.impulses > 2 and design.basis and design.basis != self.design_basis():
            raise InputError(f'was "{design.basis["offsets_from"]}" in the design\'s run. Remove it.', "offsets_from")

    def _dynamics(self) -> Dynamics:
        return self.forces.dynamics(self.chaser.center, self.sky())

    def _coast(self, dynamics: Dynamics, orbit: Orbit, dates: np.ndarray) -> np.ndarray:
        starts = np.broadcast_to(self.forces.state_of(orbit), (len(dates), 6))
        return propagate(dynamics, starts, orbit.epoch, dates - orbit.epoch).states

    def _aimed(self, target: np.ndarray) -> np.ndarray:
        """The aim point, at rest on the target's own axes."""
        return target if self.aim is None else at_rest_beside(target, stacked(self.aim))

    def _route(self, dynamics: Dynamics, dates: np.ndarray) -> Route:
        start = self._coast(dynamics, self.chaser, dates[0])
        end = self._aimed(self._coast(dynamics, self.target, dates[-1]))
        virtual = (self.offsets_from or self._usual_path) == "virtual-arc"
        return Route(dynamics, start, end, dates, self.max_revolutions, virtual)

    def _plan(self, dynamics: Dynamics, count: int) -> tuple[np.ndarray, np.ndarray, Impulses]:
        """The burns' dates, the state to be met, and the burns."""
        design = self.design_rows(count)
        times = [np.maximum(design[0], 0.0) * self.time_limit]
        last = times[0] + np.minimum(design[1], 1.0) * (self.time_limit - times[0])
        for share in design[2 : self.impulses]:
            times.append(times[-1] + np.maximum(share, 0.0) * (last - times[-1]))
        route = self._route(dynamics, self.chaser.epoch + np.array([*times, last]))
        offsets = _reach(route) * np.sinh(_STEEPNESS * design[self.impulses :]).reshape(-1, 3, count).swapaxes(1, 2)
        return route.dates, route.end, plan_impulses(route, offsets, self._level == _ROUGH)

    def next_design(self) -> np.ndarray | None:
        """The same flight with an unused burn moved to the primer's peak, from where it can grow."""
        dynamics = self._dynamics()
        dates, _, plan = self._plan(dynamics, 1)
        real = real_burns(plan.dv[:, 0])
        if not 1 < len(real) < self.impulses:
            return None
        when, vectors = self._primer(dynamics, dates, plan, 0)
        lengths = np.nan_to_num(np.linalg.norm(vectors, axis=1))
        if lengths.max() < _WORTH_A_BURN:
            return None
        peak, burns = when[lengths.argmax()], dates[real, 0]
        place = int(np.searchsorted(burns, peak))
        ahead = real[min(place, len(real) - 1)]  # the state there matters only if the new burn is a middle one
        passing = propagate(dynamics, plan.before[ahead], dates[ahead], peak - dates[ahead]).states[0]
        states = np.insert(plan.before[real, 0], place, passing, axis=0)
        return self._design_of(self._route(dynamics, np.insert(burns, place, peak)[:, None]), states[1:-1, :3])

    def _design_of(self, route: Route, middle_positions: np.ndarray) -> np.ndarray:
        times, path = route.dates[:, 0] - self.chaser.epoch, reference_path(route)[:, 0]
        offsets = frames.onto(frames.rtn_axes(path), middle_positions - path[:, :3])
        ends = times[0] / self.time_limit, (times[-1] - times[0]) / (self.time_limit - times[0])
        shares, unused = np.diff(times[:-1]) / (times[-1] - times[:-2]), self.impulses - len(times)
        scaled = np.arcsinh(offsets / _reach(route)).ravel() / _STEEPNESS
        return np.concatenate([ends, shares, np.full(unused, -0.25), scaled, np.zeros(3 * unused)])

    def evaluate(self, count: int) -> Outcome:
        dynamics = self._dynamics()
        dates, end, plan = self._plan(dynamics, count)
        sizes = np.linalg.norm(plan.dv, axis=-1)
        total = np.hypot(sizes, self._rounding * sizes.sum(axis=0)).sum(axis=0) + plan.doubt
        altitude = plan.lowest - dynamics.physics.surface
        first, last = dates[[0, -1]] - self.chaser.epoch
        values, margins = {"dv_total": total, "lowest_altitude": altitude, "first_burn": first, "last_burn": last}, {}
        if self.dv_limit is not None:
            margins["dv_limit"] = 1.0 - total / self.dv_limit
        if self.min_altitude is not None:
            margins["min_altitude"] = (altitude - self.min_altitude) / dynamics.physics.surface
        doubts = {}
        if self._level == _FLOWN:
            doubts = flight_doubts(self.forces, dynamics, end, self.chaser.epoch, dates[-1])
            miss = self._after_burns(dynamics, dates, plan)[-1] - end
            peaks = np.full(count, np.nan)
            for case in np.flatnonzero(plan.codes == 0).tolist():
                peaks[case] = np.linalg.norm(self._primer(dynamics, dates, plan, case)[1], axis=1).max()
            values |= miss_values(miss) | {"primer_max": peaks}
        return self.outcome(count, values, Statuses(plan.codes), margins, doubts=doubts)

    def _after_burns(self, dynamics: Dynamics, dates: np.ndarray, plan: Impulses) -> np.ndarray:
        """The state after each burn, in one flight from the chaser's epoch at a hundredth of the tolerance."""
        dynamics = dynamics.ruled(tolerance=max(dynamics.rules.tolerance / 100, 1e-16))
        states = [self._coast(dynamics, self.chaser, dates[0])]
        for burn, dv in enumerate(plan.dv):
            states[-1][:, 3:] += dv
            if burn + 1 < len(dates):
                states.append(propagate(dynamics, states[-1], dates[burn], dates[burn + 1] - dates[burn]).states)
        return np.array(states)

    def _primer(
        self, dynamics: Dynamics, dates: np.ndarray, plan: Impulses, case: int
    ) -> tuple[np.ndarray, np.ndarray]:
        opens, length = (np.broadcast_to(each, dates.shape[1])[case] for each in (self.chaser.epoch, self.time_limit))
        after = plan.before[:, case] + np.pad(plan.dv[:, case], ((0, 0), (3, 0)))
        return primer(dynamics.take(np.array(case)), dates[:, case], after, plan.dv[:, case], (opens, opens + length))

    def details(self) -> dict[str, Detail]:
        dynamics, center, epoch = self._dynamics(), self.chaser.center, self.chaser.epoch
        dates, _, plan = self._plan(dynamics, 1)

        def path(label: str, state: np.ndarray, begin: float, end: float, craft: str = "craft") -> Path:
            return flown_path(label, dynamics, state, begin, end - begin)._replace(craft=craft)

        starts = [self.forces.state_of(self.chaser), *self._after_burns(dynamics, dates, plan)[:-1, 0]]
        stretches = enumerate(zip(starts, [epoch, *dates[:-1, 0]], dates[:, 0], strict=True), 1)
        paths = [path(f"to burn {k}", state, begin, end) for k, (state, begin, end) in stretches if end - begin > 1e-3]
        target = path(
            "coast",
            self._coast(dynamics, self.target, np.array([epoch]))[0],
            epoch,
            dates[-1, 0],
            self.target.name or "target",
        )
        burns = [
            Burn(f"burn {k + 1}", center, dates[k, 0], plan.before[k, 0], plan.dv[k, 0]) for k in range(len(dates))
        ]
        when, vectors = self._primer(dynamics, dates, plan, 0)
        lengths = {"time_s": when - epoch, "length": np.linalg.norm(vectors, axis=1)}
        return {
            "burns": burn_table(burns),
            "trajectory": trajectory_table([*paths, target], with_mass=False),
            "primer": table(lengths | dict(zip("xyz", vectors.T, strict=True)), "primer"),
            "profile": self._from_target(dynamics, paths),
        }

    def _from_target(self, dynamics: Dynamics, paths: list[Path]) -> Detail:
        runs = [(path.epoch + times, states[:, :3]) for path in paths for times, states in path.samples()]
        dates, positions = map(np.concatenate, zip(*runs, strict=True))
        every = max(1, len(dates) // 1500)
        dates, positions = (np.concatenate([each[:-1:every], each[-1:]]) for each in (dates, positions))
        target = self._coast(dynamics, self.target, dates)
        radial, along, cross = frames.onto(frames.rtn_axes(target), positions).T
        columns = {"time_h": (dates - self.chaser.epoch) / 3600.0, "phase_deg": np.degrees(np.arctan2(along, radial))}
        columns["above_target_km"] = np.linalg.norm(positions, axis=1) - np.linalg.norm(target[:, :3], axis=1)
        return curves(
            columns | {"cross_track_km": cross, "range_km": np.linalg.norm(positions - target[:, :3], axis=1)}
        )


def _reach(route: Route) -> np.ndarray:
    return np.linalg.norm(route.start[:, :3], axis=1, keepdims=True) / np.sinh(_STEEPNESS)
