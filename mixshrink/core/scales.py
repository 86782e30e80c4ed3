"""Present any kind of data as estimates with known standard errors, and map results back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.posterior import Posterior, Prior, prior_of
from mixshrink.core.units import Estimates, Measurements, Proportions, Rates, Units, ratio
from mixshrink.core.variances import (
    InverseGammaVariances,
    VariancePrior,
    VariancePriorName,
    fit_variance_prior,
    tie_bound,
    untied,
)
from mixshrink.errors import InputError
from mixshrink.io.registry import saved
from mixshrink.numerics.arrays import Floats


@saved("core.scale")
@dataclass(frozen=True)
class Scale:
    """The scale on which a normal-theory method works. This base leaves everything as it is."""

    name: ClassVar[str] = ""
    """Empty unless values are transformed."""

    def estimates(self, units: Any) -> Estimates:
        return units

    def to_working(self, value: Floats) -> Floats:
        return value

    def to_original(self, value: Floats) -> Floats:
        return value

    def original_sd(self, mean: Floats, sd: Floats) -> Floats:
        return sd

    def __str__(self) -> str:
        return f"Fitted on the {self.name} scale, and reported on the original one."


@saved("core.moderated")
@dataclass(frozen=True)
class Moderated(Scale):
    """Standard errors from shrunk variances.

    An estimate on ν degrees of freedom is treated as the mean of ν + 1 measurements.
    """

    prior: VariancePrior
    tie_bound: float

    @classmethod
    def fit(cls, units: Measurements | Estimates, name: VariancePriorName) -> Self:
        variance, df, _ = _sample_variances(units)
        if not df.any():
            raise InputError(
                "No unit has two measurements, so noise cannot be told from real differences. "
                "Check unit=, or give the standard errors with estimate= and se=."
            )
        if not variance.any():
            shared = units.pooled_variance if isinstance(units, Measurements) else 0.0
            return cls(InverseGammaVariances(shared, np.inf), 0.0)
        variance, df = variance[df > 0], df[df > 0]
        bound = tie_bound(variance, df)
        return cls(fit_variance_prior(untied(variance, df, bound), df, name), bound)

    def estimates(self, units: Measurements | Estimates) -> Estimates:
        variance, df, size = _sample_variances(units)
        moderated = self.prior.moderate(untied(variance, df, self.tie_bound), df)
        se = np.sqrt(ratio(moderated, size, np.inf))
        if isinstance(units, Estimates):
            return replace(units, se=np.where(df > 0, se, units.se), df=None)
        return _as_estimates(units, units.mean, se)

    def __str__(self) -> str:
        return str(self.prior)


def _sample_variances(units: Measurements | Estimates) -> tuple[Floats, Floats, Floats]:
    """The variance of single measurements, its degrees of freedom (0 if none), and their count."""
    if isinstance(units, Measurements):
        return ratio(units.squares, units.df, 0.0), units.df, units.n
    assert units.df is not None
    df = np.where(np.isfinite(units.df) & units.informative, units.df, 0.0)
    return np.where(df > 0, units.se, 0.0) ** 2 * (df + 1), df, df + 1


@saved("core.arcsine")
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


@saved("core.root")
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


@saved("core.rescaled_prior")
@dataclass(frozen=True)
class RescaledPrior(Prior):
    """A prior on a transformed scale, seen from the original one."""

    inner: Prior
    scale: Scale

    def cdf(self, value: ArrayLike) -> Floats:
        value = np.asarray(value, dtype=float)
        share = self.inner.cdf(self.scale.to_working(value))
        low, high = self.scale.to_original(np.array([-np.inf, np.inf]))
        return np.where(value < low, 0.0, np.where(value >= high, 1.0, share))

    def posterior(self, units: Units) -> Posterior:
        return Rescaled(self.inner.posterior(self.scale.estimates(units)), self.scale)

    def __str__(self) -> str:
        return f"{self.inner}, on the {self.scale.name} scale"


@saved("core.rescaled")
@dataclass(frozen=True, eq=False)
class Rescaled(Posterior):
    """A posterior on the working scale, reported on the original one."""

    inner: Posterior
    scale: Scale

    @cached_property
    def mean(self) -> Floats:
        return self.scale.to_original(self.inner.mean)

    @cached_property
    def sd(self) -> Floats:
        return self.scale.original_sd(self.inner.mean, self.inner.sd)

    @cached_property
    def prior(self) -> Prior | None:
        prior = prior_of(self.inner)
        return RescaledPrior(prior, self.scale) if prior and self.scale.name else prior

    @cached_property
    def shrinkage(self) -> Floats | None:
        return self.inner.shrinkage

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
        return self.scale.to_original(self.inner.quantile(q))

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self.scale.to_original(self.inner.sample(draws, rng))

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The narrowest on the working scale, unless the equal-tailed one maps back narrower."""
        lower, upper = (self.scale.to_original(end) for end in self.inner.narrowest(level))
        low, high = self.equal_tailed(level)
        keep = upper - lower <= high - low
        return np.where(keep, lower, low), np.where(keep, upper, high)

    def predict(self, units: Units) -> Posterior:
        return Rescaled(self.inner.predict(self.scale.estimates(units)), self.scale)


def unwrap(posterior: Posterior) -> tuple[Posterior, Scale]:
    """The posterior on its working scale, and that scale."""
    if isinstance(posterior, Rescaled):
        return posterior.inner, posterior.scale
    return posterior, Scale()
