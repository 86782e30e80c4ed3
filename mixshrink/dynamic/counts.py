"""Counts whose log rate or log odds is normal: binomial, Poisson or negative binomial.

The filter takes each count as a normal stand-in: a value with a known variance, chosen so that the
posterior of that row has the right mean and variance. This is expectation propagation. Unlike a
square root or an empirical logit, it holds for counts of 0 and for single trials.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import (
    betainc,
    digamma,
    expit,
    gammaincc,
    gammaincinv,
    gammaln,
    logsumexp,
    ndtr,
    ndtri,
    polygamma,
)

from mixshrink.dynamic.panel import Panel
from mixshrink.forecasting.predictive import Distribution
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map, tiles

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Tilted(NamedTuple):
    """A normal prior times one count's likelihood."""

    mean: Floats
    variance: Floats
    log_mass: Floats


@dataclass(frozen=True)
class Link:
    """The logit of a proportion if `binomial`, and otherwise the logarithm of a rate.

    With a `shape`, a rate's counts are negative binomial, with variance μ + μ² / shape.
    """

    binomial: bool
    shape: float | None = None

    @property
    def name(self) -> str:
        if self.binomial:
            return "log odds (binomial)"
        return f"log rate ({'negative binomial' if self.shape else 'Poisson'})"

    def sampling_variance(self, size: Floats, rate: Floats, square: Floats) -> Floats:
        """Of a count about its rate, from the means of the rate and of its square."""
        if self.binomial:
            return size * (rate - square)
        return size * rate + (size**2 * square / self.shape if self.shape else 0)

    def inverse(self, eta: Floats) -> Floats:
        return expit(eta) if self.binomial else np.exp(np.minimum(eta, 150))

    def empirical(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        """A rough value on the link's scale, and its variance."""
        if self.binomial:
            return np.log((y + 0.5) / (size - y + 0.5)), 1 / (y + 0.5) + 1 / (size - y + 0.5)
        return np.log((y + 0.5) / size), 1 / (y + 0.5) + 1 / (self.shape or np.inf)

    def stand_ins(
        self, y: Floats, size: Floats, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The normal values and variances that would move these priors as the counts do."""
        tilted = self.tilt(y, size, mean, variance)
        precision = np.maximum(1 / tilted.variance - 1 / variance, 1e-4)
        return tilted.mean + (tilted.mean - mean) / (variance * precision), 1 / precision

    def tilt(self, y: Floats, size: Floats, mean: Floats, variance: Floats) -> Tilted:
        """By Gauss–Hermite quadrature about the mode."""
        rough, noise = self.empirical(y, size)
        mode = mean + (rough - mean) * variance / (variance + noise)
        for _ in range(50):
            trials, logit = self._as_binomial(y, size, mode)
            if trials is None:
                expected = information = size * self.inverse(mode)
            else:
                expected = trials * expit(logit)
                information = expected * expit(-logit)
            curvature = information + 1 / variance
            step = (y - expected - (mode - mean) / variance) / curvature
            mode = mode + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-8:
                break
        sd, nodes = curvature**-0.5, _NODES.reshape(-1, *[1] * mode.ndim)
        eta = mode + sd * nodes
        logs = self._log_kernel(y, size, eta) - (eta - mean) ** 2 / (2 * variance) + nodes**2 / 2
        logs += np.log(_WEIGHTS).reshape(nodes.shape)
        total = logsumexp(logs, axis=0)
        weights = np.exp(logs - total)
        centre = (weights * nodes).sum(axis=0)
        spread = (weights * (nodes - centre) ** 2).sum(axis=0)
        return Tilted(mode + sd * centre, sd**2 * spread, total + np.log(sd**2 / variance) / 2)

    def rate_moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the rate or proportion itself."""
        if not self.binomial:
            rate = self.inverse(mean + variance / 2)
            return rate, rate**2 * np.expm1(np.minimum(variance, 150))
        nodes, weights = np.polynomial.hermite_e.hermegauss(41)
        centre, sd, shift, square = expit(mean), np.sqrt(variance), 0 * mean, 0 * mean
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            change = expit(mean + sd * node) - centre
            shift, square = shift + weight * change, square + weight * change**2
        return centre + shift, np.maximum(square - shift**2, 0)

    def draw(self, eta: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        if self.binomial:
            return rng.binomial(size.astype(np.int64), expit(eta))
        mixing = rng.gamma(self.shape, 1 / self.shape, eta.shape) if self.shape else 1
        return rng.poisson(np.minimum(size * self.inverse(eta) * mixing, 1e18))

    def log_probability(self, y: Floats, size: Floats, mean: Floats, variance: Floats) -> Floats:
        """Of the counts, where the link of their rates is normal."""
        if self.binomial:
            ways = gammaln(size + 1) - gammaln(size - y + 1)
        else:
            ways = gammaln(y + self.shape) - gammaln(self.shape) if self.shape else y * np.log(size)
        return self.tilt(y, size, mean, variance).log_mass + ways - gammaln(y + 1)

    def _as_binomial(self, y: Floats, size: Floats, eta: Floats) -> tuple[Floats | None, Floats]:
        """The trials and log odds with the same likelihood. A Poisson has none."""
        if self.shape:
            return y + self.shape, eta + np.log(size / self.shape)
        return size if self.binomial else None, eta

    def _log_kernel(self, y: Floats, size: Floats, eta: Floats) -> Floats:
        trials, eta = self._as_binomial(y, size, eta)
        return y * eta - (
            size * self.inverse(eta) if trials is None else trials * np.logaddexp(0, eta)
        )


@dataclass(frozen=True, eq=False)
class Counts(Distribution):
    """A count out of `size`, where the link of its rate is normal."""

    link: Link
    size: Floats
    mean: Floats
    variance: Floats
    discrete = True

    def moments(self) -> tuple[Floats, Floats]:
        rate, spread = self.link.rate_moments(self.mean, self.variance)
        sampling = self.link.sampling_variance(self.size, rate, rate**2 + spread)
        return self.size * rate, sampling + self.size**2 * spread

    def cdf(self, y: Floats) -> Floats:
        """P(Y ≤ k) is the chance that the rate lies below a gamma or beta variable.

        Where that variable is much the narrower of the two, quadrature over the rate would be
        ragged, but the variable's link is then near enough to normal.
        """
        y, size, mean, variance = np.broadcast_arrays(y, self.size, self.mean, self.variance)
        a, binomial, shape = np.maximum(np.floor(y), 0) + 1, self.link.binomial, self.link.shape
        b = np.maximum(size - a + 1, 1) if binomial else np.full(a.shape, shape or 1.0)
        offset = 0 if binomial else np.log(size / b)
        is_beta = binomial or shape is not None
        centre = digamma(a) - is_beta * digamma(b) - offset
        spread = polygamma(1, a) + is_beta * polygamma(1, b)
        found = ndtr((centre - mean) / np.sqrt(variance + spread))
        wide = variance < 3 * spread
        eta = np.minimum((mean + offset)[wide] + np.sqrt(variance[wide]) * _NODES[:, None], 150)
        if is_beta:
            found[wide] = _WEIGHTS @ betainc(b[wide], a[wide], expit(-eta))
        else:
            found[wide] = _WEIGHTS @ gammaincc(a[wide], np.exp(eta))
        return np.where(y < 0, 0, np.where(binomial & (y >= size), 1, found))

    def log_density(self, y: Floats) -> Floats:
        return self.link.log_probability(y, self.size, self.mean, self.variance)

    def around(self, q: float) -> tuple[Floats, Floats]:
        """Each source of variation gets a third of the tail. The count's bound is Bernstein's."""
        ends, shape = [], self.link.shape
        for sign, tail in ((-1, q / 3), (1, (1 - q) / 3)):
            eta = self.mean - sign * ndtri(tail) * np.sqrt(self.variance)
            count, logs = self.size * self.link.inverse(eta), -np.log(tail)
            if shape:
                count = count * gammaincinv(shape, tail if sign < 0 else 1 - tail) / shape
            ends.append(count + sign * (np.sqrt(2 * count * logs) + logs))
        most = self.size if self.link.binomial else 1e15
        return np.clip(ends[0], 0, most), np.minimum(ends[1], most)


def with_best_shape(panel: Panel, mean: Floats, variance: Floats) -> Link:
    """The link under which the counts are likeliest, given what the other rows say of each."""
    y, size = panel.y, panel.size
    assert size is not None

    def loss(log_shape: float) -> float:
        return -Link(False, np.exp(log_shape)).log_probability(y, size, mean, variance).sum()

    best = minimize_scalar(loss, bounds=(-5, 6), method="bounded", options={"xatol": 0.1})
    return Link(False, float(np.exp(best.x)))


def first_link(link: Link, panel: Panel) -> Link:
    """Lumpy counts get a shape: that much normal noise in the log rate would inflate the mean."""
    if link.binomial or not 0.05 < (panel.y == 0).mean() < 1:
        return link
    assert panel.size is not None
    expected = (panel.means(panel.y) / panel.means(panel.size))[panel.unit] * panel.size
    beyond_poisson = np.sum(((panel.y - expected) ** 2 - expected) / (expected + 1) ** 2)
    excess = float(beyond_poisson / np.sum((expected / (expected + 1)) ** 2))
    return Link(False, 1 / excess) if excess > 0.5 else link


def stand_ins(link: Link, panel: Panel, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each row's stand-in and its variance, given what the other rows say of it."""
    y, size = panel.y, panel.size
    assert size is not None
    parts = thread_map(
        lambda i: link.stand_ins(y[i], size[i], mean[i], variance[i]), tiles(len(y), 8192)
    )
    values, noise = np.concatenate(parts, axis=1)
    return values, noise


def first_stand_ins(link: Link, panel: Panel) -> tuple[Floats, Floats]:
    """About each unit's overall rate, drawn in a little."""
    y, size = np.bincount(panel.unit, panel.y), np.bincount(panel.unit, panel.size)
    (own, noise), overall = link.empirical(y, size), link.empirical(y.sum(), size.sum())[0]
    mean = overall + (own - overall) / (1 + noise)
    return stand_ins(link, panel, mean[panel.unit], np.ones(len(panel.y)))
