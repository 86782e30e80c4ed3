"""The cross-tabulation of crossed factors, from which each of their solvers starts."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats, Ints


class Cells(NamedTuple):
    """The pairs of levels of two factors that occur, in order, and each row's pair."""

    rows: Block
    first: Ints
    second: Ints


class Gram(NamedTuple):
    """A symmetric matrix laid out as ZᵀWZ: a stack for each factor, and for each pair's cells."""

    within: list[Floats]
    between: dict[tuple[int, int], Floats]

    def scaled(self, roots: Sequence[Floats]) -> "Gram":
        """ΛᵀZᵀWZΛ."""
        return Gram(
            [stacks.sandwich(r, gram, r) for r, gram in zip(roots, self.within, strict=True)],
            {(f, g): stacks.sandwich(roots[f], m, roots[g]) for (f, g), m in self.between.items()},
        )


class CrossTable:
    """`head` is the factor with the most effects. It comes first in each of its pairs."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.sizes = blocks, [block.width * block.levels for block in blocks]
        self.head = int(np.argmax(self.sizes))
        self.rest = [f for f in range(len(blocks)) if f != self.head]
        pairs = combinations([self.head, *self.rest], 2)
        self.cells = {(f, g): _cells(blocks[f], blocks[g]) for f, g in pairs}

    @cached_property
    def rest_size(self) -> int:
        return sum(self.sizes[f] for f in self.rest)

    @cached_property
    def rest_spans(self) -> dict[int, slice]:
        """Where each other factor's effects stand, once the head is eliminated."""
        ends = np.cumsum([self.sizes[f] for f in self.rest]).tolist()
        return {f: slice(end - self.sizes[f], end) for f, end in zip(self.rest, ends, strict=True)}

    @cached_property
    def head_degrees(self) -> Floats:
        """How many effects of the other factors each level of the head meets."""
        levels, head = self.blocks[self.head].levels, self.head
        counts = [np.bincount(self.cells[head, g].first, minlength=levels) for g in self.rest]
        return np.array([float(self.blocks[g].width) for g in self.rest]) @ counts

    def neighbours_through_head(self) -> float:
        """How many levels of the next factor share a head level with a typical one, by a sample."""
        g = max(self.rest, key=self.sizes.__getitem__)
        cell, levels = self.cells[self.head, g], self.blocks[g].levels
        starts = np.r_[0, np.cumsum(np.bincount(cell.first))]
        meets = sparse.csr_array((np.ones(len(cell.first), bool), cell.second, starts))
        sample = np.arange(0, levels, max(levels // 40, 1))
        return float((meets[:, sample].T.tocsr() @ meets).nnz / len(sample))

    def gram(self, weights: Floats | None) -> Gram:
        return Gram(
            [block.gram(weights) for block in self.blocks],
            {
                (f, g): cell.rows.gather(self.blocks[g].z, weights)
                for (f, g), cell in self.cells.items()
            },
        )


def _cells(a: Block, b: Block) -> Cells:
    keys, order = sorted_with_order(a.codes.astype(np.int64) * b.levels + b.codes)
    is_new = np.r_[True, keys[1:] != keys[:-1]]
    codes = np.empty(len(keys), np.intp)
    codes[order] = np.cumsum(is_new) - 1
    first, second = (part.astype(np.int32) for part in np.divmod(keys[is_new], b.levels))
    return Cells(Block(codes, len(first), a.z), first, second)


def sorted_with_order(keys: Ints) -> tuple[Ints, Ints]:
    """The keys in order, and where each came from. Sorting both as one number beats `argsort`."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 62:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    packed = (keys << bits) + np.arange(len(keys))
    packed.sort()
    return packed >> bits, packed & ((1 << bits) - 1)
