"""Columns of the user's table as checked arrays. Every entry point reads its input through here."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, counted, unknown, warn
from mixshrink.numerics.arrays import Bools, Floats, Ints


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
    raise unknown("column", name, frame.columns)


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
    shown = ", ".join(f"row {values.index[i]} has {_show(values.iloc[i])}" for i in rows[:3])
    more = f" (and {counted(len(rows) - 3, 'more row')})" if len(rows) > 3 else ""
    raise InputError(f"Column {values.name!r} {rule}, but {shown}{more}. {fix}")


def _show(value: Any) -> str:
    return repr(value[:40]) if isinstance(value, str) else str(value)


def encode(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes (-1 where missing) and the labels as typed, in order of first appearance."""
    try:
        codes, labels = pd.factorize(values)
    except TypeError as error:
        raise InputError(f"Column {values.name!r} must hold labels: text or numbers.") from error
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories.take(labels.codes)
    return codes, labels.rename(values.name)


def warn_near_misses(unseen_labels: Iterable[Any], known_labels: Iterable[Any]) -> None:
    """Warn, once, of unseen labels that are known ones but for case, spaces, zeros or type."""
    unseen = [label for label in dict.fromkeys(unseen_labels) if not pd.isna(label)]
    if not unseen:
        return
    known = {_skeleton(label): label for label in known_labels}
    pairs = [(label, known[key]) for label in unseen if (key := _skeleton(label)) in known]
    if pairs:
        shown = ", ".join(f"{_show(new)} is not {_show(old)}" for new, old in pairs[:3])
        more = f" (and {len(pairs) - 3:,} more)" if len(pairs) > 3 else ""
        warn(
            f"Labels that nearly match fitted ones were treated as new: {shown}{more}. "
            "If they are the same, give them with the spelling and type that they had in the fit."
        )


def _skeleton(label: Any) -> str:
    """A label without its case, spaces, leading zeros or a float's final '.0'."""
    text = "".join(str(label).split()).casefold()
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$", "", text)


def complete_rows(missing: dict[Hashable, Bools], fate: str = "Dropped") -> tuple[Bools, str]:
    """The rows with nothing missing, and a sentence on the others, which is also a warning.

    `missing` maps each column's name to where it is missing.
    """
    lost = np.logical_or.reduce(list(missing.values()))
    if lost.size == 0:
        raise InputError("The table has no rows.")
    if not lost.any():
        return ~lost, ""
    where = ", ".join(repr(name) for name, gaps in missing.items() if gaps.any())
    if lost.all():
        raise InputError(f"Every row has a missing value in {where}, so nothing is left to fit.")
    note = f"{fate} {counted(lost.sum(), 'row')} of {lost.size:,} with a missing value in {where}."
    warn(note)
    return ~lost, note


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
