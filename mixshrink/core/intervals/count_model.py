"""The error of any estimate of a proportion or rate, in the full Bayes conjugate model.

True levels are beta or gamma about a regression on the logit or log scale, with a variance of
μ (1 − μ) / (1 + m) or μ² / m. The spread s = 1 / √m is integrated out by quadrature and the
coefficients by a normal approximation at each s. The prior of s has a Cauchy tail, and is flat in
s² near 0, which keeps coverage up where the spread is only just too small to see.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import expit, logit, xlog1py, xlogy

from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.noise.variances import t_inflation
from mixshrink.core.units import Counts, Proportions
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.rising import log_rising_excess

LogLikelihood: TypeAlias = Callable[[Counts, Floats, float], float]

_NODES = 16
# Values of s whose log posterior is this far below the peak are left out.
_NEGLIGIBLE = 9.0


class Node(NamedTuple):
    """One value of m, the regression fitted there, and its log posterior."""

    strength: float
    coefficients: Floats
    covariance: Floats
    height: float


@dataclass(frozen=True, eq=False)
class CountModel:
    """`basis` makes the covariates orthonormal on the fitted units."""

    basis: Floats
    nodes: tuple[Node, ...]
    mass: Floats

    @classmethod
    def fit(cls, units: Counts, loglik: LogLikelihood | None = None) -> Self:
        units = units.take(units.informative)
        _, size, directions = np.linalg.svd(units.design, full_matrices=False)
        kept = size > 1e-10 * size[0]
        basis = directions[kept].T / size[kept]
        nodes = _quadrature(units, units.design @ basis, loglik or _loglik)
        mass = np.exp([node.height - max(n.height for n in nodes) for node in nodes])
        return cls(basis, nodes, mass / mass.sum())

    def moments(self, units: Counts) -> tuple[Floats, Floats]:
        """Each unit's posterior mean and variance."""
        x, means, variance = units.design @ self.basis, [], np.zeros(len(units))
        for mass, node in zip(self.mass, self.nodes, strict=True):
            centre = _inverse_link(units, x @ node.coefficients)
            prior_n = _prior_size(units, centre, node.strength)
            factor = prior_n / (prior_n + units.n)
            means.append((prior_n * centre + units.events) / (prior_n + units.n))
            own = units.variance_at(means[-1]) / (
                prior_n + units.n + isinstance(units, Proportions)
            )
            of_centre = np.sum(x @ node.covariance * x, axis=1) * units.variance_at(centre) ** 2
            variance += mass * (own + factor**2 * of_centre)
        mean = self.mass @ means
        return mean, variance + self.mass @ (means - mean) ** 2

    def error(self, units: Counts, estimate: Floats) -> Floats:
        """The root of the posterior mean of (θ − estimate)²."""
        mean, variance = self.moments(units)
        return np.sqrt(variance + (mean - estimate) ** 2)


@dataclass(frozen=True, eq=False)
class OverdispersedModel:
    """The prior comes from counts discounted by the pooled φ, which keeps it unbiased.

    Each unit then gets two errors, of which the larger is taken: that of the best linear rule at
    the unit's level, and that with its counts discounted by φ at that level.
    """

    dispersion: Dispersion
    model: CountModel

    @classmethod
    def fit(cls, units: Counts, dispersion: Dispersion) -> Self:
        discounted = units.scaled(1 / dispersion.pooled(units))
        return cls(dispersion, CountModel.fit(discounted, _pseudo_loglik))

    def error(self, units: Counts, estimate: Floats) -> Floats:
        dispersion, size = self.dispersion, units.row_size
        inflation = t_inflation(dispersion.df / 2)
        level, variance = self.model.moments(dispersion.effective(units))
        variance *= dispersion.at(units, level, size) / dispersion.expected(units)
        squared = inflation * variance + (level - estimate) ** 2
        for _ in range(3):
            discounted = units.scaled(1 / dispersion.at(units, level, size))
            level, variance = self.model.moments(discounted)
        return np.sqrt(np.maximum(squared, inflation * variance + (level - estimate) ** 2))


def _inverse_link(units: Counts, eta: Floats) -> Floats:
    if isinstance(units, Proportions):
        return expit(np.clip(eta, -100, 33))
    return np.exp(np.clip(eta, -200, 200))


