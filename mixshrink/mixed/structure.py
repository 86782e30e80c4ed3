"""A linear model's residual structure, from the user's columns: units, times and strata."""

from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import refuse, shown
from mixshrink.data.labels import spelt
from mixshrink.data.times import read_times
from mixshrink.errors import InputError, counted
from mixshrink.formula.factors import Factor
from mixshrink.formula.names import names_in
from mixshrink.formula.variables import Variables
from mixshrink.mixed.algebra.cells import sorted_with_order
from mixshrink.mixed.formulas import Group
from mixshrink.mixed.levels import Levels
from mixshrink.mixed.problem import Specification
from mixshrink.mixed.residuals import CORRELATIONS, Correlation, Residuals, Unstructured
from mixshrink.mixed.residuals.correlation import Layout
from mixshrink.numerics.arrays import Floats, Ints

MAX_VISITS, MAX_STRATA = 30, 200


class ResidualStructure:
    """`visits` are the times where those are labels. With no argument, it is just the weights."""

    def __init__(self, problem: Specification, variables: Variables) -> None:
        self.within, n = problem.formulas.within, len(problem.data)
        self.units: Levels | None = None
        self.visits: Levels | None = None
        self.strata: Levels | None = None
        self.remarks: list[str] = []
        self._positions: pd.Index | None = None
        self._dated: bool | None = None
        self._state = variables.state
        kind, units, times = Correlation, np.arange(n), np.zeros(n)
        if self.within:
            kind, self.units = CORRELATIONS[self.within.kind], _levels(self.within.unit, variables)
            units = self.units.codes
            if self.within.time is not None and kind.time == "label":
                self.visits = _levels(Group((self.within.time,), self.within.time.title), variables)
                times = self.visits.codes.astype(float)
            elif self.within.time is not None:
                times = self._numbers(variables.labels(self.within.time), learning=True)
        order = _in_order(units, times)
        layout = Layout(units[order], times[order])
        if group := problem.formulas.strata:
            self.strata = self._strata(_levels(group, variables))
        strata = np.zeros(n, np.intp) if self.strata is None else self.strata.codes[order]
        weights = 1.0 if problem.weights is None else problem.weights[order]
        self.residuals = Residuals(order, kind(layout), strata, weights)
        if self.within:
            self._check(layout, variables)

    @property
    def time_columns(self) -> list[str]:
        return list(names_in([self.within.time] if self.within and self.within.time else []))

    def times_in(self, table: pd.DataFrame) -> Floats:
        if self.visits is not None:
            return self._known(self.visits, table).astype(float)
        if self.within is None or self.within.time is None:
            return np.zeros(len(table))
        return self._numbers(Variables(table, self._state).labels(self.within.time))

    def strata_in(self, table: pd.DataFrame) -> Ints:
        if self.strata is None:
            return np.zeros(len(table), np.intp)
        return self._known(self.strata, table)

    def _known(self, levels: Levels, table: pd.DataFrame) -> Ints:
        codes = levels.codes_in(table, self._state)
        known = ", ".join(spelt(levels.labels[:MAX_VISITS]))
        values = Variables(table, self._state).labels(levels.variables[0])
        refuse(values, codes < 0, "must hold levels that have a variance", f"Those are: {known}.")
        return codes

    def _numbers(self, values: pd.Series, learning: bool = False) -> Floats:
        """Numbers as they are, dates in days, and the levels of a factor as 0, 1, 2, …"""
        if learning and isinstance(values.dtype, pd.CategoricalDtype):
            self._positions = values.cat.categories
            order = ", ".join(spelt(self._positions[:MAX_VISITS]))
            self.remarks.append(f"The levels of {values.name} count as equal steps: {order}.")
        if self._positions is not None:
            found = Factor.of(values).on(self._positions)
            refuse(values, found < 0, "must hold times that the fit knew", "Refit with numbers.")
            return found.astype(float)
        try:
            times: Any = read_times(values, self._dated, utc=True)
        except InputError as error:
            raise InputError(
                f"{error} For named visits, give their order: factor({values.name}, levels = c(…))."
            ) from None
        self._dated = isinstance(times, pd.DatetimeIndex)
        days = (
            (times - pd.Timestamp(0, tz=times.tz)) / pd.Timedelta(days=1) if self._dated else times
        )
        return days.to_numpy(dtype=float)

    def _strata(self, strata: Levels) -> Levels | None:
        if strata.count > MAX_STRATA:
            raise InputError(
                f"{strata.name} has {strata.count:,} levels, and variance_by takes {MAX_STRATA}. "
                "Name a factor, or group a number with cut()."
            )
        if self.visits is not None:
            pairs = np.unique(self.visits.codes * strata.count + strata.codes)
            if len(pairs) == self.visits.count:
                self.remarks.append("variance_by adds nothing: each visit has a variance already.")
                return None
        return strata

    def _check(self, layout: Layout, variables: Variables) -> None:
        assert self.within is not None
        unit, time = self.within.unit.name, self.within.time
        if not layout.follows.any():
            raise InputError(
                f"Each level of {unit} has one row, so there is no correlation to estimate. "
                "After the bar, name the unit that is measured repeatedly."
            )
        if time is None:
            return
        if len(again := np.flatnonzero(layout.follows[1:] & (np.diff(layout.times) == 0))):
            assert self.units is not None
            first, second = self.residuals.order[again[0] : again[0] + 2]
            times, label = variables.labels(time), self.units.labels[self.units.codes[first]]
            more = f" (and {counted(len(again) - 1, 'more row')})" if len(again) > 1 else ""
            raise InputError(
                f"A unit can have one row at each time, but rows {times.index[first]} and "
                f"{times.index[second]} both have {unit} {shown(label)} at {time.title} "
                f"{shown(times.iloc[first])}{more}. Remove or average the repeats, or name a finer "
                f"unit, as in {self.within.kind}({time} | {unit}:period)."
            )
        if self.visits is not None:
            self._check_visits(self.visits)

    def _check_visits(self, visits: Levels) -> None:
        if visits.count > MAX_VISITS:
            raise InputError(
                f"{visits.name} has {visits.count:,} values, and an unstructured model takes "
                f"{MAX_VISITS} visits. Name the planned visit and not its exact time, or use ar1."
            )
        assert isinstance(self.residuals.correlation, Unstructured)
        names, apart = spelt(visits.labels), np.argwhere(self.residuals.correlation.together == 0)
        if pairs := [f"{names[i]} and {names[k]}" for i, k in apart if i < k]:
            self.remarks.append(
                f"Not identified: no unit has both of these visits, so their correlation is "
                f"arbitrary: {'; '.join(pairs[:6])}{'; …' * (len(pairs) > 6)}."
            )


def _levels(group: Group, variables: Variables) -> Levels:
    return Levels.found(group.name, group.variables, variables)


def _in_order(units: Ints, times: Floats) -> Ints:
    """By unit, and within a unit by time. One key of whole numbers sorts faster than two."""
    codes, distinct = pd.factorize(times, sort=True)
    return sorted_with_order(units.astype(np.int64) * len(distinct) + codes)[1]
