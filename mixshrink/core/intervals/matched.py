"""A posterior known by its mean and sd: normal, gamma or beta, whichever stays within bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mixshrink.core.extent import Bounds
from mixshrink.core.posterior import Posterior
from mixshrink.numerics.arrays import Floats

# A gamma with a smaller shape than this has nearly all its mass on the bound.
_LEAST_SHAPE = 0.05
# Beyond this many sds from a bound, the skew that it would cause is lost in rounding.
_FAR = 1e5


def matching(mean: Floats, sd: Floats, bounds: Bounds) -> Any:
    """The SciPy distribution with these moments. Every sd is positive and finite.

    A mean on or next to a bound is moved in by a fifth of its sd, so that there is such a one.
    """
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
    return stats.pearson3(-2 * sd / np.minimum(room, _FAR * sd), high - room, sd)


@dataclass(frozen=True, eq=False)
class Matched(Posterior):
    """For counts under a conjugate prior this is the exact posterior."""

    mean: Floats
    sd: Floats
    bounds: Bounds

    @cached_property
    def _open(self) -> Any:
        return np.isfinite(self.sd) & (self.sd > 0)

    @cached_property
    def _distribution(self) -> Any:
        return matching(self.mean[self._open], self.sd[self._open], self.bounds)

    def _filled(self, values: Floats, otherwise: Floats) -> Floats:
        out = np.array(np.broadcast_to(otherwise, (*values.shape[:-1], len(self.mean))), float)
        out[..., self._open] = values
        return out

    def quantile(self, q: float | Floats) -> Floats:
        inner = self._distribution.ppf(np.broadcast_to(q, len(self.mean))[self._open])
        return self.bounds.clip(self._filled(inner, super().quantile(q)))

    def cdf(self, value: ArrayLike) -> Floats:
        value = np.broadcast_to(value, len(self.mean))
        return self._filled(self._distribution.cdf(value[self._open]), self.mean <= value)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        drawn = self._distribution.rvs((draws, int(self._open.sum())), rng)
        return self.bounds.clip(self._filled(drawn, self.mean))


@dataclass(frozen=True, eq=False)
class Clipped(Posterior):
    """A posterior that seldom reaches its bounds, held within them."""

    inner: Posterior
    bounds: Bounds

    @cached_property
    def mean(self) -> Floats:
        return self.bounds.clip(self.inner.mean)

    @property
    def sd(self) -> Floats:
        return self.inner.sd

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