def _prior_size(units: Counts, centre: Floats, strength: float) -> Floats:
    """The trials or exposure that the prior is worth."""
    return np.full(len(centre), strength) if isinstance(units, Proportions) else strength / centre


def _quadrature(units: Counts, x: Floats, loglik: LogLikelihood) -> tuple[Node, ...]:
    """The midpoint rule in u, where s = c sinh u, on a range that closes in on the posterior."""
    binomial = isinstance(units, Proportions)
    overall = (units.events.sum() + 0.5) / (units.n.sum() + binomial)
    start = x.sum(axis=0) * (logit(overall) if binomial else np.log(overall))
    # At this spread the levels' sd is about their mean, or its distance from 1 if that is less.
    typical = np.sqrt(min(overall, 1 - overall) / max(overall, 1 - overall)) if binomial else 1.0
    finest = min(1 / np.sqrt(units.n.max() if binomial else units.n.max() * overall), typical)

    def node(u: float, start: Floats) -> Node:
        spread = finest * np.sinh(u)
        beta, covariance = _regress(units, x, spread**-2, start)
        height = loglik(units, _inverse_link(units, x @ beta), spread**-2)
        height += np.linalg.slogdet(covariance)[1] / 2
        log_prior = np.log(np.cosh(u) * spread) - 1.5 * np.log1p((spread / typical) ** 2)
        return Node(spread**-2, beta, covariance, height + log_prior)

    low, high = 0.0, float(np.arcsinh(min(30 * typical, 30) / finest))
    for _ in range(6):
        step, nodes = (high - low) / _NODES, []
        for u in low + step * (np.arange(_NODES) + 0.5):
            nodes.append(node(u, start))
            start = nodes[-1].coefficients
        heights = np.array([n.height for n in nodes])
        kept = np.flatnonzero(heights > heights.max() - _NEGLIGIBLE)
        if len(kept) >= _NODES // 3:
            break
        low, high = max(low + step * (kept[0] - 0.5), 0), low + step * (kept[-1] + 1.5)
        start = nodes[kept[0]].coefficients
    return tuple(nodes[i] for i in kept)


def _regress(units: Counts, x: Floats, strength: float, beta: Floats) -> tuple[Floats, Floats]:
    """Quasi-likelihood by Fisher scoring. Firth's half event keeps it finite with no events."""
    binomial = isinstance(units, Proportions)
    for _ in range(50):
        centre = _inverse_link(units, x @ beta)
        worth = _worth(units, centre, strength)
        weight = worth * units.variance_at(centre)
        covariance = np.linalg.inv((x.T * weight) @ x + 1e-10 * weight.mean() * np.eye(len(beta)))
        leverage = weight * np.sum(x @ covariance * x, axis=1)
        score = x.T @ (worth * (units.raw - centre) + leverage * (0.5 - binomial * centre))
        step = covariance @ score
        beta = beta + step / max(np.abs(x @ step).max(), 1)
        if step @ score < 1e-5:
            break
    return beta, covariance


def _worth(units: Counts, centre: Floats, strength: float) -> Floats:
    """What a unit's data is worth for the centre, given that its own level is unknown."""
    prior_n = _prior_size(units, centre, strength)
    return units.n * (prior_n + isinstance(units, Proportions)) / (prior_n + units.n)


def _pseudo_loglik(units: Counts, centre: Floats, strength: float) -> float:
    """Normal, with the model's two moments. Discounted counts have no more of it than those."""
    variance = units.variance_at(centre) / _worth(units, centre, strength)
    return float(-np.sum(np.log(variance) + (units.raw - centre) ** 2 / variance) / 2)


def _loglik(units: Counts, centre: Floats, strength: float) -> float:
    """Beta-binomial or negative binomial, but for a constant."""
    events, n = units.events, units.n
    if not isinstance(units, Proportions):
        kernel = xlogy(events, centre) - (events + strength) * np.log1p(n * centre / strength)
        return float(np.sum(kernel + log_rising_excess(strength, events)))
    if not np.ptp(centre):
        centre = centre[0]
    spread = log_rising_excess(strength * centre, events) - log_rising_excess(strength, n)
    spread += log_rising_excess(strength * (1 - centre), n - events)
    return float(np.sum(spread + xlogy(events, centre) + xlog1py(n - events, -centre)))
