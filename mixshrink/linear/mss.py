"""James–Stein for multiple sample sizes (Said 2017)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixshrink.core.estimator import require_units
from mixshrink.core.linear import LinearPosterior
from mixshrink.core.method import Method
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Measurements, ratio
from mixshrink.linear.population import Population


@dataclass(frozen=True)
class MSS(Method):
    """B_i = (s_i² / n_i) / var(x), clipped to [0, 1], towards the plain mean of the units' means.

    A unit with one measurement, or with only ties, takes the pooled variance. The source is the
    summary box of Said's "Empirical Bayes for multiple sample sizes".

    Parameters
    ----------
    pooled
        Whether every unit takes the pooled variance.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(mean=[2, 4, 6], sd=2, n=[2, 4, 8], method=ms.MSS())
    >>> fit.table["shrinkage"].tolist()
    [0.5, 0.25, 0.125]
    """

    kinds: ClassVar[tuple[str, ...]] = ("measurements",)
    pooled: bool = False

    @property
    def name(self) -> str:
        return "mss_pooled" if self.pooled else "mss"

    def fit(self, units: Measurements) -> LinearPosterior:
        require_units(units, 3, self.name)
        scale, means = working_scale(units), units.mean[units.informative]
        population = Population.of(scale.estimates(units))
        centre, spread = float(means.mean()), float(means.var(ddof=1))
        return _Rule(
            population, scale, centre, spread, units.pooled_variance, self.pooled
        ).posterior(units)


@dataclass(frozen=True)
class _Rule:
    population: Population
    scale: Scale
    centre: float
    spread: float
    pooled_variance: float
    pooled: bool

    def posterior(self, units: Measurements) -> LinearPosterior:
        own = (units.squares > 0) & (not self.pooled)
        variance = np.where(own, ratio(units.squares, units.df), self.pooled_variance)
        factor = ratio(variance, units.n * self.spread, 1.0)
        return self.population.shrink(self.scale.estimates(units), self.centre, factor, self)
