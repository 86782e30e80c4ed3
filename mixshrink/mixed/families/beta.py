"""Shares between 0 and 1: Beta(μφ, (1 − μ)φ), of variance μ (1 − μ) / (1 + φ). α is 1 / φ."""

import numpy as np
from scipy.special import betainc, digamma, expit, gammaln, zeta

from mixshrink.mixed.families.dispersion import Dispersion
from mixshrink.mixed.families.family import Family, Moments
from mixshrink.mixed.families.links import (
    CLOGLOG,
    LOGIT,
    PROBIT,
)
from mixshrink.numerics.arrays import Floats


class Beta(Family):
    name = "beta"
    support = "shares"
    links = (LOGIT, PROBIT, CLOGLOG)
    dispersion = Dispersion("phi", inverted=True)

    def _kernel(self, t: Floats) -> Floats:
        a, b = expit(t) / self.spread, expit(-t) / self.spread
        return a * np.log(self.y) + b * np.log1p(-self.y) - gammaln(a) - gammaln(b)

    def _normalisers(self) -> Floats:
        return gammaln(1 / self.spread) - np.log(self.y) - np.log1p(-self.y)

    def _moments(self, t: Floats) -> Moments:
        p, q = expit(t), expit(-t)
        a, b = p / self.spread, q / self.spread
        in_a = Moments(
            LOGIT(self.y) - digamma(a) + digamma(b),
            zeta(2, a) + zeta(2, b),
            2 * (zeta(3, b) - zeta(3, a)),
        )
        slope = a * q
        return in_a.through((slope, slope * (q - p), slope * (1 - 6 * p * q)))

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean) * self.spread / (1 + self.spread)

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        a, b = (np.maximum(share / self.spread, 1e-300) for share in (mean, 1 - mean))
        return np.clip(rng.beta(a, b), 1e-300, 1 - 1e-16)

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        return betainc(mean / self.spread, (1 - mean) / self.spread, y)
