"""A hypothesis that the user writes, in terms of the coefficients that the fit shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, check_choice
from mixshrink.mixed.hypotheses.sampling import Sampling, independent_rows
from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats


def joint_test(sampling: Sampling, hypothesis: Any, value: Any) -> pd.Series:
    weights = _weights(sampling.fit, hypothesis).to_numpy()
    values = _numbers(value)
    if values.shape not in ((), (len(weights),)):
        raise InputError(f"value takes one number, or one for each of the {len(weights)} rows.")
    weights, values = independent_rows(weights, np.broadcast_to(values, len(weights)))
    found = sampling.test(_on_our_scale(sampling.fit, weights), values)
    return pd.Series(found._asdict(), dtype=float, name="test")


def contrasts(sampling: Sampling, hypothesis: Any, level: float) -> pd.DataFrame:
    weights = _weights(sampling.fit, hypothesis)
    rows = _on_our_scale(sampling.fit, weights.to_numpy())
    return sampling.table(pd.Series(rows @ sampling.fit.beta, weights.index), rows, level)


def _on_our_scale(fit: Inference, weights: Floats) -> Floats:
    return weights @ fit.model.matrices.fixed_basis[fit.model.problem.shown]


def _weights(fit: Inference, hypothesis: Any) -> pd.DataFrame:
    """L, with a column for each coefficient."""
    names = list(fit.model.design.names[fit.model.problem.shown])
    labels, rows = _rows(hypothesis)
    table = pd.DataFrame([_row(row, names) for row in rows], labels, names)
    if table.empty or not table.any(axis=1).all():
        raise InputError("Each row of a hypothesis needs a weight that is not 0.")
    return table


def _rows(hypothesis: Any) -> tuple[Any, list[Any]]:
    if isinstance(hypothesis, pd.DataFrame):
        if isinstance(hypothesis.columns, pd.RangeIndex):
            return hypothesis.index, list(hypothesis.to_numpy())
        return hypothesis.index, hypothesis.fillna(0).to_dict("records")
    if not pd.api.types.is_list_like(hypothesis):
        return [hypothesis], [hypothesis]
    named = isinstance(hypothesis, Mapping | pd.Series)
    parts = list(dict(hypothesis).values() if named else hypothesis)
    if not any(isinstance(part, str) or pd.api.types.is_list_like(part) for part in parts):
        return None, [hypothesis]
    if named:
        return list(dict(hypothesis)), parts
    return (parts if all(isinstance(part, str) for part in parts) else None), parts


def _row(row: Any, names: list[str]) -> Floats:
    row = {row: 1} if isinstance(row, str) else row
    if isinstance(row, Mapping | pd.Series):
        for name in dict(row):
            check_choice("coefficient", name, names)
        row = [row.get(name, 0) for name in names]
    if (weights := _numbers(row)).shape != (len(names),):
        raise InputError(
            f"A row of a hypothesis needs a weight for each of the {len(names)} fixed effects. Or "
            'name those that it uses, as in {"a": 1, "b": -1}.'
        )
    return weights


def _numbers(given: Any) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"A hypothesis takes finite numbers. Got {given!r}.")
    return values
