"""The result of a factorisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mixshrink.core.posterior import Prior
from mixshrink.data.columns import check_count, column
from mixshrink.data.labels import locate_known
from mixshrink.errors import InputError, check_choice, counted
from mixshrink.io.frames import as_pandas
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.results.draws import check_draws, generator
from mixshrink.results.request import request_of
from mixshrink.results.result import Result
from mixshrink.results.summary import Summary, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile

MAX_CELLS = 50_000_000
"""The most cells that `fitted` or `fitted_sd` may hold: 400 MB."""


@dataclass(frozen=True, eq=False)
class Margin:
    """The rows' loadings or the columns' factor values, with a row of `mean` for each factor."""

    labels: pd.Index
    mean: Floats
    sd: Floats
    family: str
    priors: tuple[Prior, ...] | None

    def draw(self, factor: int, at: Ints, draws: int, rng: np.random.Generator) -> Floats:
        """Within a draw, the cells of one row or column share its value."""
        distinct, back = np.unique(at, return_inverse=True)
        mean, sd = self.mean[factor, distinct], self.sd[factor, distinct]
        return rng.normal(mean, sd, (draws, len(distinct)))[:, back]

    def positions(self, wanted: pd.Series, what: str) -> Ints:
        if not self.labels.is_unique:
            raise InputError(f"The matrix has repeated {what} labels, so they name no single cell.")
        return locate_known(self.labels, wanted.tolist(), what)


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit(Result):
    """Y ≈ `loadings` · `factors`ᵀ. Factors are numbered from 1, the strongest first.

    Only the product of a factor's two vectors is identified, not the size or sign of either.

    Attributes
    ----------
    noise
        How the noise level varies: `"constant"`, `"row"` or `"column"`.
    converged
        Whether the bound stopped rising within the allowed sweeps.
    notes
        What was found on the way, in sentences.
    """

    _rows: Margin
    _columns: Margin
    noise: str
    _noise_sd: Floats
    _shares: Floats
    _history: Floats
    _observed: int
    converged: bool
    notes: tuple[str, ...] = ()

    @property
    def rank(self) -> int:
        """The number of factors that the data chose."""
        return len(self._shares)

    @property
    def loadings(self) -> pd.DataFrame:
        """Posterior means: a row for each row of the matrix, and a column for each factor."""
        return self._frame(self._rows, self._rows.mean)

    @property
    def loadings_sd(self) -> pd.DataFrame:
        """The posterior standard deviations of `loadings`."""
        return self._frame(self._rows, self._rows.sd)

    @property
    def factors(self) -> pd.DataFrame:
        """Posterior means: a row for each column of the matrix, and a column for each factor."""
        return self._frame(self._columns, self._columns.mean)

    @property
    def factors_sd(self) -> pd.DataFrame:
        """The posterior standard deviations of `factors`."""
        return self._frame(self._columns, self._columns.sd)

    @property
    def fitted(self) -> pd.DataFrame:
        """The posterior mean of every cell, the missing ones too."""
        self._check_size()
        return self._cells(self._rows.mean.T @ self._columns.mean)

    @property
    def fitted_sd(self) -> pd.DataFrame:
        """The posterior standard deviation of every cell's true value, without the noise."""
        self._check_size()
        left, right = self._variance_factors()
        variance = left.T @ right
        return self._cells(np.sqrt(variance, out=variance))

    @property
    def noise_sd(self) -> float | pd.Series:
        """The noise's standard deviation: one number, or a Series by row or by column."""
        if self.noise == "constant":
            return float(self._noise_sd[0])
        margin = self._rows if self.noise == "row" else self._columns
        return pd.Series(self._noise_sd, margin.labels.copy(), name="noise_sd", copy=True)

    @property
    def variance_explained(self) -> pd.Series:
        """Each factor's expected sum of squares, as a share of all of those and the noise's."""
        return pd.Series(self._shares, self._numbers, name="variance_explained", copy=True)

    @property
    def priors(self) -> pd.DataFrame:
        """The fitted prior of each factor's `loadings` and of its `factors`."""
        both = {"loadings": self._rows.priors, "factors": self._columns.priors}
        return pd.DataFrame(both, index=self._numbers, dtype=object)

    @property
    def elbo(self) -> float:
        """The evidence lower bound, with all constants."""
        return float(self._history[-1])

    @property
    def history(self) -> pd.Series:
        """The bound with no factors, and after each addition, sweep and removal."""
        return pd.Series(self._history, name="elbo", copy=True).rename_axis("step")

    def predict(
        self, new_data: Any, *, level: float | None = None, quantiles: float | Sequence[float] = ()
    ) -> pd.DataFrame:
        """The `estimate` and `sd` of the cells that a table names in its `row` and `column`.

        `level` adds `lower` and `upper`, and `quantiles` columns such as `q0.9`. Both are for the
        cell's true value, and take its posterior as normal.
        """
        request, (i, j, index) = request_of(level, quantiles), self._named_cells(new_data)

        def at(left: Floats, right: Floats) -> Floats:
            return sum((a[i] * b[j] for a, b in zip(left, right, strict=True)), np.zeros(len(i)))

        mean, variance = at(self._rows.mean, self._columns.mean), at(*self._variance_factors())
        columns = {"estimate": mean, "sd": (sd := np.sqrt(variance))}
        return pd.DataFrame(columns | request.normal_columns(mean, sd), index=index)

    def sample(
        self, new_data: Any = None, *, draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """Draws of cells' true values: a row for each draw, and a column for each cell.

        The cells are named as in `predict`, or else are all of them. Loadings and factors are
        drawn as normal, with their posterior means and standard deviations.
        """
        rows, columns = self._rows, self._columns
        if new_data is None:
            self._check_size()
            index = pd.MultiIndex.from_product(
                [rows.labels, columns.labels], names=["row", "column"]
            )
            i, j = np.divmod(np.arange(len(index)), len(columns.labels))
        else:
            i, j, index = self._named_cells(new_data)
        rng = generator(check_draws(draws, len(index), "cells", seed))
        out = np.zeros((draws, len(index)))
        for factor in range(self.rank):
            out += rows.draw(factor, i, draws, rng) * columns.draw(factor, j, draws, rng)
        return pd.DataFrame(out, columns=index, copy=False)

    file_options = ("level", "quantiles")

    def predict_file(self, table: "TableFile", **options: Any) -> pd.DataFrame:
        margins = {"row": self._rows.labels, "column": self._columns.labels}
        as_text = [name for name, labels in margins.items() if labels.dtype.kind == "O"]
        cells = table.read(labels=as_text, others=list(margins))
        return cells.join(self.predict(cells, **options))

    def _named_cells(self, new_data: Any) -> tuple[Ints, Ints, pd.Index]:
        cells = as_pandas(new_data)
        i = self._rows.positions(column(cells, "row"), "row")
        j = self._columns.positions(column(cells, "column"), "column")
        return i, j, cells.index.copy()

    def summary(self) -> Summary:
        """The data, the priors, the bound and each factor's strength, as text."""
        rows, columns = self._rows, self._columns
        missing = len(rows.labels) * len(columns.labels) - self._observed
        low, high = np.nanmin(self._noise_sd), np.nanmax(self._noise_sd)
        by = f"from {low:.4g} to {high:.4g}, by {self.noise}"
        facts = {
            "Data": f"{self._shape}, with {counted(missing, 'cell')} missing",
            "Priors": f"{rows.family} loadings and {columns.family} factors",
            "Rank": f"{self.rank}, explaining {self._shares.sum():.1%} of the variance",
            "Noise sd": f"{low:.4g}" if self.noise == "constant" else by,
            "Lower bound": f"{self.elbo:,.3f}" + ("" if self.converged else " (not converged)"),
        }
        tables = {}
        if self.rank:
            table = pd.DataFrame({"explained": self.variance_explained.map("{:.2%}".format)})
            for name, margin in (("row", rows), ("column", columns)):
                table[f"clear {name}s"] = (np.abs(margin.mean) > 2 * margin.sd).sum(axis=1)
            table["leading column"] = [
                str(columns.labels[j])[:40] for j in np.abs(columns.mean).argmax(axis=1)
            ]
            tables["Factors (clear: over 2 posterior sd from 0)"] = table.to_string()
        return lay_out(facts, self.notes, tables)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The scree plot: the share of the variance that each factor explains."""
        from mixshrink.plots.factors import scree_plot

        return scree_plot(self._shares, ax)

    def plot_loadings(
        self,
        side: Literal["rows", "columns"] = "rows",
        *,
        top: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A heat map of `loadings` (the rows) or `factors` (the columns), for the `top` factors."""
        from mixshrink.plots.factors import loadings_plot

        check_choice("side", side, ("rows", "columns"))
        if not self.rank:
            raise InputError("This fit found no factors, so there are no loadings to draw.")
        table = self.loadings if side == "rows" else self.factors
        return loadings_plot(table if top is None else table.iloc[:, : check_count("top", top)], ax)

    def __repr__(self) -> str:
        return f"<FactorFit: rank {self.rank} on {self._shape}>"

    @property
    def _title(self) -> str:
        return f"Factors of {self._shape}"

    @property
    def _shape(self) -> str:
        return f"{len(self._rows.labels):,} rows × {len(self._columns.labels):,} columns"

    @property
    def _numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.rank + 1, name="factor")

    def _frame(self, margin: Margin, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values.T, margin.labels.copy(), self._numbers, copy=True)

    def _cells(self, values: Floats) -> pd.DataFrame:
        labels = self._rows.labels.copy(), self._columns.labels.copy()
        return pd.DataFrame(values, *labels, copy=False)

    def _variance_factors(self) -> tuple[Floats, Floats]:
        """var(l f) = var l · E f² + (E l)² · var f, summed over the factors, as one product."""
        rows, columns = self._rows, self._columns
        return (
            np.concatenate([rows.sd**2, rows.mean**2]),
            np.concatenate([columns.mean**2 + columns.sd**2, columns.sd**2]),
        )

    def _check_size(self) -> None:
        if len(self._rows.labels) * len(self._columns.labels) > MAX_CELLS:
            raise InputError(
                f"{self._shape} pass the limit of {MAX_CELLS:,} cells. Use predict for the cells "
                "that you need, or multiply slices of loadings and factors."
            )
