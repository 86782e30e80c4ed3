"""The columns of R's data frames and matrices, by their class."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixshrink.io.formats.serialized import NA_INTEGER, NULL, RObject
from mixshrink.io.formats.variables import Variable

_ATOMIC = ("logical", "integer", "double", "character", "deferred")
# Classes that leave the meaning of the stored values as it is.
_TRANSPARENT = frozenset(
    {"AsIs", "labelled", "haven_labelled", "haven_labelled_spss", "labelled_spss", "vctrs_vctr"}
    | {"numeric", "double", "integer", "logical", "character", "matrix", "array", "table", "xtabs"}
    | {"ts", "mts", "pseries", "poly", "glue", "noquote", "avector"}
)
_DAY = 86_400


def is_frame(found: RObject) -> bool:
    return found.kind == "list" and "data.frame" in found.words("class")


def is_matrix(found: RObject) -> bool:
    return found.kind in _ATOMIC and len(found.attributes.get("dim", NULL).values) == 2


def columns_of(table: RObject) -> list[tuple[str, RObject]]:
    """Row names come first, if they are more than the rows' numbers."""
    names = table.attributes.get("row.names", NULL) if is_frame(table) else _margin(table, 0)
    _hand_down_labels(table)
    return [("row_names", names)] * (names.kind == "character") + list(_flattened("", table))


def _hand_down_labels(table: RObject) -> None:
    """foreign keeps Stata's labels on the table, and not on its columns."""
    sets, owners = (
        dict(table.attributes.get("label.table", NULL).items()),
        table.words("val.labels"),
    )
    if len(owners) == len(table.items()):
        for owner, (_, column) in zip(owners, table.items(), strict=True):
            if owner in sets:
                column.attributes.setdefault("labels", sets[owner])


def _flattened(name: str, column: RObject) -> Iterator[tuple[str, RObject]]:
    """A column may itself be a table, as `scale` and `aggregate` leave it. R prints it as z.a."""
    if is_frame(column):
        parts = column.items()
    elif is_matrix(column):
        rows, width = map(int, column.attributes["dim"].values)
        kept = {k: v for k, v in column.attributes.items() if k not in ("dim", "dimnames")}
        margin = _margin(column, 1)
        names = [""] * width if margin is NULL else _values(margin).to_pylist()
        parts = [
            (part or "", RObject(column.kind, column.values[j * rows : (j + 1) * rows], kept))
            for j, part in enumerate(names)
        ]
    else:
        yield name, column
        return
    for number, (part, inner) in enumerate(parts, 1):
        joined = name if len(parts) == 1 else f"{name}.{part or number}"
        yield from _flattened(joined if name else part, inner)


def _margin(matrix: RObject, axis: int) -> RObject:
    names = matrix.attributes.get("dimnames", NULL)
    return names.values[axis] if names.kind == "list" else NULL


def why_unreadable(column: RObject) -> str:
    """The class of a column that has no single value in each row, or nothing."""
    classes = [name for name in column.words("class") if name != "AsIs"]
    is_array = len(column.attributes.get("dim", NULL).values) > 2
    if (column.kind in _ATOMIC and not is_array) or "POSIXlt" in classes or _is_ragged(column):
        return ""
    return classes[0] if classes else "array" if is_array else column.kind


def _is_ragged(column: RObject) -> bool:
    """A list of plain vectors of one type."""
    if column.kind != "list" or set(column.words("class")) - {"AsIs"}:
        return False
    kinds = {"classed" if part.words("class") else part.kind for part in column.values}
    return len(kinds) == 1 and kinds.pop() in _ATOMIC


def variable(column: RObject) -> Variable:
    classes = column.words("class")
    if "factor" in classes:
        return Variable(_factor(column))
    if "integer64" in classes and "nanotime" not in classes:
        # The integers are kept in the bits of doubles.
        whole = column.values.astype(np.float64).view(np.int64)
        return Variable(pa.array(whole, mask=whole == np.iinfo(np.int64).min))
    if "POSIXlt" in classes:
        return Variable(_clock_times(column))
    if column.kind == "list":
        return Variable(pa.array([_values(part).to_pylist() for part in column.values]))
    values = _values(column)
    if {"Date", "POSIXct", "yearmon", "yearqtr"}.intersection(classes):
        return Variable(_dates(values.cast(pa.float64()).to_numpy(False), column))
    remark = ""
    if "difftime" in classes:
        remark = f"holds durations, which are read as numbers of {column.words('units')[0]}."
    elif strange := [name for name in classes if name not in _TRANSPARENT]:
        remark = (
            f"has the R class {strange[0]}, which mixshrink does not know, so its stored values "
            "are read. If they look wrong, convert it in R with as.numeric or as.character."
        )
    return Variable(values, _value_labels(column), _declared_missing(column), remark)


