"""Poisson counts whose rates are gamma. The variance is μ + αμ², and α = 1 / θ."""

import numpy as np
from scipy.special import betainc

from mixshrink.mixed.families.dispersion import Overdispersion
from mixshrink.mixed.families.family import Moments
from mixshrink.mixed.families.links import (
    HIGHEST,
    LOG,
)
from mixshrink.mixed.families.poisson import Poisson
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import log_rising_excess


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    dispersion = Overdispersion("theta", inverted=True)

    @property
    def _theta(self) -> float:
        return 1 / max(self.spread, 1e-30)

    def _kernel(self, t: Floats) -> Floats:
        decay = (self.y + self._theta) * np.log1p(LOG.mean(t) / self._theta)
        return self.y * np.minimum(t, HIGHEST) - decay

    def _normalisers(self) -> Floats:
        return super()._normalisers() + log_rising_excess(self._theta, self.y)

    def _moments(self, t: Floats) -> Moments:
        mean = LOG.mean(t)
        share = 1 / (1 + self.spread * mean)
        weight = mean * share * share * (1 + self.spread * self.y)
        return Moments((self.y - mean) * share, weight, weight * (2 * share - 1))

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 + self.spread * mean)

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        return super()._draw(mean * rng.gamma(self._theta, 1 / self._theta, len(mean)), rng)

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        if self._theta > 1e12:
            return super()._cdf(y, mean)
        return 1 - betainc(y + 1, self._theta, mean / (self._theta + mean))
