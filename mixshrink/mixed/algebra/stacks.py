"""Arithmetic on stacks of small matrices, and between a table's rows and a factor's levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

# Rows are taken a tile at a time, so that products are summed while they are still in the cache.
# With many levels it matters more that one array of sums stays there, so the tile grows.
_TILE, _ROWS_A_LEVEL = 32_768, 8


@dataclass(frozen=True, eq=False)
class Block:
    """One factor's columns of Z: row i has `z[:, i]` in the columns of level `codes[i]`."""

    codes: Ints
    levels: int
    z: Floats

    @property
    def width(self) -> int:
        return len(self.z)

    @cached_property
    def has_ones(self) -> bool:
        """Whether the first effect is an intercept, which needs no multiplying."""
        return bool((self.z[0] == 1).all())

    @cached_property
    def _starts(self) -> Ints | None:
        """Each level's first row, if the rows are in order of level and long runs make that pay."""
        codes = self.codes
        if len(codes) < max(4 * self.levels, 2_000) or (np.diff(codes[:2_000]) < 0).any():
            return None
        steps = np.diff(codes, prepend=-1)
        starts = np.flatnonzero(steps)
        return starts if len(starts) == self.levels and steps.min() >= 0 else None

    def times(self, root: Floats) -> Self:
        """ZΛ. An intercept alone is one number, and takes no memory."""
        if self.z.ndim == 2 and self.width == 1 and self.has_ones:
            return replace(self, z=np.broadcast_to(root, self.z.shape))
        return replace(self, z=applied(root.T, self.z))

    def gather(self, columns: Floats, weights: Floats | None = None) -> Floats:
        """ZᵀW times columns (column, row), as a stack (effect, column, level)."""
        return self._sums(columns, weights, symmetric=False)

    def gram(self, weights: Floats | None = None) -> Floats:
        """The stack of ZᵀWZ."""
        lower = self._sums(self.z, weights, symmetric=True)
        for i in range(self.width):
            lower[:i, i] = lower[i, :i]
        return lower

    def spread(self, effects: Floats) -> Floats:
        """Z times a stack (effect, …, level), as (…, row)."""
        total = effects[0].take(self.codes, axis=-1)
        if not self.has_ones:
            total *= self.z[0]
        for z, effect in zip(self.z[1:], effects[1:], strict=True):
            total += z * effect.take(self.codes, axis=-1)
        return total

    def _sums(self, columns: Floats, weights: Floats | None, symmetric: bool) -> Floats:
        sums = np.zeros((self.width, len(columns), self.levels))
        starts, n = self._starts, len(self.codes)
        for rows in tiles(n, max(_TILE, _ROWS_A_LEVEL * self.levels) if starts is None else n):
            codes = self.codes[rows]
            right = columns[:, rows] if weights is None else columns[:, rows] * weights[rows]
            for i, z in enumerate(self.z[:, rows]):
                for j in range(i + 1 if symmetric else len(columns)):
                    product = right[j] if i == 0 and self.has_ones else z * right[j]
                    if starts is None:
                        np.add.at(sums[i, j], codes, product)
                    else:
                        np.add.reduceat(product, starts, out=sums[i, j])
        return sums


def add_up(stack: Floats, codes: Ints, levels: int) -> Floats:
    """The sum of a stack's matrices within each of the coarser levels that `codes` point at."""
    flat = stack.reshape(-1, len(codes))
    sums = np.array([np.bincount(codes, part, levels) for part in flat])
    return sums.reshape(*stack.shape[:-1], levels)


def times(left: Floats, right: Floats) -> Floats:
    """The product of two stacks, level by level."""
    return left * right if left.shape[1] == 1 else np.einsum("ikl,kjl->ijl", left, right)


def flipped(stack: Floats) -> Floats:
    return stack.swapaxes(0, 1)


def applied(matrix: Floats, stack: Floats) -> Floats:
    """One matrix times each matrix, or vector, of a stack."""
    if matrix.shape == (1, 1):
        return matrix[0, 0] * stack
    return (matrix @ stack.reshape(len(stack), -1)).reshape(len(matrix), *stack.shape[1:])


def sandwich(left: Floats, stack: Floats, right: Floats) -> Floats:
    """leftᵀ M right for each matrix M of a stack."""
    inner = right[0, 0] * stack if right.shape == (1, 1) else right.T @ stack
    return applied(left.T, inner)


def inner(left: list[Floats], right: list[Floats]) -> Floats:
    """leftᵀ right, where each is some columns given as a stack for each factor."""
    pairs = (pair for x, y in zip(left, right, strict=True) for pair in zip(x, y, strict=True))
    total: Any = sum(a @ b.T for a, b in pairs)
    return total


def quadratic(left: Floats, stack: Floats, right: Floats) -> Floats:
    """leftᵀ M right for each row, given vectors (effect, row) and a matrix for each row."""
    return np.einsum("in,ijn,jn->n", left, stack, right)


def least_pivot(weights: Floats | None) -> float:
    """No pivot of I + M is below 1, but for rounding, unless some row's curvature is negative."""
    return 0.5 if weights is None or weights.min() >= 0 else 1e-6


def invert_shifted(stack: Floats, least: float) -> tuple[Floats, float]:
    """(I + M)⁻¹ for each M, and Σ log det (I + M)."""
    inverse, logs = eliminate_shifted(stack, least)
    return inverse, float(logs.sum())


def eliminate_shifted(stack: Floats, least: float) -> tuple[Floats, Floats]:
    """(I + M)⁻¹ and log det (I + M) for each M, by Gauss–Jordan with pivots above `least`."""
    work, logdet = stack.copy(), np.zeros(stack.shape[2:])
    for k in range(len(work)):
        pivot = work[k, k] + 1
        if not pivot.min() > least:
            raise np.linalg.LinAlgError("a pivot of I + M is too small")
        logdet += np.log(pivot)
        work[k, k] = 1
        work[k] /= pivot
        for i in range(len(work)):
            if i != k:
                multiple = work[i, k].copy()
                work[i, k] = 0
                work[i] -= multiple * work[k]
    return work, logdet


def block_diagonal(matrices: list[Floats]) -> Floats:
    if len(matrices) == 1:
        return matrices[0]
    size = sum(map(len, matrices))
    whole, start = np.zeros((size, size)), 0
    for matrix in matrices:
        end = start + len(matrix)
        whole[start:end, start:end], start = matrix, end
    return whole
