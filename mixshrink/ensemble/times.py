"""The time column as dates or numbers, and the lag on the same scale."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.columns import numbers, refuse
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Ints

# Dates written as digits alone, by their length.
_LAYOUTS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = (1800, 2200)
_FIX = "Write every time as 2003-01-26, 20030126 or 2003012600, or every one as a plain number."


def read_times(values: pd.Series, dated: bool | None = None) -> pd.Index:
    """Dates on the local clock if the column holds dates, and otherwise numbers.

    `dated` says which is expected, when a fit has already settled that.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    times = _dates(values) if _holds_dates(values) else _numbers(values, dated is not False)
    if dated is not None and dated != isinstance(times, pd.DatetimeIndex):
        wanted = "dates" if dated else "numbers"
        refuse(values, times.notna(), f"must hold {wanted}, as the fitted table did", _FIX)
    return times.rename(values.name)


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind in "fiubmc":
        return False
    distinct = values.dropna().drop_duplicates().astype(object)
    return values.dtype.kind == "M" or pd.to_numeric(distinct, errors="coerce").isna().mean() > 0.5


def _dates(values: pd.Series) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(values)
    if not isinstance(distinct, pd.DatetimeIndex):
        # One by one, as their offsets from UTC may differ.
        distinct = pd.DatetimeIndex([_date(cell) for cell in distinct])
    dates = distinct.tz_localize(None).as_unit("us").take(codes, fill_value=pd.NaT)
    refuse(values, dates.isna() & (codes >= 0), "must hold dates or numbers", _FIX)
    return dates


def _date(cell: Any) -> Any:
    if not isinstance(cell, str | datetime.date | np.datetime64):
        return pd.NaT
    cell = cell.strip() if isinstance(cell, str) else cell
    date = pd.to_datetime(cell, format="ISO8601", errors="coerce")
    return date if pd.isna(date) else date.tz_localize(None)


def _numbers(values: pd.Series, may_be_dates: bool) -> pd.Index:
    """Numbers, unless most of them spell dates: 20030201 is one day after 20030131, not 70."""
    x = numbers(values)
    refuse(values, np.isinf(x), "must be finite", "Correct those cells, or leave them empty.")
    codes, distinct = pd.factorize(x)
    if not (distinct % 1 == 0).all() or np.abs(distinct).max(initial=0) > 2**53:
        return pd.Index(x, copy=True)
    for length, layout in _LAYOUTS.items() if may_be_dates else ():
        year = distinct // 10 ** (length - 4)
        if (plausible := (year >= _YEARS[0]) & (year < _YEARS[1])).any():
            digits = np.where(plausible, distinct.astype(np.int64).astype(str), "")
            dates = pd.to_datetime(digits, format=layout, errors="coerce").as_unit("us")
            # The parser also takes fields of one digit, which a real date would have padded.
            dates = dates.where(dates.strftime(layout) == digits)
            if dates.notna().mean() > 0.75:
                dates = dates.take(codes, fill_value=pd.NaT)
                refuse(values, dates.isna() & (codes >= 0), "must hold real dates", _FIX)
                return dates
    return pd.Index(x, copy=True) if (codes < 0).any() else pd.Index(x.astype(np.int64))


def check_lag(lag: Any, dated: bool) -> float:
    """The lag in days, or in the time column's own units if that holds numbers."""
    if isinstance(lag, datetime.timedelta | np.timedelta64):
        if not dated:
            raise InputError("The times are plain numbers, so give lag as a number too.")
        lag = pd.Timedelta(lag) / pd.Timedelta(days=1)
    if isinstance(lag, bool) or not isinstance(lag, int | float | np.number) or not 0 < lag < 1e300:
        raise InputError(
            f"lag must be a number above 0, or a forecast would see its own observation. "
            f"Got {lag!r}."
        )
    return float(lag)


def count_before(known: pd.Index, times: pd.Index, lag: float) -> Ints:
    """How many of the sorted `known` times lie at least `lag` before each of `times`."""
    if isinstance(known, pd.DatetimeIndex):
        microseconds = min(max(round(lag * 86_400e6), 1), 2**62)
        return np.searchsorted(known.asi8, times.asi8 - microseconds, side="right")
    # The slack lets 0.3 − 0.1 reach 0.2. A time never counts as before itself.
    reached = np.searchsorted(known, times - lag * (1 - 1e-9), side="right")
    return np.minimum(reached, np.searchsorted(known, times))
