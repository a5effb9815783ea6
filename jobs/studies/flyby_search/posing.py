"""From a tour model and a study's keys to the space of a search, with the checks that tie them together."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.bodies import SUN, Body
from ....core.errors import InputError
from ....core.sky.timescales import DAY, J2000_MJD
from ....core.tours.encounters import Flyby, Stop
from ...schema.axes import Axis
from ...schema.limits import Limit, read_limits
from ...schema.measures import Free
from ...schema.orbits import Orbit
from ...schema.outputs import Output, find_output
from ...schema.paths import free_fields
from ...schema.sections import inside
from ...tours import TourModel
from .space import FASTEST_ABOUT_THE_SUN, Hop, Hops, Motion, Space, motion_of

MOST_SEQUENCES, MOST_DATES = 5000, 200_000
MOST_CELLS_A_PAIR = 5e7
"""The legs between two bodies that the tours of one launch may use, times their families. It bounds the memory."""
USUAL_BUDGET = 1.0  # km/s on the way
_STEPS_A_PERIOD = 75  # by default: 5 days for the Earth
_PERIODS, _HOHMANNS = (0.1, 3.3), (0.3, 1.6)
"""A leg's shortest and longest times by default: in the quicker body's periods, or in Hohmann transfers."""
_ALIKE = 1.3  # orbits whose sizes are within this ratio may cross, and so have no gap between them
_MOST_LAUNCH_STEPS = 10.0  # launch dates that lie further apart are separate dates, and no grid

Span = tuple[float, float]


def _span(value: Any) -> Span:
    return (value.low, value.high) if isinstance(value, Free) else (value, value)


@dataclass
class Question:
    """What a study asks. None leaves a choice to the defaults."""

    model: TourModel
    depart: Axis
    limits: dict[str, Any]
    step: float | None = None
    leg_times: list[Span] | None = None  # one for all, or one for each leg
    via: list[Body | Orbit] | None = None
    flybys: tuple[int, int] = (0, 3)
    fastest_flyby: float | None = None
    burns_on: str = "none"
    slowest_flyby: float | None = None
    objective: str | None = None
    more_limits: list[Limit] = field(default_factory=list)

    def outputs(self) -> list[Output]:
        """Those that every sequence has."""
        own = self.model.with_private(_searching=True).outputs()
        return [each for each in own if not each.name.startswith("flyby_") and each.name != "penalty"]

    def space(self) -> Space:
        model = self._checked_model()
        if self.depart.size > MOST_DATES:
            raise InputError(
                f"has {self.depart.size:,} dates, and the limit is {MOST_DATES:,}. Take a longer step.", "study.depart"
            )
        launches = self.depart.values(np.arange(self.depart.size))
        stops = model.sequence if self.via is None else [model.sequence[0], *self.via, model.sequence[-1]]
        for number, stop in enumerate(self.via or ()):
            with inside(f"study.via.{number}"):
                model.check_stop(stop)
        for stop in stops:
            model.require_covered(stop, launches[0], launches[-1], "study.depart")
        motions = [motion_of(model, stop, launches[0]) for stop in stops]
        sequences = self._own_sequence(motions) if self.via is None else self._all_sequences(stops, motions)
        with inside("study.limits"):
            limits = read_limits(self.limits, self.outputs()) + self.more_limits
        if not any(each.output.name == "dv_on_the_way" and math.isfinite(each.high) for each in limits):
            usual = min(
                [each.high for each in limits if each.output.name == "dv_total" and math.isfinite(each.high)],
                default=USUAL_BUDGET,
            )
            limits.append(Limit(find_output("dv_on_the_way", self.outputs()), -math.inf, usual))
        most = {
            name: min([math.inf, *(k.high for k in limits if k.output.name == name)])
            for name in ("dv_on_the_way", "flight_time", "arrive")
        }
        longest = min(most["flight_time"] * DAY, max(sum(hop.longest for hop in each) for each in sequences))
        last = min(launches[-1] + longest, (most["arrive"] - J2000_MJD) * DAY)
        for stop in stops:
            model.require_covered(stop, launches[0], max(last, launches[0]), "study.limits.flight_time")
        step = (
            self.step
            or float(f"{np.nanmin([*(k.period for k in motions), 365 * DAY]) / _STEPS_A_PERIOD / DAY:.1g}") * DAY
        )
        flybys: list[Flyby | Stop] = [
            Flyby(body.mu, model.least_radius(body)) for body in map(model.as_body, stops[1:-1])
        ]
        with inside("study.objective"):
            objective = find_output(self.objective or model.goal().objective, self.outputs())
        launch_step = self.depart.core_step or (float(np.diff(launches).min()) if len(launches) > 1 else 0.0)
        space = Space(
            *(model, stops, model.encounters() if self.via is None else [*flybys], sequences),
            *(launches, min(launch_step, _MOST_LAUNCH_STEPS * step) or step, step, limits),
            *(max(most["dv_on_the_way"], 0.0), longest, last, self.fastest_flyby, self.burns_on, objective),
            self.slowest_flyby,
        )
        _require_small_enough(space)
        return space

    def _checked_model(self) -> TourModel:
        model = self.model
        with inside("model"):
            if model.form != "mga":
                raise InputError('must be "mga" here: the search places deep-space burns itself. Remove it.', "form")
            model.check_sequence()
            for key in (
                "depart",
                "legs",
                "penalties",
                *["flight_times", "min_flyby_radii", "stays"] * (self.via is not None),
            ):
                if getattr(model, key) is not None:
                    raise InputError("is for the search to choose. Remove it.", key)
            for free in (
                each
                for each in free_fields(model)
                if not each.path.startswith("flight_times") and not each.path.endswith(".duration")
            ):
                raise InputError(
                    "is { min, max }, which here only flight_times and a stay's duration may be. Give one value.",
                    free.path,
                )
            if self.via is not None and len(model.sequence) > 2:
                raise InputError(
                    "must have just the origin and the target, since study.via gives what lies between.", "sequence"
                )
        if self.leg_times and model.flight_times:
            raise InputError("says the same as model.flight_times. Remove one.", "study.leg_time")
        if self.leg_times and len(self.leg_times) not in (1, len(model.sequence) - 1):
            fix = "Give one { min, max }" + ", or one for each leg" * (self.via is None)
            raise InputError(f"has {len(self.leg_times)} ranges. {fix}.", "study.leg_time")
        return model

    def _leg_span(self, leg: int, start: Motion, end: Motion) -> Span:
        if self.model.flight_times:
            return _span(self.model.flight_times[leg])
        if self.leg_times:
            return self.leg_times[leg % len(self.leg_times)]
        if not np.isfinite([start.period, end.period]).all():
            raise InputError("is missing, and has no default for a body on a hyperbola. Give it.", "study.leg_time")
        quicker = min(start.period, end.period)
        hohmann = 0.5 * (0.5 * (start.period ** (2 / 3) + end.period ** (2 / 3))) ** 1.5  # by Kepler's third law
        shortest = min(_PERIODS[0] * quicker, _HOHMANNS[0] * hohmann, self._crossing_time(start, end))
        return shortest, max(_PERIODS[1] * quicker, _HOHMANNS[1] * hohmann)

    def _crossing_time(self, start: Motion, end: Motion) -> float:
        """The time to cross the gap between two orbits at the greatest speed; no limit for orbits that are alike."""
        inner, outer = sorted((self.model.mu * (each.period / math.tau) ** 2) ** (1 / 3) for each in (start, end))
        speed = max(start.speed, end.speed)
        excess = self.fastest_flyby or (FASTEST_ABOUT_THE_SUN if self.model.central_body == SUN else speed)
        return (outer - inner) / (speed + excess) if outer > _ALIKE * inner else math.inf

    def _own_sequence(self, motions: list[Motion]) -> list[Hops]:
        stays, hops = self.model.stays_by_place, list[Hop]()
        for leg, pair in enumerate(itertools.pairwise(motions)):
            hops += [Hop(leg, leg, *_span(stays[leg].duration), is_stay=True)] if leg in stays else []
            hops.append(Hop(leg, leg + 1, *self._leg_span(leg, *pair), False, leg in stays, leg + 1 in stays))
        return [tuple(hops)]

    def _all_sequences(self, stops: list[Body | Orbit], motions: list[Motion]) -> list[Hops]:
        via, (fewest, most) = range(1, len(stops) - 1), self.flybys
        if not via or any(stops[k] == stops[other] for k, other in itertools.combinations(via, 2)):
            raise InputError("must name one or more bodies, each once.", "study.via")
        for k in via:
            with inside(f"study.via.{k - 1}"):
                for other in stops:
                    self.model.check_leg(other, stops[k])
        if (count := sum(len(via) ** flybys for flybys in range(fewest, most + 1))) > MOST_SEQUENCES:
            problem = (
                f"makes {count:,} sequences, and the limit is {MOST_SEQUENCES:,}. Lower its max, or shorten study.via."
            )
            raise InputError(problem, "study.flybys")
        orders = (each for flybys in range(fewest, most + 1) for each in itertools.product(via, repeat=flybys))
        pairs = (itertools.pairwise([0, *order, len(stops) - 1]) for order in orders)
        return [tuple(Hop(a, b, *self._leg_span(0, motions[a], motions[b])) for a, b in each) for each in pairs]


def _require_small_enough(space: Space) -> None:
    fix = "Take a longer step, or limit flight_time."
    if (dates := space.count_dates()) > MOST_DATES:
        raise InputError(f"makes {dates:,} dates, and the limit is {MOST_DATES:,}. {fix}", "study.step")
    widest = max(np.diff(space.times_of(hop))[0] for sequence in space.sequences for hop in sequence)
    cells = widest * space.longest_flight / space.step**2 * (1 + 2 * space.model.max_revolutions)
    if cells > MOST_CELLS_A_PAIR:
        least = space.step * math.sqrt(cells / MOST_CELLS_A_PAIR) / DAY
        problem = f"makes {cells:.2g} legs between two bodies for one launch, and the limit is {MOST_CELLS_A_PAIR:.0e}."
        raise InputError(
            f"{problem} Take a step of {1.05 * least:.2g} d or more, or narrow leg_time or limits.flight_time.",
            "study.step",
        )
