"""count_i ~ Poisson(exposure_i · θ_i), with θ_i ~ Gamma(shape, rate)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincinv, gammaln, xlogy

from mixshrink.core.estimator import require_units
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Rates
from mixshrink.core.unshrunk import Pooled, as_one
from mixshrink.counts.conjugate import NO_SPREAD, distinct, maximise, prior_moments
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import log_rising_excess, log_rising_excess_slope


@dataclass(frozen=True)
class GammaPoisson(Method):
    """(count + shape) / (exposure + rate), with the prior fitted by maximum marginal likelihood.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.shrink(count=[0, 2, 7, 15], method=ms.GammaPoisson()).estimate.round(1).tolist()
    [0.7, 2.4, 6.9, 14.0]
    """

    name: ClassVar[str] = "gamma_poisson"
    kinds: ClassVar[tuple[str, ...]] = ("rates",)

    @property
    def uncertainty(self) -> Uncertainty:
        return "plug_in"

    def fit_overdispersed(self, units: Any, dispersion: Dispersion) -> Posterior:
        require_units(units, 2, self.name)
        found, effective = prior_moments(units, dispersion), dispersion.effective(units)
        if not found.sd:
            return Pooled(
                effective, as_one(units.scaled(1 / dispersion.pooled(units))), notes=(NO_SPREAD,)
            )
        prior = GammaPrior((found.mean / found.sd) ** 2, found.mean / found.sd**2)
        return GammaPosterior(effective, prior)

    def fit(self, units: Rates) -> Posterior:
        require_units(units, 2, self.name)
        count, exposure, copies = distinct(units.count, units.exposure)
        total = copies @ count
        overall = total / (copies @ exposure)
        expected = overall * exposure
        pooled_loglik = float(copies @ (xlogy(count, expected) - gammaln(count + 1)) - total)

        # The costly terms depend on the count alone, which has few values.
        codes, values = pd.factorize(count)
        often = np.bincount(codes, copies)

        # The location is the log of the prior mean over the overall rate.
        def gain(location: float, log_shape: float) -> float:
            shape = np.exp(log_shape)
            loss = (count + shape) * np.log1p(expected * np.exp(location - log_shape))
            rising = often @ log_rising_excess(shape, values)
            return float(rising + copies @ (expected - loss) + total * location)

        def slope(location: float, log_shape: float) -> Floats:
            shape, odds = np.exp(log_shape), expected * np.exp(location - log_shape)
            pull = (count + shape) * odds / (1 + odds)
            rising = often @ log_rising_excess_slope(shape, values)
            along_shape = rising + copies @ (pull - shape * np.log1p(odds))
            return np.array([copies @ (count - pull), along_shape])

        def location_at(log_shape: float) -> float:
            weight = copies / (expected + np.exp(log_shape))
            return float(np.log(weight @ count / (weight @ expected)))

        if total > 0:
            best = maximise(gain, slope, location_at, max(expected.max(), count.max()))
            if best.gain > 1e-7:
                prior = GammaPrior(
                    best.strength, float(best.strength / overall / np.exp(best.location))
                )
                return GammaPosterior(units, prior, pooled_loglik + best.gain, best.converged)
        return Pooled(units, as_one(units), pooled_loglik, (NO_SPREAD,))


@dataclass(frozen=True)
class GammaPrior(Prior):
    shape: float
    rate: float

    @property
    def mean(self) -> float:
        return self.shape / self.rate

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.shape) / self.rate)

    def cdf(self, value: ArrayLike) -> Floats:
        return gammainc(self.shape, self.rate * np.maximum(np.asarray(value, dtype=float), 0))

    def posterior(self, units: Rates) -> "GammaPosterior":
        return GammaPosterior(units, self)

    def __str__(self) -> str:
        return f"gamma, with shape {self.shape:.4g}, mean {self.mean:.4g} and sd {self.sd:.3g}"


@dataclass(frozen=True, eq=False)
class GammaPosterior(Posterior):
    units: Rates
    prior: GammaPrior
    loglik: float = np.nan
    converged: bool = True
    parameters = 2

    @cached_property
    def _shape(self) -> Floats:
        return self.prior.shape + self.units.count

    @cached_property
    def _rate(self) -> Floats:
        return self.prior.rate + self.units.exposure

    @cached_property
    def mean(self) -> Floats:
        return self._shape / self._rate

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(self._shape) / self._rate

    @cached_property
    def shrinkage(self) -> Floats:
        return self.prior.rate / self._rate

    def quantile(self, q: float | Floats) -> Floats:
        if np.ndim(q):
            return gammaincinv(self._shape, q) / self._rate
        shapes, codes = np.unique(self._shape, return_inverse=True)
        return gammaincinv(shapes, q)[codes] / self._rate

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(self._shape, size=(draws, len(self.units))) / self._rate
