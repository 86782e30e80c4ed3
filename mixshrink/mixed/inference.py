"""What follows from a fit's parameters: conditional spreads, degrees of freedom, shares."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.estimates import Estimates, by_level
from mixshrink.mixed.families import Binomial
from mixshrink.mixed.likelihood.criterion import Solution, by_factor
from mixshrink.mixed.likelihood.gaussian import Gaussian
from mixshrink.mixed.likelihood.newton import Point
from mixshrink.mixed.matrices import undo
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats


class Inference:
    """The model rebuilt, with the estimates on the solvers' scale."""

    def __init__(self, problem: Specification, estimates: Estimates) -> None:
        self.model, self.estimates = MixedModel(problem), estimates
        matrices, groupings = self.model.matrices, self.model.groupings
        self.beta = undo(matrices.fixed_basis, estimates.fixef.to_numpy())
        self.effects = [undo(g.basis, estimates.ranef[g.name].to_numpy().T) for g in groupings]
        pairs = zip(self.model.bases, estimates.roots, strict=True)
        self.term_roots = [undo(basis, root) for basis, root in pairs]
        self.roots = by_factor(matrices.terms, self.term_roots)

    @cached_property
    def solution(self) -> Solution:
        with numerical_care():
            return self.model.criterion.solution(self.roots, self.beta)

    @property
    def fixed_part(self) -> Floats:
        return self.model.offset + self.beta @ self.model.matrices.x

    @property
    def eta(self) -> Floats:
        return self.fixed_part + self.model.matrices.random_part(self.effects)

    @property
    def observed(self) -> Floats:
        if (counts := self.model.counts) is None:
            return self.model.y
        return counts.y / np.where(counts.size > 0, counts.size, np.nan)

    @property
    def scaled_residuals(self) -> Floats:
        """Pearson's residuals over σ."""
        if (counts := self.model.counts) is not None:
            score, weight, _ = counts.moments(self.eta)
            return score[weight > 0] / np.sqrt(weight[weight > 0])
        weights = self.model.problem.weights
        scale = (1 if weights is None else np.sqrt(weights)) / self.estimates.sigma
        return scale * (self.model.y - self.eta)

    @cached_property
    def ranef_sd(self) -> dict[str, pd.DataFrame]:
        """The root of the diagonal of σ²ΛA⁻¹Λᵀ."""
        blocks, sds = self.solution.factorisation.inverse_blocks(), []
        for grouping, root, block in zip(self.model.groupings, self.roots, blocks, strict=True):
            scaled = self.estimates.sigma * (grouping.basis @ root).T
            variance = stacks.sandwich(scaled, block, scaled).diagonal().T
            sds.append(np.sqrt(np.maximum(variance, 0)))
        return by_level(self.model, sds)

    def coefficients(self, level: float) -> pd.DataFrame:
        estimate = self.estimates.fixef
        sd, df = np.sqrt(self.estimates.vcov.to_numpy().diagonal()), self._degrees_of_freedom
        reach = stdtrit(df, (1 + level) / 2) * sd
        columns = {"estimate": estimate, "sd": sd, "lower": estimate - reach}
        columns |= {"upper": estimate + reach, "df": df, "statistic": estimate / sd}
        return pd.DataFrame(columns | {"p": 2 * stdtr(df, -np.abs(estimate / sd))}, copy=True)

    @cached_property
    def _degrees_of_freedom(self) -> Floats:
        """Satterthwaite's 2 / var(log c) for each coefficient's variance c, by the delta method.

        log σ², measured from its profiled value, is independent of Λ and has variance 2 / ν.
        """
        criterion, basis = self.model.criterion, self.model.matrices.fixed_basis
        if not isinstance(criterion, Gaussian) or not len(basis):
            return np.full(len(basis), np.inf)

        def log_variance(point: Point) -> Floats:
            solution = criterion.solution(by_factor(criterion.terms, point.exact_roots), point.beta)
            return np.log(np.sum(basis @ solution.covariance * basis, axis=1))

        point = Point(criterion, self.term_roots, criterion.start)
        with numerical_care():
            curvature, directions = np.linalg.eigh(point.hessian(central=True))
            slopes = directions.T @ point.derivative(log_variance)
        curved = curvature > 1e-8
        return 1 / (1 / criterion.dof + (1 / curvature[curved]) @ slopes[curved] ** 2)

    def icc(self) -> pd.Series:
        pairs = zip(self.model.groupings, self.roots, strict=True)
        variances = {g.name: np.sum((r.T @ g.block.z) ** 2, axis=0).mean() for g, r in pairs}
        shares = pd.Series(variances, name="icc")
        if (counts := self.model.counts) is None:
            residual = 1.0
        elif isinstance(counts, Binomial):
            residual = np.pi**2 / 3
        else:
            residual = np.log1p(1 / counts.mean(self.fixed_part + shares.sum() / 2).mean())
        return shares / (shares.sum() + residual)
