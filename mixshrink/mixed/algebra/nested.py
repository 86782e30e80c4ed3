"""One factor, or a chain of factors each nested in the next. The cost is linear in the levels.

A level meets only its own ancestors, so eliminating the finest factor leaves a problem of the same
form on the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.stacks import Block, add_up, flipped, times
from mixshrink.numerics.arrays import Floats, Ints


def parents_of(blocks: Sequence[Block]) -> list[Ints] | None:
    """For each factor but the last, each level's level in the next. None if they are not nested."""
    parents = []
    for fine, coarse in pairwise(blocks):
        parent = np.empty(fine.levels, np.intp)
        parent[fine.codes] = coarse.codes
        if (parent[fine.codes] != coarse.codes).any():
            return None
        parents.append(parent)
    return parents


class Nested:
    def __init__(self, blocks: Sequence[Block], parents: list[Ints]) -> None:
        self.blocks, self.parents = blocks, parents
        self._finest = blocks[0]
        if parents:
            z = np.concatenate([block.z for block in blocks])
            self._finest = Block(blocks[0].codes, blocks[0].levels, z)

    def weighted(self, weights: Floats | None) -> "_Products":
        return _Products(self, self._finest.gram(weights), stacks.least_pivot(weights))

    def to_parent(self, factor: int, stack: Floats) -> Floats:
        return add_up(stack, self.parents[factor], self.blocks[factor + 1].levels)


@dataclass(frozen=True, eq=False)
class _Products:
    """The cross-products of every factor's effects, within each level of the finest."""

    chain: Nested
    gram: Floats
    least_pivot: float

    def diagonal(self) -> list[Floats]:
        front, found = self.gram, []
        for f, block in enumerate(self.chain.blocks):
            q = block.width
            found.append(front[:q, :q])
            front = self.chain.to_parent(f, front[q:, q:]) if len(front) > q else front
        return found

    def factorise(self, roots: Sequence[Floats]) -> "_Factorisation":
        root = stacks.block_diagonal(list(roots))
        front, steps, logdet = stacks.sandwich(root, self.gram, root), [], 0.0
        for f, block in enumerate(self.chain.blocks):
            q = block.width
            inverse, part = stacks.invert_shifted(front[:q, :q], self.least_pivot)
            steps.append(_Step(inverse, times(inverse, front[:q, q:])))
            logdet += part
            if len(front) > q:
                front = self.chain.to_parent(f, front[q:, q:] - times(front[q:, :q], steps[f].gain))
        return _Factorisation(self.chain, steps, logdet)


class _Step(NamedTuple):
    """Each level's pivot block inverted, and that times its coupling to its ancestors."""

    inverse: Floats
    gain: Floats


@dataclass(eq=False)
class _Factorisation:
    chain: Nested
    steps: list[_Step]
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        own, passed = [], None
        for f, (inverse, gain) in enumerate(self.steps):
            q = len(inverse)
            top = right[f] if passed is None else right[f] - passed[:q]
            own.append(times(inverse, top))
            if gain.size:
                rest = times(flipped(gain), top)
                passed = self.chain.to_parent(f, rest if passed is None else rest + passed[q:])
        above = own[-1]
        for f, parent in reversed(list(enumerate(self.chain.parents))):
            above = above[..., parent]
            own[f] -= times(self.steps[f].gain, above)
            above = np.concatenate([own[f], above])
        return own

    def inverse_blocks(self) -> list[Floats]:
        found = [joint := self.steps[-1].inverse]
        for f, parent in reversed(list(enumerate(self.chain.parents))):
            inverse, gain = self.steps[f]
            above = joint[..., parent]
            cross = -times(gain, above)
            found.insert(0, inverse - times(cross, flipped(gain)))
            joint = np.vstack([np.hstack([found[0], cross]), np.hstack([flipped(cross), above])])
        return found

    def variance(self, rows: Sequence[Block]) -> Floats:
        if len(rows) == 1:
            z = rows[0].z
            return stacks.quadratic(z, self.steps[0].inverse.take(rows[0].codes, axis=-1), z)
        # In new data a row's levels need not be one another's ancestors, so each climbs alone.
        total = np.zeros(len(rows[0].codes))
        paths: list[tuple[Ints, Floats]] = []
        for f, (inverse, gain) in enumerate(self.steps):
            q, own = len(inverse), rows[f]
            paths.append((own.codes, np.vstack([own.z, np.zeros((gain.shape[1], len(total)))])))
            for (at, a), (other, b) in product(paths, repeat=2):
                total += (at == other) * stacks.quadratic(a[:q], inverse[..., at], b[:q])
            if gain.size:
                paths = [
                    (self.chain.parents[f][at], v[q:] - (gain[..., at] * v[:q, None]).sum(axis=0))
                    for at, v in paths
                ]
        return total
