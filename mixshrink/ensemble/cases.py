"""The user's table as checked arrays."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.columns import column, encode, numbers, refuse
from mixshrink.data.labels import locate_or_warn
from mixshrink.data.missing import complete_rows
from mixshrink.data.times import read_times, warn_of_repeats
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.schemes import SCHEMES
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas
from mixshrink.io.source import TableFile
from mixshrink.numerics.arrays import Floats, Ints

MAX_MEMBERS = 200
# Squares and products of values this large stay finite.
_LARGEST = 1e100


@dataclass(frozen=True)
class Layout:
    """Which column holds what, and the family, which says what values are possible."""

    observed: Hashable
    members: tuple[Hashable, ...]
    unit: Hashable
    time: Hashable
    family: str


class Targets(NamedTuple):
    """Cases to forecast, in the caller's order."""

    index: pd.Index
    units: pd.Index
    times: pd.Index
    forecasts: Floats


@dataclass(frozen=True, eq=False)
class Cases:
    """The table in order of time, so that a window is a slice and owes nothing to later rows."""

    index: pd.Index
    position: Ints
    """Each case's place in the caller's table."""
    labels: pd.Index
    unit: Ints
    times: pd.Index
    forecasts: Floats
    observed: Floats

    @property
    def dated(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex)

    @cached_property
    def seen(self) -> Ints:
        """The cases that have an observation."""
        return np.flatnonzero(~np.isnan(self.observed))

    def targets(self, cases: Ints) -> Targets:
        units = self.labels[self.unit[cases]]
        return Targets(self.index[cases], units, self.times[cases], self.forecasts[:, cases])

    def codes(self, units: pd.Index) -> Ints:
        """Each unit's code, or -1 if it is new. A label read from a file as "7" finds unit 7."""
        return locate_or_warn(self.labels, units)

    def warn_of_repeats(self) -> None:
        """Only observed rows are learnt from, so only they can count twice."""
        moment = pd.factorize(self.times)[0]
        pairs = pd.Index((moment * len(self.labels) + self.unit)[self.seen])
        if len(again := self.seen[pairs.duplicated()]):
            first = again[self.position[again].argmin()]
            warn_of_repeats(len(again), self.index[first], self.labels[self.unit[first]])


def name_columns(
    data: Any, observed: Hashable, members: Any, unit: Hashable, time: Hashable, family: str
) -> tuple[pd.DataFrame, Layout]:
    """The table, and its columns' names as it spells them."""
    if isinstance(members, str) or not isinstance(members, Iterable):
        members = [members]
    members = list(members)
    if not 0 < len(members) <= MAX_MEMBERS:
        raise InputError(
            f"members must list from 1 to {MAX_MEMBERS} columns of forecasts, not "
            f"{len(members):,}. Average the members of a larger ensemble in groups."
        )
    frame = _frame(data, unit, time, [observed, *members])
    names = [column(frame, name).name for name in (observed, unit, time, *members)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Column {repeated[0]!r} is named twice. observed, unit, time and each of members "
            "must be different columns."
        )
    if clash := [name for name in names[3:] if name in SCHEMES]:
        raise InputError(f"Member {clash[0]!r} has the name of a weighting. Rename the column.")
    return frame, Layout(names[0], tuple(names[3:]), names[1], names[2], family)


def read_cases(frame: pd.DataFrame, layout: Layout) -> tuple[Cases, str]:
    """The usable rows, and a note on any others. A row may lack its observation or some members."""
    forecasts = np.array([_values(frame, name, layout) for name in layout.members])
    observed = _values(frame, layout.observed, layout)
    units, times = column(frame, layout.unit), column(frame, layout.time)
    kept, note = complete_rows(
        {
            layout.unit: units.isna().to_numpy(),
            layout.time: times.isna().to_numpy(),
            "every member": np.isnan(forecasts).all(axis=0),
        }
    )
    when = read_times(times[kept])
    order = np.argsort(when.to_numpy(), kind="stable")
    rows = np.flatnonzero(kept)[order]
    unit, labels = encode(units.iloc[rows])
    index, forecasts = frame.index[rows], forecasts.take(rows, axis=1)
    return Cases(index, rows, labels, unit, when[order], forecasts, observed[rows]), note


def read_targets(new_data: Any, layout: Layout, dated: bool) -> Targets:
    """New rows to forecast. Any observations among them are never looked at."""
    frame = _frame(new_data, layout.unit, layout.time, list(layout.members))
    labels = column(frame, layout.unit)
    encode(labels)  # It refuses what cannot be a label.
    units = pd.Index(labels, copy=True)
    forecasts = np.array([_values(frame, name, layout) for name in layout.members])
    return Targets(frame.index, units, read_times(column(frame, layout.time), dated), forecasts)


def _frame(data: Any, unit: Any, time: Any, values: list[Any]) -> pd.DataFrame:
    if isinstance(data, TableFile):
        return data.read(labels=[unit], dates=[time], numbers=values)
    return as_pandas(data, [unit, *values])


def _values(frame: pd.DataFrame, name: Hashable, layout: Layout) -> Floats:
    cells = column(frame, name)
    values = numbers(cells)
    fix = "Correct those cells, or leave them empty."
    refuse(cells, np.abs(values) > _LARGEST, f"must be finite (below {_LARGEST:g})", fix)
    rule = f"cannot be negative for family {layout.family!r}"
    fix = "Leave a missing value empty, or use family='normal' for a quantity with a sign."
    refuse(cells, values < FAMILIES[layout.family].lowest, rule, fix)
    return values
