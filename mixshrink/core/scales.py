"""Present any kind of data as estimates with known standard errors, and map results back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.linear import LinearPosterior, reweighted
from mixshrink.core.noise.variance_function import VarianceFunction
from mixshrink.core.noise.variances import (
    InverseGammaVariances,
    VariancePrior,
    VariancePriorName,
    fit_variance_prior,
    tie_bound,
    untied,
)
from mixshrink.core.posterior import Posterior, Prior, prior_of
from mixshrink.core.units import Estimates, Measurements, Proportions, Rates, Units, ratio
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """The scale on which a normal-theory method works. This base leaves everything as it is."""

    name: ClassVar[str] = ""
    """Empty unless values are transformed."""

    def estimates(self, units: Any) -> Estimates:
        return units

    @property
    def follows_level(self) -> bool:
        """Whether the variance of measurements was found to depend on their unit's level."""
        return False

    def plausible_share(self, units: Any) -> Floats:
        return np.ones(len(units))

    def to_working(self, value: Floats) -> Floats:
        return value

    def to_original(self, value: Floats) -> Floats:
        return value

    def original_sd(self, mean: Floats, sd: Floats) -> Floats:
        return sd

    def original_cdf(self, working_cdf: Callable[[Floats], Floats], value: ArrayLike) -> Floats:
        value = np.asarray(value, dtype=float)
        low, high = self.to_original(np.array([-np.inf, np.inf]))
        share = working_cdf(self.to_working(value))
        return np.where(value < low, 0.0, np.where(value >= high, 1.0, share))

    def __str__(self) -> str:
        return f"Fitted on the {self.name} scale, and reported on the original one."


@dataclass(frozen=True)
class Moderated(Scale):
    """Standard errors from shrunk variances.

    An estimate on ν degrees of freedom is treated as the mean of ν + 1 measurements. Where the
    variance follows the level, `prior` is that of each unit's ratio to `variance_function`, and
    `mean_ratio` is the average of the shrunk ratios.
    """

    prior: VariancePrior
    tie_bound: float
    variance_function: VarianceFunction | None = None
    mean_ratio: float = 1.0

    @classmethod
    def fit(cls, units: Measurements | Estimates, name: VariancePriorName = "lognormal") -> Self:
        variance, df, _ = sample_variances(units)
        if not df.any():
            raise InputError(
                "No unit has two measurements, so noise cannot be told from real differences. "
                "Check unit=, or give the standard errors with estimate= and se=."
            )
        if not variance.any():
            shared = units.pooled_variance if isinstance(units, Measurements) else 0.0
            return cls(InverseGammaVariances(shared, np.inf), 0.0)
        function = VarianceFunction.fit(units.raw, variance, df, _counts(units), units.bounds)
        mean, variance, df = units.raw[df > 0], variance[df > 0], df[df > 0]
        if function is None:
            bound = tie_bound(variance, df)
            return cls(fit_variance_prior(untied(variance, df, bound), df, name), bound)
        ratios, ratio_df = function.ratios(mean, variance, df)
        prior = fit_variance_prior(ratios[ratio_df > 0], ratio_df[ratio_df > 0], name)
        mean_ratio = np.average(prior.moderate(ratios, ratio_df), weights=df)
        return cls(prior, 0.0, function, float(mean_ratio))

    @property
    def follows_level(self) -> bool:
        return self.variance_function is not None

    def own_part(self, units: Measurements | Estimates) -> tuple[Floats, Floats]:
        """What is shrunk, with its degrees of freedom: the variance, or else the ratio."""
        variance, df, _ = sample_variances(units)
        if self.variance_function is None:
            return untied(variance, df, self.tie_bound), df
        return self.variance_function.ratios(np.nan_to_num(units.raw), variance, df)

    def variances(self, units: Measurements | Estimates, level: Floats | None = None) -> Floats:
        """Each unit's variance of one measurement: at `level`, or else the one to weight it by."""
        own = self.prior.moderate(*self.own_part(units)) / self.mean_ratio
        if (function := self.variance_function) is None:
            return own
        return own * (function.pooled if level is None else function(level))

    def plausible_share(self, units: Measurements | Estimates) -> Floats:
        """Below 1 for a unit whose data rule out every level with as much as the pooled variance.

        Small units should not be swamped by the noise of far larger ones.
        """
        function, worth = self.variance_function, self.worth(units)
        assert function is not None
        share = function.plausible(np.nan_to_num(units.raw), np.maximum(worth, 1e-9))
        return np.where(worth > 0, share / function.pooled, 1.0)

    def worth(self, units: Measurements | Estimates) -> Floats:
        """Each unit's data as a number of typical measurements. 0 if its variance is known."""
        return _counts(units) * self.mean_ratio / self.prior.moderate(*self.own_part(units))

    def estimates(self, units: Measurements | Estimates) -> Estimates:
        _, df, size = sample_variances(units)
        se = np.sqrt(ratio(self.variances(units), size, np.inf))
        if isinstance(units, Estimates):
            return replace(units, se=np.where(df > 0, se, units.se), df=None)
        return _as_estimates(units, units.mean, se)

    def __str__(self) -> str:
        return str(self.variance_function or self.prior)


