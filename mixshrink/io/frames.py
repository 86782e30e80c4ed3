"""Other libraries' data frames as pandas."""

import sys
from typing import Any

import pandas as pd

from mixshrink.errors import InputError


def as_pandas(data: Any) -> pd.DataFrame:
    """A pandas, Polars, Arrow or Dask table, or a dict of columns, as pandas. Never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_open_table(data):
        return data.read(rest=True)
    if is_dask(data):
        return data.compute()
    if isinstance(data, dict):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"These columns do not make a table: {error}") from error
    return _through_narwhals(data)


def is_dask(data: Any) -> bool:
    return _is_a(data, "dask.dataframe", "DataFrame")


def is_open_table(data: Any) -> bool:
    return _is_a(data, "mixshrink.io.source", "TableFile")


def _is_a(data: Any, module: str, name: str) -> bool:
    """Nothing can belong to a class whose module is not loaded, so this never imports it."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _through_narwhals(data: Any) -> pd.DataFrame:
    import narwhals as nw

    if _is_a(data, "pyarrow", "RecordBatch") or _is_a(data, "pyarrow", "RecordBatchReader"):
        data = sys.modules["pyarrow"].table(data)
    try:
        frame = nw.from_native(data, pass_through=True)
    except ValueError as error:
        raise InputError(f"This table cannot be used: {error}") from error
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            f"Expected a table (pandas, Polars or Arrow), but got a {type(data).__name__}. "
            "Read a file with read_table first."
        )
    table = frame.to_pandas()
    for name in table.columns:
        # Whole numbers with a gap came as floats, which would round a long key and show 7 as 7.0.
        if name in frame.columns and frame[name].dtype.is_integer() and frame[name].null_count():
            table[name] = pd.array(frame[name].to_list())
    return table
