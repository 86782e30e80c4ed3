"""The error of any estimate, where the variance of measurements follows their unit's level.

Two models give it, and the larger error is taken. In one the true levels are normal. In the other
their distances from a bound are log-normal, which is what shows that a unit with a small mean and
small values is really small, and that a large mean may hide a far larger level.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixshrink.core.linear import Hyperposterior, reweighted
from mixshrink.core.noise.variance_function import VarianceFunction
from mixshrink.core.noise.variances import t_inflation
from mixshrink.core.scales import Moderated, sample_variances
from mixshrink.core.units import Estimates, Measurements
from mixshrink.numerics.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class LevelModel:
    """`units` are the fitted ones, and `hyperposterior` is that of the normal model."""

    units: Measurements | Estimates
    scale: Moderated
    hyperposterior: Hyperposterior

    def error(self, units: Measurements | Estimates, estimate: Floats) -> Floats:
        """The root of the posterior mean of (θ − estimate)²."""
        level, variance = self._normal(units)
        squared = variance + (estimate - level) ** 2
        if self._log_hyperposterior is not None:
            inside, level, variance = self._log_normal(units, self._log_hyperposterior)
            squared[inside] = np.maximum(
                squared[inside], variance + (estimate[inside] - level) ** 2
            )
        return np.sqrt(squared)

    @property
    def _function(self) -> VarianceFunction:
        assert self.scale.variance_function is not None
        return self.scale.variance_function

    @cached_property
    def _inflation(self) -> float:
        """Long-tailed values tell as much of a variance as a third as many normal ones."""
        return t_inflation(sample_variances(self.units)[1].sum() / 3)

    @cached_property
    def _spread_inflation(self) -> float:
        """The spread between units is measured against the pooled variance, which a few large
        values may dominate. Its degrees of freedom are taken as half of Satterthwaite's, as a
        sample understates its own tails."""
        variance, df, _ = sample_variances(self.units)
        scatter = np.sum((df * (variance / self._function.pooled - 1)) ** 2)
        return t_inflation(df.sum() ** 2 / max(scatter, 1))

    def _normal(self, units: Measurements | Estimates) -> tuple[Floats, Floats]:
        """The best linear rule, and its variance at the level that it gives."""
        scale, share = self.scale, self.scale.plausible_share(units)
        pooled = self.hyperposterior.posterior(scale.estimates(units))
        best = reweighted(pooled, share)
        level = self.units.bounds.holding(units.raw).clip(best.mean)
        change = self._function(level) / (share * self._function.pooled)
        # The more a unit is shrunk, the less sure is its level, and so that its variance is small.
        change = np.maximum(change, change ** (1 - pooled.shrinkage) ** 2)
        change *= np.maximum(self._inflation, self._spread_inflation**best.shrinkage)
        known = units.informative & (scale.worth(units) == 0)
        return level, best.sd**2 * np.where(known, 1.0, change)

    def _log_normal(
        self, units: Measurements | Estimates, hyperposterior: Hyperposterior
    ) -> tuple[Bools, Floats, Floats]:
        """The units that are off the bound, with their posterior means and variances."""
        inside, logs = self._logs(units)
        posterior = hyperposterior.posterior(logs)
        spread = np.minimum(posterior.sd**2, 2)
        room = self._selection * np.exp(posterior.mean + spread / 2)
        return inside, self._function.level_at(room), room**2 * np.expm1(spread) * self._inflation

    def _logs(self, units: Measurements | Estimates) -> tuple[Bools, Estimates]:
        mean, worth = np.nan_to_num(units.raw), self.scale.worth(units)
        inside, logs, noise = self._function.on_log_scale(mean, worth)
        covariates = units.design[inside]
        return inside, replace(Estimates.of(logs, np.sqrt(noise)), covariates=covariates)

    @cached_property
    def _log_hyperposterior(self) -> Hyperposterior | None:
        """None without exactly one bound, or where a quarter of the units are too near it."""
        if not self._function.one_sided:
            return None
        design = (logs := self._logs(self.units)[1]).design
        enough = len(logs) > max(design.shape[1] + 2, 0.75 * self.units.informative.sum())
        enough = enough and np.linalg.matrix_rank(design) == design.shape[1]
        return Hyperposterior.fit(logs) if enough else None

    @cached_property
    def _selection(self) -> float:
        """Units that are off the bound were lucky: their levels are this share of their means."""
        inside, room = self._logs(self.units)[0], self._function.room
        level = self._normal(self.units)[0]
        return float(min(room(level[inside]).sum() / room(self.units.raw[inside]).sum(), 1))
