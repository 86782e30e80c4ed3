"""The profiled deviance of one small linear design for many responses at once.

The effects fall into *clusters* that share no row: the levels of a single factor, or else one
cluster of them all. Arrays are (row, column, cluster, response), so that each NumPy call works on
every response. With K = ZᵀV⁻¹Z, B = ZᵀV⁻¹X (XᵀV⁻¹X)^−½ and r = ZᵀV⁻¹e √ν / ‖e‖ in each cluster, a
change E in the covariance has the derivative Σ tr E(K − BBᵀ − rrᵀ), where B counts only for REML.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from mixshrink.mixed.algebra import DenseBlock, stacks
from mixshrink.mixed.matrices import Matrices
from mixshrink.numerics.arrays import Floats, Ints

MAX_JOINT_EFFECTS, MAX_CELLS = 80, 50_000
# Up to this size, loops over a matrix's entries beat LAPACK's loop over the matrices.
_TINY = 4


class Sums(NamedTuple):
    """Zᵀy, Xᵀy and yᵀy for least-squares residuals y, whose coefficients were `origin`."""

    z: Floats
    x: Floats
    y: Floats
    origin: Floats

    def take(self, responses: Ints) -> Self:
        return type(self)(*(part.take(responses, axis=-1) for part in self))


class Values(NamedTuple):
    """The first axis is the response. Derivatives are in the entries of each term's covariance."""

    deviance: Floats
    gradient: Floats
    hessian: Floats
    beta: Floats
    variance: Floats
    spread: Floats
    """A root of (XᵀV⁻¹X)⁻¹."""
    changes: Floats
    """Σ BᵀEB for each entry, which is the change in that matrix, between two roots."""
    of_squares: Floats
    """Minus the derivative of ν log σ²."""


