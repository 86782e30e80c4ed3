"""What the user asked for, checked once: enough to fit the same model again, here or in R."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count, column, numbers, refuse
from mixshrink.data.missing import complete_rows
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.formula.model import ModelFormula
from mixshrink.formula.syntax import parse
from mixshrink.formula.variables import gaps, learn_from_all_rows, select
from mixshrink.mixed.families import FAMILIES
from mixshrink.mixed.reading import table_for
from mixshrink.numerics.arrays import Floats

MAX_NODES = 100


@dataclass(frozen=True, eq=False)
class Specification:
    """`data` is a private copy of the model's columns, with only the rows in use.

    `learnt` has what transforms such as `scale` took from all the rows, if any were dropped.
    """

    formula: str
    data: pd.DataFrame
    weights: Floats | None
    family: str = "gaussian"
    reml: bool = False
    n_agq: int = 1
    notes: tuple[str, ...] = ()
    learnt: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def linear(cls, formula: str, data: Any, reml: bool, weights: Any) -> Self:
        if not isinstance(reml, bool | np.bool_):
            raise InputError(f"reml must be True or False. Got {reml!r}.")
        table, weights, notes, learnt = _rows(formula, data, weights, "gaussian")
        return cls(formula, table, weights, reml=bool(reml), notes=notes, learnt=learnt)

    @classmethod
    def generalised(cls, formula: str, data: Any, family: str, n_agq: int, weights: Any) -> Self:
        if not isinstance(family, str):
            raise InputError(f'family takes "binomial" or "poisson". Got {family!r}.')
        if family.lower() in ("gaussian", "normal"):
            raise InputError("For a normal response, use lmer.")
        check_choice("family", family.lower(), FAMILIES)
        if check_count("n_agq", n_agq) > MAX_NODES:
            raise InputError(f"n_agq can be at most {MAX_NODES}, and 25 is plenty. Got {n_agq}.")
        table, weights, notes, learnt = _rows(formula, data, weights, family.lower())
        return cls(
            formula, table, weights, family.lower(), n_agq=int(n_agq), notes=notes, learnt=learnt
        )


def _rows(
    formula: str, data: Any, weights: Any, family: str
) -> tuple[pd.DataFrame, Floats | None, tuple[str, ...], dict[str, Any]]:
    parsed = ModelFormula.of(formula)
    if not parsed.bars:
        raise InputError(
            "The formula has no random effect. Add one in parentheses, as in y ~ x + (1 | group)."
        )
    frame = table_for(data, parsed, weights, family)
    table = select(frame, parsed.columns)
    missing = gaps(table) or {"": np.zeros(len(table), bool)}
    if weights is not None:
        name, weights = read_weights(frame, weights)
        missing[name] = np.isnan(weights) | missing.get(name, False)
    kept, note = complete_rows(missing)
    notes = [note] if note else []
    if weights is not None:
        if (unweighted := kept & (weights == 0)).any():
            kept = kept & ~unweighted
            if not kept.any():
                raise InputError("Every row has a weight of 0, so nothing is left to fit.")
            notes.append(f"Dropped {counted(unweighted.sum(), 'row')} with a weight of 0.")
            warn(notes[-1])
        weights = weights[kept]
    if notes:
        return table[kept], weights, tuple(notes), learn_from_all_rows(parse(formula), table)
    # Column by column, as DataFrame.copy would copy again to join them.
    copies = {name: values.array.copy() for name, values in table.items()}
    return pd.DataFrame(copies, table.index.copy(deep=True), copy=False), weights, (), {}


def read_weights(frame: pd.DataFrame, weights: Any) -> tuple[Hashable, Floats]:
    """The name to use in messages, and the weights: from a column, an array or one number."""
    if isinstance(weights, str):
        series = column(frame, weights)
    else:
        if isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
            shuffled = weights.index.is_unique and frame.index.isin(weights.index).all()
            weights = weights.loc[frame.index] if shuffled else weights
        values = np.asarray(weights)
        if values.shape not in ((), (len(frame),)):
            raise InputError(
                f"weights takes a column's name, or a number for each of the {len(frame):,} rows. "
                f"Got an array of shape {values.shape}."
            )
        series = pd.Series(np.broadcast_to(values, len(frame)), frame.index, name="weights")
    values = numbers(series)
    refuse(series, (values < 0) | np.isinf(values), "must be finite and 0 or more", "Correct them.")
    return series.name, values
