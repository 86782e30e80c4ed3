"""The step between a panel's times, and each time as a number of steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixshrink.numerics.arrays import Bools, Floats, Ints

_DAY = 86_400e6  # in microseconds
_YEAR = 365.2425
_EPOCH = np.datetime64("1970-01-01")
_MONTHS: dict[float, str] = {1: "month", 3: "quarter", 12: "year"}
_DAYS = {7: "week", 1: "day", 1 / 24: "hour", 1 / 1440: "minute", 1 / 86_400: "second"}


@dataclass(frozen=True)
class Clock:
    """Position p stands for `origin + p · step`, counted in `unit`s.

    Attributes
    ----------
    unit
        "number", "day", "weekday" (Monday to Friday) or "month".
    day
        The day of the month on which monthly dates fall. 31 is the month's end.
    regular
        Whether nearly all gaps are whole steps. If not, `step` is the median gap.
    """

    unit: str
    origin: float
    step: float
    day: int = 1
    regular: bool = True

    @classmethod
    def of(cls, times: pd.Index, earlier: Ints, later: Ints) -> Self:
        """From the distinct times in order, and the places in them of consecutive rows."""
        unit, day = _unit(times) if isinstance(times, pd.DatetimeIndex) else ("number", 1)
        counts = cls(unit, 0.0, 1.0, day).positions(times)
        gaps = counts[later] - counts[earlier] if len(later) else np.diff(counts)
        if not len(gaps):
            return cls(unit, float(counts[0]), 1.0, day)
        step, regular = _step(gaps)
        between = np.diff(counts) / step
        if regular and step % 1 and _is_whole(between).all():
            # Times such as 2000.083 are rounded, and the whole span gives their step best.
            step = np.ptp(counts) / np.round(between).sum()
        if not regular and step > 3 and (counts % 1 == 0).all():
            step = round(step)
        return cls(unit, float(counts[0]), float(step), day, regular)

    @property
    def dated(self) -> bool:
        return self.unit != "number"

    @property
    def digits(self) -> tuple[str, ...]:
        """The period that a later time such as 202404 stands for, if any."""
        return {"month": ("month",), "day": ("week",)}.get(self.unit, ())

    def positions(self, times: pd.Index) -> Floats:
        if not isinstance(times, pd.DatetimeIndex):
            counts = times.to_numpy(dtype=float)
        elif self.unit == "month":
            counts = (12 * (times.year - 1970) + times.month - 1).to_numpy(dtype=float)
        elif self.unit == "weekday":
            counts = np.busday_count(_EPOCH, times.to_numpy().astype("M8[D]")).astype(float)
        else:
            counts = times.as_unit("us").asi8 / _DAY
        positions = (counts - self.origin) / self.step
        if not self.regular or (self.origin, self.step) == (0, 1):
            return positions
        whole = np.round(positions)
        return np.where(np.abs(positions - whole) < 0.02 * (self.step % 1 != 0), whole, positions)

    def times(self, positions: Floats) -> pd.Index:
        counts = self.origin + positions * self.step
        whole = np.round(counts).astype(np.int64)
        if self.unit == "number":
            return pd.Index(whole if np.abs(counts - whole).max() < 1e-9 else counts)
        if self.unit == "month":
            months = whole.astype("M8[M]")
            dates = np.minimum(months.astype("M8[D]") + self.day, (months + 1).astype("M8[D]")) - 1
        elif self.unit == "weekday":
            dates = np.busday_offset(_EPOCH, whole)
        else:
            dates = np.round(counts * _DAY / 1000).astype(np.int64).astype("M8[ms]")
        return pd.DatetimeIndex(dates.astype("M8[us]"))

    @property
    def cycles(self) -> tuple[float, ...]:
        """The lengths in steps of the calendar's cycles, the shortest first."""
        in_years = self.unit == "number" and 1800 < self.origin < 2200
        lengths = {
            "number": [1.0] * in_years,
            "month": [12.0],
            "weekday": [5.0, _YEAR * 5 / 7],
            "day": [1.0, 7.0, _YEAR],
        }[self.unit]
        steps = [length / self.step for length in lengths]
        steps = [round(n) if abs(n - round(n)) < 0.02 else n for n in steps]
        return tuple(float(n) for n in steps if n >= 2)[:2]

    @property
    def has_calendar(self) -> bool:
        """Whether the times say what a season would be. Plain counters do not."""
        return self.dated or 1800 < self.origin < 2200

    def describe(self) -> str:
        """Such as "1 month"."""
        if self.unit == "number":
            return f"{self.step:.6g}"
        names = {"month": _MONTHS, "day": _DAYS, "weekday": {1.0: "weekday"}}[self.unit]
        for length in sorted(names, reverse=True):
            if (count := round(self.step / length)) and abs(self.step / length - count) < 1e-4:
                return f"{count} {names[length]}{'s' * (count != 1)}"
        return f"{self.step:.3g} {self.unit}s"


def _unit(dates: pd.DatetimeIndex) -> tuple[str, int]:
    days = dates.to_numpy().astype("M8[D]")
    gaps = np.diff(days).astype(int)
    one_a_month = (np.diff(days.astype("M8[M]")).astype(int) > 0).all()
    # Four-weekly dates drift through the month. First or last working days stay within 4 days.
    in_step = np.ptp(dates.day) <= 4 or np.ptp(dates.days_in_month - dates.day) <= 4
    if len(gaps) and one_a_month and in_step and (len(gaps) < 2 or (gaps != 28).any()):
        return "month", 31 if dates.is_month_end.mean() > 0.5 else int(np.median(dates.day))
    if len(gaps) > 5 and gaps.min() == np.median(gaps) == 1 and np.is_busday(days).all():
        return "weekday", 1
    return "day", 1


def _step(gaps: Floats) -> tuple[float, bool]:
    """The longest step of which nearly all gaps are whole multiples, or else the median gap."""
    for step in np.quantile(gaps[:: 1 + len(gaps) // 100_000], [0.5, 0.1, 0.01], method="lower"):
        if _is_whole(gaps / step).mean() >= 0.8 and step >= np.median(gaps) / 4:
            return float(step), True
    return float(np.median(gaps)), False


def _is_whole(steps: Floats) -> Bools:
    return (np.abs(steps - np.round(steps)) < 0.02) & (steps > 0.5)