class BatchGaussian:
    def __init__(self, matrices: Matrices, weights: Floats | None, reml: bool) -> None:
        self.matrices, self.reml, x = matrices, reml, matrices.x
        self._weights = np.ones(x.shape[1]) if weights is None else weights
        self.dof = x.shape[1] - reml * len(x)
        self._constant = self.dof * (1 + np.log(2 * np.pi / self.dof))
        self._constant += reml * matrices.fixed_logdet - np.log(self._weights).sum()
        self._block, self._places = matrices.blocks[0], _places(matrices)
        if len(matrices.blocks) > 1:
            columns = [
                DenseBlock.of(block).z.reshape(-1, 1, x.shape[1]) for block in matrices.blocks
            ]
            self._block = DenseBlock(self._block.codes, 1, np.vstack(columns))
        self._zz = self._block.gram(self._weights)[..., None]
        self._zx, self._xx = self._block.gather(x, self._weights), (x * self._weights) @ x.T
        self.entries = [
            (t, i, k)
            for t, term in enumerate(matrices.terms)
            for i in range(term.width)
            for k in range(i + 1)
        ]
        self._directions = np.zeros((len(self.entries), len(self._zz), len(self._zz)))
        for direction, (t, i, k) in zip(self._directions, self.entries, strict=True):
            at = self._places[t]
            direction[at[i], at[k]] = direction[at[k], at[i]] = 1

    @staticmethod
    def cells(matrices: Matrices) -> float:
        """How many numbers one response's arrays hold. It is infinite if batches do not pay."""
        size, p = matrices.effects, len(matrices.x)
        if len(matrices.blocks) == 1:
            return size * (matrices.blocks[0].width + p) + p * p
        return size * (size + p) + p * p if size <= MAX_JOINT_EFFECTS else np.inf

    def sums(self, responses: Floats) -> Sums:
        """`responses` is (response, row)."""
        x = self.matrices.x
        origin = responses @ x.T / x.shape[1]
        left = responses - origin @ x
        weighted, block = left * self._weights, self._block
        if isinstance(block, DenseBlock):
            by_level = block.z @ weighted.T
        else:
            order = np.argsort(block.codes, kind="stable")
            starts = np.flatnonzero(np.diff(block.codes[order], prepend=-1))
            by_level = np.add.reduceat(block.z[:, order, None] * weighted.T[order], starts, axis=1)
        return Sums(by_level[:, None], x @ weighted.T, np.sum(weighted * left, axis=1), origin.T)

    def values(self, roots: list[Floats], sums: Sums) -> Values:
        """`roots` has each term's Λ as (response, row, column)."""
        zz, zx, count = self._zz, self._zx, len(sums.y)
        root = np.zeros((len(zz), len(zz), 1, count))
        for at, own in zip(self._places, roots, strict=True):
            root[at[:, None], at[None], 0] = own.transpose(1, 2, 0)[:, :, None]
        inverse, logdet = _inverse_shifted(_times(stacks.flipped(root), _times(zz, root)))
        absorbed = _times(root, _times(inverse, stacks.flipped(root)))
        of_x, of_y = _times(absorbed, zx[..., None]), _times(absorbed, sums.z)
        xx = self._xx - np.tensordot(of_x, zx, ((0, 2), (0, 2))).transpose(1, 0, 2)
        xy = sums.x - np.tensordot(zx, of_y[:, 0], ((0, 2), (0, 1)))
        spread, of_beta = _inverse_root(xx)
        projected = np.einsum("bij,ib->bj", spread, xy)
        beta = np.einsum("bij,bj->bi", spread, projected)
        squares = sums.y - np.sum(sums.z * of_y, axis=(0, 1, 2)) - np.sum(projected**2, axis=1)
        deviance = logdet + self.dof * np.log(squares) + self.reml * of_beta + self._constant

        k = zz - _times(zz, _times(absorbed, zz))
        fixed = zx[..., None] - _times(zz, of_x)
        r = sums.z - _times(zz, of_y) - _times(fixed, beta.T[:, None, None].copy())
        r *= np.sqrt(self.dof / squares)
        b = _times(fixed, spread.transpose(1, 2, 0)[:, :, None].copy())
        *derivatives, changes, of_squares = self._derivatives(k, b, r)
        gradient, hessian = derivatives
        beta += sums.origin.T
        return Values(
            deviance, gradient, hessian, beta, squares / self.dof, spread, changes, of_squares
        )

    def _derivatives(
        self, k: Floats, b: Floats, r: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        directions, both = self._directions, np.concatenate([b, r], axis=1)
        used = both if self.reml else r
        lost = _times(used, stacks.flipped(used))
        gradient = np.tensordot((k - lost).sum(axis=2), directions, ((0, 1), (1, 2)))
        outer = np.array([_inner(both, stacks.applied(e, both)) for e in directions]).swapaxes(0, 1)
        changes, with_beta, of_squares = (
            outer[..., :-1, :-1],
            outer[..., -1, :-1],
            outer[..., -1, -1],
        )
        hessian = -2 * with_beta @ with_beta.swapaxes(1, 2)
        hessian -= of_squares[:, None] * of_squares[..., None] / self.dof
        hessian -= self.reml * np.einsum("baij,bcij->bac", changes, changes)
        left, right = ([stacks.applied(e, m) for e in directions] for m in (k, k - 2 * lost))
        for i, j in combinations_with_replacement(range(len(directions)), 2):
            hessian[:, i, j] -= np.einsum("ikcb,kicb->b", left[i], right[j])
            hessian[:, j, i] = hessian[:, i, j]
        return gradient, hessian, changes, of_squares


def _places(matrices: Matrices) -> list[Ints]:
    """Where each term's effects stand in a cluster, as (effect, level of the cluster)."""
    found, start = [], 0
    for block in matrices.blocks:
        levels = block.levels if len(matrices.blocks) > 1 else 1
        found.append(start + np.arange(block.width * levels).reshape(block.width, levels))
        start += found[-1].size
    return [found[term.factor][term.span] for term in matrices.terms]


def _times(left: Floats, right: Floats) -> Floats:
    if left.shape[1] == 1:
        return left * right
    if left.shape[1] <= _TINY:
        return np.einsum("ik...,kj...->ij...", left, right)
    a, b = (np.ascontiguousarray(side.transpose(2, 3, 0, 1)) for side in (left, right))
    return (a @ b).transpose(2, 3, 0, 1)


def _inner(left: Floats, right: Floats) -> Floats:
    """leftᵀ right, summed over the clusters, as (response, row, column)."""
    if left.shape[1] <= _TINY:
        return np.einsum("kicb,kjcb->bij", left, right)
    a, b = (side.transpose(3, 1, 0, 2).reshape(*side.shape[::-2], -1) for side in (left, right))
    return a @ b.swapaxes(1, 2)


def _inverse_shifted(stack: Floats) -> tuple[Floats, Floats]:
    """(I + M)⁻¹, and each response's Σ log det (I + M)."""
    if len(stack) <= _TINY:
        inverse, logs = stacks.eliminate_shifted(stack, 0.5)
        return inverse, logs.sum(axis=0)
    root, logs = _inverse_root(stack.transpose(2, 3, 0, 1) + np.eye(len(stack)))
    return (root @ root.swapaxes(2, 3)).transpose(2, 3, 0, 1), logs.sum(axis=0)


def _inverse_root(matrices: Floats) -> tuple[Floats, Floats]:
    """A root of each matrix's inverse, and its log determinant. The matrices are the last axes."""
    lower = np.linalg.cholesky(matrices)
    pivots = lower.diagonal(axis1=-2, axis2=-1)
    return np.linalg.inv(lower).swapaxes(-1, -2), 2 * np.log(pivots).sum(axis=-1)
