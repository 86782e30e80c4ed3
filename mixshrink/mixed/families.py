"""Binomial and Poisson responses with their canonical links, as functions of the predictor η."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln

from mixshrink.numerics.arrays import Floats

# exp of this is far past any count, and can still be squared.
_HIGHEST = 300.0


class Moments(NamedTuple):
    """The first derivative of each row's log-likelihood, and minus the second and third."""

    score: Floats
    weight: Floats
    skew: Floats


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts `y` out of `size`, where `weights` multiply each row's log-likelihood."""

    y: Floats
    size: Floats
    weights: Floats | float = 1.0

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """The inverse link."""
        raise NotImplementedError

    def kernel(self, eta: Floats) -> Floats:
        """Each row's log-likelihood, but for `constant`."""
        raise NotImplementedError

    def moments(self, eta: Floats) -> Moments:
        raise NotImplementedError

    def empirical_link(self) -> Floats:
        raise NotImplementedError

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _normalisers(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def constant(self) -> float:
        return float(np.sum(self.weights * self._normalisers()))

    @cached_property
    def magnitude(self) -> float:
        """The size of the sums in the log-likelihood, which sets their rounding error."""
        return abs(self.constant) + float(np.abs(self.kernel(self.empirical_link())).sum())

    def deviance(self, eta: Floats) -> float:
        """−2 log-likelihood, with all constants."""
        return -2 * (float(self.kernel(eta).sum()) + self.constant)

    def with_counts(self, y: Floats) -> Self:
        return replace(self, y=y)


class Binomial(Counts):
    @staticmethod
    def mean(eta: Floats) -> Floats:
        return expit(eta)

    def kernel(self, eta: Floats) -> Floats:
        surprise = np.where(eta > 0, self.y - self.size, self.y) * eta
        return self.weights * (surprise - self.size * np.log1p(np.exp(-np.abs(eta))))

    def moments(self, eta: Floats) -> Moments:
        p, q = expit(eta), expit(-eta)
        weight = self.weights * self.size * p * q
        score = self.weights * (self.y * q - (self.size - self.y) * p)
        return Moments(score, weight, weight * (q - p))

    def empirical_link(self) -> Floats:
        return np.log((self.y + 0.5) / (self.size - self.y + 0.5))

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return rng.binomial(np.rint(self.size).astype(np.int64), expit(eta)).astype(float)

    def _normalisers(self) -> Floats:
        return gammaln(self.size + 1) - gammaln(self.y + 1) - gammaln(self.size - self.y + 1)


class Poisson(Counts):
    """`size` is 1: an exposure enters as an offset."""

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _HIGHEST))

    def kernel(self, eta: Floats) -> Floats:
        return self.weights * (self.y * np.minimum(eta, _HIGHEST) - self.mean(eta))

    def moments(self, eta: Floats) -> Moments:
        expected = self.weights * self.mean(eta)
        return Moments(self.weights * self.y - expected, expected, expected)

    def empirical_link(self) -> Floats:
        return np.log(self.y + 0.5)

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        # NumPy cannot draw from a larger mean.
        return rng.poisson(np.minimum(self.mean(eta), 1e18)).astype(float)

    def _normalisers(self) -> Floats:
        return -gammaln(self.y + 1)


FAMILIES: dict[str, type[Counts]] = {"binomial": Binomial, "poisson": Poisson}
LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}
