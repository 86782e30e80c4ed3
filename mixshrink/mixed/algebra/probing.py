"""Entries of A⁻¹ from random probes (Hutchinson's estimator).

If z has random signs on one effect's levels, then (A⁻¹z)_i z_j has the mean (A⁻¹)_ij. Each effect
has its own probes, so the noise comes only from correlations between its levels. The signs are
scaled by the levels' precisions, so that a popular level is estimated as well as a rare one. An
effect with few levels gets a unit vector for each, and is exact.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.stacks import Block
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map, tiles

FEWEST, BATCH = 4, 16
_FEW_LEVELS, _FEW_ROWS = 24, 256
_TOLERANCE, _TILE = 1e-3, 16_384
# The Monte Carlo error that is aimed at, as a share of a typical variance.
_TARGET = 0.01


class Solver(Protocol):
    logdet: float
    inverses: dict[int, Floats]
    """The preconditioner's stack for each factor."""

    @property
    def cells(self) -> int: ...

    def solve(self, right: list[Floats]) -> list[Floats]: ...

    def solved(
        self, right: list[Floats], tolerance: float, guess: list[Floats] | None = None
    ) -> list[Floats]: ...


class Estimate(NamedTuple):
    """`error` is the Monte Carlo standard error of a typical variance, as a share of it."""

    value: Any
    error: float


class _Answer(NamedTuple):
    """The columns of A⁻¹ for one effect are about `solved` times the transpose of `readers`."""

    factor: int
    effect: int
    solved: list[Floats]
    readers: Floats
    is_exact: bool


def affordable(cells: int) -> int:
    """The most probes that one figure gets."""
    return int(np.clip(2 ** int(np.log2(3e8 / cells)), 64, 4096))


class Probes:
    """`count` probes for each effect. They remember their last solutions, to start from."""

    def __init__(self, count: int, seed: int = 0) -> None:
        self.count, self.seed = count, seed
        self._last: dict[tuple[int, int, int], list[Floats]] = {}

    def answers(self, solver: Solver, remember: bool = False) -> Iterator[_Answer]:
        shapes = _shapes(solver)
        for f, (width, levels) in enumerate(shapes):
            is_exact = levels <= max(self.count, _FEW_LEVELS)
            for effect in range(width):
                scale = np.sqrt(solver.inverses[f][effect, effect])[:, None]
                for batch in tiles(levels if is_exact else self.count, BATCH):
                    key, count = (f, effect, batch.start), batch.stop - batch.start
                    if is_exact:
                        signs = np.eye(levels, count, -batch.start)
                    else:
                        rng = np.random.default_rng([self.seed, *key])
                        signs = 2.0 * rng.integers(0, 2, (levels, count), np.int8) - 1
                    right = [np.zeros((*shape, count)) for shape in shapes]
                    guess = self._last.get(key) or [np.zeros_like(part) for part in right]
                    right[f][effect] = signs / scale
                    solved = solver.solved(right, _TOLERANCE, guess)
                    if remember:
                        self._last[key] = solved
                    readers = signs * (scale / (1 if is_exact else self.count))
                    yield _Answer(f, effect, solved, readers, is_exact)


@dataclass(frozen=True, eq=False)
class Sketch:
    """A factorisation whose entries of A⁻¹ come from one set of probes."""

    solver: Solver
    answers: Iterable[_Answer]
    logdet: float

    @classmethod
    def of(cls, solver: Solver, probes: Probes) -> Self:
        return cls(solver, list(probes.answers(solver, remember=True)), solver.logdet)

    def replicates(self) -> Iterator[Self]:
        """Independent sketches from an equal share of the probes each. Their mean is this one."""

        def share(answer: _Answer, k: int) -> _Answer:
            if answer.is_exact:
                return answer
            solved = [np.ascontiguousarray(part[..., k::FEWEST]) for part in answer.solved]
            return answer._replace(solved=solved, readers=FEWEST * answer.readers[:, k::FEWEST])

        return (replace(self, answers=[share(a, k) for a in self.answers]) for k in range(FEWEST))

    def solve(self, right: list[Floats]) -> list[Floats]:
        return self.solver.solve(right)

    def inverse_blocks(self) -> list[Floats]:
        found = self._zeros()
        for answer in self.answers:
            _add_to_blocks(found, answer)
        return [(stack + stacks.flipped(stack)) / 2 for stack in found]

    def variance(self, rows: Sequence[Block]) -> Floats:
        total, blocks = np.zeros(len(rows[0].codes)), self._zeros()
        for answer in self.answers:
            _add_to_blocks(blocks, answer)
            _add_cross_terms(total, rows, answer)

        def add(tile: slice) -> None:
            for block, stack in zip(rows, blocks, strict=True):
                z = block.z[:, tile]
                total[tile] += stacks.quadratic(z, stack.take(block.codes[tile], axis=-1), z)

        thread_map(add, tiles(len(total), _TILE))
        return total

    def _zeros(self) -> list[Floats]:
        return [np.zeros((width, width, levels)) for width, levels in _shapes(self.solver)]


