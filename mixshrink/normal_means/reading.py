"""The arguments `x`, `s` and `groups` as checked units. Repeated labels stay separate units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.core.units import Estimates
from mixshrink.data.columns import encode
from mixshrink.data.missing import complete_rows
from mixshrink.data.roles import Roles
from mixshrink.data.rows import read_rows
from mixshrink.errors import InputError
from mixshrink.io.notes import notes_of
from mixshrink.io.source import TableFile
from mixshrink.numerics.arrays import Ints


class Observations(NamedTuple):
    """`groups` is each unit's code and the groups' labels."""

    units: Estimates
    groups: tuple[Ints, pd.Index] | None = None
    notes: tuple[str, ...] = ()


def read_observations(x: Any, s: Any, groups: Any = None, df: Any = None) -> Observations:
    if groups is None and df is None and (units := _plainly_valid(x, s)) is not None:
        return Observations(units)
    optional = {"df": df, "groups": groups}
    columns = _aligned({"x": x, "s": s} | {k: v for k, v in optional.items() if v is not None})
    roles: dict[str, Any] = {"estimate": "x", "se": "s"} | ({} if df is None else {"df": "df"})
    frame = pd.DataFrame({name: columns[name].array for name in roles.values()}, columns["x"].index)
    rows, missing = read_rows(frame, Roles("estimates", roles))
    if groups is not None:
        missing["groups"] = columns["groups"].isna().to_numpy()
    kept, note = complete_rows(missing)
    estimate, se = (rows.values[role][kept] for role in ("estimate", "se"))
    labels = frame.index[kept] if note else frame.index.copy()
    freedom = None if df is None else rows.values["df"][kept]
    return Observations(
        Estimates(labels, estimate, se, np.ones(len(se)), freedom),
        None if groups is None else encode(columns["groups"][kept]),
        (*dict.fromkeys(notes_of(x) + notes_of(s)), *filter(None, [note])),
    )


def _plainly_valid(x: Any, s: Any) -> Estimates | None:
    """Ordinary arrays skip pandas, which would cost more than a small fit does."""
    if not (type(x) is np.ndarray and x.dtype == float and x.ndim == 1 and x.size):
        return None
    if not (type(s) in (int, float) or (type(s) is np.ndarray and s.dtype == float)):
        return None
    if np.shape(s) not in ((), x.shape):
        return None
    if not (-1e60 < x.min() <= x.max() < 1e60 and 1e-60 < np.min(s) <= np.max(s) < 1e60):
        return None
    return Estimates.of(x.copy(), np.full(len(x), s, dtype=float))


def _aligned(given: dict[str, Any]) -> dict[str, pd.Series]:
    """Series with one index: that of the first argument to bring its own."""
    columns = {name: _vector(name, values) for name, values in given.items()}
    labelled = [name for name, values in given.items() if isinstance(values, pd.Series | dict)]
    size, index = len(columns["x"]), columns[(labelled or ["x"])[0]].index
    for name, values in columns.items():
        if name in ("s", "df") and len(values) == 1 and name not in labelled:
            columns[name] = values.repeat(size)
        elif len(values) != size:
            raise InputError(f"{name} has {len(values):,} values, but x has {size:,}.")
        elif name in labelled and not values.index.equals(index):
            raise InputError(
                f"The labels of {name} differ from those of {labelled[0]}. Align them, or pass "
                "its .to_numpy() to pair the values by position."
            )
    return {name: values.set_axis(index).rename(name) for name, values in columns.items()}


def _vector(name: str, values: Any) -> pd.Series:
    advice = f"{name} must be a one-dimensional array. For the columns of a table, use shrink."
    if values is None or isinstance(values, str) or len(getattr(values, "shape", ())) > 1:
        raise InputError(advice)
    try:
        return pd.Series(values.item() if getattr(values, "shape", None) == () else values)
    except (ValueError, TypeError) as error:
        raise InputError(advice) from error


def vectors_in_file(
    table: TableFile, columns: dict[str, Any], grouped: bool, with_df: bool
) -> dict[str, Any]:
    """`x`, `s`, and any `groups` and `df`. A file may call the first two estimate and se."""
    if strays := columns.keys() - {"unit", "estimate", "se", *["df"] * with_df}:
        raise InputError(f"--{min(strays)} does not apply to this fit. Give --estimate and --se.")
    sources = {
        "x": columns.get("estimate", "estimate" if table.has("estimate") else "x"),
        "s": columns.get("se", next(filter(table.has, ("se", "s")), None)),
    }
    if with_df:
        sources["df"] = columns.get("df", "df" if table.has("df") else None)
    unit, groups = columns.get("unit"), ["groups"] * grouped
    numbers = [name for name in sources.values() if isinstance(name, str)]
    rows = table.read(labels=[unit] if unit else [], numbers=numbers, others=groups)
    rows = rows.set_index(unit) if unit else rows.reset_index(drop=True)
    vectors = {role: rows[x] if isinstance(x, str) else x for role, x in sources.items()}
    return vectors | {name: rows[name] for name in groups}
