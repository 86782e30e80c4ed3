"""What the linear rules share: estimate = (1 − B) · raw + B · centre, and its uncertainty."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mixshrink.core.posterior import Posterior, Prior, Rule, normal_cdf
from mixshrink.core.units import Estimates, Units
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel
from mixshrink.numerics.parallel import thread_map, tiles


def weight_on_centre(variance: Floats, prior_variance: Floats | float) -> Floats:
    """B = D / (A + D), which is 0 for an exact unit and 1 for a unit with no data."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance == 0, 0.0, 1 / (1 + prior_variance / variance))


@dataclass(frozen=True)
class NormalPrior(Prior):
    """N(`mean`, `sd`²). An `sd` of 0 is a point mass."""

    mean: float
    sd: float

    def cdf(self, value: ArrayLike) -> Floats:
        distance = np.asarray(value, dtype=float) - self.mean
        return ndtr(distance / self.sd) if self.sd else np.heaviside(distance, 1.0)

    def loglik(self, units: Estimates) -> float:
        total = self.sd**2 + units.se**2
        seen = np.isfinite(total) & (total > 0)
        residual, total = units.estimate[seen] - self.mean, total[seen]
        return float(-np.sum(np.log(2 * np.pi * total) + residual**2 / total) / 2)

    def posterior(self, units: Estimates) -> "LinearPosterior":
        factor = weight_on_centre(units.se**2, self.sd**2)
        return LinearPosterior(units, self.mean, factor, prior=self)

    def __str__(self) -> str:
        return f"normal, with mean {self.mean:.6g} and sd {self.sd:.4g}"


