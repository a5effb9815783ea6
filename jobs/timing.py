"""Timing a few of a job's cases, to say how long it will take and how many cores it can use."""

import logging
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from ..core import interrupts

_ENOUGH_SECONDS = 0.1  # a batch this long shows the pace
_FAIR_SAMPLE_SECONDS = 2.0  # and one this long has met some of the rarer, slower cases
_TOO_LONG_TO_REPEAT = 5.0
_WORTH_WAITING_SECONDS = 30.0
_WORTH_GROWING = 0.7  # batches grow for as long as that cuts the time of a case to this share


class Estimate(NamedTuple):
    seconds: float  # on one core
    shards: int
    cores: int  # that it can keep busy
    is_time_budget: bool = False  # so that it takes as long on any number of them


class _CompileWatch(logging.Filter):
    seen = False

    def filter(self, record: logging.LogRecord) -> bool:
        self.seen = True
        return True


class Stopwatch:
    """Gives each piece of work `patience` seconds, beside any compiling. With none it times nothing, and guesses."""

    def __init__(self, patience: float = 0.0) -> None:
        self.patience, self.has_timed, self.gave_up = patience, False, False

    def time(self, work: Callable[[], object], guess: float) -> float:
        """The seconds that it takes once its code is loaded, or more than which it takes if the stopwatch `gave_up`."""
        if not self.patience:
            return guess
        compiling, log = _CompileWatch(), logging.getLogger("orbitsweep.compile")
        level = log.level
        log.setLevel(logging.INFO)
        log.addFilter(compiling)
        try:
            seconds = self._once(work)
        finally:
            log.removeFilter(compiling)
            log.setLevel(level)
        self.gave_up &= not compiling.seen
        return self._once(work) if compiling.seen or seconds < _TOO_LONG_TO_REPEAT else seconds

    def time_if_quick(self, work: Callable[[], object], guess: float) -> float:
        return self.time(work, guess) if guess < _WORTH_WAITING_SECONDS else guess

    def _once(self, work: Callable[[], object]) -> float:
        began, self.has_timed = time.perf_counter(), True
        try:
            with interrupts.within(self.patience):
                work()
        except interrupts.OutOfTime:
            self.gave_up = True
        return time.perf_counter() - began

    def per_case(self, batch: Callable[[int], object], most: int, guess: float) -> float:
        """The seconds of a case in batches of up to `most`, which grow for as long as that makes a case cheaper."""
        if not self.patience:
            return guess
        seconds, count, before = self.time(lambda: batch(1), guess), 1, math.inf
        while count < most and seconds < _TOO_LONG_TO_REPEAT:
            if seconds > _ENOUGH_SECONDS and seconds / count > _WORTH_GROWING * before:
                break
            before, count = seconds / count, min(most, count * (4 if seconds > _ENOUGH_SECONDS / 4 else 16))
            seconds = self._once(lambda count=count: batch(count))
        sample = _FAIR_SAMPLE_SECONDS * (8 if seconds / count > 2 * before else 1)  # if the cases prove uneven
        if (larger := min(most, int(count * sample / seconds))) > 2 * count:
            return self._once(lambda: batch(larger)) / larger
        return seconds / count
