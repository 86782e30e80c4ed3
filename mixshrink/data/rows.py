"""Check a table's rows against the input rules, and drop those with a missing value."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import column, encode, numbers, refuse
from mixshrink.data.roles import Roles, could_be_headers, is_wide, several_units
from mixshrink.errors import InputError
from mixshrink.io.names import without_question
from mixshrink.numerics.arrays import Bools, Floats, Ints

_MAY_BE_INFINITE = {"se", "df"}
_MAY_BE_NEGATIVE = {"value", "mean", "estimate"}
_WHOLE = {"successes", "trials", "count", "n"}
# Squares and squared precisions of anything beyond these would leave the range of floats.
_LARGEST, _SMALLEST_SE = 1e70, 1e-70


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked rows: the numbers for each role, each row's unit, and any further columns."""

    kind: str
    values: dict[str, Floats]
    codes: Ints
    labels: pd.Index
    extra: dict[Hashable, pd.Series]

    def take(self, kept: Bools) -> "Rows":
        """Some rows. Units left with none are gone, and the others are numbered afresh."""
        codes, used = pd.factorize(self.codes[kept])
        values = {role: array[kept] for role, array in self.values.items()}
        extra = {name: series[kept] for name, series in self.extra.items()}
        return Rows(self.kind, values, codes, self.labels[used], extra)

    def lengthened(self) -> "Rows":
        """A wide table's rows as one row for each cell that holds a measurement."""
        grid = self.values.get("value")
        if grid is None or grid.ndim == 1:
            return self
        filled = ~np.isnan(grid)
        row = np.nonzero(filled)[0]
        extra = {name: series.iloc[row] for name, series in self.extra.items()}
        return Rows(self.kind, {"value": grid[filled]}, self.codes[row], self.labels, extra)


def read_rows(
    frame: pd.DataFrame | None, roles: Roles, extra: Sequence[Hashable] = ()
) -> tuple[Rows, dict[Hashable, Bools]]:
    """All rows, checked, and where each column is missing. Without a table the roles are arrays.

    The values of a wide table come as a matrix, which `Rows.lengthened` unfolds.
    """
    if roles.unit_columns:
        return _read_columns_as_units(frame, roles.unit_columns, extra)
    index = _index_of(roles) if frame is None else frame.index
    sources = dict(roles.columns)
    unit = _series(frame, index, "unit", sources.pop("unit")) if "unit" in sources else None
    if frame is not None and _lists_columns(sources.get("value"), frame):
        values, missing = _read_wide(frame, sources["value"])
    else:
        values, missing = _read_long({r: _series(frame, index, r, x) for r, x in sources.items()})
    if unit is None:
        codes = np.arange(len(index))
        labels = index if index.is_unique else pd.RangeIndex(len(index))
    else:
        codes, labels = encode(unit)
        missing[unit.name] = codes < 0
    if extra and frame is None:
        raise InputError(f"{extra[0]!r} is a column, so pass the table that holds it.")
    others = {name: column(frame, name) for name in extra}
    for other in others.values():
        missing.setdefault(other.name, other.isna().to_numpy())
    return Rows(roles.kind, values, codes, labels, others), missing


def _read_long(series: dict[str, pd.Series]) -> tuple[dict[str, Floats], dict[Hashable, Bools]]:
    values = {role: numbers(source) for role, source in series.items()}
    _check(series, values)
    gaps = {role: np.isnan(array) for role, array in values.items()}
    if "sd" in gaps:
        gaps["sd"] &= ~(values["n"] <= 1)
    if "mean" in gaps:
        gaps["mean"] &= values["n"] != 0
    missing: dict[Hashable, Bools] = {}
    for role, gap in gaps.items():
        missing[series[role].name] = missing.get(series[role].name, False) | gap
    return values, missing


def _lists_columns(source: Any, frame: pd.DataFrame) -> bool:
    """Names that are numbers, such as years, could also be the measurements themselves."""
    if not isinstance(frame.columns, pd.RangeIndex) and could_be_headers(source):
        headers = {str(name).strip() for name in frame.columns}
        if all(str(name) in headers for name in source):
            return True
    return is_wide(source) or (
        isinstance(source, list | tuple | range | pd.Index)
        and 0 < len(source) != len(frame)
        and all(np.isscalar(name) and name in frame.columns for name in source)
    )


def _read_wide(
    frame: pd.DataFrame, names: Sequence[Hashable], role: str = "value"
) -> tuple[dict[str, Floats], dict[Hashable, Bools]]:
    """Units may have different numbers of repeats, so only a row without any is missing."""
    repeats = [column(frame, name) for name in names]
    listed = pd.Index([repeat.name for repeat in repeats])
    if listed.has_duplicates:
        raise InputError(f"{role}= lists {listed[listed.duplicated()][0]!r} twice. List it once.")
    grid = np.column_stack([_read_long({"value": repeat})[0]["value"] for repeat in repeats])
    return {"value": grid}, {f"{names[0]} … {names[-1]}": np.isnan(grid).all(axis=1)}


