"""Columns of the user's table as checked arrays. Every entry point reads its input through here."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, counted, unknown
from mixshrink.io.names import wide_advice
from mixshrink.numerics.arrays import Bools, Floats, Ints

_MANY_ROWS = 10_000


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """The column with this name, allowing for letter case and stray spaces in the header."""
    if not isinstance(name, Hashable):
        raise InputError(f"With a table, name a column. Got a {type(name).__name__} instead.")
    found = [i for i, header in enumerate(frame.columns) if header == name]
    found = found or [i for i, header in enumerate(frame.columns) if _fold(header) == _fold(name)]
    if len(found) > 1:
        raise InputError(f"The table has {len(found)} columns called {name!r}. Rename all but one.")
    if found:
        return frame.iloc[:, found[0]]
    if name is not None and name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), index=frame.index, name=name)
    raise InputError(f"{unknown('column', name, frame.columns)}{wide_advice(frame.columns)}")


def _fold(name: Hashable) -> str:
    return " ".join(str(name).split()).casefold()


def numbers(values: pd.Series) -> Floats:
    """A column as floats, with NaN where missing. It may be the caller's memory: never write."""
    kind = values.dtype.kind
    if kind in "fiub":
        return values.to_numpy(dtype=float, na_value=np.nan)
    if kind in "Mmc":
        raise InputError(f"Column {values.name!r} must hold real numbers, but is {values.dtype}.")
    cells = values.astype(object)
    parsed = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    text = np.isnan(parsed) & cells.notna().to_numpy()
    refuse(values, text, "must hold numbers", "Correct those cells, or leave them empty.")
    return parsed


def refuse(values: pd.Series, bad: Bools, rule: str, fix: str) -> None:
    """If any row is `bad`, raise an error with the column, the first bad rows and the fix."""
    if not bad.any():
        return
    rows = np.flatnonzero(bad)
    listed = ", ".join(f"row {values.index[i]} has {shown(values.iloc[i])}" for i in rows[:3])
    more = f" (and {counted(len(rows) - 3, 'more row')})" if len(rows) > 3 else ""
    raise InputError(f"Column {values.name!r} {rule}, but {listed}{more}. {fix}")


def shown(value: Any) -> str:
    return repr(value[:40]) if isinstance(value, str) else str(value)


def encode(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes (-1 where missing) and the labels as typed, in order of first appearance."""
    if (found := _encode_serial_numbers(values)) is not None:
        return found
    try:
        codes, labels = pd.factorize(values)
    except TypeError as error:
        raise InputError(f"Column {values.name!r} must hold labels: text or numbers.") from error
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories.take(labels.codes)
    return codes, labels.rename(values.name)


def _encode_serial_numbers(values: pd.Series) -> tuple[Ints, pd.Index] | None:
    """Whole numbers in a narrow range index an array directly, which is faster than hashing."""
    if len(values) < _MANY_ROWS or values.dtype not in (np.dtype("int32"), np.dtype("int64")):
        return None
    numbers, rows = values.to_numpy(), len(values)
    if numbers.min() < 0 or (span := int(numbers.max()) + 1) > rows // 2:
        return None
    # The smallest type that can number the rows keeps more of the array in the cache.
    kind = np.min_scalar_type(rows)
    first_row = np.full(span, rows, kind)
    np.minimum.at(first_row, numbers, np.arange(rows, dtype=kind))
    labels = numbers[np.sort(first_row[first_row < rows])]
    codes = np.empty(span, np.intp)
    codes[labels] = np.arange(len(labels))
    return codes[numbers], pd.Index(labels, name=values.name)


def check_level(level: float) -> float:
    """A coverage level strictly between 0 and 1."""
    if not isinstance(level, int | float | np.number) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95. Got {level!r}.")
    return float(level)


def check_count(name: str, value: int, least: int = 1) -> int:
    """A whole-number argument of at least `least`."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up. Got {value!r}.")
    return int(value)