def sample_variances(units: Measurements | Estimates) -> tuple[Floats, Floats, Floats]:
    """The variance of single measurements, its degrees of freedom (0 if none), and their count."""
    if isinstance(units, Measurements):
        return ratio(units.squares, units.df, 0.0), units.df, units.n
    assert units.df is not None
    df = np.where(np.isfinite(units.df) & units.informative, units.df, 0.0)
    return np.where(df > 0, units.se, 0.0) ** 2 * (df + 1), df, df + 1


def _counts(units: Measurements | Estimates) -> Floats:
    """The measurements behind each unit. 0 for an estimate whose standard error is known."""
    _, df, size = sample_variances(units)
    return size if isinstance(units, Measurements) else np.where(df > 0, size, 0.0)


@dataclass(frozen=True)
class Arcsine(Scale):
    """arcsin √((successes + c) / (trials + 2c)), with variance 1 / (4 trials).

    c = ¼ removes the first-order bias of the transformed mean (Brown 2008).
    """

    name = "arcsine"
    offset: float = 0.25

    def estimates(self, units: Proportions) -> Estimates:
        share = ratio(units.successes + self.offset, units.trials + 2 * self.offset)
        return _as_estimates(units, self.to_working(share), _stabilised_se(units))

    def to_working(self, value: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(value, 0, 1)))

    def to_original(self, value: Floats) -> Floats:
        return np.sin(np.clip(value, 0, np.pi / 2)) ** 2

    def original_sd(self, mean: Floats, sd: Floats) -> Floats:
        """The standard deviation of sin² X for a normal X."""
        lost = -np.expm1(-4 * sd**2)
        return np.sqrt(lost * (2 * np.sin(2 * mean) ** 2 + lost * np.cos(4 * mean)) / 8)


@dataclass(frozen=True)
class Root(Scale):
    """√((count + c) / exposure), with variance 1 / (4 exposure)."""

    name = "square-root"
    offset: float = 0.25

    def estimates(self, units: Rates) -> Estimates:
        rate = ratio(units.count + self.offset, units.exposure)
        return _as_estimates(units, self.to_working(rate), _stabilised_se(units))

    def to_working(self, value: Floats) -> Floats:
        return np.sqrt(np.maximum(value, 0))

    def to_original(self, value: Floats) -> Floats:
        return np.maximum(value, 0) ** 2

    def original_sd(self, mean: Floats, sd: Floats) -> Floats:
        """The standard deviation of X² for a normal X."""
        return sd * np.sqrt(4 * mean**2 + 2 * sd**2)


def _stabilised_se(units: Units) -> Floats:
    return ratio(0.5, np.sqrt(units.n), np.inf)


