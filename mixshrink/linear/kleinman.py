"""Kleinman's (1973) weighted moment estimates of the prior.

He iterates between the weights w_i and a moment equation for S = Σ w_i (x_i − μ)². Once the weights
are those that its solution implies, the equation is S = (k − 1) · const. That is solved directly
here, as the iteration can cycle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from mixshrink.core.estimator import NormalTheory, require_units
from mixshrink.core.linear import Hyperposterior, LinearPosterior, NormalPrior, weight_on_centre
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Proportions, Units
from mixshrink.core.unshrunk import Pooled, as_one
from mixshrink.counts.beta_binomial import BetaPosterior, BetaPrior
from mixshrink.counts.conjugate import NO_SPREAD, distinct
from mixshrink.linear.population import Population
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.moments import paule_mandel
from mixshrink.numerics.normal_model import NormalModel
from mixshrink.numerics.rising import log_rising_excess

# At ρ = 1 the beta prior would have no mass inside (0, 1).
_HIGHEST = 1 - 1e-9


@dataclass(frozen=True)
class Kleinman(NormalTheory):
    """B_i = (1 − ρ) / (1 + ρ (n_i − 1)) for proportions, and D_i / (A + D_i) for other data.

    For proportions, with w_i = n_i / (1 + ρ (n_i − 1)) and their weighted mean p, ρ solves
    Σ w_i (p_i − p)² = (k − 1) p (1 − p), and the prior is the beta with those two moments. For
    other data w_i = 1 / (A + D_i), and A is Paule and Mandel's. The source is Kleinman (1973).

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(successes=[1, 5, 9], trials=10, method=ms.Kleinman())
    >>> fit.estimate.round(4).tolist()
    [0.125, 0.5, 0.875]
    """

    name = "kleinman"
    _min_units = 3

    def fit(self, units: Units) -> Posterior:
        if not isinstance(units, Proportions):
            return super().fit(units)
        require_units(units, 2, self.name)
        return _fit_proportions(units)

    def _fit_normal(self, units: Estimates) -> LinearPosterior:
        model = NormalModel.of(units.estimate, units.se**2)
        variance = paule_mandel(model)
        centre = float(model.profile(variance).coefficients[0, 0])
        prior = NormalPrior(centre, float(np.sqrt(variance)))
        open_ = Hyperposterior.of(model, model.best_variance())
        return _Rule(Population(prior, open_)).posterior(units)


@dataclass(frozen=True)
class _Rule:
    population: Population

    def posterior(self, units: Estimates) -> LinearPosterior:
        prior = self.population.prior
        factor = weight_on_centre(units.se**2, prior.sd**2)
        return self.population.shrink(units, prior.mean, factor, self)


def _fit_proportions(units: Proportions) -> Posterior:
    seen = units.take(units.informative)
    hits, trials, copies = distinct(seen.successes, seen.trials)
    if trials.max() == 1:
        note = "With one trial a unit, differences between units cannot be estimated."
        return Pooled(units, as_one(units), notes=(note,))
    share, correlation = _moments(hits / trials, trials, copies)
    if correlation == 0:
        return Pooled(units, as_one(units), notes=(NO_SPREAD,))
    strength = 1 / correlation - 1
    prior = BetaPrior(share * strength, (1 - share) * strength)
    return BetaPosterior(units, prior, float(copies @ _log_beta_binomial(prior, hits, trials)))


def _moments(share: Floats, trials: Floats, copies: Floats) -> tuple[float, float]:
    """The weighted mean p, and the correlation ρ between two trials of one unit."""

    def weights(correlation: float) -> Floats:
        return copies * trials / (1 + correlation * (trials - 1))

    def excess(correlation: float) -> float:
        weight = weights(correlation)
        p = np.average(share, weights=weight)
        return float(weight @ (share - p) ** 2 - (copies.sum() - 1) * p * (1 - p))

    if excess(0.0) <= 0:
        correlation = 0.0
    elif excess(_HIGHEST) >= 0:
        correlation = _HIGHEST
    else:
        correlation = brentq(excess, 0, _HIGHEST, xtol=1e-13 / trials.max(), maxiter=500)
    return float(np.average(share, weights=weights(correlation))), float(correlation)


def _log_beta_binomial(prior: BetaPrior, hits: Floats, trials: Floats) -> Floats:
    misses = trials - hits
    choices = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(misses + 1)
    binomial = choices + hits * np.log(prior.mean) + misses * np.log1p(-prior.mean)
    spread = log_rising_excess(prior.alpha, hits) + log_rising_excess(prior.beta, misses)
    return binomial + spread - log_rising_excess(prior.alpha + prior.beta, trials)
