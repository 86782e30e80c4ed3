"""Laplace's approximation for a generalised linear mixed model, as a function of Λ and β.

    d = −2 log p(y | û) + ‖û‖² + log|A|,

where û is the mode of u and A has the working weights there. The gradient is exact: it includes
the movement of those weights.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mixshrink.mixed.algebra import Block, Factorisation, stacks
from mixshrink.mixed.families import Counts, Moments
from mixshrink.mixed.likelihood.criterion import (
    Entry,
    Evaluation,
    Solution,
    average_information,
    freedom,
)
from mixshrink.mixed.matrices import Matrices
from mixshrink.numerics.arrays import Floats

_SMALL_ROWS, _SMALL_LEVELS = 1_000, 40


class Mode(NamedTuple):
    """The most probable u, with the linear predictor and all that is computed there."""

    u: list[Floats]
    eta: Floats
    penalised: float
    moments: Moments
    factorisation: Factorisation


class Laplace:
    def __init__(self, matrices: Matrices, counts: Counts, offset: Floats | float) -> None:
        self.matrices, self.terms, self.counts = matrices, matrices.terms, counts
        self._offset = offset
        self.start = self._fit_without_effects()
        total = max(float(counts.moments(self._fixed_part(self.start)).weight.sum()), 1.0)
        self.resolution = [min(np.sqrt(block.levels / total), 1.0) for block in matrices.blocks]
        self.typical = 0.6
        fewest = matrices.blocks[-1].levels
        self.small = len(counts.y) <= _SMALL_ROWS and fewest <= _SMALL_LEVELS
        self._last = [np.zeros((block.width, block.levels)) for block in matrices.blocks]

    def value(self, roots: list[Floats], beta: Floats) -> Evaluation:
        mode = self.mode(roots, beta)
        blocks, moments = self.matrices.blocks, mode.moments
        rows = [Block(b.codes, b.levels, r.T @ b.z) for b, r in zip(blocks, roots, strict=True)]
        # How log|A| changes with each row's predictor: directly, and then through the mode.
        direct = mode.factorisation.variance(rows) * moments.skew
        shift = [part[:, 0] for part in mode.factorisation.solve(self._gather(roots, direct[None]))]
        net = direct - moments.weight * self._spread(roots, shift)
        gradient = [
            number - u @ u.T + (v @ u.T + u @ v.T) / 2
            for number, u, v in zip(freedom(mode.factorisation), mode.u, shift, strict=True)
        ]
        deviance = mode.penalised + mode.factorisation.logdet
        slope = self.matrices.x @ (net - 2 * moments.score)
        return Evaluation(
            deviance, gradient, slope, self.noise, partial(self.curvature, roots, mode)
        )

    def solution(self, roots: list[Floats], beta: Floats) -> Solution:
        mode = self.mode(roots, beta)
        information, dependence = self._information(roots, mode)
        amounts, directions = np.linalg.eigh(information)
        return Solution(
            self.deviance(roots, mode),
            beta,
            [root @ u for root, u in zip(roots, mode.u, strict=True)],
            1.0,
            directions / np.maximum(amounts, 1e-14) @ directions.T,
            mode.factorisation,
            dependence,
        )

    def deviance(self, roots: list[Floats], mode: Mode) -> float:
        return mode.penalised + mode.factorisation.logdet

    @property
    def noise(self) -> float:
        return 1e-9 + 1e-15 * self.counts.magnitude

    def curvature(self, roots: list[Floats], mode: Mode, entries: Sequence[Entry]) -> Floats:
        """Average information matrix at the current working weights."""
        of_roots = average_information(mode.factorisation, mode.u, entries)[0]
        return stacks.block_diagonal([of_roots, 2 * self._information(roots, mode)[0]])

    def mode(self, roots: list[Floats], beta: Floats) -> Mode:
        """Penalised iteratively reweighted least squares, from the last mode if that helps."""
        fixed = self._fixed_part(beta)
        starts = [[np.zeros_like(b) for b in self._last]]
        starts.append([np.linalg.pinv(r) @ b for r, b in zip(roots, self._last, strict=True)])
        tried = [(u, fixed + self._spread(roots, u)) for u in starts]
        penalised, u, eta = min(((self._penalised(*t), *t) for t in tried), key=lambda t: t[0])
        before = np.inf
        for _ in range(100 if np.isfinite(penalised) else 0):
            moments = self.counts.moments(eta)
            factorisation = self.matrices.structure.weighted(moments.weight).factorise(roots)
            pull = self._gather(roots, moments.score[None])
            pull = [g - v[:, None] for g, v in zip(pull, u, strict=True)]
            step = [part[:, 0] for part in factorisation.solve(pull)]
            change = self._spread(roots, step)
            length = float(np.abs(change).max())
            stalled_by_rounding = before / 2 < length < 1e-6
            if length < 1e-10 or stalled_by_rounding:
                u = [v + d for v, d in zip(u, step, strict=True)]
                self._last = [root @ v for root, v in zip(roots, u, strict=True)]
                return Mode(u, eta, self._penalised(u, eta + change), moments, factorisation)
            for share in min(1.0, 8 / length) * 0.5 ** np.arange(30):
                trial = [v + share * d for v, d in zip(u, step, strict=True)], eta + share * change
                # So short a step in the predictor is safe, even if rounding hides its gain.
                if (lower := self._penalised(*trial)) <= penalised or share * length < 0.1:
                    break
            (u, eta), penalised, before = trial, lower, length
        raise np.linalg.LinAlgError("the mode was not found")

    def _penalised(self, u: list[Floats], eta: Floats) -> float:
        return self.counts.deviance(eta) + sum(float(np.vdot(v, v)) for v in u)

    def _fixed_part(self, beta: Floats) -> Floats:
        return self._offset + beta @ self.matrices.x

    def _spread(self, roots: list[Floats], u: list[Floats]) -> Floats:
        """ZΛu."""
        return self.matrices.random_part([root @ v for root, v in zip(roots, u, strict=True)])

    def _gather(self, roots: list[Floats], columns: Floats) -> list[Floats]:
        """ΛᵀZᵀ times columns."""
        pairs = zip(roots, self.matrices.blocks, strict=True)
        return [stacks.applied(root.T, block.gather(columns)) for root, block in pairs]

    def _information(self, roots: list[Floats], mode: Mode) -> tuple[Floats, list[Floats]]:
        """XᵀV⁻¹X at the working weights, and how the mode depends on β."""
        x = self.matrices.x
        if not len(x):
            return np.empty((0, 0)), [np.empty((len(u), 0, u.shape[1])) for u in mode.u]
        weighted = x * mode.moments.weight
        right = self._gather(roots, weighted)
        dependence = mode.factorisation.solve(right)
        return weighted @ x.T - stacks.inner(right, dependence), dependence

    def _fit_without_effects(self) -> Floats:
        """A few steps of the ordinary GLM, with a slight ridge in case the data are separated."""
        x, eta = self.matrices.x, self.counts.empirical_link()
        beta, best = np.zeros(len(x)), np.inf
        for _ in range(4):
            score, weight, _ = self.counts.moments(eta)
            working = weight * (eta - self._offset) + score
            trial = np.linalg.solve((x * weight) @ x.T + 1e-3 * np.eye(len(x)), x @ working)
            eta = self._fixed_part(trial)
            if not (deviance := self.counts.deviance(eta)) < best:
                break
            beta, best = trial, deviance
        return beta
