"""The profiled deviance of a linear mixed model, as a function of Λ alone.

With V = W⁻¹ + ZΛΛᵀZᵀ, r² the generalised least-squares residual, and ν = n (ML) or n − p (REML):

    d = log|A| − Σ log w + ν (1 + log(2π r² / ν))    and, for REML, + log|XᵀV⁻¹X|.

The rows are read once. After that the cost depends only on the levels.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mixshrink.formula.rank import cross_products
from mixshrink.mixed.algebra import Block, Factorisation, stacks
from mixshrink.mixed.algebra.iterative import replicates_of, sketch_of
from mixshrink.mixed.likelihood.criterion import (
    Entry,
    Evaluation,
    Solution,
    average_information,
    freedom,
)
from mixshrink.mixed.matrices import Matrices
from mixshrink.numerics.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
# If subtracting cross-products would move the deviance by more, residuals are formed row by row.
_TOLERABLE = 1e-6
_SMALL = 600


class Profile(NamedTuple):
    deviance: float
    noise: float
    factorisation: Factorisation
    beta: Floats
    squares: float
    spread: Floats
    """A root of (XᵀV⁻¹X)⁻¹."""
    modes: list[Floats]
    dependence: list[Floats]


class Gaussian:
    """`within` is a sum of squares and its degrees of freedom, for rows that are already means.

    `centred` says that y is already a least-squares residual, and X need not be orthonormal.
    """

    extras = slice(0, 0)

    def __init__(
        self,
        matrices: Matrices,
        y: Floats,
        weights: Floats | None,
        reml: bool,
        within: tuple[float, float] = (0.0, 0.0),
        centred: bool = False,
    ) -> None:
        x, n = matrices.x, len(y)
        self.matrices, self.terms, self.reml = matrices, matrices.terms, reml
        self.dof = n + within[1] - reml * len(x)
        total = n if weights is None else float(weights.sum())
        self.resolution = [np.sqrt(block.levels / total) for block in matrices.blocks]
        self.typical, self.start = np.sqrt((n + within[1]) / total) / 2, np.empty(0)
        self.other_starts: list[Floats] = []
        self.iterative = matrices.iterative
        self.small = matrices.effects <= _SMALL and not self.iterative
        self.products = matrices.structure.weighted(weights)
        # Working on least-squares residuals keeps a large mean or trend from costing digits.
        self._origin = np.zeros(len(x)) if centred else x @ y / n
        self.residuals = -self._origin @ x
        self.residuals += y
        self.weights, self.within = weights, within[0]
        self._border = list(map(self._border_of, matrices.blocks, self.products.diagonal()))
        self.corner = self._gram(x, self.residuals)
        self._constant = self.dof * (1 + np.log(2 * np.pi / self.dof))
        self._constant -= 0 if weights is None else np.log(weights).sum()
        self._constant += reml * matrices.fixed_logdet

    @property
    def fits_exactly(self) -> bool:
        """Whether the fixed effects alone leave nothing but rounding error."""
        upper, failed = lapack.dpotrf(self.corner)
        explained = self._origin @ self.corner[:-1, :-1] @ self._origin
        rounding = (8 * _EPSILON) ** 2 * explained + 1e3 * _EPSILON * self.corner[-1, -1]
        return bool(failed or upper[-1, -1] ** 2 <= rounding)

    def value(self, roots: list[Floats], free: Floats) -> Evaluation:
        return self.evaluation(self.profile(roots))

    def pack(self, beta: Floats, extras: Floats) -> Floats:
        return extras

    def evaluation(self, profile: Profile, sketch: Factorisation | None = None) -> Evaluation:
        inverse = sketch or sketch_of(profile.factorisation)
        scatter = [self.dof / profile.squares * (u @ u.T) for u in profile.modes]
        gradient = [n - s for n, s in zip(freedom(inverse), scatter, strict=True)]
        for f, dependence in enumerate(profile.dependence if self.reml else ()):
            lost = (profile.spread.T @ dependence).reshape(len(dependence), -1)
            gradient[f] -= lost @ lost.T
        return Evaluation(
            profile.deviance,
            gradient,
            self.start,
            profile.noise,
            partial(self._curvature, profile),
            scatter,
            replicates=lambda: (self.evaluation(profile, part) for part in replicates_of(inverse)),
        )

    def solution(self, roots: list[Floats], free: Floats) -> Solution:
        return self.solution_of(roots, self.profile(roots))

    def solution_of(self, roots: list[Floats], profile: Profile) -> Solution:
        variance = profile.squares / self.dof
        return Solution(
            profile.deviance,
            self._origin + profile.beta,
            [root @ u for root, u in zip(roots, profile.modes, strict=True)],
            float(np.sqrt(variance)),
            variance * profile.spread @ profile.spread.T,
            profile.factorisation,
            profile.dependence,
        )

    def profile(self, roots: list[Floats]) -> Profile:
        factorisation = self.products.factorise(roots)
        right = [stacks.applied(r.T, part) for r, part in zip(roots, self._border, strict=True)]
        solved = factorisation.solve(right)
        upper, noise = self._triangle(self.corner - stacks.inner(right, solved))
        if noise > _TOLERABLE:
            upper, noise = self._triangle(self._from_residuals(roots, solved))
            noise = min(noise, _TOLERABLE) if np.isfinite(noise) else noise
        if not np.isfinite(noise):
            raise np.linalg.LinAlgError("the residual has vanished")
        pivots = upper.diagonal()
        inverse = lapack.dtrtri(upper)[0]
        contrast = inverse[:, -1] * pivots[-1]
        deviance = factorisation.logdet + 2 * self.dof * np.log(pivots[-1]) + self._constant
        deviance += 2 * self.reml * np.log(pivots[:-1]).sum()
        return Profile(
            float(deviance),
            noise + 8 * _EPSILON * (abs(deviance) + abs(self._constant)),
            factorisation,
            -contrast[:-1],
            float(pivots[-1] ** 2),
            inverse[:-1, :-1],
            [contrast @ part for part in solved],
            [part[:, :-1] for part in solved],
        )

    def _triangle(self, reduced: Floats) -> tuple[Floats, float]:
        """The Cholesky factor of [X y]ᵀV⁻¹[X y], and what cancellation may have cost."""
        upper, failed = lapack.dpotrf(reduced)
        if failed:
            return upper, np.inf
        lost = self.corner.diagonal() / upper.diagonal() ** 2
        return upper, 4 * _EPSILON * float(lost.sum() + self.dof * lost[-1])

    def _from_residuals(self, roots: list[Floats], solved: list[Floats]) -> Floats:
        """[X y]ᵀV⁻¹[X y] as a sum of squares, for when the effects dwarf the noise."""
        left = np.vstack([self.matrices.x, self.residuals]) - self.matrices.spread(roots, solved)
        return self._gram(left[:-1], left[-1]) + stacks.inner(solved, solved)

    def _border_of(self, block: Block, gram: Floats) -> Floats:
        """ZᵀW[X y]. X often starts with the columns of Z, whose sums are already in `gram`."""
        x, shared = self.matrices.x, 0
        while shared < min(len(x), block.width) and np.array_equal(x[shared], block.z[shared]):
            shared += 1
        rest = [block.gather(part, self.weights) for part in (x[shared:], self.residuals[None])]
        return np.hstack([gram[:, :shared], *rest])

    def _gram(self, x: Floats, y: Floats) -> Floats:
        wx, wy = (x, y) if self.weights is None else (x * self.weights, y * self.weights)
        gram = np.empty((len(x) + 1,) * 2)
        gram[:-1, :-1], gram[-1, -1] = cross_products(wx, x), wy @ y + self.within
        gram[-1, :-1] = gram[:-1, -1] = wx @ y
        return gram

    def _curvature(self, profile: Profile, entries: Sequence[Entry]) -> Floats:
        """The average information, less what profiling out β and σ takes from it."""
        information, moves = average_information(profile.factorisation, profile.modes, entries)
        by_beta = stacks.inner(moves, profile.dependence) @ profile.spread
        by_sigma = stacks.inner(moves, [u[:, None] for u in profile.modes])
        information -= by_beta @ by_beta.T + by_sigma @ by_sigma.T / profile.squares
        return self.dof / profile.squares * information
