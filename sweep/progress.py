"""Progress on stderr: a bar on a terminal, and sparse lines in a batch log."""

import sys
import time
from collections import deque
from typing import Any

from ..results.text import format_duration

_RATE_WINDOW_SECONDS = 60.0


class Progress:
    """Call `update` with the cases done so far and their total as it is now known, and `close` at the end."""

    def __init__(self, total: int, done: int) -> None:
        self._total, self._started = total, time.monotonic()
        self._samples = deque([(self._started, done)])
        self._next_line = self._started + 5.0
        self._bar: Any = None
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(20), progress.TextColumn("{task.description}")
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self._task = self._bar.add_task(self._describe(self._started, done), total=total, completed=done)
            self._bar.start()

    def update(self, done: int, total: int) -> None:
        now, self._total = time.monotonic(), total
        if done == self._samples[0][1]:  # the time that workers take to start is no part of their rate
            self._samples[0] = now - min(now - self._samples[0][0], 0.5), done
        if now - self._samples[-1][0] < 0.1:
            return
        self._samples.append((now, done))
        while len(self._samples) > 2 and now - self._samples[1][0] > _RATE_WINDOW_SECONDS:
            self._samples.popleft()
        if self._bar is not None:
            self._bar.update(self._task, total=total, completed=done, description=self._describe(now, done))
        elif now >= self._next_line:
            print(self._describe(now, done), file=sys.stderr, flush=True)
            self._next_line = now + min(max(10.0, 0.25 * (now - self._started)), 300.0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _describe(self, now: float, done: int) -> str:
        then, before = self._samples[0]
        text = f"{done / self._total:4.0%}  {done:,} of {self._total:,}"
        if done == before:
            return text
        rate = (done - before) / (now - then)
        return (
            f"{text}, {rate:{',.0f' if rate > 100 else '.3g'}}/s, {format_duration((self._total - done) / rate)} left"
        )
