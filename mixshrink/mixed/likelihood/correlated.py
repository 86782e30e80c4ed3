"""The profiled deviance of a linear mixed model whose residuals have covariance σ²R.

Whitening the rows leaves an ordinary model, so d = log|R| + that model's deviance. In the whitened
rows, with residuals e and the hat matrix H of the effects (and for REML of X too),

    ∂d/∂ρ_k = tr S_k − tr(H S_k) − eᵀS_k e / σ².

S_k links only rows of one unit, so only that much of H is needed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from mixshrink.errors import InputError
from mixshrink.mixed.algebra import Block, DenseBlock, Factorisation, Iterative, stacks
from mixshrink.mixed.algebra.bordered import BorderedFactorisation
from mixshrink.mixed.likelihood.criterion import Entry, Evaluation, Solution, moves_of
from mixshrink.mixed.likelihood.gaussian import Gaussian, Profile
from mixshrink.mixed.matrices import Matrices
from mixshrink.mixed.residuals import Residuals
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

MAX_DENSE_EFFECTS, MAX_DENSE_CELLS = 2_000, 50_000_000
_SMALL_ROWS, _SMALL_UNITS = 1_000, 100


class Whitened:
    """The model at one Λ and R, in rows that are sorted and whitened."""

    def __init__(
        self, gaussian: Gaussian, residuals: Residuals, roots: list[Floats], y: Floats
    ) -> None:
        self.gaussian, self.residuals, self.roots = gaussian, residuals, roots
        self.matrices = matrices = gaussian.matrices
        self.profile: Profile = gaussian.profile(roots)
        self.errors = (
            y - self.profile.beta @ matrices.x - matrices.spread(roots, self.profile.modes)
        )
        left = (
            matrices.spread(roots, self.profile.dependence) if roots else np.zeros_like(matrices.x)
        )
        self.adjusted = np.subtract(matrices.x, left, out=left)
        for tile in tiles(len(y), 16_384):
            self.adjusted[:, tile] = self.profile.spread.T @ self.adjusted[:, tile]
        """V⁻¹X times a root of (XᵀV⁻¹X)⁻¹."""

    def precision_times(self, columns: Floats) -> Floats:
        """V⁻¹ times columns."""
        solved = self.profile.factorisation.solve(self.matrices.gather(self.roots, columns))
        return columns - self.matrices.spread(self.roots, solved)


class Correlated:
    extras = slice(None)
    iterative: Iterative | None = None

    def __init__(self, matrices: Matrices, y: Floats, residuals: Residuals, reml: bool) -> None:
        self.matrices, self.terms, self.reml = matrices, matrices.terms, reml
        self.dof, order = len(y) - reml * len(matrices.x), residuals.order
        self._origin = matrices.x @ y / len(y)
        self._columns = np.vstack([matrices.x, y - self._origin @ matrices.x]).take(order, axis=1)
        self._residuals, layout = residuals, residuals.correlation.layout
        blocks = [Block(b.codes[order], b.levels, b.z.take(order, axis=1)) for b in matrices.blocks]
        cuts_across = [bool(np.diff(b.codes)[layout.follows[1:]].any()) for b in blocks]
        _check_size([block for block, cuts in zip(blocks, cuts_across, strict=True) if cuts])
        self.blocks = [
            DenseBlock.of(block) if cuts else block
            for block, cuts in zip(blocks, cuts_across, strict=True)
        ]
        self.start, *self.other_starts = residuals.starts(self._columns[-1])
        total = float(np.sum(residuals.at(self.start).sd ** -2))
        self.resolution = [np.sqrt(block.levels / total) for block in blocks]
        self.typical = np.sqrt(len(y) / total) / 2
        self.small = len(y) <= _SMALL_ROWS or (
            residuals.correlation.name != "independent" and len(layout.starts) <= _SMALL_UNITS
        )

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        return extras

    def whitened(self, roots: list[Floats], free: Floats) -> Whitened:
        residuals = self._residuals.at(free)
        columns, blocks = residuals.whiten(self._columns), []
        for block in self.blocks:
            z = residuals.whiten(block.z.reshape(-1, len(block.codes)))
            blocks.append(replace(block, z=z.reshape(block.z.shape)))
        matrices = replace(self.matrices, x=columns[:-1], blocks=blocks)
        gaussian = Gaussian(matrices, columns[-1], None, self.reml, centred=True)
        return Whitened(gaussian, residuals, roots, columns[-1])

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        model = self.whitened(roots, free)
        profile, residuals = model.profile, model.residuals
        plain = model.gaussian.evaluation(profile)
        columns = [model.errors[None] * np.sqrt(self.dof / profile.squares)]
        columns += [model.adjusted] * self.reml
        rows = [block.times(root) for block, root in zip(model.matrices.blocks, roots, strict=True)]
        factorisation = profile.factorisation
        if isinstance(factorisation, BorderedFactorisation):
            columns.append(factorisation.reduced(rows))
            rows, factorisation = [rows[f] for f in factorisation.layout.plain], factorisation.inner
        pairs = [(part, part) for part in columns]
        if rows:
            layout, z = residuals.correlation.layout, np.vstack([block.z for block in rows])
            joint = _joint_blocks(factorisation, rows, layout.starts).take(layout.units, axis=-1)
            pairs.append((z, stacks.times(joint, z[:, None])[:, 0]))
        forms = np.sum([residuals.forms(left, right) for left, right in pairs if len(left)], axis=0)
        return replace(
            plain,
            deviance=plain.deviance + residuals.logdet,
            noise=plain.noise + 1e-15 * abs(residuals.logdet),
            free_gradient=residuals.traces - forms,
            curvature=partial(self._curvature, model),
        )

    def solution(self, roots: list[Floats], free: Floats) -> Solution:
        model = self.whitened(roots, free)
        found = model.gaussian.solution_of(roots, model.profile)
        deviance = found.deviance + model.residuals.logdet
        return replace(found, deviance=deviance, beta=self._origin + found.beta, extras=free)

    def _curvature(self, model: Whitened, entries: Sequence[Entry]) -> Floats:
        """The average information, less what profiling out β and σ takes from it."""
        moved = model.residuals.changes(model.errors[None])[:, 0]
        if entries:
            moves = moves_of(model.profile.modes, entries)
            moved = np.vstack([model.matrices.spread(model.roots, moves), moved])
        by_beta, by_sigma = moved @ model.adjusted.T, moved @ model.errors
        information = moved @ model.precision_times(moved).T - by_beta @ by_beta.T
        information -= np.outer(by_sigma, by_sigma) / model.profile.squares
        return self.dof / model.profile.squares * information


def _joint_blocks(factorisation: Factorisation, blocks: list[Block], rows: Ints) -> Floats:
    """The stack of A⁻¹ among all the effects that each of these rows has."""
    if len(blocks) == 1:
        return factorisation.inverse_blocks()[0][..., blocks[0].codes[rows]]
    ends = np.cumsum([block.width for block in blocks])
    unit = np.eye(ends[-1])

    def variance(direction: Floats) -> Floats:
        parts = np.split(np.repeat(direction[:, None], len(rows), axis=1), ends[:-1])
        pairs = zip(blocks, parts, strict=True)
        return factorisation.variance([Block(b.codes[rows], b.levels, z) for b, z in pairs])

    joint = np.empty((len(unit), len(unit), len(rows)))
    for i, direction in enumerate(unit):
        joint[i, i] = variance(direction)
    for i, k in combinations(range(len(unit)), 2):
        joint[i, k] = joint[k, i] = (variance(unit[i] + unit[k]) - joint[i, i] - joint[k, k]) / 2
    return joint


def _check_size(blocks: list[Block]) -> None:
    effects = sum(block.width * block.levels for block in blocks)
    if effects > MAX_DENSE_EFFECTS or (blocks and effects * len(blocks[0].codes) > MAX_DENSE_CELLS):
        raise InputError(
            f"{effects:,} random effects belong to factors that change within a unit of "
            f"correlation. The limit is {MAX_DENSE_EFFECTS:,}, and {MAX_DENSE_CELLS:,} over the "
            "number of rows. Correlate the residuals within a finer unit, or drop such a factor."
        )
