"""successes_i ~ Binomial(trials_i, θ_i), with θ_i ~ Beta(α, β)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, expit, gammaln, log_expit, logit, xlog1py, xlogy

from mixshrink.core.estimator import require_units
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Proportions
from mixshrink.core.unshrunk import Pooled, as_one
from mixshrink.counts.conjugate import NO_SPREAD, distinct, maximise, on_distinct, prior_moments
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import log_rising_excess, log_rising_excess_slope


@dataclass(frozen=True)
class BetaBinomial(Method):
    """(successes + α) / (trials + α + β), with α and β fitted by maximum marginal likelihood.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(successes=[1, 5, 9, 0], trials=[10, 10, 10, 0], method=ms.BetaBinomial())
    >>> fit.estimate.round(2).tolist()
    [0.17, 0.5, 0.83, 0.5]
    """

    name: ClassVar[str] = "beta_binomial"
    kinds: ClassVar[tuple[str, ...]] = ("proportions",)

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
        strength = max(found.mean * (1 - found.mean) / found.sd**2 - 1, 0.01)
        return BetaPosterior(
            effective, BetaPrior(found.mean * strength, (1 - found.mean) * strength)
        )

    def fit(self, units: Proportions) -> Posterior:
        require_units(units, 2, self.name)
        hits, trials, copies = distinct(units.successes, units.trials)
        misses = trials - hits
        total_hits, total_misses = copies @ hits, copies @ misses
        share = total_hits / (total_hits + total_misses)
        kernel = float(xlogy(total_hits, share) + xlog1py(total_misses, -share))
        choices = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        pooled_loglik = kernel + float(copies @ choices)

        def shapes(location: float, log_strength: float) -> Floats:
            return np.exp(log_strength) * np.array([expit(location), expit(-location), 1.0])

        def gain(location: float, log_strength: float) -> float:
            a, b, both = shapes(location, log_strength)
            spread = log_rising_excess(a, hits) + log_rising_excess(b, misses)
            binomial = total_hits * log_expit(location) + total_misses * log_expit(-location)
            return float(copies @ (spread - log_rising_excess(both, trials)) + (binomial - kernel))

        def slope(location: float, log_strength: float) -> Floats:
            parts = zip(shapes(location, log_strength), (hits, misses, trials), strict=True)
            a, b, both = (copies @ log_rising_excess_slope(shape, n) for shape, n in parts)
            along = (a + total_hits) * expit(-location) - (b + total_misses) * expit(location)
            return np.array([along, a + b - both])

        def location_at(log_strength: float) -> float:
            weight = copies / (trials + np.exp(log_strength))
            return float(logit(weight @ hits / (weight @ trials)))

        if 0 < share < 1:
            best = maximise(gain, slope, location_at, trials.max() / min(share, 1 - share))
            if best.gain > 1e-7:
                alpha, beta, _ = shapes(best.location, np.log(best.strength))
                prior = BetaPrior(float(alpha), float(beta))
                return BetaPosterior(units, prior, pooled_loglik + best.gain, best.converged)
        single = "With one trial a unit, differences between units cannot be estimated."
        return Pooled(
            units, as_one(units), pooled_loglik, (NO_SPREAD if trials.max() > 1 else single,)
        )


@dataclass(frozen=True)
class BetaPrior(Prior):
    alpha: float
    beta: float

    @property
    def mean(self) -> float:
        return self.alpha / (self.alpha + self.beta)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.mean * (1 - self.mean) / (self.alpha + self.beta + 1)))

    def cdf(self, value: ArrayLike) -> Floats:
        return betainc(self.alpha, self.beta, np.clip(np.asarray(value, dtype=float), 0, 1))

    def posterior(self, units: Proportions) -> "BetaPosterior":
        return BetaPosterior(units, self)

    def __str__(self) -> str:
        shapes = f"{self.alpha:.4g}, {self.beta:.4g}"
        return f"Beta({shapes}), with mean {self.mean:.4g} and sd {self.sd:.3g}"


@dataclass(frozen=True, eq=False)
class BetaPosterior(Posterior):
    units: Proportions
    prior: BetaPrior
    loglik: float = np.nan
    converged: bool = True
    parameters = 2

    @cached_property
    def _shapes(self) -> tuple[Floats, Floats]:
        misses = self.units.trials - self.units.successes
        return self.prior.alpha + self.units.successes, self.prior.beta + misses

    @cached_property
    def mean(self) -> Floats:
        a, b = self._shapes
        return a / (a + b)

    @cached_property
    def sd(self) -> Floats:
        a, b = self._shapes
        return np.sqrt(a * b / (a + b + 1)) / (a + b)

    @cached_property
    def shrinkage(self) -> Floats:
        strength = self.prior.alpha + self.prior.beta
        return strength / (strength + self.units.trials)

    def quantile(self, q: float | Floats) -> Floats:
        if np.ndim(q):
            return betaincinv(*self._shapes, q)
        return on_distinct(lambda a, b: betaincinv(a, b, q), *self._shapes)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return rng.beta(*self._shapes, size=(draws, len(self.units)))
