"""A progress bar for a search that turns out to be long."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mixshrink.numerics.parallel import new_bar, wants_bar

_QUIET_SECONDS = 2.0


class _Bar:
    """The distance to go is the log of the gain that the next step promises."""

    def __init__(self) -> None:
        self._began, self._first = time.monotonic(), 0.0
        self.display: Any = None

    def show(self, remaining: float) -> None:
        self._first = max(self._first, remaining)
        if self.display is None and time.monotonic() - self._began >= _QUIET_SECONDS:
            self.display = new_bar()
            self.display.add_task("Fitting", total=1.0)
            self.display.start()
        if self.display is not None:
            done = 1 - remaining / self._first if self._first else 1.0
            self.display.update(self.display.task_ids[0], completed=done)


_BAR: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[None]:
    bar = _Bar() if wants_bar(wanted) else None
    token = _BAR.set(bar)
    try:
        yield
    finally:
        _BAR.reset(token)
        if bar is not None and bar.display is not None:
            bar.display.stop()


def report_step(gain: float, tolerance: float) -> None:
    if (bar := _BAR.get()) is not None:
        bar.show(math.log(gain / tolerance) if gain > tolerance else 0.0)
