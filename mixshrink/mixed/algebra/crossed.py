"""Crossed factors. The largest is eliminated level by level, which leaves one dense block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.cells import CrossTable, Gram
from mixshrink.mixed.algebra.elimination import MAX_DENSE, dense_cost
from mixshrink.mixed.algebra.stacks import Block, flipped, times
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import thread_map, tiles

# The coupling is held as a dense matrix if it is this small, or if this share of it is filled.
_SMALL, _FILLED = 40_000, 0.15
_TILE_CELLS = 131_072


def crossed_cost(table: CrossTable) -> float:
    """Nanoseconds for one evaluation of the criterion, roughly."""
    size, degrees, width = table.rest_size, table.head_degrees, table.blocks[table.head].width
    if size > MAX_DENSE:
        return np.inf
    if degrees.mean() > _FILLED * size:
        return dense_cost(size) + 0.1 * width * len(degrees) * size**2
    return dense_cost(size) + width * (0.4 * size * degrees.sum() + 5 * degrees @ degrees)


class Crossed:
    """Where each cross-product goes. Factor `head` is eliminated, and the `rest` are dense."""

    def __init__(self, table: CrossTable) -> None:
        self.table, self.blocks, self.cells = table, table.blocks, table.cells
        self.head, self.rest, self.size = table.head, table.rest, table.rest_size
        self.spans, self.dense_size = table.rest_spans, table.rest_size
        self._lay_out_coupling()

    def _lay_out_coupling(self) -> None:
        """Order the entries between the head's levels and the dense block as a CSR matrix does."""
        cells = [(g, self.cells[self.head, g]) for g in self.rest]
        row = np.concatenate([np.tile(cell.first, self.blocks[g].width) for g, cell in cells])
        column = np.concatenate([self.places(g, cell.second).ravel() for g, cell in cells])
        self.order = np.argsort(row.astype(np.int64) * self.size + column)
        self.row, self.column = row[self.order], column[self.order]
        self.shape = self.blocks[self.head].levels, self.size
        self.starts = np.searchsorted(self.row, np.arange(self.shape[0] + 1))
        self._dense = self.shape[0] * self.size <= max(_SMALL, len(row) / _FILLED)

    def places(self, factor: int, levels: Ints) -> Ints:
        """Where these levels' effects stand in the dense block, as (effect, level)."""
        block = self.blocks[factor]
        return self.spans[factor].start + block.levels * np.arange(block.width)[:, None] + levels

    def matrix(self, entries: Floats) -> Any:
        if not self._dense:
            return sparse.csr_array((entries, self.column, self.starts), self.shape)
        dense = np.zeros(self.shape)
        dense[self.row, self.column] = entries
        return dense

    @cached_property
    def diagonal_places(self) -> dict[int, tuple[Ints, Ints]]:
        places = {f: self.places(f, np.arange(self.blocks[f].levels)) for f in self.rest}
        return {f: (at[:, None], at[None]) for f, at in places.items()}

    def weighted(self, weights: Floats | None) -> "_Products":
        return _Products(self, self.table.gram(weights), stacks.least_pivot(weights))


@dataclass(frozen=True, eq=False)
class _Products:
    layout: Crossed
    gram: Gram
    least_pivot: float

    def diagonal(self) -> list[Floats]:
        return self.gram.within

    def factorise(self, roots: Sequence[Floats]) -> "_Factorisation":
        layout, head = self.layout, self.layout.head
        within, between = self.gram.scaled(roots)
        inverse, logdet = stacks.invert_shifted(within[head], self.least_pivot)
        coupling = np.hstack([between[head, g].reshape(len(inverse), -1) for g in layout.rest])
        coupling = coupling[:, layout.order]
        gain = times(inverse[..., layout.row], coupling[:, None])[:, 0]
        gains = [layout.matrix(entries) for entries in gain]
        schur = self._schur(within, between, [layout.matrix(c) for c in coupling], gains)
        lower, failed = lapack.dpotrf(schur, lower=True, overwrite_a=True)
        if failed or not (pivots := lower.diagonal()).min() > self.least_pivot:
            raise np.linalg.LinAlgError("a pivot of I + M is too small")
        logdet += 2 * float(np.log(pivots).sum())
        return _Factorisation(layout, inverse, gain, gains, lower, logdet)

    def _schur(
        self,
        within: list[Floats],
        between: dict[tuple[int, int], Floats],
        couplings: list[Any],
        gains: list[Any],
    ) -> Floats:
        """The lower triangle of what is left of A once the head is eliminated."""
        layout = self.layout
        schur = np.zeros((layout.size, layout.size), order="F")
        for coupling, gain in zip(couplings, gains, strict=True):
            explained = coupling.T @ gain
            schur -= explained.toarray(order="F") if sparse.issparse(explained) else explained
        for f, places in layout.diagonal_places.items():
            schur[places] += within[f] + np.eye(len(within[f]))[..., None]
        for f, g in combinations(layout.rest, 2):
            cell = layout.cells[f, g]
            at = layout.places(g, cell.second)[None], layout.places(f, cell.first)[:, None]
            schur[at] += between[f, g]
        return schur


