"""The keys of a `launch-window` study, and the checks that tie them together."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from ....core.bodies import EARTH, Body
from ....core.errors import InputError
from ...arcs import DLA, ArcModel
from ...binding import review
from ...formats.catalog import read_catalog
from ...formats.launcher import Launcher, read_launcher
from ...model import Model
from ...schema import units
from ...schema.bodies import NamedBody
from ...schema.files import Table, about_file, file_warnings
from ...schema.limits import Limit, limit_warnings, read_limits
from ...schema.measures import Measure
from ...schema.outputs import Output
from ...schema.paths import unread_warnings
from ...schema.sections import Ignored, inside, one_of, read_by
from ...study import Plan, require_few_enough, require_fixed
from ...tours import TourModel
from ..common.date_grid import DateGrid, OverDates
from .periods import PeriodFinder
from .plan import WindowPlan
from .scoring import Scoring
from .site import LaunchSite
from .targets import Targets, listed_targets
from .vehicle import BoundOrbit, Vehicle, read_capture

MOST_POINTS = 1_000_000
_ROUNDING = 1e-9  # steps, so that a period of a whole number of them does not gain one

Days = Annotated[float, Measure(units.DAYS, above=0)]


class LaunchWindow(OverDates):
    period: Days | None = None
    types: list[int] | None = None
    arrival: Annotated[str, one_of("free", "fixed")] = "free"
    spacing: Days | None = None
    objective: Annotated[str, one_of("c3", "vinf_arrive", "dv_total", "delivered_mass")] = "c3"
    parking: BoundOrbit | None = None
    capture: Annotated[Any, read_by(read_capture)] = None
    launcher: Annotated[Launcher, read_by(read_launcher, with_folder=True)] | None = None
    isp: Annotated[float, Measure(units.SECONDS, above=0)] | None = None
    site: LaunchSite | None = None
    targets: list[NamedBody] | None = None
    catalog: Table | None = None
    keep_cells: bool = False

    def ignored(self) -> Iterator[Ignored]:
        if self.launcher is None or self.capture is None:
            yield Ignored("isp", "it turns a `capture` burn into the mass that a `launcher` delivers, and needs both")

    def plan(self, model: Model, seed: int) -> Plan:
        if isinstance(model, TourModel):
            from .of_tours import tour_window

            return tour_window(self, model, seed)
        transfer, grid = self.date_grid(model)
        if not transfer.is_interplanetary or transfer.forces.perturb:
            raise InputError('"launch-window" is for two-body transfers about the Sun. Use "porkchop".', "study.kind")
        require_fixed(self, "study")
        targets = self._targets(transfer, grid)
        require_few_enough(grid.cells * len(targets))
        with inside("study"):
            self._check_grid(transfer, grid)
            vehicle = self._vehicle(transfer, targets)
            outputs = transfer.outputs() + vehicle.outputs()
            with inside("limits"):
                limits = read_limits(self.limits, outputs)
            scoring = Scoring(transfer, targets, vehicle, self._objective(outputs), limits, self.types, self.site)
            length = self.period_length()
        finder = PeriodFinder(scoring, grid, length, self.spacing, self.arrival == "fixed")
        plan = WindowPlan(finder, self.site, self.keep_cells)
        chosen = unread_warnings(model, [Ignored("choose_by", "the study's objective chooses the arc")], "model")
        plan.variants, plan.warnings = [model], review(model, [model], []) + chosen * (len(transfer.families()) > 1)
        plan.warnings += limit_warnings(limits) + targets.warnings + self._launcher_warnings(limits)
        return plan

    def period_length(self) -> int | None:
        """The departures in a launch period, or None for the longest there is."""
        if not self.depart.core_step:
            raise InputError("must be evenly spaced here. Write { start, stop, step }.", "depart")
        if self.period is None:
            return None
        if (length := max(1, math.ceil(self.period / self.depart.core_step - _ROUNDING))) > self.depart.size:
            raise InputError("is longer than the span of the departures. Shorten it, or widen depart.", "period")
        return length

    def _launcher_warnings(self, limits: list[Limit]) -> list[str]:
        if self.launcher is None:
            return []
        most = self.launcher.most_dla
        reach = min([90.0, *(max(-each.low, each.high) for each in limits if each.output.name == DLA.name)])
        beyond = f"The launcher's curve is for a DLA within {most:g} deg, and is used beyond that. Limit dla to it."
        return [*self.launcher.warnings, *[beyond] * (most < reach)]

    def _targets(self, model: ArcModel, grid: DateGrid) -> Targets:
        if sum(given is not None for given in (model.target, self.targets, self.catalog)) != 1:
            raise InputError("needs exactly one of model.target, study.targets and study.catalog. Give one.", "study")
        if self.catalog is not None:
            model.require_covered(model.origin, *grid.depart.ends, "study.depart")
            with inside("study.catalog"), about_file(self.catalog.name):
                found = read_catalog(self.catalog)
            return Targets(**found._replace(warnings=file_warnings(self.catalog.name, found.warnings))._asdict())
        if self.targets is not None and len(set(self.targets)) < max(len(self.targets), 1):
            raise InputError("must name one or more bodies, each once.", "study.targets")
        ends = self.targets or [model.destination]
        for end in ends:
            with inside("study.targets"):
                model.check_end(end)
            grid.require_covered(model, end)
        return listed_targets(ends, model.mu)

    def _check_grid(self, model: ArcModel, grid: DateGrid) -> None:
        for name, axis in (("depart", self.depart), ("flight_time", self.flight_time), ("arrive", self.arrive)):
            if axis is not None and axis.size > MOST_POINTS:
                raise InputError(
                    f"has {axis.size:,} points, and the limit is {MOST_POINTS:,}. Take a longer step.", name
                )
        if self.arrival == "fixed" and not grid.by_arrival:
            raise InputError(
                '"fixed" chooses among arrival dates. Give an arrive axis in place of flight_time.', "arrival"
            )
        least, most = 2 * model.min_revolutions + 1, 2 * model.max_revolutions + 2
        if self.types is not None and not (self.types and all(least <= kind <= most for kind in self.types)):
            raise InputError(
                f"must list types from {least} to {most}. For others, change the model's revolutions.", "types"
            )
        if self.site is not None and model.origin != EARTH:
            raise InputError('is on the Earth. Set model.origin = "earth".', "site")

    def _vehicle(self, model: ArcModel, targets: Targets) -> Vehicle:
        origin = model.origin if isinstance(model.origin, Body) and not math.isnan(model.origin.radius) else None
        if self.parking and origin is None:
            raise InputError("needs a planet to go round. Name one as model.origin.", "parking")
        planets = targets.bodies and not any(math.isnan(body.radius) for body in targets.bodies.values())
        if isinstance(self.capture, BoundOrbit) and not planets:
            raise InputError('needs a planet to go round. For a small body write capture = "rendezvous".', "capture")
        return Vehicle(origin, self.parking, self.capture, self.launcher, self.isp)

    def _objective(self, outputs: list[Output]) -> Output:
        for output in outputs:
            if output.name == self.objective:
                return output
        needs = (
            'parking = { altitude = "200 km" }' if self.objective == "dv_total" else "launcher, and isp if it captures"
        )
        raise InputError(f'"{self.objective}" needs {needs}. Add that.', "objective")
