"""The variational posterior, its evidence lower bound, and one sweep of coordinate ascent.

With precision τ_j in column j, n_j cells observed there and expected squared residuals R_j,

    bound = Σ_j [n_j log(τ_j / 2π) − τ_j R_j] / 2 − Σ_k [KL(loadings k) + KL(factor k)].
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixshrink.factors.matrix import Matrix
from mixshrink.factors.solvers import Solver, Vector
from mixshrink.numerics.arrays import Floats

# The least noise variance, as a share of the data's mean square. Sparse residuals come only from a
# difference of sums, which resolves less.
_LEAST_DENSE, _LEAST_SPARSE = 1e-22, 1e-9
# Dense residuals are summed cell by cell once they are within this factor of the floor.
_RESOLVED = 1e16


@dataclass(frozen=True, eq=False)
class Side:
    """The loadings or the factors: a row of `mean` and of `variance` for each factor."""

    mean: Floats
    variance: Floats
    divergences: tuple[float, ...]
    states: tuple[Any, ...]

    @classmethod
    def of(cls, vectors: Sequence[Vector], length: int) -> Self:
        means, variances, divergences, states = zip(*vectors, strict=True) if vectors else [()] * 4
        shape = len(vectors), length
        return cls(np.reshape(means, shape), np.reshape(variances, shape), divergences, states)

    @property
    def vectors(self) -> list[Vector]:
        return list(map(Vector, self.mean, self.variance, self.divergences, self.states))

    def take(self, index: Sequence[int]) -> Self:
        vectors = self.vectors
        return self.of([vectors[k] for k in index], self.mean.shape[1])

    def joined(self, other: "Side") -> Self:
        return self.of(self.vectors + other.vectors, self.mean.shape[1])


@dataclass(frozen=True, eq=False)
class State:
    """R_j is the residuals' `squares` plus the posteriors' `spread`. `precision` is τ_j or τ."""

    rows: Side
    columns: Side
    squares: Floats
    spread: Floats
    precision: Any
    bound: float

    @property
    def rank(self) -> int:
        return len(self.rows.mean)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """What stays fixed during a fit.

    `squares`, `spread` and `divergence` are those without the factors being fitted. `floor` is the
    least noise variance, for all columns or for each, which also says how the noise varies.
    """

    matrix: Matrix
    solvers: Sequence[Solver]
    squares: Floats
    floor: Any
    spread: Any = 0.0
    divergence: float = 0.0

    @classmethod
    def of(cls, matrix: Matrix, solvers: Sequence[Solver], by_column: bool) -> Self:
        y = matrix.values
        squares = np.einsum("ij,ij->j", y, y) if matrix.dense else (y * y).sum(axis=0)
        size = squares / matrix.shape[0] * (_LEAST_DENSE if matrix.dense else _LEAST_SPARSE)
        floor = np.where(size > 0, size, size.mean()) if by_column else size.mean()
        return cls(matrix, solvers, squares, floor)

    @cached_property
    def counts(self) -> Floats:
        rows, columns = self.matrix.shape
        return rows - np.bincount(self.matrix.gaps[1], minlength=columns).astype(float)

    def empty(self) -> State:
        rows, columns = (Side.of([], length) for length in self.matrix.shape)
        return self.scored(rows, columns, self.squares, self.spread)

    def given(self, state: State) -> Self:
        """The model for further factors, with those of `state` held fixed."""
        return replace(
            self,
            matrix=self.matrix.without(state.rows.mean, state.columns.mean),
            squares=state.squares,
            spread=state.spread,
            divergence=sum(state.rows.divergences) + sum(state.columns.divergences),
        )

    def scored(self, rows: Side, columns: Side, squares: Floats, spread: Floats) -> State:
        """The state with the best noise level for these posteriors."""
        counts, total = self.counts, squares + spread
        if not np.ndim(self.floor):
            counts, total = counts.sum(), total.sum()
        precision = 1 / np.maximum(total / np.maximum(counts, 1), self.floor)
        if np.ndim(precision):
            # A column with no data has no noise level, and must not swamp the sums over all cells.
            precision[counts == 0] = precision.min()
        fit = np.sum(counts * np.log(precision / (2 * np.pi)) - precision * total) / 2
        divergence = self.divergence + sum(rows.divergences) + sum(columns.divergences)
        return State(rows, columns, squares, spread, precision, float(fit - divergence))

    def evaluate(self, rows: Side, columns: Side, product: Floats | None = None) -> State:
        """`product` is the matrix times the loadings, if that is already known."""
        across, left, right = self.matrix.transposed, rows.mean, columns.mean
        product = across.times(left) if product is None else product
        spread = across.observed_sums(rows.variance) * (right * right + columns.variance)
        spread += across.observed_sums(left * left) * columns.variance
        squares = self.squares + (right * ((left @ left.T) @ right - 2 * product)).sum(axis=0)
        if not across.complete:
            squares -= across.gap_sums(across.at_gaps(right, left) ** 2)
        if self.matrix.dense and self._lost_digits(squares):
            squares = self.matrix.residual_squares(left, right)
        return self.scored(rows, columns, np.maximum(squares, 0), self.spread + spread.sum(axis=0))

    def _lost_digits(self, squares: Floats) -> bool:
        """Whether the residuals are so small beside the data that a difference cannot give them."""
        least = _RESOLVED * self.floor * self.counts
        return bool(np.any(squares < least) if np.ndim(self.floor) else squares.sum() < least.sum())

    def sweep(self, state: State, afresh: bool = False) -> State:
        """Update every vector of loadings, then every factor, then the noise."""
        tau, across = state.precision, self.matrix.transposed
        rows, _ = _update(self.matrix, self.solvers[0], state.rows, state.columns, 1.0, tau, afresh)
        columns, product = _update(across, self.solvers[1], state.columns, rows, tau, 1.0, afresh)
        return self.evaluate(rows, columns, product)


def _update(
    matrix: Matrix,
    solver: Solver,
    own: Side,
    other: Side,
    own_precision: Any,
    other_precision: Any,
    afresh: bool,
) -> tuple[Side, Floats]:
    """One side's vectors in turn, from one product with the data, which is also returned."""
    weighted = other.mean * other_precision
    product, overlap = matrix.times(weighted), weighted @ other.mean.T
    np.fill_diagonal(overlap, 0)
    precisions = own_precision * matrix.observed_sums(
        weighted * other.mean + other.variance * other_precision
    )
    mean, vectors = own.mean.copy(), []
    # The other factors' predictions at the gaps, which `overlap` counts and should not.
    coupled = len(mean) > 1 and not matrix.complete
    rows, columns = matrix.gaps
    filled = matrix.at_gaps(mean, other.mean) if coupled else np.zeros(0)
    for k, precision in enumerate(precisions):
        pull = product[k] - overlap[k] @ mean
        if coupled:
            partner = other.mean[k][columns]
            filled -= mean[k][rows] * partner
            pull += matrix.gap_sums(filled * weighted[k][columns])
        shared = float(precision[0]) if len(precision) == 1 else precision
        vectors.append(solver.solve(pull * own_precision, shared, own.states[k], afresh))
        mean[k] = vectors[-1].mean
        if coupled:
            filled += mean[k][rows] * partner
    return Side.of(vectors, mean.shape[1]), product
