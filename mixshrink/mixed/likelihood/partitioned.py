"""A criterion for long data, as a sum over parts that share no level.

Each part is small enough to stay in the processor's cache while its modes are found, and the parts
run on threads. Within a part, rows that are identical count as one row with their total weight.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixshrink.mixed.algebra import Block, Iterative
from mixshrink.mixed.algebra.cells import sorted_with_order
from mixshrink.mixed.algebra.nested import Nested
from mixshrink.mixed.likelihood.criterion import Criterion, Entry, Evaluation, Solution
from mixshrink.mixed.likelihood.laplace import Laplace
from mixshrink.mixed.likelihood.rows import on_threads
from mixshrink.numerics.arrays import Floats, Ints

_ROWS_A_PART = 50_000


class _Part(NamedTuple):
    criterion: Laplace
    levels: list[Ints]
    """For each factor, which of its levels the part has."""


def partitioned(whole: Laplace) -> Criterion:
    """`whole` in parts, if it is long and its factors are nested."""
    matrices = whole.matrices
    if matrices.x.shape[1] > _ROWS_A_PART and isinstance(matrices.structure, Nested):
        return Partitioned(whole)
    return whole


class Partitioned:
    small = False
    iterative: Iterative | None = None

    def __init__(self, whole: Laplace) -> None:
        self.matrices = whole.matrices
        self._whole, self.terms, self.extras = whole, whole.terms, whole.extras
        self.resolution, self.typical = whole.resolution, whole.typical
        self.start, self.other_starts = whole.start, whole.other_starts
        self._parts = on_threads(self._part, _rows_of_parts(whole.matrices.blocks[-1]))

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        return self._whole.pack(beta, extras)

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        found = on_threads(lambda part: part.criterion.value(roots, free), self._parts)

        def curvature(entries: Sequence[Entry]) -> Floats:
            return np.sum(on_threads(lambda value: value.curvature(entries), found), axis=0)

        return Evaluation(
            sum(value.deviance for value in found),
            [np.sum(parts, axis=0) for parts in zip(*(v.gradient for v in found), strict=True)],
            np.sum([value.free_gradient for value in found], axis=0),
            sum(value.noise for value in found),
            curvature,
            degenerate=any(value.degenerate for value in found),
        )

    def solution(self, roots: list[Floats], free: Floats) -> Solution:
        """The parts find the modes, and the whole then needs only one pass."""
        on_threads(lambda part: part.criterion.mode(roots, free).penalised, self._parts)
        effects = [np.empty((b.width, b.levels)) for b in self._whole.matrices.blocks]
        for part in self._parts:
            for f, levels in enumerate(part.levels):
                effects[f][:, levels] = part.criterion.last.effects[f]
        self._whole.last = self._parts[0].criterion.last._replace(effects=effects)
        return self._whole.solution(roots, free)

    def _part(self, rows: Ints) -> _Part:
        whole, family = self._whole, self._whole.family
        matrices, finest = whole.matrices, whole.matrices.blocks[0]
        columns = [*matrices.x, *(z for block in matrices.blocks for z in block.z), whole.offset]
        columns = [c for c in (*columns, *family.row_values) if np.ndim(c)]
        rows = rows[sorted_with_order(finest.codes[rows])[1]]
        rows, weights = _merged(rows, finest.codes[rows], columns, family.weights)
        blocks, levels = [], []
        for block in matrices.blocks:
            present, codes = _renumbered(block.codes[rows])
            blocks.append(Block(codes, len(present), block.z.take(rows, axis=1)))
            levels.append(present)
        own = replace(matrices, x=matrices.x.take(rows, axis=1), blocks=blocks)
        offset = whole.offset[rows] if isinstance(whole.offset, np.ndarray) else whole.offset
        return _Part(
            whole.on_rows(own, replace(family.take(rows), weights=weights), offset), levels
        )


def _rows_of_parts(coarsest: Block) -> list[Ints]:
    """Runs of levels with about as many rows each. An even number of them suits the threads."""
    n, sizes = len(coarsest.codes), np.bincount(coarsest.codes)
    count = min(2 * -(-n // (2 * _ROWS_A_PART)), np.iinfo(np.uint16).max)
    part = ((np.cumsum(sizes) - sizes) * count // n).astype(np.uint16)
    order = np.argsort(part[coarsest.codes], kind="stable")
    ends = np.cumsum(np.bincount(part, sizes)).astype(np.intp)
    return [rows for rows in np.split(order, ends[:-1]) if len(rows)]


def _renumbered(codes: Ints) -> tuple[Ints, Ints]:
    first = codes.min()
    present = np.bincount(codes - first) > 0
    return first + np.flatnonzero(present), (np.cumsum(present) - 1)[codes - first]


def _merged(rows: Ints, codes: Ints, columns: list[Any], weights: Any) -> tuple[Ints, Any]:
    """One row for each set of identical ones, and its weight. `codes` are in order."""
    weights = weights[rows] if np.ndim(weights) else weights
    mix = np.random.default_rng(0).uniform(1, 2, len(columns))

    def key_of(some: Ints) -> Any:
        return sum(m * column[some] for m, column in zip(mix, columns, strict=True))

    sample = slice(2_000)
    distinct = np.unique(key_of(rows[sample]) + 1j * codes[sample])
    if len(distinct) > 0.7 * len(rows[sample]):
        return rows, weights
    # The key brings identical rows together. They are then compared in full.
    order = np.lexsort((key_of(rows), codes))
    rows, differs = rows[order], np.diff(codes) != 0
    for column in columns:
        differs |= np.diff(column[rows]) != 0
    starts = np.flatnonzero(np.r_[True, differs])
    return rows[starts], np.add.reduceat(np.broadcast_to(weights, len(rows))[order], starts)