def _shapes(solver: Solver) -> list[tuple[int, ...]]:
    """Each factor's width and levels."""
    return [solver.inverses[f].shape[1:] for f in sorted(solver.inverses)]


def _add_to_blocks(blocks: list[Floats], answer: _Answer) -> None:
    f = answer.factor
    blocks[f][:, answer.effect] += np.einsum("ilc,lc->il", answer.solved[f], answer.readers)


def _add_cross_terms(total: Floats, rows: Sequence[Block], answer: _Answer) -> None:
    """A pair of factors is read from the probes of the one with fewer levels."""
    own = rows[answer.factor]

    def add(tile: slice) -> None:
        readers = answer.readers.take(own.codes[tile], axis=0)
        for block, solved in zip(rows[: answer.factor], answer.solved, strict=False):
            entries = np.einsum("inc,nc->in", solved.take(block.codes[tile], axis=1), readers)
            total[tile] += (
                2 * own.z[answer.effect, tile] * np.sum(block.z[:, tile] * entries, axis=0)
            )

    if answer.factor:
        thread_map(add, tiles(len(total), _TILE))


def inverse_blocks(solver: Solver) -> Estimate:
    """The diagonal blocks of A⁻¹, from as many probes as their accuracy needs."""
    return _refined(solver, Sketch.inverse_blocks, lambda found: [s.diagonal() for s in found])


def row_variances(solver: Solver, rows: Sequence[Block]) -> Floats:
    """vᵀA⁻¹v for each row. A few rows are solved for exactly."""
    if (n := len(rows[0].codes)) > _FEW_ROWS:
        found = _refined(solver, lambda sketch: [sketch.variance(rows)], lambda found: found)
        return np.maximum(found.value[0], 0)
    total = np.zeros(n)
    for batch in tiles(n, BATCH):
        count = batch.stop - batch.start
        right = [np.zeros((block.width, count, block.levels)) for block in rows]
        for part, block in zip(right, rows, strict=True):
            part[:, np.arange(count), block.codes[batch]] = block.z[:, batch]
        total[batch] = stacks.inner(right, solver.solve(right)).diagonal()
    return total


def _refined(
    solver: Solver,
    figure: Callable[[Sketch], list[Floats]],
    variances: Callable[[list[Floats]], list[Floats]],
) -> Estimate:
    """Two small sets of probes show how many are needed."""
    shapes = _shapes(solver)

    def estimate(count: int, seed: int) -> list[Floats]:
        return figure(Sketch(solver, Probes(count, seed).answers(solver), solver.logdet))

    first, second = estimate(BATCH, 1), estimate(BATCH, 2)
    pairs = zip(variances(first), variances(second), strict=True)
    gaps = [np.abs(a - b) / np.maximum(np.abs(a + b), 1e-300) for a, b in pairs]
    # The median of |N(0, 1)| is 0.6745, and each gap is that of the mean of the two sets.
    errors = np.array([np.median(gap) / 0.6745 for gap in gaps])
    if errors.max() <= _TARGET:
        return Estimate([(a + b) / 2 for a, b in zip(first, second, strict=True)], errors.max())
    count = min(BATCH * int(np.ceil(2 * (errors.max() / _TARGET) ** 2)), affordable(solver.cells))
    if len(errors) == len(shapes):
        errors *= [levels > count for _, levels in shapes]
    return Estimate(estimate(count, 3), float(errors.max() * np.sqrt(2 * BATCH / count)))
