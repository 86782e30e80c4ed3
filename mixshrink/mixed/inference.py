"""What follows from a fit's parameters: conditional spreads, degrees of freedom, shares."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from mixshrink.errors import InputError
from mixshrink.mixed.algebra import stacks
from mixshrink.mixed.algebra.iterative import IterativeFactorisation
from mixshrink.mixed.estimates import Criteria, Estimates, by_level
from mixshrink.mixed.likelihood.criterion import Solution, by_factor
from mixshrink.mixed.likelihood.newton import Point
from mixshrink.mixed.matrices import undo
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats


class Inference:
    """The model rebuilt, with the estimates on the solvers' scale."""

    def __init__(
        self, problem: Specification, estimates: Estimates, model: MixedModel | None = None
    ) -> None:
        self.model, self.estimates = model or MixedModel(problem), estimates
        matrices, groupings = self.model.matrices, self.model.groupings
        self.beta = undo(matrices.fixed_basis, estimates.fixef.to_numpy())
        self.effects = [undo(g.basis, estimates.ranef[g.name].to_numpy().T) for g in groupings]
        pairs = zip(self.model.bases, estimates.roots, strict=True)
        self.term_roots = [undo(basis, root) for basis, root in pairs]
        self.roots = by_factor(matrices.terms, self.term_roots)
        self.extras = np.empty(0) if estimates.extras is None else estimates.extras
        family, structure = self.model.family, self.model.structure
        self.family = None if family is None else family.at(self.extras)
        self.residuals = None if structure is None else structure.residuals.at(self.extras)

    @property
    def point(self) -> Point:
        criterion = self.model.criterion
        return Point(criterion, self.term_roots, criterion.pack(self.beta, self.extras))

    @cached_property
    def solution(self) -> Solution:
        with numerical_care():
            return self.model.criterion.solution(self.roots, self.point.free)

    @cached_property
    def loglik(self) -> float:
        if (solver := self.iterative) is None:
            return self.estimates.loglik
        return -(self.solution.deviance + solver.logdet_correction[0]) / 2

    @property
    def iterative(self) -> IterativeFactorisation | None:
        """If the fit was iterative, what estimates the figures that need all of A."""
        found = self.solution.factorisation if np.isnan(self.estimates.loglik) else None
        return found if isinstance(found, IterativeFactorisation) else None

    def require_exact(self, what: str) -> None:
        if np.isnan(self.estimates.loglik):
            raise InputError(
                f"{what} needs exact likelihoods, and this fit is iterative. With so many rows, "
                'Wald tests and bootstrap() are close. Or fit a subset with solver="exact".'
            )

    @property
    def criteria(self) -> Criteria:
        return replace(self.estimates, loglik=self.loglik).criteria(self.model.problem)

    @property
    def fixed_part(self) -> Floats:
        return self.model.offset + self.beta @ self.model.matrices.x

    @property
    def eta(self) -> Floats:
        return self.fixed_part + self.model.matrices.random_part(self.effects)

    @property
    def observed(self) -> Floats:
        return self.model.y if self.family is None else self.family.observed

    @property
    def fitted(self) -> Floats:
        return self.eta if self.family is None else self.family.mean(self.eta)

    @property
    def row_sd(self) -> Floats:
        """The standard deviation of each row about its fitted value."""
        if self.family is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.sqrt(self.family.variance(self.eta) / self.family.weights)
        if self.residuals is not None:
            return self.estimates.sigma * self.residuals.unsorted(self.residuals.sd)
        weights = self.model.problem.weights
        return self.estimates.sigma / np.sqrt(
            np.ones_like(self.eta) if weights is None else weights
        )

    @property
    def pearson_residuals(self) -> Floats:
        sd = self.row_sd
        return (self.observed - self.fitted) / np.where(sd > 0, sd, np.nan)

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
        estimate, variance = self.estimates.fixef, self.estimates.vcov.to_numpy().diagonal()
        df = self.degrees_of_freedom(np.eye(len(estimate)))
        return wald_table(estimate, np.sqrt(variance), df, level).iloc[self.model.problem.shown]

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        if self.family is not None or not contrasts.size:
            return np.full(len(contrasts), np.inf)
        rows = contrasts @ self.model.matrices.fixed_basis
        return satterthwaite_df(rows, self.solution.covariance, self.covariance_slopes)

    @cached_property
    def covariance_slopes(self) -> Floats:
        """How β's covariance changes with uncorrelated variance parameters whose sd is 1.

        log σ², measured from its profiled value, is independent of the rest, with variance 2 / ν.
        """
        criterion, point = self.model.criterion, self.point
        dof = len(self.model.y) - self.model.problem.reml * len(self.beta)
        by_sigma = np.sqrt(2 / dof) * self.solution.covariance[None]
        if not point.size:
            return by_sigma

        def covariance(near: Point) -> Floats:
            roots = by_factor(criterion.terms, near.exact_roots)
            return criterion.solution(roots, near.free).covariance

        with numerical_care():
            curvature, directions = np.linalg.eigh(point.hessian(central=True))
            slopes = point.derivative(covariance)
        curved = curvature > 1e-8
        standardised = directions[:, curved] * np.sqrt(2 / curvature[curved])
        return np.concatenate([by_sigma, np.tensordot(standardised.T, slopes, 1)])

    @property
    def effect_variances(self) -> pd.Series:
        """By grouping factor, the mean of zᵀΣz over the rows."""
        pairs = zip(self.model.groupings, self.roots, strict=True)
        variances = {g.name: np.sum((r.T @ g.block.z) ** 2, axis=0).mean() for g, r in pairs}
        return self.estimates.sigma**2 * pd.Series(variances, dtype=float)

    @property
    def residual_variance(self) -> float:
        """On the link scale, and at a weight of 1."""
        if self.family is not None:
            return self.family.latent_variance(self.fixed_part, self.effect_variances.sum())
        if self.residuals is None:
            return self.estimates.sigma**2
        return self.estimates.sigma**2 * np.mean(self.residuals.sd**2 * self.residuals.weights)

    def icc(self) -> pd.Series:
        variances = self.effect_variances
        return (variances / (variances.sum() + self.residual_variance)).rename("icc")


def satterthwaite_df(rows: Floats, covariance: Floats, slopes: Floats) -> Floats:
    """2c² / var(c) for each row's variance c, by the delta method."""
    variance = np.sum(rows @ covariance * rows, axis=1)
    spread = sum((np.sum(rows @ slope * rows, axis=1) ** 2 for slope in slopes), 0 * variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * variance**2 / spread


def wald_table(estimate: pd.Series, sd: Floats, df: Floats, level: float) -> pd.DataFrame:
    """Intervals and two-sided tests from t distributions."""
    reach = stdtrit(df, (1 + level) / 2) * sd
    columns = {"estimate": estimate, "sd": sd, "lower": estimate - reach}
    columns |= {"upper": estimate + reach, "df": df, "statistic": estimate / sd}
    return pd.DataFrame(columns | {"p": 2 * stdtr(df, -np.abs(estimate / sd))}, copy=True)
