"""The user's table as a checked panel."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.data.columns import column
from mixshrink.data.missing import complete_rows
from mixshrink.data.roles import Roles
from mixshrink.data.rows import read_rows
from mixshrink.data.times import read_times
from mixshrink.dynamic.clock import Clock
from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.outliers import before_launch
from mixshrink.dynamic.panel import Panel
from mixshrink.errors import InputError, counted
from mixshrink.formula import Design, columns_of
from mixshrink.formula.design import INTERCEPT
from mixshrink.io.labelled import with_codes
from mixshrink.io.notes import notes_of
from mixshrink.numerics.arrays import Floats, Ints

MAX_COVARIATES = 200


@dataclass(frozen=True, eq=False)
class Layout:
    """Which columns play which part, and the `season` if one was named."""

    roles: Roles
    time: Hashable
    covariates: str | None
    season: tuple[float, ...] | None

    @property
    def unit(self) -> Hashable:
        return self.roles.columns["unit"]

    @property
    def size(self) -> Any:
        """The column of trials or exposure, a constant, or None."""
        return self.roles.columns.get("trials", self.roles.columns.get("exposure"))

    @property
    def title(self) -> str:
        """Such as "sales by store"."""
        is_plain_count = self.roles.kind == "rates" and self.size is None
        what = self.roles.columns["count"] if is_plain_count else self.roles.quantity
        return f"{what} by {self.unit}"

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        return () if self.covariates is None else columns_of(self.covariates)

    def select(
        self, frame: pd.DataFrame, digits: tuple[str, ...] = ("month", "week")
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """A copy of the complete rows of these columns, and notes on their reading."""
        sources = self.roles.columns
        frame = with_codes(frame, [x for role, x in sources.items() if role != "unit"])
        constant = not isinstance(self.size, str) and self.size not in frame.columns
        named = [
            x for role, x in sources.items() if not (constant and role in ("trials", "exposure"))
        ]
        names = dict.fromkeys([self.time, *named, *self.covariate_columns])
        found = {name: column(frame, name).array.copy() for name in names}
        table = pd.DataFrame(found, index=frame.index, copy=False)
        missing = read_rows(table, self.roles, [self.time, *self.covariate_columns])[1]
        kept, note = complete_rows(missing)
        table = table if kept.all() else table[kept]
        if not _keeps_its_type(table[self.time]):
            table = table.copy(deep=False)
            table[self.time] = read_times(table[self.time], digits=digits)
        return table, (*notes_of(frame, names), *[note] * bool(note))


@dataclass(frozen=True, eq=False)
class History:
    """The complete rows, and the same as a panel.

    Attributes
    ----------
    labels
        Of the panel's units, and then of any that have no trials or exposure at all.
    source
        Where each of the panel's rows stands in `table`.
    utc
        Whether times go by UTC and not by the local clock, which repeats an hour each autumn.
    """

    layout: Layout
    table: pd.DataFrame
    labels: pd.Index
    panel: Panel
    source: Ints
    clock: Clock
    utc: bool
    design: Design | None
    link: Link | None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, layout: Layout, table: pd.DataFrame) -> Self:
        """From `layout.select`'s table."""
        rows = read_rows(table, layout.roles)[0]
        y, *sizes = rows.values.values()
        size = sizes[0] if sizes else None if rows.kind == "measurements" else np.ones(len(y))
        unit, labels, utc = rows.codes, rows.labels, _is_within_days(table[layout.time])
        when, times = pd.factorize(read_times(table[layout.time], utc=utc), sort=True)
        source = _in_order(table, layout, unit, when)
        if size is not None and not size.all():
            source = source[size[source] > 0]
            order = np.argsort(np.bincount(unit[source], minlength=len(labels)) == 0, kind="stable")
            unit, labels = np.argsort(order)[unit], labels[order]
        unit, when = unit[source], when[source]
        if not len(unit) or unit[-1] == 0:
            raise InputError(
                f"forecast learns from several units together, but {layout.unit!r} has "
                f"{'only one' if len(unit) else 'none'} with data. Check unit=."
            )
        pairs = np.flatnonzero(unit[1:] == unit[:-1])
        if not len(pairs):
            raise InputError(
                f"No {layout.unit} has two rows, so nothing shows how units change over time. "
                "Check unit=, or use shrink for units that were each seen once."
            )
        clock = Clock.of(times, when[pairs], when[pairs + 1])
        design, x = _design(
            layout, table.iloc[source] if layout.covariates else table[:0], len(unit)
        )
        panel = Panel(
            unit, when, clock.positions(times), y[source], None if size is None else size[source], x
        )
        link = Link(rows.kind == "proportions") if size is not None else _link_for_values(panel)
        if link and size is None:
            panel = Panel(unit, when, panel.times, panel.y, np.ones(len(unit)), x)
        return cls(layout, table, labels, panel, source, clock, utc, design, link)

    @property
    def shares_times(self) -> bool:
        """Whether the units are seen at common times, and not each at its own."""
        return self.clock.regular or len(self.panel.times) <= 1.5 * self.panel.lengths.max()

    @property
    def last_times(self) -> Floats:
        return self.panel.times[self.panel.when[self.panel.last]]

    def positions(self, values: pd.Series) -> Floats:
        """Times in any spelling, as steps on the clock."""
        zone = getattr(self.table[self.layout.time].dtype, "tz", None)
        is_zoned = getattr(values.dtype, "tz", None) is not None
        if zone and is_zoned:
            values = values.dt.tz_convert(zone)
        return self.clock.positions(
            read_times(values, self.clock.dated, self.utc, self.clock.digits)
        )

    def times(self, positions: Floats) -> pd.Index:
        """Steps on the clock, as times of the table's type."""
        distinct, place = np.unique(positions, return_inverse=True)
        return self.typed(self.clock.times(distinct))[place]

    def typed(self, times: pd.Index) -> pd.Index:
        dtype = self.table[self.layout.time].dtype
        if isinstance(dtype, pd.PeriodDtype):
            return times.to_period(dtype.freq)
        if zone := getattr(dtype, "tz", None):
            times = times.tz_localize("UTC" if self.utc else zone, nonexistent="shift_forward")
            return times.tz_convert(zone)
        return pd.to_timedelta(times, unit="D") if dtype.kind == "m" else times

    def covariates_of(self, rows: pd.DataFrame) -> Floats:
        if self.design is None:
            return np.empty((0, len(rows)))
        return self.design.matrix(rows).T[np.array(self.design.names) != INTERCEPT]


