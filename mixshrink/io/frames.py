"""Other libraries' data frames as pandas."""

from typing import Any

import pandas as pd

from mixshrink.errors import InputError
from mixshrink.io.source import TableFile


def as_pandas(data: Any) -> pd.DataFrame:
    """A pandas, Polars or Arrow table, or a dict of columns, as pandas. Never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, TableFile):
        return data.read(rest=True)
    if isinstance(data, dict):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"These columns do not make a table: {error}") from error
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"Expected a table (pandas, Polars or Arrow), but got a {type(data).__name__}. "
            "Read a file with read_table first."
        )
    return frame.to_pandas()
