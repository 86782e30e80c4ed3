"""Other libraries' data frames as pandas."""

import os
import re
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from mixshrink.errors import InputError

_READING_OPTION = re.compile(r"\b(sheet|encoding|separator|decimal|date_order|header_row|order)=")


def as_pandas(data: Any, used: Iterable[Hashable] = ()) -> pd.DataFrame:
    """A pandas, Polars, Arrow or Dask table, a dict of columns or a path. Never write to it.

    A file's `used` columns are checked for what seems wrong, such as -99 among ratings.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if is_path(data):
        from mixshrink.io.source import TableFile

        with naming_read_table(data):
            return TableFile(data).read(rest=True, checked=used).reset_index(drop=True)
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


@contextmanager
def naming_read_table(data: Any) -> Iterator[None]:
    """Functions that take a path have no reading options, so advice on one must say who has."""
    try:
        yield
    except InputError as error:
        if is_path(data) and (option := _READING_OPTION.search(str(error))):
            call = f"read_table(path, {option[0]}...)"
            error.args = (f"{error} Pass {call} in place of the path.",)
        raise


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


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
            f"Expected a table (pandas, Polars or Arrow) or a path, but got a "
            f"{type(data).__name__}."
        )
    from mixshrink.io import polars

    native = frame.to_native()
    if _is_a(native, "polars", "DataFrame"):
        return polars.to_pandas(native, _converted)
    if _is_a(native, "pyarrow", "Table"):
        return _converted(polars.table_as_meant(native))
    return _converted(native)


def _converted(native: Any) -> pd.DataFrame:
    import narwhals as nw

    frame = nw.from_native(native, eager_only=True)
    table = frame.to_pandas()
    for name in table.columns:
        # Whole numbers with a gap came as floats, which would round a long key and show 7 as 7.0.
        if name in frame.columns and frame[name].dtype.is_integer() and frame[name].null_count():
            table[name] = pd.array(frame[name].to_list())
    return table
