"""y successes in n trials of chance μ. The variance is n μ (1 − μ)."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import betainc, gammaln

from mixshrink.mixed.families.family import Family, Moments
from mixshrink.mixed.families.links import (
    CLOGLOG,
    IDENTITY,
    LOG,
    LOGIT,
    PROBIT,
    Link,
)
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.logistic import both_chances


class Binomial(Family):
    name = "binomial"
    support = "trials"
    links: ClassVar[tuple[Link, ...]] = (LOGIT, PROBIT, CLOGLOG, LOG, IDENTITY)

    def _kernel(self, t: Floats) -> Floats:
        linear = self.y * np.minimum(t, 0) - self._failures * np.maximum(t, 0)
        return linear - self.size * np.log1p(np.exp(-np.abs(t)))

    def _normalisers(self) -> Floats:
        if self.size.max() <= 1:
            return np.zeros(len(self.y))
        return gammaln(self.size + 1) - gammaln(self.y + 1) - gammaln(self._failures + 1)

    def _moments(self, t: Floats) -> Moments:
        p, q = both_chances(t)
        weight = self.size * p * q
        return Moments(self.y * q - self._failures * p, weight, weight * (q - p))

    @cached_property
    def _failures(self) -> Floats:
        return self.size - self.y

    def _variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean) / self.size

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(np.rint(self.size).astype(np.int64), mean).astype(float)

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        return np.where(y < self.size, betainc(np.maximum(self.size - y, 1), y + 1, 1 - mean), 1.0)
