"""X and Z as the solvers take them: with orthonormal columns, so that scale cannot matter."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mixshrink.formula.rank import triangle
from mixshrink.mixed.algebra import Block, Iterative, Solver, Structure, stacks, structure_of
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import single_blas_thread, tiles

_WIDE, _LARGE_DENSE = 100, 2_000


class Term(NamedTuple):
    """Effects of one factor that have a free covariance matrix."""

    factor: int
    span: slice

    @property
    def width(self) -> int:
        return self.span.stop - self.span.start


@dataclass(frozen=True, eq=False)
class Matrices:
    """`x` is (column, row). A coefficient on the user's scale is its basis times ours."""

    x: Floats
    fixed_basis: Floats
    blocks: Sequence[Block]
    terms: Sequence[Term]
    solver: Solver = "auto"

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.blocks, self.solver)

    @property
    def iterative(self) -> Iterative | None:
        return self.structure if isinstance(self.structure, Iterative) else None

    def blas_threads(self) -> AbstractContextManager[None]:
        """One, unless there is a large dense matrix. Idle BLAS threads spin, and slow the rest."""
        is_large = len(self.x) > _WIDE or getattr(self.structure, "dense_size", 0) > _LARGE_DENSE
        return nullcontext() if is_large else single_blas_thread

    @property
    def effects(self) -> int:
        return sum(block.width * block.levels for block in self.blocks)

    @property
    def fixed_logdet(self) -> float:
        """What log|XᵀV⁻¹X| gains on going back to the user's columns."""
        return -2 * float(np.log(self.fixed_basis.diagonal()).sum())

    def random_part(self, effects: Sequence[Floats]) -> Floats:
        """Zb."""
        parts = (block.spread(b) for block, b in zip(self.blocks, effects, strict=True))
        return reduce(iadd, parts) if self.blocks else np.zeros(self.x.shape[1])

    def spread(self, roots: Sequence[Floats], u: Sequence[Floats]) -> Floats:
        """ZΛu."""
        return self.random_part([stacks.applied(r, v) for r, v in zip(roots, u, strict=True)])

    def gather(self, roots: Sequence[Floats], columns: Floats) -> list[Floats]:
        """ΛᵀZᵀ times columns."""
        pairs = zip(roots, self.blocks, strict=True)
        return [stacks.applied(root.T, block.gather(columns)) for root, block in pairs]


def whiten(rows: Floats) -> Floats:
    """Make the rows orthogonal with mean square 1, in place, and give the upper-triangular basis.

    An intercept in the first row stays exactly 1.
    """
    if not len(rows):
        return np.empty((0, 0))
    upper = triangle(rows) / np.sqrt(rows.shape[1])
    upper *= np.sign(upper.diagonal())[:, None]
    if abs(upper[0, 0] - 1) < 1e-12:
        upper[0, 0] = 1
    # Solved by columns, as only then do the large terms in each column of X · basis cancel.
    basis = undo(upper, np.eye(len(upper)))
    if basis.shape != (1, 1) or basis[0, 0] != 1:
        for tile in tiles(rows.shape[1], 16_384):
            rows[:, tile] = basis.T @ rows[:, tile]
    return basis


def undo(basis: Floats, coefficients: Floats) -> Floats:
    """Coefficients on the user's scale, taken to ours."""
    return lapack.dtrtrs(basis, coefficients)[0] if coefficients.size else coefficients
