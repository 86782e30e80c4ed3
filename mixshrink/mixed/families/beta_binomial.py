"""Binomial counts whose chance is Beta(μφ, (1 − μ)φ), drawn anew for each row.

The variance is the binomial's times 1 + (n − 1) / (1 + φ). α is 1 / φ.
"""

import numpy as np
from scipy.special import expit

from mixshrink.mixed.families.binomial import Binomial
from mixshrink.mixed.families.dispersion import Overdispersion
from mixshrink.mixed.families.family import Moments
from mixshrink.mixed.families.links import (
    CLOGLOG,
    LOGIT,
    PROBIT,
)
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import log_rising_excess, log_rising_slopes


class BetaBinomial(Binomial):
    name = "beta_binomial"
    links = (LOGIT, PROBIT, CLOGLOG)
    dispersion = Overdispersion("phi", inverted=True)

    @property
    def _phi(self) -> float:
        return 1 / max(self.spread, 1e-30)

    def _kernel(self, t: Floats) -> Floats:
        successes = log_rising_excess(self._phi * expit(t), self.y)
        failures = log_rising_excess(self._phi * expit(-t), self.size - self.y)
        return super()._kernel(t) + successes + failures - log_rising_excess(self._phi, self.size)

    def _moments(self, t: Floats) -> Moments:
        p, q = expit(t), expit(-t)
        parts = []
        for share, count, slope in ((p, self.y, q), (q, self.size - self.y, -p)):
            first, second, third = log_rising_slopes(self._phi * share, count)
            parts.append(Moments(first, -second, -third).through((slope, -p * q, p * q * (p - q))))
        return Moments(*map(np.add, *parts))

    def _variance(self, mean: Floats) -> Floats:
        return super()._variance(mean) * (1 + (self.size - 1) / (1 + self._phi))

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        a, b = (np.maximum(share * self._phi, 1e-300) for share in (mean, 1 - mean))
        return super()._draw(rng.beta(a, b), rng)
