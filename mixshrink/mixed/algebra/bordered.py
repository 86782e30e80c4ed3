"""Factors whose columns of Z are dense, as a border on the solver of the other factors.

Removing the correlation between a unit's rows mixes those rows. A factor that changes within the
unit then no longer has one level to a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.protocols import Factorisation, Products, Structure
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class DenseBlock(Block):
    """`z` is (effect, level, row), and `codes` is not used."""

    @classmethod
    def of(cls, block: Block) -> "DenseBlock":
        if isinstance(block, DenseBlock):
            return block
        z = np.zeros((block.width, block.levels, len(block.codes)))
        z[:, block.codes, np.arange(len(block.codes))] = block.z
        return cls(block.codes, block.levels, z)

    def gather(self, columns: Floats, weights: Floats | None = None) -> Floats:
        return (columns if weights is None else columns * weights) @ self.z.swapaxes(1, 2)

    def gram(self, weights: Floats | None = None) -> Floats:
        return np.einsum("iln,kln->ikl", self.z if weights is None else self.z * weights, self.z)

    def spread(self, effects: Floats) -> Floats:
        return np.tensordot(effects, self.z, ((0, -1), (0, 1)))


class Bordered:
    """`inner` solves for the `plain` factors. The rows are already weighted."""

    def __init__(self, blocks: Sequence[Block], inner: Structure) -> None:
        self.blocks = blocks
        self.dense = [f for f, block in enumerate(blocks) if isinstance(block, DenseBlock)]
        self.plain = [f for f in range(len(blocks)) if f not in self.dense]
        self._products: Products = inner.weighted(None)

    def weighted(self, weights: Floats | None) -> Self:
        assert weights is None
        return self

    def diagonal(self) -> list[Floats]:
        return self.merged(self._products.diagonal(), [self.blocks[f].gram() for f in self.dense])

    def factorise(self, roots: Sequence[Floats]) -> "BorderedFactorisation":
        inner = self._products.factorise([roots[f] for f in self.plain])
        rows = [block.times(root) for block, root in zip(self.blocks, roots, strict=True)]
        border = self.border(rows)
        coupling = [rows[f].gather(border) for f in self.plain]
        gain = inner.solve(coupling)
        lower = np.linalg.cholesky(
            np.eye(len(border)) + border @ border.T - stacks.inner(coupling, gain)
        )
        root = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
        logdet = inner.logdet + 2 * float(np.log(lower.diagonal()).sum())
        return BorderedFactorisation(self, inner, gain, root, logdet)

    def border(self, rows: Sequence[Block]) -> Floats:
        """The dense factors' columns, as (column, row)."""
        parts = [DenseBlock.of(rows[f]).z for f in self.dense]
        return np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])

    def split(self, matrix: Floats) -> list[Floats]:
        """A matrix with a row for each dense effect, as (effect, level, column) for each factor."""
        shapes = [(self.blocks[f].width, self.blocks[f].levels) for f in self.dense]
        parts = np.split(matrix, np.cumsum([q * levels for q, levels in shapes])[:-1])
        return [part.reshape(*shape, -1) for part, shape in zip(parts, shapes, strict=True)]

    def merged(self, plain: list[Any], dense: list[Any]) -> list[Any]:
        """In the order of the factors."""
        found = dict(zip(self.plain + self.dense, plain + dense, strict=True))
        return [found[f] for f in range(len(found))]


@dataclass(eq=False)
class BorderedFactorisation:
    """The Schur complement of the plain factors has the inverse `root`ᵀ `root`."""

    layout: Bordered
    inner: Factorisation
    gain: list[Floats]
    root: Floats
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        layout, columns = self.layout, right[0].shape[1]
        top = [right[f] for f in layout.plain]
        rest = np.vstack([right[f].swapaxes(1, 2).reshape(-1, columns) for f in layout.dense])
        rest = self.root.T @ (self.root @ (rest - stacks.inner(self.gain, top)))
        plain = [
            x - rest.T @ gain for x, gain in zip(self.inner.solve(top), self.gain, strict=True)
        ]
        return layout.merged(plain, [part.swapaxes(1, 2) for part in layout.split(rest)])

    def inverse_blocks(self) -> list[Floats]:
        passed = [self.root @ gain for gain in self.gain]
        pairs = zip(self.inner.inverse_blocks(), passed, strict=True)
        plain = [block + stacks.times(part, stacks.flipped(part)) for block, part in pairs]
        dense = [np.einsum("ilc,klc->ikl", part, part) for part in self.layout.split(self.root.T)]
        return self.layout.merged(plain, dense)

    def variance(self, rows: Sequence[Block]) -> Floats:
        own = self.inner.variance([rows[f] for f in self.layout.plain])
        return own + np.sum(self.reduced(rows) ** 2, axis=0)

    def reduced(self, rows: Sequence[Block]) -> Floats:
        """Columns whose cross-products are what the border adds to vᵀA⁻¹v, for any two rows."""
        border = self.layout.border(rows)
        for f, gain in zip(self.layout.plain, self.gain, strict=True):
            border -= rows[f].spread(gain)
        return self.root @ border
