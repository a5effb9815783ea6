"""The `sequence` segment, which repeats: so many times, or until a condition that each case meets in its own time."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np

from ....core.dynamics.events import propagate_until
from ....core.dynamics.setting import Dynamics
from ....core.errors import InputError
from ...schema.measures import count
from .flight import Craft, Flight
from .segments import Group, Propagate, Segment
from .stop_conditions import Stop, Until
from .views import SURFACE, View

USUAL_MOST_PASSES = 1000
_SAME_DATE = 1e-5  # seconds: more than the rounding of a date that is a sum of durations
_AFTER_A_LOOP = 10**6  # more than any segment's passes within one


class Sequence(Group):
    repeat: Annotated[int, count(1, 10_000)] = 1
    until: Until | None = None

    def check_combination(self) -> None:
        for index, stop in enumerate(self.until or ()):
            crossing = stop.crossing
            if crossing and (not crossing.valued or stop.count != 1 or (crossing.quantity and crossing.quantity.wraps)):
                fix = "Give a duration, an epoch, or the first time that a quantity such as mass passes a value."
                raise InputError(f"comes round again and again, and so cannot end a loop. {fix}", f"until.{index}")

    def differs_from_default(self, key: str) -> bool:
        return super().differs_from_default(key) or (key == "repeat" and self.most_passes != self.repeat)

    @property
    def most_passes(self) -> int:
        return USUAL_MOST_PASSES if self.until and "repeat" not in self.model_fields_set else int(self.repeat)

    def check_inner(self, inner: Mapping[str, Segment]) -> None:
        for name, segment in inner.items() if self.until else ():
            if segment.kind in ("stop", "return") or (isinstance(segment, Sequence) and segment.until):
                raise InputError(f'cannot go with "{name}" inside it. Let `until` alone end the loop.', "until")

    def run(self, flight: Flight, name: str) -> None:
        if self.until:
            return self._run_until(flight, name)
        for _ in range(self.repeat):
            if not flight.leaving:
                flight.run(self.sequence)

    def _stops(self, part: Flight, name: str, start: Craft) -> list[Stop]:
        """For these cases. Each duration becomes a date, and each quantity is about the centre at the loop's start."""

        def settled(stop: Stop) -> Stop:
            if stop.duration is not None:
                return Stop.model_construct(epoch=start.date + part.sense * stop.duration)
            about = stop.surface_about if SURFACE in stop.reads else stop.body_about
            return stop.model_copy(update={"body": about(start.center)}) if "body" in stop.reads else stop

        return list(map(settled, part.varied(part.world.segments[name], f"segments.{name}").until))

    def _run_until(self, flight: Flight, name: str) -> None:
        start, passes = flight.craft, flight.passes.copy()
        for stop in (stop for stop in self._stops(flight, name, start) if stop.epoch is not None):
            has_passed = flight.sense * (stop.epoch - start.date) < -_SAME_DATE
            flight.fail(has_passed, f"stop_never_comes in {name}: its time has passed")
        rows, label = np.flatnonzero(flight.reasons == ""), ""
        part = flight.part(rows)
        for inner in itertools.chain.from_iterable([self.sequence] * self.most_passes):
            if not len(rows):
                break
            stops, segment = self._stops(part, name, start.take(rows)), flight.world.segments[inner]
            part.lookout = lookout = _Lookout(stops, part)
            part.interrupts = stops if isinstance(segment, Propagate) else ()
            part.run([inner])
            met = lookout.met
            if isinstance(segment, Propagate):
                met |= np.arange(len(stops))[:, None] == part.stopped_by - len(segment.until)
            if (ends := met.any(axis=0) | (part.reasons != "")).any():
                flight.rejoin(rows, part)
                label = (self.until or stops)[met[:, 0].argmax()].label
                rows, part = rows[~ends], part.part(np.flatnonzero(~ends))
        if len(rows):
            part.fail(slice(None), f"stop_never_comes in {name}: not within {self.most_passes:,} passes")
            flight.rejoin(rows, part)
        for each in _inside(self, flight):  # so that what follows is numbered alike, however often the batch went round
            flight.passes[each] = passes[each] + _AFTER_A_LOOP
        for each in flight.world.segments:
            flight.marks.setdefault(each, Craft.nowhere(start.center, len(flight)))  # if no case got as far
        flight.stop_label = label


def _inside(segment: Segment, flight: Flight) -> set[str]:
    """The names of the segments that it runs, at any depth."""
    names = segment.sequence if isinstance(segment, Group) else []
    return set(names).union(*(_inside(flight.world.segments[name], flight) for name in names))


class _Lookout:
    """Notes which cases meet each of a loop's conditions, also inside the segments that it does not cut short."""

    def __init__(self, stops: list[Stop], flight: Flight) -> None:
        self._stops, self._latest = stops, [_beyond(stop, flight) for stop in stops]
        self.met = np.zeros((len(stops), len(flight)), bool)

    def after_segment(self, flight: Flight) -> None:
        before, self._latest = self._latest, [_beyond(stop, flight) for stop in self._stops]
        self.met |= list(map(_has_come, self._stops, before, self._latest))

    def along(self, flight: Flight, dynamics: Dynamics, start: Craft, elapsed: np.ndarray) -> None:
        for met, stop in zip(self.met, () if flight.interrupts else self._stops, strict=False):
            if event := stop.as_event(replace(flight, craft=start)):
                met |= propagate_until(dynamics, start.state, start.date, np.nan_to_num(elapsed), [event]).by == 0


def _beyond(stop: Stop, flight: Flight) -> np.ndarray:
    """How far the craft is past a date, or a quantity above its value."""
    if (crossing := stop.crossing) and crossing.quantity:
        return crossing.quantity.value(View(flight, np.arange(len(flight)), flight.craft, stop)) - stop.value
    return flight.sense * (flight.craft.date - stop.epoch)


def _has_come(stop: Stop, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    if stop.is_timed:
        return after > -_SAME_DATE
    rises, falls = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
    return (rises & (stop.direction != "falling")) | (falls & (stop.direction != "rising"))