def _read_columns_as_units(
    frame: pd.DataFrame | None, names: Sequence[str], extra: Sequence[Hashable]
) -> tuple[Rows, dict[Hashable, Bools]]:
    """A row for each filled cell. An empty one is a measurement that was not made."""
    if frame is None:
        raise InputError("unit= alone lists a table's columns, so pass the table first.")
    if extra:
        raise InputError("Units that are columns have no covariates. Reshape with lengthen.")
    grid = _read_wide(frame, names, "unit")[0]["value"].T
    filled = ~np.isnan(grid)
    codes, used = pd.factorize(np.nonzero(filled)[0])
    labels = pd.Index(without_question(names))[used]
    rows = Rows("measurements", {"value": grid[filled]}, codes, labels, {})
    return rows, {"value": np.zeros(len(codes), bool)}


def _index_of(roles: Roles) -> pd.Index:
    """The row labels of a call with arrays: those of a Series among them, or else 0, 1, 2, ..."""
    for role, source in roles.columns.items():
        if isinstance(source, str):
            raise InputError(f"{role}={source!r} names a column, so pass the table first.")
    arrays = [source for source in roles.columns.values() if hasattr(source, "__len__")]
    indexes = [source.index for source in arrays if isinstance(source, pd.Series)]
    if indexes:
        return indexes[0]
    return pd.RangeIndex(max((len(a) for a in arrays if getattr(a, "shape", 1) != ()), default=1))


def _series(frame: pd.DataFrame | None, index: pd.Index, role: str, source: Any) -> pd.Series:
    if (
        frame is not None
        and np.isscalar(source)
        and (isinstance(source, str) or role == "unit" or source in frame.columns)
    ):
        return column(frame, source)
    if np.isscalar(source) or getattr(source, "shape", None) == ():
        return pd.Series(np.asarray(source).item(), index=index, name=role)
    if isinstance(source, pd.Series) and not source.index.equals(index):
        raise InputError(
            f"{role}= is a Series whose index differs from the other data's. Align them, or pass "
            "its .to_numpy() to pair the rows by position."
        )
    try:
        series = pd.Series(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"{role}= must be a column's name or a one-dimensional array.") from error
    if len(series) != len(index):
        if frame is not None and is_wide(source) and source[0] in frame.columns:
            if role == "unit":
                raise several_units(source)
            raise InputError(f"{role}= takes one column. Only value= can list several.")
        raise InputError(
            f"{role}= has {len(series):,} values, but the data has {len(index):,} rows."
        )
    return series.set_axis(index).rename(role if series.name is None else series.name)


def _check(series: dict[str, pd.Series], values: dict[str, Floats]) -> None:
    fix = "Correct those rows, or leave the cells empty."
    for role, array in values.items():
        source = series[role]
        if not (
            -_LARGEST
            < np.fmin.reduce(array, initial=0)
            <= np.fmax.reduce(array, initial=0)
            < _LARGEST
        ):
            if role not in _MAY_BE_INFINITE:
                refuse(source, np.isinf(array), "must be finite", fix)
            huge = np.isfinite(array) & (np.abs(array) >= _LARGEST)
            refuse(source, huge, f"must be below {_LARGEST:g} in size", "Rescale it.")
        if role not in _MAY_BE_NEGATIVE:
            refuse(source, array < 0, "cannot be negative", fix)
        if role in ("se", "sd"):
            tiny = (array > 0) & (array < _SMALLEST_SE)
            refuse(source, tiny, f"must be 0 or above {_SMALLEST_SE:g}", "Rescale the data.")
        if role in _WHOLE:
            hint = "Give counts, not shares or rates."
            refuse(source, array > np.floor(array), "must hold whole numbers", hint)
    if "df" in values:
        refuse(series["df"], values["df"] == 0, "must be above 0", fix)
    if "trials" in values:
        rule = f"cannot exceed {series['trials'].name!r}"
        hint = "Check that the two columns are not swapped."
        refuse(series["successes"], values["successes"] > values["trials"], rule, hint)
    elif "successes" in values:
        rule = "must be 0 or 1 when each row is one trial"
        refuse(series["successes"], values["successes"] > 1, rule, "Give trials= as well.")
    if "exposure" in values:
        rule = f"must be 0 where {series['exposure'].name!r} is 0"
        refuse(series["count"], (values["count"] > 0) & (values["exposure"] == 0), rule, fix)
