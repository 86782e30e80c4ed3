"""Give any normal-theory method covariates, by shrinking the residuals of a regression.

With θ_i = m_i + s_i η_i (see `trend`), the method sees (x_i − m_i) / s_i with standard error
se_i / s_i, and fits its own prior to η. Its `_fit_normal` becomes one line:

    return shrink_residuals(units, self._fit_plain, self.by_precision, self.name)
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from mixshrink.core.posterior import Posterior, Prior, prior_of
from mixshrink.core.trend import Trend
from mixshrink.core.units import Estimates
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import tiles

# The prior's cdf averages over at most this many units, evenly spaced in order of their location.
_REPRESENTATIVES = 2000


def shrink_residuals(
    units: Estimates, fit: Callable[[Estimates], Posterior], by_precision: bool, name: str
) -> Posterior:
    """Apply `fit` to the residuals. With no covariates and no `by_precision` it is `fit(units)`."""
    if units.covariates is None and not by_precision:
        return fit(units)
    trend = Trend.fit(units, by_precision, name)
    if units.covariates is None and not trend.regressors.precision:
        trend = Trend.none()
    return Residuals(units, trend, fit(trend.residuals(units)), trend.notes(by_precision))


@dataclass(frozen=True, eq=False)
class TrendPrior(Prior):
    """m_i + s_i η with η from `inner`. The `cdf` is the average over the fitted units."""

    trend: Trend
    inner: Prior
    locations: Floats
    scales: Floats

    @classmethod
    def of(cls, trend: Trend, inner: Prior, units: Estimates) -> Self:
        location, count = trend.location(units), min(len(units), _REPRESENTATIVES)
        chosen = np.argsort(location)[((np.arange(count) + 0.5) * len(units) / count).astype(int)]
        return cls(trend, inner, location[chosen], trend.scale(units)[chosen])

    def cdf(self, value: ArrayLike) -> Floats:
        flat = np.asarray(value, dtype=float).ravel()
        share = np.empty(len(flat))
        for rows in tiles(len(flat), 32_768 // len(self.locations)):
            standard = (flat[rows, None] - self.locations) / self.scales
            share[rows] = self.inner.cdf(standard.ravel()).reshape(standard.shape).mean(axis=1)
        return share.reshape(np.shape(value))[()]

    def posterior(self, units: Estimates) -> "Residuals":
        return Residuals(units, self.trend, self.inner.posterior(self.trend.residuals(units)))

    def __str__(self) -> str:
        low, high = self.locations[[0, -1]]
        at = ", at the average log precision," if self.trend.regressors.precision else ""
        return f"a regression, from {low:.4g} to {high:.4g}; the residuals{at} are {self.inner}"


@dataclass(frozen=True, eq=False)
class Residuals(Posterior):
    """The posterior of θ = `location` + `scale` · η, where `inner` is that of η.

    An error δ in the location moves the estimate by about B δ, where B is the unit's shrinkage.
    That adds B² var(δ) to its variance. Draws share one δ for each coefficient. Quantiles add the
    two distances from the median in quadrature, which is exact for a normal or a point mass.
    """

    units: Estimates
    trend: Trend
    inner: Posterior
    trend_notes: tuple[str, ...] = ()

    @cached_property
    def location(self) -> Floats:
        return self.trend.location(self.units)

    @cached_property
    def scale(self) -> Floats:
        return self.trend.scale(self.units)

    @cached_property
    def mean(self) -> Floats:
        return self._placed(self.inner.mean)

    @cached_property
    def sd(self) -> Floats:
        return np.hypot(self.scale * self.inner.sd, self._location_sd)

    @cached_property
    def prior(self) -> TrendPrior | None:
        inner = prior_of(self.inner)
        return TrendPrior.of(self.trend, inner, self.units) if inner else None

    @cached_property
    def shrinkage(self) -> Floats | None:
        return self.inner.shrinkage

    @cached_property
    def loglik(self) -> float:
        return float(self.inner.loglik - np.log(self.scale[self.units.informative]).sum())

    @cached_property
    def parameters(self) -> int | None:
        inner = self.inner.parameters
        return None if inner is None else inner + self.trend.parameters

    @cached_property
    def converged(self) -> bool:
        return self.inner.converged

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (*self.trend_notes, *self.inner.notes)

    def quantile(self, q: float | Floats) -> Floats:
        return self._widened(self.inner.quantile(q), self._median, ndtri(q))

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        return self.interval_from(*self.inner.narrowest(level), level)

    def interval_from(self, lower: Floats, upper: Floats, level: float) -> tuple[Floats, Floats]:
        """Turn any interval for η into one for θ, which allows for the coefficients' error."""
        z, middle = ndtri((1 + level) / 2), np.clip(self._median, lower, upper)
        return self._widened(lower, middle, -z), self._widened(upper, middle, z)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        placed = self._placed(self.inner.sample(draws, rng))
        placed += rng.standard_normal((draws, self._loadings.shape[1])) @ self._loadings.T
        return placed

    def predict(self, units: Estimates) -> "Residuals":
        return Residuals(units, self.trend, self.inner.predict(self.trend.residuals(units)))

    def _placed(self, residual: Floats) -> Floats:
        exact = self.units.se == 0
        return np.where(exact, self.units.estimate, self.location + self.scale * residual)

    def _widened(self, point: Floats, middle: Floats, z: float | Floats) -> Floats:
        distance = np.hypot(point - middle, z * self._location_sd / self.scale)
        return self._placed(middle + np.sign(z) * distance)

    @cached_property
    def _median(self) -> Floats:
        return self.inner.quantile(0.5)

    @cached_property
    def _loadings(self) -> Floats:
        factor = self.inner.shrinkage
        if factor is None:
            # By Tweedie's formula the estimate's slope in x is var / D. The rest is its slope in m.
            with np.errstate(divide="ignore", invalid="ignore"):
                factor = np.clip(1 - (self.scale * self.inner.sd / self.units.se) ** 2, 0, 1)
        return np.where(self.units.se == 0, 0.0, factor)[:, None] * self.trend.loadings(self.units)

    @cached_property
    def _location_sd(self) -> Floats:
        return np.linalg.norm(self._loadings, axis=1)
