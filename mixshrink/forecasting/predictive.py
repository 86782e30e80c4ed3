"""A forecast for each of some rows: a mixture, over atoms, of the model's own distributions."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from mixshrink.forecasting.request import Request
from mixshrink.numerics.arrays import Bools, Floats

_KNOTS = (1e-6, 1e-3, 0.05, 0.3, 0.7, 0.95, 1 - 1e-3, 1 - 1e-6)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


class Distribution:
    """One distribution for each row and atom. Results broadcast to rows × atoms. y is a column."""

    discrete: bool = False
    """Whether the outcomes are whole numbers."""

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        raise NotImplementedError

    def cdf(self, y: Floats) -> Floats:
        raise NotImplementedError

    def log_density(self, y: Floats) -> Floats:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator) -> Floats:
        """One draw of one unit's rows for each atom."""
        raise NotImplementedError

    def around(self, q: float) -> tuple[Floats, Floats]:
        """A value below the quantile, and one at or above it: here by Cantelli's inequality."""
        mean, variance = self.moments()
        sd = np.sqrt(variance)
        return mean - sd * np.sqrt(1 / q), mean + sd * np.sqrt(1 / (1 - q))


@dataclass(frozen=True, eq=False)
class Bell(Distribution):
    mean: Floats
    sd: Floats

    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.sd**2

    def cdf(self, y: Floats) -> Floats:
        return ndtr((y - self.mean) / self.sd)

    def log_density(self, y: Floats) -> Floats:
        return -0.5 * ((y - self.mean) / self.sd) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.mean + self.sd * rng.standard_normal(self.mean.shape)

    def around(self, q: float) -> tuple[Floats, Floats]:
        return self.mean + self.sd * (ndtri(q) - 1e-6), self.mean + self.sd * (ndtri(q) + 1e-6)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Σ_j z_ij p(y | atom j). `under(chosen)` gives the distributions under some of the atoms."""

    z: Floats
    under: Callable[[Bools], Distribution]

    def columns(self, request: Request) -> dict[Hashable, Floats]:
        mean, variance = self._moments
        found: dict[Hashable, Floats] = {"estimate": mean, "sd": np.sqrt(variance)}
        for name, q in request.probabilities.items():
            found[name] = self.quantile(q)
        for name, value in request.thresholds.items():
            found[name] = 1 - self.cdf(np.full(len(mean), value))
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

    def quantile(self, q: float, tolerance: float = 1e-10) -> Floats:
        """It lies between the least and the greatest of the atoms' own quantiles."""
        z, parts = self._bulk
        low, high = (np.broadcast_to(end, z.shape) for end in parts.around(q))
        if parts.discrete:
            return self._bisect(q, np.floor(low.min(axis=1)) - 1, np.ceil(high.max(axis=1)))
        start = np.vecdot(z, low + high) / (2 * z.sum(axis=1))
        return self._newton(q, start, low.min(axis=1), high.max(axis=1), tolerance * min(q, 1 - q))

    def _bisect(self, q: float, low: Floats, high: Floats) -> Floats:
        for _ in range(int(np.log2((high - low).max())) + 1):
            middle = np.ceil((low + high) / 2)
            reached = self.cdf(middle) >= q * (1 - 1e-12)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high + 0.0  # Not −0.

    def _newton(self, q: float, y: Floats, low: Floats, high: Floats, tolerance: float) -> Floats:
        """Newton's steps, with a halving whenever one would leave the bracket or is too slow."""
        (z, parts), last = self._bulk, high - low
        for _ in range(200):
            excess = self.cdf(y) - q
            low, high = np.where(excess < 0, y, low), np.where(excess < 0, high, y)
            density = (z * np.exp(parts.log_density(y[:, None]))).sum(axis=1)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                step = excess / density
            settled = (np.abs(excess) <= max(tolerance, 1e-13 * q)) | (y - step == y)
            if (settled := settled | (high - low <= 2 * np.spacing(np.abs(y)))).all():
                break
            trusted = (low < y - step) & (y - step < high) & (np.abs(step) < 0.9 * last)
            onward = np.where(settled, y, np.where(trusted, y - step, (low + high) / 2))
            last, y = np.abs(onward - y), onward
        return y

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
        """Enough for probabilities. A variance or a log score can hang on a far lighter atom."""
        return self._heavier_than(1e-14 / self.z.shape[1])

    def _heavier_than(self, least: float) -> tuple[Floats, Distribution]:
        chosen = self.z.max(axis=0) > least
        return self.z.compress(chosen, axis=1), self.under(chosen)