def mixed_steps(history: History) -> str:
    """A warning if some runs of rows have a step of their own."""
    panel = history.panel
    gaps = np.where(panel.follows, panel.gaps, np.nan)
    odd = np.abs(np.log(gaps)) > np.log(1.8)
    alike = odd & (np.abs(gaps / np.roll(gaps, 1) - 1) < 0.15)
    runs = np.flatnonzero(alike & np.roll(alike, 1) & np.roll(alike, 2))
    # Scattered gaps make such runs by chance, but then most odd gaps are not in one.
    share = np.bincount(panel.unit, alike) / np.maximum(np.bincount(panel.unit, odd), 1)
    runs = runs[share[panel.unit[runs]] >= 0.75]
    if not len(runs) or len(runs) < 0.02 * odd.sum():
        return ""
    row, units = runs[0], len(np.unique(panel.unit[runs]))
    times = history.table[history.layout.time].iloc[history.source[row - 1 : row + 1]].astype(str)
    return (
        f"The times have mixed steps: most rows are {history.clock.describe()} apart, but "
        f"{counted(units, 'unit')} keep{'s' * (units == 1)} to another step, such as "
        f"{history.labels[panel.unit[row]]} from {' to '.join(times)}. Each row is taken as a "
        "reading at its time. If they are totals over periods, add them up to one step first."
    )


def _keeps_its_type(times: pd.Series) -> bool:
    return times.dtype.kind in "Mm" or isinstance(times.dtype, pd.PeriodDtype)


def _is_within_days(times: pd.Series) -> bool:
    if getattr(times.dtype, "tz", None) is None:
        return False
    distinct = times.drop_duplicates()
    return bool(distinct.dt.date.duplicated().any())


def _in_order(table: pd.DataFrame, layout: Layout, unit: Ints, when: Ints) -> Ints:
    """The rows by unit and time, of which no two may be the same."""
    keys = unit.astype(np.int64) * (when.max() + 1) + when
    order = np.argsort(keys, kind="stable")
    if len(again := np.flatnonzero(np.diff(keys[order]) == 0)):
        rows = table.iloc[order[again[0] : again[0] + 2]]
        raise InputError(
            f"Found {counted(len(again), 'row')} with the unit and time of another, such as rows "
            f"{rows.index[0]} and {rows.index[1]} ({layout.unit} {rows[layout.unit].iloc[0]} at "
            f"{rows[layout.time].astype(str).iloc[0]}). A unit has one row at each time: drop "
            "copies, add up or average the repeats, or check that unit= tells all the series apart."
        )
    return order


def _design(layout: Layout, rows: pd.DataFrame, count: int) -> tuple[Design | None, Floats]:
    if layout.covariates is None:
        return None, np.empty((0, count))
    design = Design.fit(layout.covariates, rows)
    if len(design.names) > MAX_COVARIATES:
        raise InputError(
            f"covariates= makes {len(design.names):,} columns, and the limit is {MAX_COVARIATES}. "
            "Each unit and each time has a level of its own already, so leave such factors out."
        )
    return design, design.matrix(rows).T[np.array(design.names) != INTERCEPT]


def _link_for_values(panel: Panel) -> Link | None:
    """Whole numbers with many zeros, and at least a Poisson's spread, are taken as counts."""
    if panel.y.min() == 0:
        panel = panel.keep(~before_launch(panel))
    y = panel.y
    if y.min() != 0 or not 0.1 < (y == 0).mean() < 1 or (y % 1).any():
        return None
    changes = np.diff(y)[panel.follows[1:]]
    if y.max() == 1:
        return Link(binomial=True)
    return Link(binomial=False) if np.mean(changes**2) / 2 > 0.7 * y.mean() else None