@dataclass(frozen=True, eq=False)
class Hyperposterior:
    """What the data leave open about a normal prior: values of its variance A with their `mass`,
    and at each the mean and covariance of the prior mean's coefficients.

    It comes from flat priors on the coefficients and on √A. Averaging over it keeps intervals
    honest with few units, and keeps them open when the best estimate of A is 0.
    """

    prior_variance: Floats
    mass: Floats
    coefficients: Floats
    covariance: Floats

    @classmethod
    def of(cls, model: NormalModel, peak: float) -> Self:
        """`peak` is the REML estimate of A."""
        prior_variance, mass = model.quadrature(peak)
        profile = model.profile(prior_variance)
        return cls(prior_variance, mass, profile.coefficients, profile.covariance)

    @classmethod
    def fit(cls, units: Estimates) -> Self:
        model = NormalModel.of(units.estimate, units.se**2, units.covariates)
        return cls.of(model, model.best_variance())

    def posterior(self, units: Estimates) -> "LinearPosterior":
        """The linear rule with the posterior means of the centre and of B."""
        centre = units.design @ (self.mass @ self.coefficients)
        return LinearPosterior(units, centre, self.factor(units.se**2), hyperposterior=self)

    def favouring_small_spreads(self) -> Self:
        """The posterior under a prior on τ = √A that is proportional to τ^−0.6, and not flat."""
        mass = self.mass * self.prior_variance**-0.3
        return replace(self, mass=mass / mass.sum())

    def favouring_large_spreads(self, noise: float) -> Self:
        """The posterior under a prior that is flat in A, not in √A, while A is below `noise`."""
        mass = self.mass * np.sqrt(self.prior_variance / (self.prior_variance + noise))
        return replace(self, mass=mass / mass.sum())

    def factor(self, variance: Floats) -> Floats:
        """The posterior mean of B = D / (A + D)."""

        def average(rows: slice) -> Floats:
            return self.mass @ self._factors(variance[rows])

        return np.concatenate(thread_map(average, self._tiles(len(variance))))

    def error(self, units: Estimates, estimate: Floats) -> Floats:
        """The root of the posterior mean of (θ − estimate)², for any estimate."""
        k, r = len(units), self.coefficients.shape[1]
        design = np.ones((k, r)) if units.covariates is None else units.covariates

        def squared(rows: slice) -> Floats:
            x, z = np.where(units.informative[rows], units.raw[rows], estimate[rows]), design[rows]
            factor = self._factors(units.se[rows] ** 2)
            miss = x - estimate[rows] + factor * (self.coefficients @ z.T - x)
            outer = (z[:, :, None] * z[:, None, :]).reshape(len(z), r * r)
            of_centre = self.covariance.reshape(len(self.mass), r * r) @ outer.T
            return self.mass @ (
                factor * (self.prior_variance[:, None] + factor * of_centre) + miss**2
            )

        return np.sqrt(np.concatenate(thread_map(squared, self._tiles(k))))

    def _factors(self, variance: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            factor = np.multiply.outer(self.prior_variance, 1 / variance)
        factor += 1
        return np.reciprocal(factor, out=factor)

    def _tiles(self, length: int) -> list[slice]:
        return tiles(length, 65_536 // len(self.mass))


@dataclass(frozen=True, eq=False)
class LinearPosterior(Posterior):
    """The result of a linear rule: (1 − `factor`) · raw + `factor` · `centre`.

    An exact unit keeps its value and a unit with no data takes the centre, whatever the factor.

    Parameters
    ----------
    units
        The units that were shrunk.
    centre, factor
        One value for all units, or one for each.
    variance
        The posterior variance. Left out, it is the plug-in (1 − factor) · raw_se², or the error
        averaged over `hyperposterior` when there is one.
    prior, rule
        The fitted prior, and what to apply to new units if that is not simply the prior.
    """

    units: Units
    centre: float | Floats
    factor: float | Floats
    variance: Floats | None = field(default=None, kw_only=True)
    hyperposterior: Hyperposterior | None = field(default=None, kw_only=True)
    prior: Prior | None = field(default=None, kw_only=True)
    rule: Rule | None = field(default=None, kw_only=True)
    parameters: int | None = field(default=None, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def averages_over_prior(self) -> bool:
        """Whether `sd` already allows for the error in the prior's mean and variance."""
        return self.hyperposterior is not None

    @cached_property
    def shrinkage(self) -> Floats:
        factor = np.where(self.units.raw_se == 0, 0.0, np.clip(self.factor, 0, 1))
        return np.where(self.units.informative, factor, 1.0)

    @cached_property
    def mean(self) -> Floats:
        raw = np.where(self.shrinkage == 1, self.centre, self.units.raw)
        return raw + self.shrinkage * (self.centre - raw)

    @cached_property
    def sd(self) -> Floats:
        if self.variance is not None:
            return np.sqrt(self.variance)
        if self.hyperposterior is not None:
            assert isinstance(self.units, Estimates)
            return self.hyperposterior.error(self.units, self.mean)
        unseen = self.prior.sd if isinstance(self.prior, NormalPrior) else np.nan
        se = np.where(self.units.informative, self.units.raw_se, np.nan)
        return np.where(self.units.informative, np.sqrt(1 - self.shrinkage) * se, unseen)

    @cached_property
    def loglik(self) -> float:
        """From a prior that has a `loglik(units)` method."""
        loglik = getattr(self.prior, "loglik", None)
        return loglik(self.units) if loglik and isinstance(self.units, Estimates) else np.nan

    def cdf(self, value: ArrayLike) -> Floats:
        return normal_cdf(self.mean, self.sd, value)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self.mean + self.sd * rng.standard_normal((draws, len(self.units)))

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        return self.equal_tailed(level)

    def predict(self, units: Units) -> Posterior:
        return self.rule.posterior(units) if self.rule else super().predict(units)


def reweighted(posterior: LinearPosterior, share: Floats) -> LinearPosterior:
    """The same rule for units whose sampling variances are `share` of what it took them to be."""
    factor = posterior.shrinkage
    change = share / (1 - factor + factor * share)
    return LinearPosterior(
        posterior.units, posterior.centre, factor * change, variance=posterior.sd**2 * change
    )
