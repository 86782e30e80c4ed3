"""The marginal density b(y) of y = θ − μ + noise under each slab, and its derivatives.

Derivatives are in t = log scale and in the mode μ. Every log density here leaves out −½ log 2π.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import erfcx

from mixshrink.numerics.arrays import Floats

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Terms(NamedTuple):
    """log b, the slab's posterior moments of θ − μ, and b's derivatives, each divided by b."""

    log: Floats
    mean: Floats
    variance: Any
    t: Floats
    tt: Floats
    mu: Any = None
    t_mu: Any = None
    mu_mu: Any = None


class Slab:
    """`s` is an array, or one number for all. `log_density` also takes a column of scales."""

    one_sided: ClassVar[bool] = False

    @property
    def scan_step(self) -> float:
        """A step in log scale that cannot pass over a peak of the likelihood."""
        return 0.45

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        raise NotImplementedError

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        raise NotImplementedError


class NormalSlab(Slab):
    """N(μ, a²)."""

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        total = s * s + scale * scale
        return -0.5 * (y * y / total + np.log(total))

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        noise = s * s
        precision = 1 / (noise + scale * scale)
        share, pull = scale * scale * precision, y * precision
        square = y * pull
        t = share * (square - 1)
        terms = Terms(
            0.5 * (np.log(precision) - square),
            share * y,
            share * noise,
            t,
            t * (t + (2 - 4 * share)) - 2 * share * share,
        )
        if not with_mode:
            return terms
        return terms._replace(mu=pull, t_mu=pull * (t - 2 * share), mu_mu=pull * pull - precision)


class ExponentialSlab(Slab):
    """μ plus an exponential of mean a. The posterior is N(y − s²/a, s²), cut off below 0."""

    one_sided = True

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        return _exponential(y, s, scale)[0]

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        log, u, hazard = _exponential(y, s, scale)
        mean, variance = cut_moments(u, hazard)
        mean, variance = s * mean, s * s * variance
        t = mean / scale - 1
        terms = Terms(log, mean, variance, t, t * (t - 1) + variance / scale**2 - 1)
        if not with_mode:
            return terms
        edge = hazard / s
        mu = 1 / scale - edge
        return terms._replace(mu=mu, t_mu=t / scale - mu, mu_mu=mu / scale - edge * y / (s * s))


class LaplaceSlab(Slab):
    """An exponential of mean a on each side of μ."""

    def log_density(self, y: Floats, s: Any, scale: Any) -> Floats:
        return _even_mixture(_exponential(y, s, scale)[0], _exponential(-y, s, scale)[0])[0]

    def terms(self, y: Floats, s: Any, scale: float, with_mode: bool) -> Terms:
        right, left = (ExponentialSlab().terms(side, s, scale, with_mode) for side in (y, -y))
        log, p, q = _even_mixture(right.log, left.log)
        terms = Terms(
            log,
            p * right.mean - q * left.mean,
            p * right.variance + q * left.variance + p * q * (right.mean + left.mean) ** 2,
            p * right.t + q * left.t,
            p * right.tt + q * left.tt,
        )
        if not with_mode:
            return terms
        return terms._replace(
            mu=p * right.mu - q * left.mu,
            t_mu=p * right.t_mu - q * left.t_mu,
            mu_mu=p * right.mu_mu + q * left.mu_mu,
        )


def _even_mixture(first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the mean of two densities, and the share of each."""
    top = np.maximum(first, second)
    p, q = np.exp(first - top), np.exp(second - top)
    total = p + q
    return top + np.log(0.5 * total), p / total, q / total


def _exponential(y: Floats, s: Any, scale: Any) -> tuple[Floats, Floats, Floats]:
    """log b, the standardised centre u of the posterior, and φ(u) / Φ(u)."""
    z, k = y / s, s / scale
    u = z - k
    log_share, hazard = cut_share(u)
    # The squares that would cancel on either side are taken out by hand.
    exponent = np.where(u > 0, k * (0.5 * k - z), -0.5 * z * z)
    return exponent + log_share + np.log(_ROOT_TWO_PI / scale), u, hazard


def cut_share(u: Floats) -> tuple[Floats, Floats]:
    """log Φ(u), plus u²/2 where u ≤ 0, and the hazard φ(u) / Φ(u)."""
    tail = 0.5 * erfcx(np.abs(u) * math.sqrt(0.5))
    inside = u > 0
    height = np.exp(-0.5 * np.clip(u, 0, 37) ** 2)
    share = np.where(inside, 1 - tail * height, tail)
    return np.log(share), height / (_ROOT_TWO_PI * share)


def cut_moments(u: Floats, hazard: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of N(u, 1) cut off below 0."""
    mean = u + hazard
    variance = 1 - hazard * mean
    if u.min() < -100:
        far = u < -100
        r = u[far] ** -2.0
        mean[far] = np.sqrt(r) * (1 - r * (2 - r * (10 - 74 * r)))
        variance[far] = r * (1 - r * (6 - r * (50 - 518 * r)))
    return mean, variance
