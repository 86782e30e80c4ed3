"""Proportions and rates whose logit or log is normal: the prior, and each unit's posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit, ndtr

from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Proportions, Units
from mixshrink.mixed.families import Binomial, Family, Poisson
from mixshrink.mixed.families.links import LOG, LOGIT
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import thread_map, tiles

_POINTS = 257
# The grid reaches to where the log density is this far below its peak.
_DEPTH = 20.0
_TILE = 512


def counts_of(units: Any) -> tuple[Family, Floats]:
    """The units as counts, with the offset that an exposure makes."""
    if isinstance(units, Proportions):
        return Binomial(units.successes, units.trials, LOGIT), np.zeros(len(units))
    offset = np.log(np.where(units.informative, units.exposure, 1.0))
    return Poisson(units.count, np.ones(len(units)), LOG, units.informative * 1.0), offset


@dataclass(frozen=True, eq=False)
class LatentNormal(Prior):
    """link(θ) ~ N(xᵀ`coefficients`, `sd`²). `covariance` is that of the coefficients."""

    kind: str
    coefficients: Floats
    covariance: Floats
    sd: float

    def cdf(self, value: ArrayLike) -> Floats:
        return self.cdf_about(value, self.coefficients[0])

    def cdf_about(self, value: ArrayLike, centre: Floats | float) -> Floats:
        with np.errstate(divide="ignore"):
            value = np.maximum(np.asarray(value, dtype=float), 0)
            latent = np.log(value) if self.kind == "rates" else logit(np.minimum(value, 1))
        distance = latent - centre
        return ndtr(distance / self.sd) if self.sd else np.heaviside(distance, 1.0)

    def posterior(self, units: Units) -> "LatentPosterior":
        return LatentPosterior(units, self)

    def __str__(self) -> str:
        centre = self.coefficients[0]
        return f"normal on the {self.link} scale, with mean {centre:.6g} and sd {self.sd:.4g}"

    @property
    def link(self) -> str:
        return "log" if self.kind == "rates" else "logit"


@dataclass(frozen=True, eq=False)
class LatentRegression(Prior):
    """`rule` with covariates. The `cdf` averages over `centres`, which stand for the units."""

    rule: LatentNormal
    centres: Floats

    def cdf(self, value: ArrayLike) -> Floats:
        return self.rule.cdf_about(np.asarray(value)[..., None], self.centres).mean(axis=-1)

    def posterior(self, units: Units) -> "LatentPosterior":
        return self.rule.posterior(units)

    def __str__(self) -> str:
        low, high = self.centres[[0, -1]]
        return (
            f"a regression on the {self.rule.link} scale, from {low:.4g} to {high:.4g}; the "
            f"residuals are normal, with sd {self.rule.sd:.4g}"
        )


@dataclass(frozen=True, eq=False)
class LatentPosterior(Posterior):
    """Computed on a grid for each unit. The log density is concave, so the grid can be tight."""

    units: Units
    rule: LatentNormal
    loglik: float = np.nan
    converged: bool = True
    notes: tuple[str, ...] = ()

    @property
    def prior(self) -> Prior | None:
        if self.units.covariates is None:
            return self.rule
        centres = self.units.covariates @ self.rule.coefficients
        return LatentRegression(self.rule, np.quantile(centres, (np.arange(200) + 0.5) / 200))

    @property
    def parameters(self) -> int:
        return len(self.rule.coefficients) + 1

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def sd(self) -> Floats:
        return self._moments[1]

    def quantile(self, q: float | Floats) -> Floats:
        return self._quantiles(np.broadcast_to(q, (1, len(self.units))))[0]

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        tails = np.array([[1 - level], [1 + level]]) / 2
        lower, upper = self._quantiles(np.broadcast_to(tails, (2, len(self.units))))
        return lower, upper

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self._quantiles(rng.random((draws, len(self.units))))

    def predict(self, units: Units) -> Posterior:
        return self.rule.posterior(units)

    @cached_property
    def _moments(self) -> Floats:
        def moments(rows: slice) -> Floats:
            grid, mass = self._grid(rows)
            value = self._original(grid)
            mean = np.sum(mass * value, axis=0)
            return np.array([mean, np.sqrt(np.sum(mass * (value - mean) ** 2, axis=0))])

        return self._by_tile(moments)

    def _quantiles(self, q: Floats) -> Floats:
        def quantiles(rows: slice) -> Floats:
            grid, mass = self._grid(rows)
            # Each unit's distribution function is lifted clear of the last, for one interpolation.
            lift = 2.0 * np.arange(grid.shape[1])
            below = np.cumsum(mass, axis=0) - mass / 2
            wanted = np.clip(q[:, rows], below[0], below[-1]) + lift
            return self._original(np.interp(wanted, (below + lift).T.ravel(), grid.T.ravel()))

        return self._by_tile(quantiles)

    def _by_tile(self, function: Callable[[slice], Floats]) -> Floats:
        return np.hstack(thread_map(function, tiles(len(self.units), _TILE)))

    def _original(self, latent: Floats) -> Floats:
        return (LOG if self.rule.kind == "rates" else LOGIT).mean(latent)

    def _grid(self, rows: slice) -> tuple[Floats, Floats]:
        """Values of link(θ) as (point, unit), and their probabilities."""
        units, rule = self.units.take(rows), self.rule
        x, (counts, offset) = units.design, counts_of(units)
        centre = x @ rule.coefficients
        # The error in the centre widens the prior, which keeps intervals open when sd is 0.
        variance = rule.sd**2 + np.maximum(np.sum(x @ rule.covariance * x, axis=1), 1e-20)

        def height(latent: Floats) -> Floats:
            return counts.kernel(latent + offset) - (latent - centre) ** 2 / (2 * variance)

        def slope(latent: Floats) -> Floats:
            return counts.moments(latent + offset).score - (latent - centre) / variance

        mode = _crossing(slope, centre - 100, centre + 100)
        peak, reach = height(mode), np.sqrt(2 * _DEPTH * variance)
        low = _crossing(lambda latent: peak - _DEPTH - height(latent), mode - reach, mode)
        high = _crossing(lambda latent: height(latent) - peak + _DEPTH, mode, mode + reach)
        grid = np.linspace(low, high, _POINTS)
        mass = np.exp(height(grid) - peak)
        return grid, mass / mass.sum(axis=0)


def _crossing(falling: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where a falling function passes 0, by bisection."""
    for _ in range(36):
        middle = (low + high) / 2
        above = falling(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2
