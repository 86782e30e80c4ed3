"""The linear algebra of random effects: A = ΛᵀZᵀWZΛ + I, factorised without ever forming it.

Z has a block of columns for each grouping factor, and Λ repeats one small matrix for each of that
factor's levels. The effects are b = Λu, where u is spherical. Whatever belongs to the levels of a
factor is a *stack*: an array whose last axis runs over the levels.
"""

from collections.abc import Sequence

from mixshrink.mixed.algebra.bordered import Bordered, DenseBlock
from mixshrink.mixed.algebra.crossed import Crossed
from mixshrink.mixed.algebra.nested import Nested, parents_of
from mixshrink.mixed.algebra.protocols import Empty, Factorisation, Products, Structure
from mixshrink.mixed.algebra.stacks import Block


def structure_of(blocks: Sequence[Block]) -> Structure:
    """The solver for these factors, which come in falling order of their number of levels."""
    plain = [block for block in blocks if not isinstance(block, DenseBlock)]
    if len(plain) < len(blocks):
        return Bordered(blocks, structure_of(plain))
    if not blocks:
        return Empty()
    parents = parents_of(blocks)
    return Crossed(blocks) if parents is None else Nested(blocks, parents)


__all__ = ["Block", "DenseBlock", "Factorisation", "Products", "Structure", "structure_of"]
