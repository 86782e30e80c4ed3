"""The linear algebra of random effects: A = ΛᵀZᵀWZΛ + I, factorised without ever forming it.

Z has a block of columns for each grouping factor, and Λ repeats one small matrix for each of that
factor's levels. The effects are b = Λu, where u is spherical. Whatever belongs to the levels of a
factor is a *stack*: an array whose last axis runs over the levels.
"""

from collections.abc import Sequence
from typing import Protocol

from mixshrink.mixed.algebra.crossed import Crossed
from mixshrink.mixed.algebra.nested import Nested, parents_of
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats


class Factorisation(Protocol):
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        """A⁻¹ times some columns, given as a stack (effect, column, level) for each factor."""

    def inverse_blocks(self) -> list[Floats]:
        """The diagonal blocks of A⁻¹, as a stack for each factor."""

    def variance(self, rows: Sequence[Block]) -> Floats:
        """vᵀA⁻¹v for each row v of a matrix that is laid out as Z is."""


class Products(Protocol):
    def factorise(self, roots: Sequence[Floats]) -> Factorisation:
        """`roots` has each factor's Λ. Raises `LinAlgError` if rounding has swamped the I."""

    def diagonal(self) -> list[Floats]:
        """The diagonal blocks of ZᵀWZ."""


class Structure(Protocol):
    def weighted(self, weights: Floats | None) -> Products:
        """ZᵀWZ. None stands for weights of 1."""


def structure_of(blocks: Sequence[Block]) -> Structure:
    """The solver for these factors, which come in falling order of their number of levels."""
    parents = parents_of(blocks)
    return Crossed(blocks) if parents is None else Nested(blocks, parents)


__all__ = ["Block", "Factorisation", "Products", "Structure", "structure_of"]
