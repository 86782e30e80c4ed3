"""The distribution of rain: 0 with some chance, and otherwise the cube of a gamma variable."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, gammainc, gammaincc, gammaincinv, gammaln, log_expit

from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import tiles

# The relative error that quadrature may leave in each member's mean, which is known exactly.
_TOLERANCE = 1e-6
_NODES = 32
_MOST_PANELS = 256


class CubedGammas(NamedTuple):
    """Y = Z³, where Z is 0 or has a gamma distribution. See `Components`."""

    logit: Floats
    """Of the chance that Y = 0."""
    shape: Floats
    rate: Floats

    @property
    def wet(self) -> Floats:
        return expit(-self.logit)

    def to_z(self, y: Floats) -> Floats:
        return np.cbrt(y)

    def to_y(self, z: Floats) -> Floats:
        return z**3

    def log_stretch(self, z: Floats) -> Floats:
        return np.log(np.where(z > 0, 3 * z**2, 1.0))

    def log_density(self, z: Floats) -> Floats:
        amount = gamma_log_density(np.where(z > 0, z, 1.0), self.shape, self.rate)
        return np.where(z > 0, log_expit(-self.logit) + amount, log_expit(self.logit))

    def below(self, z: Floats) -> Floats:
        amount = gammainc(self.shape, self.rate * np.maximum(z, 0))
        return np.where(z < 0, 0.0, expit(self.logit) + self.wet * amount)

    def above(self, z: Floats) -> Floats:
        return np.where(z < 0, 1.0, self.wet * gammaincc(self.shape, self.rate * np.maximum(z, 0)))

    def quantile(self, q: float | Floats) -> Floats:
        return gammaincinv(self.shape, 1 - (1 - q) / np.maximum(self.wet, 1 - q)) / self.rate

    def moments(self) -> tuple[Floats, Floats]:
        mean = self.wet * self._rising(0)
        return mean, mean * np.maximum(self._rising(3) - mean, 0)

    def distance(self, y: Floats) -> Floats:
        """E|Y − y| = y − E Y + 2 E (Y − y)₊."""
        mean, z = self.moments()[0], np.cbrt(y)
        excess = mean * gammaincc(self.shape + 3, self.rate * z) - y * self.above(z)
        return y - mean + 2 * excess

    def spread(self) -> Floats:
        """E|Y_k − Y_l| = E Y_k + E Y_l − 2 E min(Y_k, Y_l).

        The last has no closed form. Each case gets finer panels until the same rule gives every
        member's mean.
        """
        mean = self.moments()[0].T
        least = np.empty((len(mean), mean.shape[1], mean.shape[1]))
        todo, panels = np.arange(len(mean)), 1
        while len(todo) and panels <= _MOST_PANELS:
            error = np.empty(len(todo))
            for part in tiles(len(todo), 2**19 // (mean.shape[1] * _NODES * panels)):
                cases = todo[part]
                least[cases], found = self.take(cases)._mean_minimum(panels)
                error[part] = (np.abs(found - mean[cases]) - _TOLERANCE * mean[cases]).max(axis=1)
            todo, panels = todo[error > 0], 2 * panels
        return mean[:, :, None] + mean[:, None] - 2 * least

    def take(self, cases: Ints | slice) -> Self:
        return type(self)(*(values[:, cases] for values in self))

    def _rising(self, first: int) -> Floats:
        """E Z^(first + 3) / E Z^first, given rain."""
        shape, rate = self.shape + first, self.rate
        return (shape / rate) * ((shape + 1) / rate) * ((shape + 2) / rate)

    def _mean_minimum(self, panels: int) -> tuple[Floats, Floats]:
        """∫ S_k S_l dy and ∫ S_k dy, where S_k(y) = P(Y_k > y), by Gauss–Legendre in √z."""
        low = np.sqrt((_far_quantile(self.shape, -6) / self.rate).min(axis=0))[:, None]
        high = np.sqrt((_far_quantile(self.shape + 3, 5.5) / self.rate).max(axis=0))[:, None]
        nodes, widths = _rule(panels)
        root = low + (high - low) * nodes
        # Up to `low`, each S_k is its chance of rain: a node at 0 stands for that stretch.
        z = np.hstack([np.zeros_like(low), root**2])
        dy = np.hstack([low**6, 6 * root**5 * (high - low) * widths])
        shape, rate, wet = (values.T[:, :, None] for values in (self.shape, self.rate, self.wet))
        above = wet * gammaincc(shape, rate * z[:, None])
        weighted = above * dy[:, None]
        return weighted @ above.mT, weighted.sum(axis=2)


def gamma_log_density(z: Floats, shape: Floats, rate: Floats) -> Floats:
    scaled = rate * z
    return shape * np.log(scaled) - scaled - gammaln(shape) - np.log(z)


def _far_quantile(shape: Floats, sds: float) -> Floats:
    """Wilson and Hilferty's approximation to the gamma quantile that many sds from the centre."""
    return shape * np.maximum(1 - 1 / (9 * shape) + sds / (3 * np.sqrt(shape)), 0) ** 3


@cache
def _rule(panels: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    starts = np.arange(panels)[:, None]
    return ((starts + (nodes + 1) / 2) / panels).ravel(), np.tile(weights / (2 * panels), panels)
