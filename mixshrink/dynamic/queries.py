"""Rows to forecast or to add, checked against the fitted ones."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count, column, encode, numbers, refuse
from mixshrink.data.labels import locate_or_warn
from mixshrink.data.times import read_times
from mixshrink.dynamic.history import History
from mixshrink.dynamic.latent import Future
from mixshrink.dynamic.reading import as_table
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.groups import place_in_group

MAX_ROWS = 10_000_000


class Query(NamedTuple):
    """`keys` has each row's unit and time, and its size if it has one."""

    keys: pd.DataFrame
    future: Future


def query(history: History, new_data: Any, horizon: int, hold: bool = False) -> Query:
    """With `hold`, covariates that are not given stay at their last values."""
    layout = history.layout
    horizon = check_count("horizon", horizon)
    if new_data is None:
        if (count := len(history.labels)) * horizon > MAX_ROWS:
            raise InputError(
                f"That is over {MAX_ROWS:,} rows to forecast. Give a shorter horizon=."
            )
        unit = np.arange(count).repeat(horizon)
        frame = pd.DataFrame({layout.unit: history.labels[unit]})
    elif horizon != 1:
        raise InputError("new_data lists the rows to forecast, so leave horizon= out.")
    elif not len(frame := as_table(new_data, layout, history.table)):
        raise InputError("new_data has no rows.")
    else:
        unit = _units(history, _complete(frame, layout.unit))
    keys = pd.DataFrame({layout.unit: column(frame, layout.unit).array}, index=frame.index)
    if _has(frame, layout.time):
        keys[layout.time] = _complete(frame, layout.time).array
        time = history.positions(keys[layout.time])
        _check_later(history, keys[layout.time], unit, time)
    else:
        time = _present(history, unit) + 1 + place_in_group(unit)
        keys[layout.time] = history.times(time)
    size = _sizes(history, frame, unit)
    if size is not None and layout.size in history.table.columns:
        keys[layout.size] = size if (size % 1).any() else size.astype(np.int64)
    return Query(keys, Future(unit, time, size, _covariates(history, frame, unit, time, hold)))


def unknown_covariates(history: History) -> list[str]:
    """Those whose future values must be given."""
    names = (name for name in history.layout.covariate_columns if name != history.layout.time)
    has_empty_units = len(history.labels) > len(history.panel.last)
    return [name for name in names if has_empty_units or not _is_fixed(history, name)]


def extended(history: History, new_rows: Any) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with more rows, and notes on those. A known unit keeps its label."""
    layout, table = history.layout, history.table
    if not len(frame := as_table(new_rows, layout)):
        return table, ()
    added, notes = layout.select(frame, history.clock.digits)
    added, times = added.copy(deep=False), added[layout.time]
    if times.dtype != table[layout.time].dtype:
        added[layout.time] = history.typed(read_times(times, history.clock.dated, history.utc))
    codes, labels = encode(added[layout.unit])
    found = locate_or_warn(history.labels, labels)
    if added[layout.unit].dtype != table[layout.unit].dtype:
        known = np.where(found < 0, labels.astype(object), history.labels.astype(object)[found])
        added[layout.unit] = pd.Series(known[codes], added.index).infer_objects()
    return pd.concat([table, added]), notes


def _has(frame: pd.DataFrame, name: Hashable) -> bool:
    try:
        return column(frame, name) is not None
    except InputError:
        return False


def _complete(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    values = column(frame, name)
    fix = "Fill in those cells, or remove those rows."
    refuse(values, values.isna().to_numpy(), "is needed in every row to forecast", fix)
    return values


def _units(history: History, values: pd.Series) -> Ints:
    """New units are numbered on from the fitted ones."""
    codes, labels = encode(values)
    places = locate_or_warn(history.labels, labels)
    return np.where(places < 0, len(history.labels) + np.arange(len(labels)), places)[codes]


def _last_rows(history: History, unit: Ints) -> Ints:
    """Each unit's last row in the panel, or −1."""
    return np.r_[history.panel.last, -1][np.minimum(unit, len(history.panel.last))]


def _present(history: History, unit: Ints) -> Floats:
    """The time from which steps are counted: the panel's last, or the unit's if it has its own."""
    ends = np.r_[history.last_times, history.panel.times[-1]]
    return ends[np.where(history.shares_times, -1, np.minimum(unit, len(ends) - 1))]


def _check_later(history: History, shown: pd.Series, unit: Ints, time: Floats) -> None:
    panel, last = history.panel, _last_rows(history, unit)
    seen = (last >= 0) & (time <= panel.times[panel.when[last]])
    fix = "For forecasts of the past, use backtest. For the present level, use the fit's table."
    refuse(shown, seen, "must be later than the unit's last fitted row", fix)


def _sizes(history: History, frame: pd.DataFrame, unit: Ints) -> Floats | None:
    """Where none is given, a unit's trials or exposure are as in its last row."""
    name, sizes = history.layout.size, history.panel.size
    if sizes is None or history.link is None:
        return None
    if name in history.table.columns and _has(frame, name):
        given = numbers(values := _complete(frame, name))
        bad = ~((given > 0) & np.isfinite(given)) | (
            history.link.binomial & (given > np.floor(given))
        )
        rule = "must be above 0" + ", and whole" * history.link.binomial
        refuse(values, bad, rule, "Correct those rows, or leave the column out.")
        return given
    last, usual = (
        _last_rows(history, unit),
        np.quantile(sizes[history.panel.last], 0.5, method="lower"),
    )
    return np.where(last < 0, usual, sizes[last])


def _covariates(
    history: History, frame: pd.DataFrame, unit: Ints, time: Floats, hold: bool
) -> Floats:
    """The time, and a covariate that never changes within a unit, need not be given."""
    layout, last = history.layout, _last_rows(history, unit)
    rows, absent = pd.DataFrame(index=frame.index), []
    for name in layout.covariate_columns:
        if name == layout.time:
            rows[name] = history.times(time)
        elif _has(frame, name):
            rows[name] = _complete(frame, name).array
        elif hold or ((last >= 0).all() and _is_fixed(history, name)):
            rows[name] = history.table[name].array[history.source[last]]
        else:
            absent.append(name)
    if absent:
        names = ", ".join(map(repr, absent))
        raise InputError(
            f"This forecast needs the future values of {names}. Give new_data with a row for each "
            f"{layout.unit} and {layout.time} to forecast, and {names} in each."
        )
    return history.covariates_of(rows)


def _is_fixed(history: History, name: str) -> bool:
    codes = pd.factorize(history.table[name])[0][history.source]
    return not np.diff(codes)[history.panel.follows[1:]].any()
