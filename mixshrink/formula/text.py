"""Warnings on text that was probably not meant as categories."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from mixshrink.errors import warn

_MANY_LEVELS = 10


def warn_of_na(columns: Mapping[Hashable, pd.Series | pd.Index]) -> None:
    """The text NA is a label like any other here, but R would have dropped its rows."""
    names = [repr(n) for n, x in columns.items() if x.dtype.kind == "O" and x.isin(["NA"]).any()]
    if names:
        warn(
            f"The text NA in {', '.join(names)} counts as a label. If it marks a missing value, "
            "read the file with --missing NA (in Python, read_table's option missing)."
        )


def warn_of_numbers(table: pd.DataFrame, state: Mapping[str, Any]) -> None:
    """A predictor of numbers that are stored as text gets an effect for each of its values."""
    for name, dtype in table.dtypes.items():
        levels = factor_levels(state).get(str(name), ())
        if len(levels) < _MANY_LEVELS or isinstance(dtype, pd.CategoricalDtype):
            continue
        if pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().all():
            warn(
                f"Column {name!r} holds numbers as text, so it is a factor of {len(levels):,} "
                "levels. Convert it with pandas.to_numeric, or put it inside factor()."
            )


def factor_levels(state: Mapping[str, Any]) -> dict[str, pd.Index]:
    """The levels of each factor in a design's state, by its title."""
    start = "levels of "
    return {k.removeprefix(start).strip("`"): v[0] for k, v in state.items() if k.startswith(start)}
