"""R = DCD: a correlation C within units, and a standard deviation D for each row."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixshrink.mixed.residuals.correlation import Correlation
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Residuals:
    """The table's rows are taken in `order`, as are all columns here.

    A row's standard deviation is its stratum's, over the root of its weight. The parameters are
    the correlation's, and then the log of each stratum's standard deviation over the first's.
    """

    order: Ints
    correlation: Correlation
    strata: Ints
    weights: Floats | float
    log_ratios: Floats = field(default_factory=lambda: np.empty(0))

    def at(self, parameters: Floats) -> Self:
        own = len(parameters) - (len(self._counts) - 1)
        correlation = self.correlation.at(parameters[:own])
        return replace(self, correlation=correlation, log_ratios=parameters[own:])

    def starts(self, residuals: Floats) -> list[Floats]:
        """From residuals that ignore the structure."""
        residuals = residuals * np.sqrt(self.weights)
        variances = np.bincount(self.strata, residuals**2) / self._counts
        log_sds = np.log(np.maximum(variances, 1e-12 * variances.max())) / 2
        starts = self.correlation.starts(residuals / np.exp(log_sds)[self.strata])
        ratios = log_sds[1:] - log_sds[0]
        found = [np.r_[start, ratios] for start in starts]
        return found + [np.r_[starts[0], 0 * ratios]] * (len(ratios) > 0)

    @cached_property
    def _counts(self) -> Ints:
        return np.bincount(self.strata)

    @property
    def ratios(self) -> Floats:
        return np.exp(np.r_[0.0, self.log_ratios])

    @cached_property
    def scale(self) -> Floats:
        """D."""
        return self.ratios[self.strata] / np.sqrt(self.weights)

    @property
    def sd(self) -> Floats:
        """The root of R's diagonal."""
        return self.scale * np.sqrt(self.correlation.variance(self.correlation.layout.times))

    @property
    def logdet(self) -> float:
        return self.correlation.logdet + 2 * float(np.log(self.scale).sum())

    @property
    def traces(self) -> Floats:
        return np.r_[self.correlation.traces, 2.0 * self._counts[1:]]

    def whiten(self, columns: Floats) -> Floats:
        is_scaled = len(self.log_ratios) or isinstance(self.weights, np.ndarray)
        return self.correlation.whiten(columns / self.scale if is_scaled else columns)

    def colour(self, columns: Floats) -> Floats:
        return self.correlation.colour(columns) * self.scale

    def changes(self, columns: Floats) -> Floats:
        """Each S_k times the columns, as (parameter, column, row).

        For a stratum with indicator E, and the correlation's own T, it is TET⁻¹ and its transpose.
        """
        c, found = self.correlation, [self.correlation.changes(columns)]
        if len(self.log_ratios):
            coloured, pulled = c.colour(columns), c.whiten(columns, True)
            for stratum in range(1, len(self._counts)):
                inside = self.strata == stratum
                found.append((c.whiten(inside * coloured) + c.colour(inside * pulled, True))[None])
        return np.concatenate(found) if found[1:] else found[0]

    def forms(self, left: Floats, right: Floats) -> Floats:
        """Σ leftᵀ S_k right over the columns, where Σ left rightᵀ is symmetric within each unit."""
        c = self.correlation
        if not len(self.log_ratios):
            return c.forms(left, right)
        by_row = 2 * np.einsum("cn,cn->n", c.whiten(left, True), c.colour(right))
        return np.r_[c.forms(left, right), np.bincount(self.strata, by_row)[1:]]

    def unsorted(self, values: Floats) -> Floats:
        """One value for each row, back in the table's order."""
        found = np.empty_like(values)
        found[self.order] = values
        return found
