"""Draws from a few categories, with each unit's own probabilities."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import (
    BoundLikelihood,
    BuiltIn,
    Shortcut,
    Thin,
    check_column,
    check_number,
)
from mixshrink.data.columns import encode
from mixshrink.errors import InputError
from mixshrink.forecasting.predictive import Distribution, Mixture
from mixshrink.numerics.arrays import Floats
from mixshrink.results.request import Request

MAX_CATEGORIES, MAX_CELLS = 200, 50_000_000

_LOG_ZERO = -1e8
"""A unit that no atom allows then goes to the atoms that are least at odds with it."""


@dataclass(frozen=True)
class Multinomial(BuiltIn):
    """Each unit's own share of each category. A forecast has a column `p_<category>` for each.

    Parameters
    ----------
    value
        A column of categories, one draw to a row. Or a list of columns, each counting a category.
    pseudocount
        Added to each of a unit's counts when its atom is estimated, so that none has a share of 0.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": ["a", "b"], "tea": [3, 1], "coffee": [1, 3]}
    >>> drinks = ms.likelihoods.Multinomial(["tea", "coffee"])
    >>> ms.fit_arms(data, unit="unit", likelihood=drinks).predict()
          p_tea  p_coffee
    unit
    a       0.7       0.3
    b       0.3       0.7
    """

    value: Hashable | Sequence[Hashable]
    pseudocount: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if pd.api.types.is_list_like(given := self.value):
            object.__setattr__(self, "value", tuple(given))  # type: ignore[arg-type]
        for name in self._outcomes:
            check_column(name)
        if len(set(self._outcomes)) != len(self._outcomes):
            raise InputError("Name each column of counts once.")
        check_number("pseudocount", self.pseudocount, zero=True)

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)  # type: ignore[return-value]

    def _model(self, rows: Rows) -> BoundLikelihood:
        if isinstance(self.value, tuple):
            categories, name = pd.Index(self.value), None
        else:
            categories, name = encode(rows.frame[self.value])[1], self._outcomes[0]
            with suppress(TypeError):  # Labels of mixed types keep their order of appearance.
                categories = categories.sort_values()
        count = len(categories)
        if not 2 <= count <= MAX_CATEGORIES or count * len(rows.frame) > MAX_CELLS:
            raise InputError(
                f"A multinomial takes from 2 to {MAX_CATEGORIES} categories, and up to "
                f"{MAX_CELLS:,} rows × categories. Here {len(rows.frame):,} rows have {count:,}. "
                "Merge rare categories, or give a list of columns of counts."
            )
        return _Shares(categories, name, self.pseudocount)


class _Shares(BoundLikelihood):
    """`y` has a count for each category. `column` is None if the table holds counts."""

    impossible = _LOG_ZERO / 2

    def __init__(self, categories: pd.Index, column: Hashable, pseudocount: float) -> None:
        self.categories, self.column, self.pseudocount = categories, column, pseudocount
        self.names = tuple(categories)

    @property
    def least_rows(self) -> int:
        return len(self.names)

    def observations(self, panel: Panel) -> Floats:
        return panel.sums(panel.y.sum(axis=1))

    def panel(self, rows: Rows) -> Panel:
        if self.column is None:
            y = np.column_stack([rows.numbers(name) for name in self.names])
            for name, count in zip(self.names, y.T, strict=True):
                bad = (count < 0) | (count % 1 > 0)
                rows.refuse(name, bad, "must hold whole numbers from 0 up", "Give counts.")
            draws = y.sum(axis=1)
        else:
            y, draws = np.zeros((len(rows.frame), len(self.names))), np.ones(len(rows.frame))
            if self.column in rows.frame:
                codes = self.categories.get_indexer(rows.frame[self.column])
                y[np.arange(len(y)), codes] = codes >= 0
        return Panel(rows.starts, y, draws)

    def estimate(self, panel: Panel) -> Floats:
        counts = panel.sums(panel.y) + self.pseudocount
        with np.errstate(invalid="ignore"):
            return counts / counts.sum(axis=1, keepdims=True)

    def thin(self, panel: Panel, atoms: Floats) -> Thin:
        orders = panel.sums(gammaln(panel.x + 1) - gammaln(panel.y + 1).sum(axis=1))
        logs = np.log(atoms.T, out=np.full(atoms.T.shape, _LOG_ZERO), where=atoms.T > 0)
        statistics = np.column_stack([panel.sums(panel.y), orders])
        return Thin(statistics, np.vstack([logs, np.ones(len(atoms))]))

    def shortcut(self, atoms: Floats, request: Request) -> Shortcut:
        if request.quantiles or request.above:
            raise InputError("Categories have no order, so leave out quantiles= and threshold=.")
        names = [f"p_{name}" for name in self.names]
        return Shortcut(atoms, lambda means, _: dict(zip(names, means.T, strict=True)))

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> Distribution:
        return _Categories(atoms, len(future.y))

    def mixture(self, z: Floats, history: Panel, future: Panel, atoms: Floats) -> Mixture:
        return _MixedShares(z, super().mixture(z, history, future, atoms).under, atoms, future.x)

    def outcomes(self, drawn: Floats) -> Any:
        return self.categories.to_numpy(dtype=object)[drawn.astype(np.intp)]


@dataclass(frozen=True, eq=False)
class _Categories(Distribution):
    shares: Floats
    rows: int

    def draw(self, rng: np.random.Generator) -> Floats:
        chance = rng.random((self.rows, len(self.shares)))
        edges = np.cumsum(self.shares, axis=1).T[:-1]
        return sum((chance >= edge for edge in edges), np.zeros(chance.shape))


@dataclass(frozen=True, eq=False)
class _MixedShares(Mixture):
    atoms: Floats
    draws: Floats

    def scores(self, y: Floats) -> dict[Hashable, Floats]:
        """Means over a row's draws. The event is that a draw falls in the likeliest category."""
        p = self.z @ self.atoms
        with np.errstate(invalid="ignore", divide="ignore"):
            seen = y / self.draws[:, None]
            # A category that the past never showed had no chance.
            log_score = np.where(y.sum(axis=1) < self.draws, np.inf, -xlogy(seen, p).sum(axis=1))
        return {
            "brier": 1 - 2 * np.vecdot(seen, p) + np.vecdot(p, p),
            "log_score": log_score,
            "chance": p.max(axis=1),
            "event": seen[np.arange(len(p)), p.argmax(axis=1)],
        }