def _values(vector: RObject) -> Any:
    if vector.kind == "character":
        return vector.values
    x = vector.values
    x = np.arange(x.start, x.stop, x.step) if isinstance(x, range) else x
    gaps = np.isnan(x) if x.dtype.kind == "f" else x == NA_INTEGER
    if vector.kind == "deferred":
        return pa.array([f"{number:.15g}" for number in x.tolist()], pa.string(), mask=gaps)
    kinds = {"logical": bool, "integer": np.int32, "double": np.float64}
    return pa.array(x.astype(kinds[vector.kind]), mask=gaps)


def _factor(column: RObject) -> Any:
    """`addNA` makes NA a level like any other, so it stays one."""
    levels = _values(column.attributes["levels"]).to_pylist()
    na = "<NA>" if "NA" in levels else "NA"
    merged, names = pd.factorize(np.array([na if x is None else str(x) for x in levels], object))
    codes = _values(column).cast(pa.int32()).fill_null(0).to_numpy()
    codes = np.r_[-1, merged][codes].astype(np.int32)
    return pa.DictionaryArray.from_arrays(
        pa.array(codes, mask=codes < 0),
        pa.array(names, pa.string()),
        ordered="ordered" in column.words("class"),
    )


def _dates(x: Any, column: RObject) -> Any:
    classes = column.words("class")
    gaps = ~(np.abs(x) < (1e12 if "POSIXct" in classes else 1e7))
    x = np.where(gaps, 0, x)
    if "yearmon" in classes or "yearqtr" in classes:
        months = np.rint(12 * (x - 1970)).astype("datetime64[M]")
        return pa.array(months.astype("datetime64[us]"), mask=gaps)
    micro = np.rint(x * (1e6 * _DAY if "Date" in classes else 1e6)).astype(np.int64)
    zone = None if "Date" in classes else "UTC"
    if zone and (own := next(iter(column.words("tzone")), "")):
        with suppress(KeyError, ValueError):
            zone = str(pd.Timestamp(0, tz=own).tz)
    return pa.array(micro, pa.timestamp("us", zone), mask=gaps)


def _clock_times(column: RObject) -> Any:
    parts = dict(column.items())
    second, minute, hour, day, month, year = (
        _values(parts[name]).to_numpy(False)
        for name in ("sec", "min", "hour", "mday", "mon", "year")
    )
    seconds = (day - 1.0) * _DAY + hour * 3600.0 + minute * 60.0 + second
    months = np.nan_to_num(12.0 * (year - 70) + month).astype(int).astype("datetime64[M]")
    times = months + np.rint(1e6 * np.nan_to_num(seconds)).astype("timedelta64[us]")
    return pa.array(times, mask=np.isnan(seconds))


def _value_labels(column: RObject) -> dict[Any, str]:
    """As haven keeps them, or as foreign does. The latter may give its codes as text."""
    found = column.attributes.get("labels") or column.attributes.get("value.labels", NULL)
    if found.kind not in _ATOMIC or not (names := found.words("names")):
        return {}
    codes = _values(found).to_pylist()
    if column.kind != "character":
        codes = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").tolist()
    return {code: name for code, name in zip(codes, names, strict=True) if name and pd.notna(code)}


def _declared_missing(column: RObject) -> list[tuple[Any, Any]]:
    single, ends = (
        [x for x in _values(found).to_pylist() if x is not None] if found.kind in _ATOMIC else []
        for found in (column.attributes.get(name, NULL) for name in ("na_values", "na_range"))
    )
    return [(code, code) for code in single] + ([(ends[0], ends[1])] if len(ends) == 2 else [])
