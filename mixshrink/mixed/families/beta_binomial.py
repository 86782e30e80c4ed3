"""Binomial counts whose chance is Beta(μφ, (1 − μ)φ), drawn anew for each row.

The variance is the binomial's times 1 + (n − 1) / (1 + φ). α is 1 / φ.
"""

import numpy as np
from scipy.special import betainc, expit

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

_MOST_SUMMED = 200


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

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        """A sum from the nearer end. Far from both ends, a beta of the same variance stands in."""
        n, phi, mean = np.maximum(self.size, 2), self._phi, np.clip(mean, 1e-15, 1 - 1e-15)
        matched = 1 / (1 / n + (1 - 1 / n) / (1 + phi)) - 1
        found = betainc(matched * mean, matched * (1 - mean), np.minimum((y + 0.5) / n, 1))
        from_top = y + 1 > self.size - y
        terms = np.where(from_top, self.size - y, y + 1)
        near = terms <= _MOST_SUMMED
        n, terms, p = self.size[near], terms[near], np.where(from_top, 1 - mean, mean)[near]
        a, b, total = phi * p, phi * (1 - p), np.zeros(len(p))
        log_mass = n * np.log1p(-p) + log_rising_excess(b, n) - log_rising_excess(phi, n)
        for j in range(int(terms.max(initial=0))):
            total += np.where(j < terms, np.exp(np.minimum(log_mass, 0)), 0)
            left = np.maximum(n - j, 1)
            log_mass += np.log(left / (j + 1) * (a + j) / (b + (left - 1)))
        found[near] = np.where(from_top[near], 1 - total, total)
        return np.clip(found, 0, 1)
