"""A table with a column for each response, checked against a fitted model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import numbers, refuse
from mixshrink.data.labels import locate
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas
from mixshrink.mixed.families import FAMILIES, Ordinal
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Bools, Floats


def read_responses(model: MixedModel, responses: Any) -> tuple[pd.Index, Floats]:
    """Their names, and their values as (response, row) in the family's own coding."""
    table = _aligned(responses, model.problem.data.index)
    return table.columns.copy(), _checked(model, table)


def _aligned(responses: Any, index: pd.Index) -> pd.DataFrame:
    """The fit's own rows: by label where the table has them all, and otherwise by position."""
    is_plain = isinstance(responses, np.ndarray | pd.Series)
    if is_plain and responses.ndim > 2:
        raise InputError("responses needs two axes: rows, and a column for each response.")
    table = pd.DataFrame(responses) if is_plain else as_pandas(responses)
    has_labels = isinstance(responses, pd.DataFrame | pd.Series) or len(table) != len(index)
    by_label = has_labels and table.index.is_unique and index.is_unique
    was_dropped_from = len(table) > len(index) and not index.equals(pd.RangeIndex(len(index)))
    if (
        by_label
        and (len(table) == len(index) or was_dropped_from)
        and index.isin(table.index).all()
    ):
        table = table.loc[index]
    if len(table) != len(index) or not table.shape[1]:
        turned = " Transpose it." * (table.shape[1] == len(index))
        raise InputError(
            f"responses needs a row for each of the {len(index):,} rows of model.data, and a "
            f"column for each response. It has the shape {table.shape}.{turned}"
        )
    return table


def _checked(model: MixedModel, table: pd.DataFrame) -> Floats:
    if isinstance(family := model.family, Ordinal):
        return np.array([_categories(family, column) for _, column in table.items()])
    if all(dtype.kind in "fiub" for dtype in table.dtypes):
        values = np.ascontiguousarray(table.to_numpy(float, na_value=np.nan).T)
    else:
        values = np.array([numbers(column) for _, column in table.items()])
    for bad, rule in _rules(model, values):
        if (bad := bad & ~np.isnan(values)).any():
            j = int(bad.any(axis=1).argmax())
            refuse(table.iloc[:, j], bad[j], rule, "Give responses as model.simulate() does.")
    return values


def _rules(model: MixedModel, y: Floats) -> Iterator[tuple[Bools, str]]:
    yield np.isinf(y), "must be finite"
    if model.family is None:
        return
    support = FAMILIES[model.problem.family].support
    if support in ("counts", "trials"):
        yield (y < 0) | (y != np.rint(y)), "must hold whole numbers from 0 up"
    else:
        yield (y < 0) if model.problem.zero_inflation else (y <= 0), "must be above 0"
    if support == "trials":
        yield y > model.family.size, "must be successes, and no more than the trials"
    if support == "shares":
        yield y >= 1, "must be below 1"


def _categories(family: Ordinal, column: pd.Series) -> Floats:
    codes, missing = locate(family.categories, pd.Index(column)), column.isna().to_numpy()
    refuse(column, (codes < 0) & ~missing, "must hold the model's categories", "Recode them.")
    return np.where(missing, np.nan, codes)
