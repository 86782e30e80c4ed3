"""pandas objects and sparse matrices as parts that do not depend on those libraries' versions."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy import sparse


def holds(value: Any) -> bool:
    kinds = pd.DataFrame | pd.Series | pd.Index | ExtensionArray | pd.Interval | np.ndarray
    return isinstance(value, kinds) or sparse.issparse(value)


def take_apart(value: Any) -> tuple[str, list[Any]]:
    """A key of `FORMS`, and the arguments from which that function rebuilds the value."""
    if isinstance(value, pd.DataFrame):
        columns = [_values(value.iloc[:, i]) for i in range(value.shape[1])]
        return "frame", [columns, value.index, value.columns]
    if isinstance(value, pd.Series):
        return "series", [_values(value), value.index, value.name]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "levels", [value.get_level_values(i) for i in range(value.nlevels)]
    if isinstance(value, pd.Index):
        return "index", [_values(value), value.name]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if sparse.issparse(value):
        entries = sparse.coo_array(value)
        return "sparse", [entries.data, entries.row, entries.col, value.shape, value.format]
    return _take_array_apart(value)


def _values(holder: pd.Series | pd.Index) -> Any:
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _take_array_apart(array: Any) -> tuple[str, list[Any]]:
    if isinstance(array, pd.Categorical):
        return "categorical", [np.asarray(array.codes), array.categories, array.ordered]
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return "zoned", [array.tz_convert(None).to_numpy(), str(array.tz)]
    if isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray):
        filled = array.to_numpy(array.dtype.numpy_dtype, na_value=False)
        return "masked", [filled, np.asarray(array.isna())]
    if isinstance(array, ExtensionArray):
        name = str(array.dtype)
        name += f"[{array.dtype.storage}]" if name == "string" else ""
        return "typed", [np.asarray(array, dtype=object), name]
    cells = array.ravel().tolist()
    if not all(isinstance(cell, str) for cell in cells):
        return "cells", [cells, array.shape]
    text = "".join(cells).encode(errors="surrogatepass")
    return "text", [
        np.frombuffer(text, np.uint8),
        np.array([len(c) for c in cells], int),
        array.shape,
    ]


def _cells(cells: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _text(encoded: np.ndarray, lengths: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    text = encoded.tobytes().decode(errors="surrogatepass")
    return _cells([text[a:b] for a, b in pairwise([0, *lengths.cumsum().tolist()])], shape)


def _typed(cells: np.ndarray, dtype: str) -> Any:
    if dtype == "str" and not isinstance(pd.api.types.pandas_dtype(dtype), pd.StringDtype):
        return cells  # Before pandas 3, text is held as objects.
    try:
        return pd.array(cells, dtype=dtype)
    except (TypeError, NotImplementedError):  # Some Arrow types cannot be rebuilt from their names.
        return cells


def _masked(values: np.ndarray, missing: np.ndarray) -> Any:
    array = pd.array(values)
    array[missing] = pd.NA
    return array


def _index(values: Any, name: Any) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _series(values: Any, index: pd.Index, name: Any = None) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=values.dtype)


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({i: _series(values, rows) for i, values in enumerate(columns)}, index=rows)
    return frame.set_axis(index).set_axis(names, axis=1)


def _sparse(data: np.ndarray, row: np.ndarray, col: np.ndarray, shape: Any, layout: str) -> Any:
    entries = sparse.coo_array((data, (row, col)), shape=shape)
    return entries.tocsc() if layout == "csc" else entries if layout == "coo" else entries.tocsr()


FORMS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "interval": pd.Interval,
    "sparse": _sparse,
    "categorical": lambda codes, names, ordered: pd.Categorical.from_codes(codes, names, ordered),
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    "masked": _masked,
    "typed": _typed,
    "cells": _cells,
    "text": _text,
}
