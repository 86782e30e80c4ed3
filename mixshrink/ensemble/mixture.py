"""The members' distributions as the components of a predictive mixture."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixshrink.ensemble.model import Components
from mixshrink.forecasting.predictive import Distribution, Mixture
from mixshrink.numerics.arrays import Bools, Floats, Ints


def mixture_of(components: Components, weights: Floats) -> Mixture:
    """`weights` has a row for each member, as the components have."""
    return Mixture(weights.T, lambda chosen: _Members(components, chosen))


@dataclass(frozen=True, eq=False)
class _Members(Distribution):
    """The `chosen` members, turned to have a row for each case, and on the observations' scale."""

    components: Components
    chosen: Bools

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = self.components.moments()
        return self._turned(mean), self._turned(variance)

    def cdf(self, y: Floats) -> Floats:
        return self._turned(self.components.below(self.components.to_z(y[:, 0])))

    def survival(self, y: Floats) -> Floats:
        return self._turned(self.components.above(self.components.to_z(y[:, 0])))

    def log_density(self, y: Floats) -> Floats:
        z = self.components.to_z(y[:, 0])
        return self._turned(self.components.log_density(z) - self.components.log_stretch(z))

    def around(self, q: float) -> tuple[Floats, Floats]:
        own = self._turned(self.components.to_y(self.components.quantile(q)))
        return own, own

    def take(self, rows: Ints) -> Self:
        return replace(self, components=self.components.take(rows))

    def _turned(self, values: Floats) -> Floats:
        return values[self.chosen].T


def draw(components: Components, weights: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """A row for each draw: choose a member for each case, and then draw from its distribution."""
    cases, running = np.arange(weights.shape[1]), np.cumsum(weights, axis=0)
    out = np.empty((draws, len(cases)))
    for row in out:
        member = (running < (1 - rng.random(len(cases))) * running[-1]).sum(axis=0)
        row[:] = components.quantile(np.maximum(rng.random(len(cases)), 1e-300))[member, cases]
    return components.to_y(out)


def log_mixed(log_density: Floats, weights: Floats) -> Floats:
    """log Σ_k w_k exp(log_density_k)."""
    counted = np.where(weights > 0, log_density, -np.inf)
    top = counted.max(axis=0)
    return top + np.log((weights * np.exp(counted - top)).sum(axis=0))
