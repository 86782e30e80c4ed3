"""Double shrinkage: first the variances, then the means."""

from dataclasses import dataclass
from typing import get_args

from mixshrink.core.estimator import NormalTheory
from mixshrink.core.linear import LinearPosterior
from mixshrink.core.noise.variances import VariancePriorName
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import check_choice
from mixshrink.linear.population import Population


@dataclass(frozen=True)
class Double(NormalTheory):
    """Shrink each unit's variance to σ̃_i², then its mean by B_i = E[D_i / (A + D_i)].

    D_i = σ̃_i² / n_i, and the expectation is over the posterior of the prior variance A. The idea
    is Zhao's (2010). Estimates need `df=` for the first step; without it that step is skipped.

    Parameters
    ----------
    variance_prior
        `"lognormal"` takes the posterior mean under a log-normal prior, and `"zhao"` the
        posterior median. `"inverse_gamma"` is the prior of limma's `squeezeVar`.

    Examples
    --------
    Two ratings that happen to agree do not make a unit exact:

    >>> import mixshrink as ms
    >>> fit = ms.shrink(unit=list("aabbbcccddd"), value=[5, 5, 2, 4, 3, 1, 3, 2, 4, 2, 5])
    >>> bool(fit.estimate["a"] < 5 and fit.sd["a"] > 0.3)
    True
    """

    name = "double"
    kinds = ("measurements", "estimates")
    _min_units = 3
    variance_prior: VariancePriorName = "lognormal"

    def __post_init__(self) -> None:
        check_choice("variance prior", self.variance_prior, get_args(VariancePriorName))

    def _scale(self, units: Units) -> Scale:
        return working_scale(units, self.variance_prior)

    def _fit_on(self, scale: Scale, units: Estimates) -> LinearPosterior:
        return _Rule(Population.of(units), scale.follows_level).posterior(units)


@dataclass(frozen=True)
class _Rule:
    """In `skewed` data one long-tailed error can pass for spread, so the rule shrinks harder."""

    population: Population
    skewed: bool = False

    def posterior(self, units: Estimates) -> LinearPosterior:
        spreads = self.population.hyperposterior
        spreads = spreads.favouring_small_spreads() if self.skewed else spreads
        factor = spreads.factor(units.se**2)
        return self.population.shrink(units, self.population.prior.mean, factor, self)