@dataclass(eq=False)
class _Factorisation:
    """`inverse` is the head's pivot blocks inverted, and the gain is that times the coupling."""

    layout: Crossed
    inverse: Floats
    gain_entries: Floats
    gains: list[Any]
    lower: Floats
    logdet: float

    def solve(self, right: list[Floats]) -> list[Floats]:
        layout, top = self.layout, right[self.layout.head]
        columns = top.shape[1]
        rest = np.vstack([right[f].swapaxes(1, 2).reshape(-1, columns) for f in layout.rest])
        rest -= sum(gain.T @ part.T for gain, part in zip(self.gains, top, strict=True))
        rest = lapack.dpotrs(self.lower, rest, lower=True)[0]
        found = {
            f: rest[span].reshape(len(right[f]), -1, columns).swapaxes(1, 2)
            for f, span in layout.spans.items()
        }
        passed = np.array([(gain @ rest).T for gain in self.gains])
        found[layout.head] = times(self.inverse, top) - passed
        return [found[f] for f in range(len(right))]

    def inverse_blocks(self) -> list[Floats]:
        layout = self.layout
        found = {f: self._dense_inverse[places] for f, places in layout.diagonal_places.items()}
        return [found.get(f, self._head_inverse) for f in range(len(layout.blocks))]

    def variance(self, rows: Sequence[Block]) -> Floats:
        layout, head = self.layout, rows[self.layout.head]
        places = np.vstack([layout.places(f, rows[f].codes) for f in layout.rest])
        z = np.vstack([rows[f].z for f in layout.rest])
        total = stacks.quadratic(head.z, self._head_inverse[..., head.codes], head.z)
        for a, b in product(range(len(z)), repeat=2):
            total += z[a] * z[b] * self._dense_inverse[places[a], places[b]]
        order = np.argsort(head.codes, kind="stable")
        cross = self._cross_inverse(head.codes[order], places[:, order])
        total[order] += 2 * stacks.quadratic(head.z[:, order], cross, z[:, order])
        return total

    @cached_property
    def _dense_inverse(self) -> Floats:
        half = lapack.dpotri(self.lower, lower=True)[0]
        half[np.diag_indices_from(half)] /= 2
        for tile in tiles(len(half), 256):
            half[: tile.start, tile] = half[tile, : tile.start].T
            half[tile, tile] += half[tile, tile].T.copy()
        return half.T

    @cached_property
    def _head_inverse(self) -> Floats:
        layout = self.layout
        cross = self._cross_inverse(layout.row, layout.column[None])
        terms = times(cross, flipped(self.gain_entries[:, None]))
        return self.inverse - np.add.reduceat(terms, layout.starts[:-1], axis=-1)

    def _cross_inverse(self, levels: Ints, places: Ints) -> Floats:
        """Entries of A⁻¹ between the head's `levels`, which are sorted, and dense `places`."""
        dense, count = self._dense_inverse, self.layout.shape[0]

        def part(tile: slice) -> Floats:
            wanted = slice(*np.searchsorted(levels, [tile.start, tile.stop]))
            at = levels[wanted] - tile.start, places[:, wanted]
            return -np.array([(gain[tile] @ dense)[at] for gain in self.gains])

        pieces = tiles(count, _TILE_CELLS // len(dense))
        return np.concatenate(thread_map(part, pieces), -1) if pieces[1:] else part(pieces[0])
