"""The data as an operator: dense or sparse, with gaps, and less any factors that are held fixed.

No residual matrix is formed. A sum over the observed cells is the sum over all, less the sum over
the missing ones, so the work grows with the stored and the missing cells only.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.parallel import tiles


@dataclass(frozen=True, eq=False)
class Matrix:
    """`values` − Σ_k outer(`less[0][k]`, `less[1][k]`), which is 0 at each of the `gaps`."""

    values: Any
    gaps: tuple[Ints, Ints]
    less: tuple[Floats, Floats] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def dense(self) -> bool:
        return isinstance(self.values, np.ndarray)

    @property
    def complete(self) -> bool:
        return not len(self.gaps[0])

    @cached_property
    def transposed(self) -> Self:
        return type(self)(self.values.T, self.gaps[::-1], self.less and self.less[::-1])

    @cached_property
    def _missing(self) -> Any:
        return sparse.csr_array((np.ones(len(self.gaps[0])), self.gaps), self.shape)

    def constant_rows(self) -> tuple[Bools, Bools]:
        """The rows with no gap whose cells are all equal, and those whose cells are all 0."""
        low, high = (
            np.ravel(end if self.dense else end.toarray())
            for end in (self.values.min(axis=1), self.values.max(axis=1))
        )
        constant = (low == high) & (self.gap_sums(np.ones(len(self.gaps[0]))) == 0)
        return constant, constant & (low == 0)

    def take_rows(self, kept: Bools) -> Self:
        """Some rows, among which are all that have a gap."""
        place = np.cumsum(kept) - 1
        values = self.values[np.flatnonzero(kept)]
        return type(self)(values, (place[self.gaps[0]], self.gaps[1]))

    def times(self, vectors: Floats) -> Floats:
        """The product with each of `vectors`, as rows."""
        if self.dense:
            product = vectors @ self.values.T
        else:
            product = np.ascontiguousarray((self.values @ vectors.T).T)
        if self.less is not None:
            product -= (vectors @ self.less[1].T) @ self.less[0]
        return product

    def observed_sums(self, vectors: Floats) -> Floats:
        """Sums of each vector ≥ 0 over each row's observed cells. One column if none is missing."""
        totals = vectors.sum(axis=1, keepdims=True)
        if self.complete:
            return totals
        sums = totals - (self._missing @ vectors.T).T
        return np.where(sums > 1e-12 * totals, sums, 0.0)

    def at_gaps(self, left: Floats, right: Floats) -> Floats:
        """Σ_k outer(left[k], right[k]) at the missing cells."""
        rows, columns = self.gaps
        total = np.zeros(len(rows))
        for one, other in zip(left, right, strict=True):
            total += one[rows] * other[columns]
        return total

    def gap_sums(self, values: Floats) -> Floats:
        """Sum a value for each missing cell along the rows."""
        return np.bincount(self.gaps[0], values, self.shape[0])

    def residual_squares(self, left: Floats, right: Floats) -> Floats:
        """Each column's squared residuals from some factors, cell by cell. For dense data."""
        if self.less is not None:
            left, right = np.vstack([self.less[0], left]), np.vstack([self.less[1], right])
        total = np.zeros(self.shape[1])
        for rows in tiles(self.shape[0], 2**16 // self.shape[1]):
            residuals = self.values[rows] - left[:, rows].T @ right
            if not self.complete:
                residuals[self._missing[rows].nonzero()] = 0
            total += np.einsum("ij,ij->j", residuals, residuals)
        return total

    def without(self, left: Floats, right: Floats) -> Self:
        """The residuals from some factors."""
        if not len(left):
            return self
        values = self.values
        if not self.complete:
            values = values + sparse.csr_array((self.at_gaps(left, right), self.gaps), self.shape)
        return replace(self, values=values, less=(left, right))
