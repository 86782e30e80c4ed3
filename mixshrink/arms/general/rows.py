"""The user's table as complete rows, in order of unit and then of time."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.arms.general.panel import starts_of
from mixshrink.data.columns import column, encode, numbers, refuse
from mixshrink.data.missing import complete_rows
from mixshrink.data.times import read_times, warn_of_repeats
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.groups import place_in_group

_MICROSECONDS_A_DAY = 86_400e6


def columns_from(data: Any, names: Iterable[Hashable], task: str = "fit") -> pd.DataFrame:
    """A copy of these columns, under these names. Rows with a gap stay, but get their warning."""
    frame, names = as_pandas(data), list(names)
    found = [column(frame, name).array.copy() for name in names]
    table = pd.DataFrame(dict(zip(names, found, strict=True)), index=frame.index, copy=False)
    if len(table):
        missing = {name: values.isna().to_numpy() for name, values in table.items()}
        if np.logical_or.reduce(list(missing.values())).all():
            where = ", ".join(repr(name) for name, gaps in missing.items() if gaps.any())
            raise InputError(
                f"Every row has a missing value in {where}, so nothing is left to {task}. "
                "Fill in those cells."
            )
        complete_rows(missing)
    return table


def with_dates(table: pd.DataFrame, name: Hashable, fitted: Any = None) -> pd.DataFrame:
    """Make real dates of a column that spells them, or a formula would take it for a factor.

    `fitted` is the column's type in a fit that had dates, which the column must then hold.
    """
    kind = table[name].dtype.kind
    # A date spelt in digits has at least six, so small numbers need no closer look.
    if kind == "M" or (fitted is None and kind in "iuf" and not (table[name] >= 1e5).any()):
        return table
    times = read_times(table[name], None if fitted is None else True, True, ("month",))
    if not isinstance(times, pd.DatetimeIndex):
        return table
    if zone := getattr(fitted, "tz", None):
        times = times.tz_localize("UTC").tz_convert(zone)
    table = table.copy(deep=False)
    table[name] = times
    return table


@dataclass(frozen=True, eq=False)
class Rows:
    """Unit `labels[i]` has the rows of `frame` from `starts[i]` up to `starts[i + 1]`.

    Attributes
    ----------
    time
        As numbers, with dates in days. With no time column it is the row's place in its unit,
        where a row that was dropped still counts.
    timed, dated
        Whether there is a time column, and whether it holds dates.
    source
        Where each row stood in the table.
    """

    frame: pd.DataFrame
    labels: pd.Index
    starts: Ints
    time: Floats
    source: Ints
    timed: bool
    dated: bool

    @classmethod
    def of(
        cls, table: pd.DataFrame, unit: Hashable, time: Hashable | None, months: bool = True
    ) -> Self:
        """`months` lets 202401 be a month, which it is not after a fit to plain numbers."""
        if not len(table):
            raise InputError("The table has no rows.")
        complete = np.flatnonzero(table.notna().all(axis=1).to_numpy(dtype=bool))
        frame = table if len(complete) == len(table) else table.iloc[complete]
        codes, labels = encode(frame[unit])
        if time is None:
            everyone = codes if frame is table else encode(table[unit])[0] + 1
            when, dated = place_in_group(everyone)[complete].astype(float), False
        else:
            when, dated = elapsed(frame[time], months)
        onward = np.diff(codes)
        if ((onward < 0) | ((onward == 0) & (np.diff(when) < 0))).any():
            order = np.lexsort((when, codes))
            frame, when, complete = frame.iloc[order], when[order], complete[order]
        starts = starts_of(np.bincount(codes))
        return cls(frame, labels, starts, when, complete, time is not None, dated)

    @property
    def codes(self) -> Ints:
        return np.arange(len(self.labels)).repeat(np.diff(self.starts))

    def keep(self, wanted: Bools) -> Self:
        """Some of the rows, and the units that have any of them."""
        sizes = np.bincount(self.codes[wanted], minlength=len(self.labels))
        units = self.labels[sizes > 0], starts_of(sizes[sizes > 0])
        rows = self.time[wanted], self.source[wanted]
        return type(self)(self.frame[wanted], *units, *rows, self.timed, self.dated)

    def numbers(self, name: Hashable) -> Floats:
        """A column of finite numbers. New rows need no outcome: it is then NaN."""
        if name not in self.frame:
            return np.full(len(self.frame), np.nan)
        values = numbers(self.frame[name])
        self.refuse(name, ~np.isfinite(values), "must be finite", "Correct or remove those rows.")
        return values

    def refuse(self, name: Hashable, bad: Bools, rule: str, fix: str) -> None:
        """Raise the shared error, with the bad rows in the table's own order."""
        if bad.any():
            order = np.argsort(self.source)
            refuse(self.frame[name].iloc[order], bad[order], rule, fix)

    def warn_of_repeats(self, since: int = 0) -> None:
        """Warn of rows, from this place in the table on, that repeat a unit and time."""
        again = np.r_[False, self.time[1:] == self.time[:-1]]
        again[self.starts[:-1]] = False
        if len(rows := np.flatnonzero(again & (self.source >= since))):
            first = rows[self.source[rows].argmin()]
            warn_of_repeats(len(rows), self.frame.index[first], self.labels[self.codes[first]])

    def instants(self, name: str, values: Iterable[Any]) -> Floats:
        """An argument's times, which must be of the same kind as the rows'."""
        when, dated = elapsed(pd.Series(list(values), name=name), self.dated)
        if dated != self.dated:
            kind = "dates" if self.dated else "numbers"
            raise InputError(f"The fitted times are {kind}, so {name} must be too.")
        return when


def elapsed(values: pd.Series, months: bool = True) -> tuple[Floats, bool]:
    """Numbers as they are, and dates or durations in days. Also whether they were dates."""
    times = read_times(values, utc=True, digits=("month",) * months)
    refuse(values, times.isna(), "must hold times", "Give numbers, or dates such as 2024-01-31.")
    if isinstance(times, pd.DatetimeIndex):
        return times.asi8 / _MICROSECONDS_A_DAY, True
    return times.to_numpy(dtype=float), False
