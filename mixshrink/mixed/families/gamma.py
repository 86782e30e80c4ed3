"""Positive values with a constant coefficient of variation. The variance is αμ²."""

import numpy as np
from scipy.special import gammainc

from mixshrink.mixed.families.dispersion import Dispersion
from mixshrink.mixed.families.family import Family, Moments
from mixshrink.mixed.families.links import (
    IDENTITY,
    INVERSE,
    LOG,
)
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import stirling_error


class Gamma(Family):
    name = "gamma"
    support = "positive"
    links = (LOG, INVERSE, IDENTITY)
    dispersion = Dispersion("1 / shape", inverted=False)

    def _kernel(self, t: Floats) -> Floats:
        log_ratio = np.log(self.y) - t
        return (log_ratio - np.expm1(log_ratio)) / self.spread

    def _normalisers(self) -> Floats:
        shape = 1 / self.spread
        return np.log(shape / (2 * np.pi)) / 2 - stirling_error(shape) - np.log(self.y)

    def _moments(self, t: Floats) -> Moments:
        weight = self.y * LOG.mean(-t) / self.spread
        return Moments(weight - 1 / self.spread, weight, -weight)

    def _variance(self, mean: Floats) -> Floats:
        return self.spread * mean**2

    def _draw(self, mean: Floats, rng: np.random.Generator) -> Floats:
        return np.maximum(rng.gamma(1 / self.spread, mean * self.spread), 1e-300)

    def _cdf(self, y: Floats, mean: Floats) -> Floats:
        return gammainc(1 / self.spread, y / (mean * self.spread))