def _as_estimates(units: Units, value: Floats, se: Floats) -> Estimates:
    if not (seen := units.informative).all():
        # A unit with no data needs a finite stand-in, which its infinite standard error mutes.
        value = np.where(seen, value, np.median(value[seen]) if seen.any() else 0.0)
    return Estimates(units.labels, value, se, units.n, covariates=units.covariates)


def working_scale(
    units: Units, variance_prior: VariancePriorName = "lognormal", offset: float = 0.25
) -> Scale:
    """The scale that suits these units."""
    if isinstance(units, Proportions):
        return Arcsine(offset)
    if isinstance(units, Rates):
        return Root(offset)
    assert isinstance(units, Measurements | Estimates)
    if isinstance(units, Estimates) and (units.df is None or np.isinf(units.df).all()):
        return Scale()
    return Moderated.fit(units, variance_prior)


@dataclass(frozen=True)
class RescaledPrior(Prior):
    """A prior on a transformed scale, seen from the original one."""

    inner: Prior
    scale: Scale

    def cdf(self, value: ArrayLike) -> Floats:
        return self.scale.original_cdf(self.inner.cdf, value)

    def posterior(self, units: Units) -> Posterior:
        return Rescaled(self.inner.posterior(self.scale.estimates(units)), self.scale)

    def __str__(self) -> str:
        return f"{self.inner}, on the {self.scale.name} scale"


@dataclass(frozen=True, eq=False)
class Rescaled(Posterior):
    """A posterior on the working scale, reported on the original one.

    `share` is a linear rule's `plausible_share`, where the variance follows the level. The prior is
    fitted without it: the many small units would outvote a few large ones, and flatten them.
    """

    inner: Posterior
    scale: Scale
    share: Floats | None = None

    @cached_property
    def _working(self) -> Posterior:
        if self.share is None:
            return self.inner
        assert isinstance(self.inner, LinearPosterior)
        return reweighted(self.inner, self.share)

    @cached_property
    def mean(self) -> Floats:
        return self.scale.to_original(self._working.mean)

    @cached_property
    def sd(self) -> Floats:
        return self.scale.original_sd(self._working.mean, self._working.sd)

    @cached_property
    def prior(self) -> Prior | None:
        prior = prior_of(self.inner)
        return RescaledPrior(prior, self.scale) if prior and self.scale.name else prior

    @cached_property
    def shrinkage(self) -> Floats | None:
        return self._working.shrinkage

    @cached_property
    def loglik(self) -> float:
        """NaN for transformed counts: it could not be compared with the counts' own likelihood."""
        return np.nan if self.scale.name else self.inner.loglik

    @cached_property
    def parameters(self) -> int | None:
        return self.inner.parameters

    @cached_property
    def converged(self) -> bool:
        return self.inner.converged

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (str(self.scale), *self.inner.notes)

    def quantile(self, q: float | Floats) -> Floats:
        return self.scale.to_original(self._working.quantile(q))

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self._working.equal_tailed(level)
        return self.scale.to_original(lower), self.scale.to_original(upper)

    def cdf(self, value: ArrayLike) -> Floats:
        return self.scale.original_cdf(self._working.cdf, value)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self.scale.to_original(self._working.sample(draws, rng))

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The narrowest on the working scale, unless the equal-tailed one maps back narrower."""
        lower, upper = (self.scale.to_original(end) for end in self._working.narrowest(level))
        low, high = self.equal_tailed(level)
        keep = upper - lower <= high - low
        return np.where(keep, lower, low), np.where(keep, upper, high)

    def predict(self, units: Units) -> Posterior:
        share = None if self.share is None else self.scale.plausible_share(units)
        return Rescaled(self.inner.predict(self.scale.estimates(units)), self.scale, share)


def unwrap(posterior: Posterior) -> tuple[Posterior, Scale]:
    """The posterior on its working scale, and that scale."""
    if isinstance(posterior, Rescaled):
        return posterior.inner, posterior.scale
    return posterior, Scale()
