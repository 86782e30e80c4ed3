"""The forecast for each case: a weighted sum of the members' distributions."""

from typing import NamedTuple

import numpy as np

from mixshrink.ensemble.model import Components
from mixshrink.numerics.arrays import Floats, Ints


class Mixture(NamedTuple):
    components: Components
    weights: Floats

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        means, variances = self.components.moments()
        mean = self.average(means)
        return mean, np.sqrt(self.average(variances + (means - mean) ** 2))

    def cdf(self, y: Floats) -> Floats:
        return np.minimum(self.average(self.components.below(self.components.to_z(y))), 1)

    def chance_above(self, y: Floats) -> Floats:
        return np.minimum(self.average(self.components.above(self.components.to_z(y))), 1)

    def quantile(self, q: float) -> Floats:
        """The least y with F(y) ≥ q: Newton's method, kept between the members' own quantiles."""
        ends, counts = self.components.quantile(q), self.weights > 0
        low = np.where(counts, ends, np.inf).min(axis=0)
        high = np.where(counts, ends, -np.inf).max(axis=0)
        # A point mass at the lower end may hold the quantile.
        settled = (self.average(self.components.below(low)) >= q) | (low == high)
        z = np.where(settled, low, np.clip(self.average(ends), low, high))
        todo = np.flatnonzero(~settled)
        for attempt in range(200):
            if not len(todo):
                break
            at = z[todo]
            miss, density = self._take(todo)._miss(at, q)
            low[todo[miss < 0]], high[todo[miss >= 0]] = at[miss < 0], at[miss >= 0]
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                guess = at - miss / density
            trusted = (guess > low[todo]) & (guess < high[todo]) & (attempt < 20)
            guess = np.where(trusted, guess, (low[todo] + high[todo]) / 2)
            moving = (np.abs(miss) > 1e-12 * min(q, 1 - q)) & (guess != at)
            z[todo[moving]], todo = guess[moving], todo[moving]
        return self.components.to_y(z)

    def average(self, values: Floats) -> Floats:
        return (self.weights * values).sum(axis=0)

    def _miss(self, z: Floats, q: float) -> tuple[Floats, Floats]:
        """F(z) − q, from the tail that keeps its digits, and the density."""
        density = self.average(np.exp(self.components.log_density(z)))
        if q < 0.5:
            return self.average(self.components.below(z)) - q, density
        return (1 - q) - self.average(self.components.above(z)), density

    def _take(self, cases: Ints) -> "Mixture":
        return Mixture(self.components.take(cases), self.weights[:, cases])


def log_mixed(log_density: Floats, weights: Floats) -> Floats:
    """log Σ_k w_k exp(log_density_k)."""
    counted = np.where(weights > 0, log_density, -np.inf)
    top = counted.max(axis=0)
    return top + np.log((weights * np.exp(counted - top)).sum(axis=0))
