"""A forecast for each of some rows: a mixture, over atoms or members, of distributions."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.quantiles import CdfAndDensity, invert_cdf
from mixshrink.results.request import Request

_KNOTS = (1e-6, 1e-3, 0.05, 0.3, 0.7, 0.95, 1 - 1e-3, 1 - 1e-6)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


class Distribution:
    """A distribution for each row and component. Results broadcast to that shape. y is a column."""

    discrete: bool = False
    """Whether the outcomes are whole numbers."""

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        raise NotImplementedError

    def cdf(self, y: Floats) -> Floats:
        raise NotImplementedError

    def survival(self, y: Floats) -> Floats:
        """P(Y > y). A subclass can give it with more digits."""
        return 1 - self.cdf(y)

    def log_density(self, y: Floats) -> Floats:
        raise NotImplementedError

    def take(self, rows: Ints) -> "Distribution | None":
        """The distributions of some rows, if they are cheap to pick out."""
        return None

    def draw(self, rng: np.random.Generator) -> Floats:
        """One draw of the rows under each component."""
        raise NotImplementedError

    def around(self, q: float) -> tuple[Floats, Floats]:
        """A value at or below the quantile, and one at or above it: by Cantelli's inequality."""
        mean, variance = self.moments()
        sd = np.sqrt(variance)
        return mean - sd * np.sqrt(1 / q), mean + sd * np.sqrt(1 / (1 - q))


@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    mean: Floats
    sd: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.sd**2

    def cdf(self, y: Floats) -> Floats:
        return ndtr((y - self.mean) / self.sd)

    def survival(self, y: Floats) -> Floats:
        return ndtr((self.mean - y) / self.sd)

    def log_density(self, y: Floats) -> Floats:
        return -0.5 * ((y - self.mean) / self.sd) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.mean + self.sd * rng.standard_normal(self.mean.shape)

    def around(self, q: float) -> tuple[Floats, Floats]:
        return self.mean + self.sd * (ndtri(q) - 1e-6), self.mean + self.sd * (ndtri(q) + 1e-6)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Σ_j z_ij p_j(y) for each row i. `under(chosen)` gives some of the components p_j."""

    z: Floats
    under: Callable[[Bools], Distribution]

    def columns(self, request: Request) -> dict[Hashable, Floats]:
        mean, variance = self._moments
        found: dict[Hashable, Floats] = {"estimate": mean, "sd": np.sqrt(variance)}
        for name, q in request.probabilities.items():
            found[name] = self.quantile(q)
        for name, value in request.thresholds.items():
            found[name] = self.survival(np.full(len(mean), value))
        return found

    def scores(self, y: Floats) -> dict[Hashable, Floats]:
        """The forecasts beside what came. A whole-number outcome's `pit` is the mid-point."""
        z, parts = self._whole
        mean, pit = self._moments[0], self.cdf(y)
        with np.errstate(divide="ignore"):
            log_score = -logsumexp(np.log(z) + parts.log_density(y[:, None]), axis=1)
        return {
            "observed": y,
            "estimate": mean,
            "crps": self._crps(y),
            "log_score": log_score,
            "squared_error": (y - mean) ** 2,
            "pit": (pit + self.cdf(y - 1)) / 2 if parts.discrete else pit,
        }

    def cdf(self, y: Floats) -> Floats:
        z, parts = self._bulk
        return np.clip((z * parts.cdf(y[:, None])).sum(axis=1), 0, 1)

    def survival(self, y: Floats) -> Floats:
        z, parts = self._bulk
        return np.clip((z * parts.survival(y[:, None])).sum(axis=1), 0, 1)

    def quantile(self, q: float, tolerance: float = 1e-8) -> Floats:
        """It lies between the least and the greatest of the components' own quantiles."""
        z, parts = self._bulk
        lows, highs = (np.broadcast_to(end, z.shape) for end in parts.around(q))
        low, high = lows.min(axis=1), highs.max(axis=1)
        if parts.discrete:
            return self._bisect(q, np.floor(low) - 1, np.ceil(high))
        # A point mass at the lower end, such as no rain, may hold the quantile.
        high = np.where(self.cdf(low) >= q, low, high)
        start = np.vecdot(z, lows + highs) / (2 * z.sum(axis=1))
        if q <= 0.5:
            return invert_cdf(partial(self._tail, 1), q, start, low, high, tolerance)
        # The upper tail keeps its digits as the lower tail of −Y.
        return -invert_cdf(partial(self._tail, -1), 1 - q, -start, -high, -low, tolerance) + 0.0

    def _tail(self, sign: int, rows: Ints) -> CdfAndDensity:
        """The cdf and density of `sign` · Y, for some rows."""
        (z, parts), y = self._bulk, np.zeros(len(self.z))
        if len(rows) < len(y) and (some := parts.take(rows)):
            z, parts, y, rows = z[rows], some, y[rows], np.arange(len(rows))

        def evaluate(value: Floats) -> tuple[Floats, Floats]:
            y[rows] = sign * value
            tail = parts.cdf(y[:, None]) if sign > 0 else parts.survival(y[:, None])
            density = np.exp(parts.log_density(y[:, None]))
            return (z * tail).sum(axis=1)[rows], (z * density).sum(axis=1)[rows]

        return evaluate

    def _bisect(self, q: float, low: Floats, high: Floats) -> Floats:
        for _ in range(int(np.log2((high - low).max())) + 1):
            middle = np.ceil((low + high) / 2)
            reached = self.cdf(middle) >= q * (1 - 1e-12)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high + 0.0  # Not −0.

    def _crps(self, y: Floats) -> Floats:
        """∫ (F(t) − [t ≥ y])² dt, by Gauss–Legendre between quantiles, or as a sum."""
        knots = np.sort([y, *(self.quantile(q, 0.05) for q in _KNOTS)], axis=0)
        if self._bulk[1].discrete and (span := (knots[-1] - knots[0]).max()) < 2000:
            grid = np.floor(knots[0]) + np.arange(span + 2)[:, None]
            return sum(((self.cdf(t) - (t >= y)) ** 2 for t in grid), np.zeros(len(y)))
        total = np.zeros(len(y))
        for left, half in zip(knots, np.diff(knots, axis=0) / 2, strict=False):
            for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
                total += weight * half * (self.cdf(left + half * (1 + node)) - (left >= y)) ** 2
        return total

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        z, parts = self._whole
        means, variances = parts.moments()
        mean = (z * means).sum(axis=1)
        with np.errstate(invalid="ignore"):
            return mean, (z * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)

    @cached_property
    def _whole(self) -> tuple[Floats, Distribution]:
        return self._heavier_than(0)

    @cached_property
    def _bulk(self) -> tuple[Floats, Distribution]:
        """Enough for probabilities. A variance or a log score can hang on a far lighter one."""
        return self._heavier_than(1e-14 / self.z.shape[1])

    def _heavier_than(self, least: float) -> tuple[Floats, Distribution]:
        chosen = self.z.max(axis=0) > least
        return self.z.compress(chosen, axis=1), self.under(chosen)
