"""Crossed factors too large to factorise, solved by conjugate gradients.

The head is eliminated level by level. What that leaves of A, the Schur complement S, is never
formed: a product with it takes two passes over the cells. Its diagonal blocks P are the
preconditioner. Entries of A⁻¹ are estimated from random probes, in `probing`.

Vectors here are a (effect, level, column) array for each factor.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from mixshrink.mixed.algebra import probing, stacks
from mixshrink.mixed.algebra.cells import CrossTable, Gram
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.krylov import conjugate_gradients, log_determinant_samples
from mixshrink.numerics.parallel import thread_map

TIGHT, LOOSE = 1e-6, 1e-3
_CELLS_A_TILE, _MOST_TILES = 150_000, 8


class Iterative:
    """`probes` are those of the search. They stay the same, so that its gradient is smooth."""

    def __init__(self, table: CrossTable) -> None:
        self.table = table
        self.cells = sum(len(cell.first) for cell in table.cells.values())
        self.probes = probing.Probes(probing.FEWEST)
        # The head's levels are cut into tiles of about equal work, for the threads.
        work = np.cumsum(table.head_degrees)
        count = min(2 * int(work[-1] // (2 * _CELLS_A_TILE)), _MOST_TILES)
        edges = np.unique(
            np.r_[0, np.searchsorted(work, work[-1] * np.arange(count) / max(count, 1)), len(work)]
        )
        self.tiles = list(map(slice, edges[:-1], edges[1:]))
        self.starts = {
            (f, g): np.searchsorted(
                cell.first, np.arange(table.blocks[f].levels + 1, dtype=np.int32)
            )
            for (f, g), cell in table.cells.items()
        }

    @property
    def most_probes(self) -> int:
        """As many as time allows, and as fit in 400 MB with their solutions."""
        sets = sum(block.width for block in self.table.blocks)
        room = 5e7 / (sum(self.table.sizes) * (sets + 1)) // probing.FEWEST * probing.FEWEST
        return int(np.clip(room, probing.FEWEST, probing.affordable(self.cells)))

    def use_probes(self, count: float) -> None:
        count = 1 if count == 1 else probing.FEWEST * int(np.ceil(count / probing.FEWEST))
        self.probes = probing.Probes(min(count, self.most_probes))

    def weighted(self, weights: Floats | None) -> "_Products":
        return _Products(self, self.table.gram(weights))


class _Products:
    """ZᵀWZ, with a sparse matrix for each pair of effects of two factors."""

    def __init__(self, layout: Iterative, gram: Gram) -> None:
        self.layout, self.within = layout, gram.within
        table = layout.table
        self.by_tile = [
            {g: self._matrices(gram, table.head, g, tile) for g in table.rest}
            for tile in layout.tiles
        ]
        self.among_rest = {
            (f, g): self._matrices(gram, f, g, slice(0, table.blocks[f].levels))
            for f, g in table.cells
            if f != table.head
        }

    def _matrices(self, gram: Gram, f: int, g: int, levels: slice) -> dict[tuple[int, int], Any]:
        table, starts = self.layout.table, self.layout.starts[f, g][levels.start : levels.stop + 1]
        cells, entries = slice(starts[0], starts[-1]), gram.between[f, g]
        pattern = table.cells[f, g].second[cells], (starts - starts[0]).astype(np.int32)
        shape = len(starts) - 1, table.blocks[g].levels
        return {
            (i, j): sparse.csr_array((entries[i, j, cells], *pattern), shape)
            for i, j in np.ndindex(entries.shape[:2])
        }

    def diagonal(self) -> list[Floats]:
        return self.within

    def factorise(self, roots: Sequence[Floats]) -> "IterativeFactorisation":
        return IterativeFactorisation(self, roots)


class IterativeFactorisation:
    """`logdet` has log|P| in place of log|S|. `logdet_correction` gives the rest."""

    def __init__(self, products: _Products, roots: Sequence[Floats]) -> None:
        self.products, self.roots, self.layout = products, roots, products.layout
        table = self.table = self.layout.table
        root, own = roots[table.head], dict(enumerate(products.within))
        inverse, self.logdet = stacks.invert_shifted(
            stacks.sandwich(root, own[table.head], root), 1e-6
        )
        self.inverses = {table.head: inverse}
        self._absorbed = stacks.sandwich(root.T, inverse, root.T)
        explained = thread_map(self._explained_diagonal, range(len(self.layout.tiles)))
        for g in table.rest:
            left = own[g] - sum(part[g] for part in explained)
            self.inverses[g], part = stacks.invert_shifted(
                stacks.sandwich(roots[g], left, roots[g]), 1e-6
            )
            self.logdet += part

    def solve(self, right: list[Floats], tolerance: float = TIGHT) -> list[Floats]:
        found = self.solved(
            [np.ascontiguousarray(part.swapaxes(1, 2)) for part in right], tolerance
        )
        return [np.ascontiguousarray(part.swapaxes(1, 2)) for part in found]

    def inverse_blocks(self) -> list[Floats]:
        return self.precise_blocks.value

    def variance(self, rows: Sequence[Block]) -> Floats:
        return probing.row_variances(self, rows)

    @cached_property
    def precise_blocks(self) -> probing.Estimate:
        return probing.inverse_blocks(self)

    @cached_property
    def logdet_correction(self) -> tuple[float, float]:
        """log|P⁻¹S| by Lanczos quadrature, and its Monte Carlo standard error."""
        roots = {
            g: np.linalg.cholesky(self.inverses[g].transpose(2, 0, 1)).transpose(1, 2, 0)
            for g in self.table.rest
        }
        transposed = {g: stacks.flipped(root) for g, root in roots.items()}

        def scaled(x: Floats) -> Floats:
            return self._blockwise(transposed, self._schur_times(self._blockwise(roots, x)))

        rng, samples = np.random.default_rng(0), np.empty(0)
        while len(samples) < probing.affordable(self.layout.cells):
            signs = rng.choice([-1.0, 1.0], (self.table.rest_size, probing.BATCH))
            samples = np.r_[samples, log_determinant_samples(scaled, signs)]
            if (error := samples.std(ddof=1) / np.sqrt(len(samples))) < 0.1:
                break
        return float(samples.mean()), float(error)

    @property
    def cells(self) -> int:
        return self.layout.cells

    def solved(
        self, right: list[Floats], tolerance: float, guess: list[Floats] | None = None
    ) -> list[Floats]:
        """A⁻¹ times vectors. With a `guess`, the tolerance is on what P⁻¹ alone would leave."""
        table, root = self.table, self.roots[self.table.head]
        top = _times(self.inverses[table.head], right[table.head])
        reduced = self._joined(right)
        if top.any():
            passed = thread_map(partial(self._from_head, stacks.applied(root, top)), self._tiles)
            reduced -= self._scaled(np.sum(passed, axis=0), transposed=True)
        precondition = partial(self._blockwise, self.inverses)
        start = None if guess is None else self._joined(guess)
        x = conjugate_gradients(self._schur_times, precondition, reduced, tolerance, start)
        back = thread_map(partial(self._to_head, self._parts(self._scaled(x))), self._tiles)
        top -= _times(
            self.inverses[table.head], stacks.applied(root.T, np.concatenate(back, axis=1))
        )
        found = self._parts(x) | {table.head: top}
        return [found[f] for f in range(len(right))]

    @property
    def _tiles(self) -> range:
        return range(len(self.layout.tiles))

    def _schur_times(self, x: Floats) -> Floats:
        effects = self._parts(self._scaled(x))

        def through_head(tile: int) -> Floats:
            absorbed = self._absorbed[..., self.layout.tiles[tile]]
            return self._from_tile(_times(absorbed, self._to_head(effects, tile)), tile)

        total = -np.sum(thread_map(through_head, self._tiles), axis=0)
        parts = self._parts(total)
        for g, part in parts.items():
            part += _times(self.products.within[g], effects[g])
        for (f, g), matrices in self.products.among_rest.items():
            for (i, j), matrix in matrices.items():
                parts[f][i] += matrix @ effects[g][j]
                parts[g][j] += matrix.T @ effects[f][i]
        return x + self._scaled(total, transposed=True)

    def _to_head(self, effects: dict[int, Floats], tile: int) -> Floats:
        """One tile's rows of the coupling in ZᵀWZ, times the other factors' effects."""
        levels, columns = self.layout.tiles[tile], next(iter(effects.values())).shape[-1]
        found = np.zeros((len(self._absorbed), levels.stop - levels.start, columns))
        for g, matrices in self.products.by_tile[tile].items():
            for (i, j), matrix in matrices.items():
                found[i] += matrix @ effects[g][j]
        return found

    def _from_head(self, effects: Floats, tile: int) -> Floats:
        return self._from_tile(effects[:, self.layout.tiles[tile]], tile)

    def _from_tile(self, effects: Floats, tile: int) -> Floats:
        """The transpose of `_to_head`."""
        found = np.zeros((self.table.rest_size, effects.shape[-1]))
        parts = self._parts(found)
        for g, matrices in self.products.by_tile[tile].items():
            for (i, j), matrix in matrices.items():
                parts[g][j] += matrix.T @ effects[i]
        return found

    def _explained_diagonal(self, tile: int) -> dict[int, Floats]:
        """What one tile of the head takes from each other factor's diagonal blocks of ZᵀWZ."""
        absorbed, found = self._absorbed[..., self.layout.tiles[tile]], {}
        for g, matrices in self.products.by_tile[tile].items():
            found[g] = np.zeros_like(self.products.within[g])
            for ((i, a), left), ((k, b), right) in product(matrices.items(), repeat=2):
                both = sparse.csr_array(
                    (left.data * right.data, left.indices, left.indptr), left.shape
                )
                found[g][a, b] += both.T @ absorbed[i, k]
        return found

    def _parts(self, x: Floats) -> dict[int, Floats]:
        """Views of the factors other than the head, which S takes as one matrix."""
        blocks, spans = self.table.blocks, self.table.rest_spans.items()
        return {g: x[at].reshape(blocks[g].width, blocks[g].levels, -1) for g, at in spans}

    def _joined(self, parts: Any) -> Floats:
        return np.vstack([parts[g].reshape(self.table.sizes[g], -1) for g in self.table.rest])

    def _scaled(self, x: Floats, transposed: bool = False) -> Floats:
        """Λ times x."""
        roots = [root.T if transposed else root for root in self.roots]
        return self._joined({g: stacks.applied(roots[g], v) for g, v in self._parts(x).items()})

    def _blockwise(self, blocks: dict[int, Floats], x: Floats) -> Floats:
        return self._joined({g: _times(blocks[g], v) for g, v in self._parts(x).items()})


def _times(stack: Floats, vectors: Floats) -> Floats:
    if len(stack) == 1:
        return stack[0, ..., None] * vectors
    return np.einsum("ikl,klc->ilc", stack, vectors)


def sketch_of(factorisation: Any) -> Any:
    """What a search works with: the factorisation itself, unless a few probes stand in for it."""
    if isinstance(factorisation, IterativeFactorisation):
        return probing.Sketch.of(factorisation, factorisation.layout.probes)
    return factorisation


def replicates_of(sketch: Any) -> Iterable[Any]:
    return sketch.replicates() if isinstance(sketch, probing.Sketch) else ()


def rough_solve(factorisation: Any, right: list[Floats]) -> list[Floats]:
    """For a step that later steps will correct."""
    if isinstance(factorisation, IterativeFactorisation):
        return factorisation.solve(right, LOOSE)
    solved: list[Floats] = factorisation.solve(right)
    return solved
