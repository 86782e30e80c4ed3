"""Counts whose variance is their mean μ. An exposure enters as an offset."""

import numpy as np
from scipy.special import gammaincc, gammaln

from mixshrink.mixed.families.family import Family, Moments
from mixshrink.mixed.families.links import (
    HIGHEST,
    IDENTITY,
    LOG,
    SQRT,
)
from mixshrink.numerics.arrays import Floats


class Poisson(Family):
    name = "poisson"
    support = "counts"
    links = (LOG, IDENTITY, SQRT)

    def _kernel(self, t: Floats) -> Floats:
        return self.y * np.minimum(t, HIGHEST) - LOG.mean(t)

    def _normalisers(self) -> Floats:
        return -gammaln(self.y + 1)

    def _moments(self, t: Floats) -> Moments:
        mean = LOG.mean(t)
        return Moments(self.y - mean, mean, mean)

    def _variance(self, mean: Floats) -> Floats:
        return mean

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        # NumPy cannot draw from a larger mean.
        return rng.poisson(np.minimum(mean, 1e18)).astype(float)

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        return gammaincc(y + 1, mean)
