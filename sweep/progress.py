"""A run's progress: a bar on a terminal or in a notebook, and sparse lines in a batch log."""

import html
import sys
import time
from collections import deque
from typing import Any

from ..results.text import format_duration

_RATE_WINDOW_SECONDS = 60.0
_REDRAW_SECONDS = 0.2
_FIRST_LINE_SECONDS = 5.0  # a shorter run adds nothing to a batch log
_LINE_SHARE, _LEAST_LINE_SECONDS, _MOST_LINE_SECONDS = 0.25, 10.0, 300.0  # lines thin out with the time taken so far


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Pace:
    """Call `update` with the cases done so far and their total as it is now known. Any thread may read it."""

    def __init__(self, total: int, done: int) -> None:
        self.total, self.done, self.rate = total, done, 0.0
        self._samples = deque([(time.monotonic(), done)])

    def update(self, done: int, total: int) -> None:
        now, self.done, self.total = time.monotonic(), done, total
        if done == self._samples[0][1]:  # the time that workers take to start is no part of their rate
            self._samples[0] = now - min(now - self._samples[0][0], 0.5), done
        if now - self._samples[-1][0] < 0.1:
            return
        self._samples.append((now, done))
        while len(self._samples) > 2 and now - self._samples[1][0] > _RATE_WINDOW_SECONDS:
            self._samples.popleft()
        then, before = self._samples[0]
        self.rate = (done - before) / (now - then)

    @property
    def seconds_left(self) -> float | None:
        return (self.total - self.done) / rate if (rate := self.rate) > 0 else None

    def __str__(self) -> str:
        text = f"{self.done / self.total:4.0%}  {self.done:,} of {self.total:,}"
        if (left := self.seconds_left) is None:
            return text
        return f"{text}, {self.rate:{',.0f' if self.rate > 100 else '.3g'}}/s, {format_duration(left)} left"


class Progress:
    """Call `show` whenever the pace has been updated, and `close` at the end."""

    def __init__(self, pace: Pace) -> None:
        self._pace, self._started = pace, time.monotonic()
        self._next = self._started
        self._bar: Any = None
        self._cell: Any = None
        if in_notebook():
            self._cell = sys.modules["IPython"].display.display(self._for_notebook(), raw=True, display_id=True)
        elif sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.BarColumn(20), progress.TextColumn("{task.description}")
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self._task = self._bar.add_task(str(pace), total=pace.total, completed=pace.done)
            self._bar.start()
        else:
            self._next += _FIRST_LINE_SECONDS

    def _for_notebook(self) -> dict[str, str]:
        pace = self._pace
        bar = f'<progress value="{pace.done}" max="{pace.total}"></progress> {html.escape(str(pace))}'
        return {"text/plain": str(pace), "text/html": bar}

    def show(self) -> None:
        if (now := time.monotonic()) < self._next:
            return
        self._next, pace = now + _REDRAW_SECONDS, self._pace
        if self._cell is not None:
            self._cell.update(self._for_notebook(), raw=True)
        elif self._bar is not None:
            self._bar.update(self._task, total=pace.total, completed=pace.done, description=str(pace))
        else:
            print(pace, file=sys.stderr, flush=True)
            self._next = now + min(max(_LEAST_LINE_SECONDS, _LINE_SHARE * (now - self._started)), _MOST_LINE_SECONDS)

    def close(self) -> None:
        if self._cell is not None:
            self._cell.update(self._for_notebook(), raw=True)
        if self._bar is not None:
            self._bar.stop()
