"""What the user asked for, checked once: enough to fit the same model again, here or in R."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count, column, numbers, refuse
from mixshrink.data.missing import complete_rows
from mixshrink.errors import InputError, counted, warn
from mixshrink.formula.names import DOT
from mixshrink.formula.syntax import CONSTANTS, parse
from mixshrink.formula.variables import gaps, learn_from_all_rows, select
from mixshrink.io.notes import notes_of
from mixshrink.mixed.algebra import Solver
from mixshrink.mixed.families import family_and_link
from mixshrink.mixed.formulas import Formulas
from mixshrink.mixed.reading import FormulasFor, check_recorded_once, table_for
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
    link: str | None = None
    """None is the family's default."""
    zero_inflation: str | None = None
    correlation: str | None = None
    variance_by: str | None = None
    solver: Solver = "auto"

    @classmethod
    def linear(
        cls,
        formula: str,
        data: Any,
        reml: bool,
        weights: Any,
        correlation: str | None = None,
        variance_by: str | None = None,
    ) -> Self:
        if not isinstance(reml, bool | np.bool_):
            raise InputError(f"reml must be True or False. Got {reml!r}.")
        parts: dict[str, Any] = {"correlation": correlation, "variance_by": variance_by}
        rows = _rows(formula, data, weights, "gaussian", parts)
        return cls(formula, reml=bool(reml), **rows, **parts)

    @classmethod
    def generalised(
        cls,
        formula: str,
        data: Any,
        family: str,
        n_agq: int,
        weights: Any,
        link: str | None = None,
        zero_inflation: str | None = None,
    ) -> Self:
        family, link = family_and_link(family, link)
        if family == "gaussian":
            raise InputError("For a normal response, use lmer.")
        if check_count("n_agq", n_agq) > MAX_NODES:
            raise InputError(f"n_agq can be at most {MAX_NODES}, and 25 is plenty. Got {n_agq}.")
        parts: dict[str, Any] = {"zero_inflation": zero_inflation}
        rows = _rows(formula, data, weights, family, parts)
        return cls(formula, family=family, n_agq=int(n_agq), link=link, **rows, **parts)

    @cached_property
    def formulas(self) -> Formulas:
        parts = (self.zero_inflation, self.correlation, self.variance_by)
        return Formulas.of(list(self.data.columns), self.formula, *parts)

    @property
    def is_linear(self) -> bool:
        return self.family == "gaussian"

    @property
    def shown(self) -> slice:
        """The part of β that is reported. An ordinal intercept stands for the first threshold."""
        return slice(int(self.family == "ordinal"), None)

    @property
    def link_name(self) -> str:
        return family_and_link(self.family, self.link)[1]


def _rows(
    formula: str, data: Any, weights: Any, family: str, parts: dict[str, Any]
) -> dict[str, Any]:
    """The fields that say which rows are used."""
    formulas_for: FormulasFor = partial(Formulas.of, formula=formula, **parts)
    frame = table_for(data, formulas_for, weights, family)
    indexed = [name for name in frame.index.names if name in CONSTANTS]
    formulas = formulas_for([*frame.columns, *indexed])
    if not (formulas.main.bars or formulas.within or formulas.strata):
        raise InputError(
            "The formula has no random effect. Add one in parentheses, as in y ~ x + (1 | group)."
        )
    names = formulas.columns
    if DOT in parse(formula).walk():  # It stands for columns in the table's own order.
        position = {str(name): j for j, name in enumerate(frame.columns)}
        names = tuple(sorted(names, key=lambda name: position.get(name, -1)))
    table = select(frame, names)
    missing = gaps(table) or {"": np.zeros(len(table), bool)}
    if weights is not None:
        name, weights = read_weights(frame, weights)
        missing[name] = np.isnan(weights) | missing.get(name, False)
    check_recorded_once(table, formulas, missing)
    kept, note = complete_rows(missing)
    notes = [*notes_of(frame, missing), *filter(None, [note])]
    if weights is not None:
        if (unweighted := kept & (weights == 0)).any():
            kept = kept & ~unweighted
            if not kept.any():
                raise InputError("Every row has a weight of 0, so nothing is left to fit.")
            notes.append(f"Dropped {counted(unweighted.sum(), 'row')} with a weight of 0.")
            warn(notes[-1])
        weights = weights[kept]
    if notes:
        learnt = learn_from_all_rows(formulas.trees, table)
        return {"data": table[kept], "weights": weights, "notes": tuple(notes), "learnt": learnt}
    # Column by column, as DataFrame.copy would copy again to join them.
    copies = {name: values.array.copy() for name, values in table.items()}
    return {
        "data": pd.DataFrame(copies, table.index.copy(deep=True), copy=False),
        "weights": weights,
    }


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
