"""What a user asks of a fit, checked once: rows to forecast or add, and functions to average."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.arms.general.forecast import Columns
from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows, columns_from, with_dates
from mixshrink.arms.general.scores import Scores
from mixshrink.arms.models.base import BuiltIn
from mixshrink.data.columns import column, encode
from mixshrink.data.labels import locate_or_warn
from mixshrink.errors import InputError, warn
from mixshrink.io.frames import as_pandas
from mixshrink.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Query:
    """Rows to forecast, by unit. `order` puts them back as they were given, beside their `keys`."""

    scores: Scores
    future: Panel
    order: Ints
    keys: pd.DataFrame

    @classmethod
    def of(
        cls,
        new_data: Any,
        likelihood: BuiltIn,
        fitted: Rows,
        scores: Scores,
        unit: Hashable,
        time: Hashable | None,
    ) -> Self:
        covariates = likelihood._covariates
        if new_data is None and covariates:
            names = ", ".join(map(repr, (unit, *covariates)))
            raise InputError(f"This forecast needs covariates. Give new_data with {names}.")
        frame = pd.DataFrame({unit: fitted.labels}) if new_data is None else as_pandas(new_data)
        time = time if not likelihood._events and _has(frame, time) else None
        keys = [unit] if time is None else [unit, time]
        table = _dated_like(
            fitted, columns_from(frame, [*keys, *covariates], "forecast"), covariates
        )
        rows = Rows.of(table, unit, time, fitted.dated)
        _check_times(rows, fitted)
        scores = scores.take(locate_or_warn(fitted.labels, rows.labels))
        order = np.argsort(rows.source)
        shown = table[keys].iloc[rows.source[order]]
        if new_data is None:
            shown = pd.DataFrame(index=fitted.labels.copy())
        return cls(scores, scores.model.future(rows, scores.panel), order, shown)

    @property
    def index(self) -> pd.Index:
        return self.keys.index

    def table(self, columns: Columns) -> pd.DataFrame:
        found = pd.DataFrame({name: values[self.order] for name, values in columns.items()})
        return pd.concat([self.keys.reset_index(drop=True), found], axis=1).set_axis(self.index)


def _has(frame: pd.DataFrame, name: Hashable | None) -> bool:
    try:
        return name is not None and column(frame, name) is not None
    except InputError:
        return False


def _dated_like(fitted: Rows, table: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """Of these columns, those that were fitted as dates are dates again, however they are spelt."""
    for name in names:
        if len(table) and (dtype := fitted.frame[name].dtype).kind == "M":
            table = with_dates(table, name, dtype)
    return table


def _check_times(rows: Rows, fitted: Rows) -> None:
    if rows.timed and rows.dated != fitted.dated:
        kind = "dates" if fitted.dated else "numbers"
        raise InputError(f"The fitted times are {kind}, so the new ones must be too.")


def with_rows(
    table: pd.DataFrame, new_rows: Any, fitted: Rows, unit: Hashable, time: Hashable | None
) -> pd.DataFrame:
    """The table with more rows at its end. A known unit keeps the label that it has."""
    added = columns_from(new_rows, table.columns, "add")
    if not len(added):
        return table
    added = _dated_like(fitted, added, [name for name in table.columns if name != unit])
    _check_times(Rows.of(added, unit, time, fitted.dated), fitted)
    codes, labels = encode(added[unit])
    found = locate_or_warn(fitted.labels, labels)
    if added[unit].dtype != table[unit].dtype:
        known = np.where(found < 0, labels.astype(object), fitted.labels.astype(object)[found])
        added[unit] = pd.Series(np.r_[known, [None]][codes], added.index).infer_objects()
    if time is None and _among(added, table):
        warn("The new rows are all in the fit already, by index and values. Each now counts twice.")
    return pd.concat([table, added])


def _among(added: pd.DataFrame, table: pd.DataFrame) -> bool:
    """With no time column, only its index tells a row that comes again from an equal new one."""
    if not added.index.isin(table.index).all():
        return False
    old = table[table.index.isin(added.index)]
    return set(added.itertuples(name=None)) <= set(old.itertuples(name=None))


def atom_values(f: Callable[[pd.DataFrame], Any], atoms: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """f(atoms), as finite numbers with an entry or a row for each atom."""
    if not callable(f):
        raise InputError('expect takes a function of the atoms, such as lambda a: a["mean"] > 0.')
    labels, found = atoms.index, f(atoms)
    try:
        single = np.ndim(found) == 1
        values = (pd.Series(found) if single else pd.DataFrame(found)).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"f must give numbers for each atom: {error}") from error
    if len(values) != len(labels):
        raise InputError(f"f must give a value or a row for each of the {len(labels):,} atoms.")
    if isinstance(found, pd.Series | pd.DataFrame) and labels.isin(found.index).all():
        values = values.loc[labels]
    finite = np.isfinite(pd.DataFrame(values).to_numpy()).all(axis=1)
    if not finite.all():
        raise InputError(f"f must be finite, but is not at the atom of {labels[finite.argmin()]}.")
    return values
