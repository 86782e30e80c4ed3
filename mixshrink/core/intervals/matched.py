"""A posterior known by its mean and sd: normal, gamma or beta, whichever stays within bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mixshrink.core.extent import Bounds
from mixshrink.core.posterior import Posterior, normal_cdf
from mixshrink.numerics.arrays import Bools, Floats

# A gamma with a smaller shape than this has nearly all its mass on the bound.
_LEAST_SHAPE = 0.05
# Beyond this many sds from a bound, the skew that it would cause does not show.
_FAR = 1e4


def matching(mean: Floats, sd: Floats, bounds: Bounds) -> Any:
    """The SciPy distribution with these moments. Every sd is positive and finite.

    A mean on or next to a bound is moved in by a fifth of its sd, so that there is such a one.
    """
    from scipy import stats

    low, high = bounds.low, bounds.high
    least_room = np.sqrt(_LEAST_SHAPE) * sd
    if np.isfinite(low) and np.isfinite(high):
        width = high - low
        margin = np.minimum(least_room / width, 0.5)
        share = np.clip((mean - low) / width, margin, 1 - margin)
        strength = np.maximum(share * (1 - share) * (width / sd) ** 2 - 1, 0.01)
        return stats.beta(share * strength, (1 - share) * strength, low, width)
    if np.isinf(low) and np.isinf(high):
        return stats.norm(mean, sd)
    side, end = (1, low) if np.isfinite(low) else (-1, high)
    room = np.maximum(side * (mean - end), least_room)
    if side == 1:
        return stats.gamma((room / sd) ** 2, low, sd**2 / room)
    return stats.pearson3(-2 * sd / room, high - room, sd)


@dataclass(frozen=True, eq=False)
class Matched(Posterior):
    """For counts under a conjugate prior this is the exact posterior."""

    mean: Floats
    sd: Floats
    bounds: Bounds

    @cached_property
    def _skewed(self) -> Bools:
        """The units that feel a bound. The others are normal."""
        low, high, _ = self.bounds
        near = np.minimum(self.mean - low, high - self.mean) < _FAR * self.sd
        resolved = self.sd > (1e-9 * (high - low) if np.isfinite(high - low) else 0)
        return near & resolved & np.isfinite(self.sd)

    @cached_property
    def _distribution(self) -> Any:
        return matching(self.mean[self._skewed], self.sd[self._skewed], self.bounds)

    def quantile(self, q: float | Floats) -> Floats:
        out = super().quantile(q)
        out[self._skewed] = self._distribution.ppf(np.broadcast_to(q, len(out))[self._skewed])
        return self.bounds.clip(out)

    def cdf(self, value: ArrayLike) -> Floats:
        out = normal_cdf(self.mean, self.sd, value)
        out[self._skewed] = self._distribution.cdf(np.broadcast_to(value, len(out))[self._skewed])
        return out

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        out, skewed = np.empty((draws, len(self.mean))), self._skewed
        noise = rng.standard_normal((draws, int(np.sum(~skewed))))
        out[:, ~skewed] = self.mean[~skewed] + self.sd[~skewed] * noise
        out[:, skewed] = self._distribution.rvs((draws, int(skewed.sum())), rng)
        return self.bounds.clip(out)


@dataclass(frozen=True, eq=False)
class Clipped(Posterior):
    """A posterior that seldom reaches its bounds, held within them."""

    inner: Posterior
    bounds: Bounds

    @cached_property
    def mean(self) -> Floats:
        return self.bounds.clip(self.inner.mean)

    @cached_property
    def sd(self) -> Floats:
        """Less by what clipping would take from a normal."""
        mean, sd = self.inner.mean, self.inner.sd
        room = np.minimum(mean - self.bounds.low, self.bounds.high - mean)
        near = np.flatnonzero((room < 6 * sd) & (sd > 0) & np.isfinite(sd))
        a, b = (np.clip((end - mean[near]) / sd[near], -9, 9) for end in self.bounds[:2])
        (below, at_a), (above, at_b) = (
            (ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) for z in (a, -b)
        )
        first = a * below + b * above + at_a - at_b
        second = a**2 * below + b**2 * above + 1 - below - above + a * at_a - b * at_b
        sd = sd.copy()
        sd[near] *= np.sqrt(np.maximum(second - first**2, 0))
        return sd

    def quantile(self, q: float | Floats) -> Floats:
        return self.bounds.clip(self.inner.quantile(q))

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.inner.equal_tailed(level)
        return self.bounds.clip(lower), self.bounds.clip(upper)

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = self.inner.narrowest(level)
        return self.bounds.clip(lower), self.bounds.clip(upper)

    def cdf(self, value: ArrayLike) -> Floats:
        value = np.asarray(value, dtype=float)
        inside = np.where(value >= self.bounds.high, 1.0, self.inner.cdf(value))
        return np.where(value < self.bounds.low, 0.0, inside)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self.bounds.clip(self.inner.sample(draws, rng))
