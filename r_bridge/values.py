"""Python values as R values, and back.

Only rpy2's low-level interface is used. It is the same from rpy2 3.5 on, and unlike rpy2's own
converters it does not depend on the version of pandas. `session` starts R before it imports this.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import rpy2.rinterface as ri

from mixshrink.errors import InputError

_NA_INTEGER = np.iinfo(np.int32).min
# R tells NA from NaN by this bit pattern.
_NA_REAL = np.uint64(0x7FF80000000007A2)


def to_r(value: Any) -> Any:
    """An R value that holds a copy of `value`. NaN, None and pd.NA in a vector become NA."""
    if value is None:
        return ri.NULL
    if isinstance(value, ri.Sexp):
        return value
    if isinstance(value, pd.DataFrame):
        return _data_frame(value)
    if isinstance(value, Mapping):
        return _with(_list(value.values()), names=_text(value))
    if isinstance(value, list | tuple | range):
        if not all(item is None or pd.api.types.is_scalar(item) for item in value):
            return _list(value)
        return _vector(pd.Series(list(value), dtype=object if value else float))
    if isinstance(value, np.ndarray) and value.ndim != 1:
        flat = _vector(pd.Series(value.ravel(order="F")))
        return _with(flat, dim=ri.IntSexpVector(value.shape)) if value.ndim else flat
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _vector(pd.Series(value))
    if pd.api.types.is_scalar(value):
        return to_r([value])
    raise InputError(f"A {type(value).__name__} cannot be sent to R. Pass arrays, tables or dicts.")


def from_r(value: Any) -> Any:
    """Plain Python for an R value. What has no plain form, such as a model, stays an R object."""
    kind = value.typeof
    if kind == ri.RTYPES.NILSXP:
        return None
    if kind == ri.RTYPES.VECSXP:
        return _from_list(value)
    if kind == ri.RTYPES.STRSXP:
        array = np.array([None if s is ri.NA_Character else s for s in value], dtype=object)
    elif kind == ri.RTYPES.REALSXP:
        array = _buffer(value, np.float64)
        array[np.isnan(array)] = np.nan
    elif kind in (ri.RTYPES.INTSXP, ri.RTYPES.LGLSXP):
        array = _buffer(value, np.int32)
        missing = array == _NA_INTEGER
        if "factor" in value.rclass:
            codes = np.where(missing, 0, array) - 1
            levels = list(_attribute(value, "levels"))
            return pd.Categorical.from_codes(codes, levels, ordered="ordered" in value.rclass)
        array = array.astype(bool if kind == ri.RTYPES.LGLSXP else np.int64)
        if missing.any():
            gap: Any = None if kind == ri.RTYPES.LGLSXP else np.nan
            array = np.where(missing, gap, array)
    else:
        return value
    if "POSIXct" in value.rclass or "Date" in value.rclass:
        return pd.to_datetime(array, unit="D" if "Date" in value.rclass else "s").to_numpy()
    shape = _attribute(value, "dim")
    return array if shape is None else array.reshape(shape, order="F")


def _vector(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column)
    missing = column.isna().to_numpy()
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        flags = column.astype("boolean").to_numpy(dtype=np.int32, na_value=0)
        return _filled(ri.BoolSexpVector, np.where(missing, _NA_INTEGER, flags).astype(np.int32))
    if kind in ("datetime64", "datetime", "date"):
        seconds = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        attributes = {"class": _text(["POSIXct", "POSIXt"]), "tzone": _text(["UTC"])}
        return _with(_vector(seconds), **attributes)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan).copy()
        if kind == "integer" and np.all(np.abs(numbers[~missing]) < 2**31):
            whole = np.where(missing, _NA_INTEGER, numbers).astype(np.int32)
            return _filled(ri.IntSexpVector, whole)
        numbers.view(np.uint64)[missing] = _NA_REAL
        return _filled(ri.FloatSexpVector, numbers)
    return _text(None if gone else item for item, gone in zip(column, missing, strict=True))


def _filled(vector: Any, array: np.ndarray) -> Any:
    return vector.from_memoryview(memoryview(array.data)) if array.size else vector([])


def _text(items: Iterable[object]) -> Any:
    texts = [None if item is None else str(item) for item in items]
    for text in filter(None, texts):
        # R would cut the text short at a NUL, and so could merge two labels.
        if "\0" in text or text.encode(errors="replace").decode() != text:
            raise InputError(
                f"R cannot hold the text {text!r}. Remove the NUL or broken character."
            )
    return ri.StrSexpVector([ri.NA_Character if text is None else text for text in texts])


def _factor(column: pd.Series) -> Any:
    levels = pd.Index([str(level) for level in column.cat.categories])
    if levels.has_duplicates:
        raise InputError(
            f"Two categories of {column.name!r} are both written "
            f"{levels[levels.duplicated()][0]!r}, and R would merge them. Rename one."
        )
    codes = column.cat.codes.to_numpy().astype(np.int32)
    vector = _filled(ri.IntSexpVector, np.where(codes < 0, _NA_INTEGER, codes + 1).astype(np.int32))
    classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    return _with(vector, **{"levels": _text(levels), "class": _text(classes)})


def _list(items: Iterable[Any]) -> Any:
    return ri.ListSexpVector([to_r(item) for item in items])


def _data_frame(frame: pd.DataFrame) -> Any:
    attributes = {
        "names": _text(frame.columns),
        "row.names": _filled(ri.IntSexpVector, np.arange(1, len(frame) + 1, dtype=np.int32)),
        "class": _text(["data.frame"]),
    }
    return _with(_list(column for _, column in frame.items()), **attributes)


def _with(vector: Any, **attributes: Any) -> Any:
    for name, attribute in attributes.items():
        vector = ri.baseenv["attr<-"](vector, name, attribute)
    return vector


def _attribute(value: Any, name: str) -> Any:
    return from_r(ri.baseenv["attr"](value, name, exact=True))


def _buffer(value: Any, dtype: type) -> np.ndarray:
    if len(value) == 0:
        return np.empty(0, dtype)
    bare = ri.baseenv["as.double" if dtype is np.float64 else "as.integer"]
    # Held in a name, since the view does not keep R from collecting the vector.
    vector = bare(ri.baseenv["unclass"](value))
    return np.array(vector.memoryview(), dtype=dtype)


def _from_list(value: Any) -> Any:
    items = [from_r(item) for item in value]
    names = _attribute(value, "names")
    if "data.frame" in value.rclass:
        rows = _attribute(value, "row.names")
        index = pd.Index(list(rows)) if rows.dtype == object else pd.RangeIndex(len(rows))
        columns = {
            i: list(item) if getattr(item, "ndim", 1) > 1 else item for i, item in enumerate(items)
        }
        return pd.DataFrame(columns, index=index).set_axis(list(names), axis=1)
    return items if names is None else dict(zip(names, items, strict=True))
