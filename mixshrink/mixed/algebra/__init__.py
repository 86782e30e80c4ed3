"""The linear algebra of random effects: A = ΛᵀZᵀWZΛ + I, factorised without ever forming it.

Z has a block of columns for each grouping factor, and Λ repeats one small matrix for each of that
factor's levels. The effects are b = Λu, where u is spherical. Whatever belongs to the levels of a
factor is a *stack*: an array whose last axis runs over the levels.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from mixshrink.errors import InputError
from mixshrink.mixed.algebra.bordered import Bordered, DenseBlock
from mixshrink.mixed.algebra.cells import CrossTable
from mixshrink.mixed.algebra.crossed import Crossed, crossed_cost
from mixshrink.mixed.algebra.elimination import MAX_DEGREE, MAX_DENSE, MAX_UPDATES, update_cost
from mixshrink.mixed.algebra.iterative import Iterative
from mixshrink.mixed.algebra.nested import Nested, parents_of
from mixshrink.mixed.algebra.protocols import Empty, Factorisation, Products, Structure
from mixshrink.mixed.algebra.sparse import Sparse
from mixshrink.mixed.algebra.stacks import Block

Solver: TypeAlias = Literal["auto", "exact", "iterative"]

# Below this many nanoseconds an evaluation, a sparse factorisation is not worth planning.
_QUICK = 2e6


def structure_of(blocks: Sequence[Block], solver: Solver = "auto") -> Structure:
    """The solver for these factors, which come in falling order of their number of levels."""
    plain = [block for block in blocks if not isinstance(block, DenseBlock)]
    if len(plain) < len(blocks):
        return Bordered(blocks, structure_of(plain, "exact"))
    if not blocks:
        return Empty()
    if (parents := parents_of(blocks)) is not None:
        return Nested(blocks, parents)
    table = CrossTable(blocks)
    if solver != "iterative" and (exact := _exact(table)) is not None:
        return exact
    if solver == "exact":
        raise InputError(
            f"An exact fit of these crossed factors needs a dense matrix of over {MAX_DENSE:,} "
            'effects. Use solver="auto" and no residual structure, drop a term, or fit a subset.'
        )
    return Iterative(table)


def _exact(table: CrossTable) -> Structure | None:
    """The cheaper of the dense and the sparse factorisation, if either is within its limit."""
    cost = crossed_cost(table)
    if cost > _QUICK and _stays_sparse(table, cost) and (found := Sparse.within(table, cost)):
        return found
    return Crossed(table) if table.rest_size <= MAX_DENSE else None


def _stays_sparse(table: CrossTable, budget: float) -> bool:
    """Whether eliminating the head is cheap, and leaves each level with few neighbours."""
    updates = table.blocks[table.head].width * (table.head_degrees @ table.head_degrees) / 2
    if updates > MAX_UPDATES or update_cost(updates) > budget:
        return False
    return table.neighbours_through_head() < min(MAX_DEGREE, 0.1 * table.rest_size)


__all__ = [
    "Block",
    "DenseBlock",
    "Factorisation",
    "Iterative",
    "Products",
    "Solver",
    "Structure",
    "structure_of",
]
