"""A time column as dates or numbers. A period, such as 2023Q1, stands for its first day."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import numbers, refuse
from mixshrink.data.periods import period_start, periods_from_digits
from mixshrink.errors import InputError, counted, warn
from mixshrink.numerics.arrays import Ints

if TYPE_CHECKING:
    from mixshrink.io.source import TableFile

# Dates written as digits alone, by their length.
_LAYOUTS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = (1800, 2200)
_FIX = (
    "Write every time as 2003-01-26, 20030126 or 2003012600, as a period such as 2003-01, Jan-03, "
    "2003Q1 or 2003-W04, or as a plain number."
)
_OTHER_LAYOUTS = (
    " For dates such as 26/01/2003, read the file with read_table, or convert the column with "
    "pandas.to_datetime."
)


def read_times(
    values: pd.Series, dated: bool | None = None, utc: bool = False, digits: tuple[str, ...] = ()
) -> pd.Index:
    """Dates if the column holds dates, and otherwise numbers. Durations are numbers of days.

    `dated` says which is expected, when a fit has already settled that. Dates with a time zone go
    by their local clock, or by UTC where the time that passes between them matters. With
    `digits` such as ("month", "week"), numbers such as 202401 are those periods.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    times = _dates(values, utc) if _holds_dates(values) else _numbers(values, dated is not False)
    if digits and dated is not False and times.dtype.kind in "if":
        times = periods_from_digits(times, digits)
    if dated is not None and dated != isinstance(times, pd.DatetimeIndex):
        wanted = "dates" if dated else "numbers"
        refuse(values, times.notna(), f"must hold {wanted}, as the fitted table did", _FIX)
    return times.rename(values.name)


def read_with_times(file: "TableFile", times: list[str], **kinds: Any) -> pd.DataFrame:
    """A file's columns. The `times` are dates or numbers, or else the text of periods."""
    try:
        return file.read(dates=times, **kinds)
    except InputError:
        text = file.read(labels=times)[times] if times else pd.DataFrame()
        if not any(period_start(cell) for name in text for cell in text[name].dropna()[:5]):
            raise
    return file.read(labels=[*kinds.pop("labels", ()), *times], **kinds)


def warn_of_repeats(count: int, row: Any, unit: Any) -> None:
    """Warn that `count` rows repeat a unit and time, and name the first."""
    warn(
        f"Found {counted(count, 'row')} with the unit and time of an earlier row, such as row "
        f"{row} (unit {unit}). Each counts as another observation: drop any that are copies."
    )


def _holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind in "fiubmc":
        return False
    distinct = values.dropna().drop_duplicates().astype(object)
    return values.dtype.kind == "M" or pd.to_numeric(distinct, errors="coerce").isna().mean() > 0.5


def _dates(values: pd.Series, utc: bool) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(values)
    if not isinstance(distinct, pd.DatetimeIndex):
        # One by one, as their offsets from UTC may differ.
        periods = [period_start(cell) for cell in distinct]
        _check_one_kind(values, codes, [period and period.kind for period in periods])
        cells = [p.start if p else cell for p, cell in zip(periods, distinct, strict=True)]
        distinct = pd.DatetimeIndex([_date(cell, utc) for cell in cells])
    if utc and distinct.tz is not None:
        distinct = distinct.tz_convert(None)
    dates = distinct.tz_localize(None).as_unit("us").take(codes, fill_value=pd.NaT)
    refuse(values, dates.isna() & (codes >= 0), "must hold dates or numbers", _FIX + _OTHER_LAYOUTS)
    return dates


def _check_one_kind(values: pd.Series, codes: Ints, kinds: list[str | None]) -> None:
    """A quarter's value is not comparable with a month's, though both begin on the same day."""
    if len(named := [kind for kind in kinds if kind]) and len(set(named)) > 1:
        usual = max(named, key=named.count)
        other = np.array([kind not in (None, usual) for kind in kinds] + [False])
        fix = "These are mixed steps: add up or average the shorter periods to the longer ones."
        refuse(values, other[codes], f"must hold {usual}s throughout", fix)


def _date(cell: Any, utc: bool) -> Any:
    if not isinstance(cell, str | datetime.date | np.datetime64):
        return pd.NaT
    cell = cell.strip() if isinstance(cell, str) else cell
    date = pd.to_datetime(cell, format="ISO8601", errors="coerce", utc=utc)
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
