"""One vector of a factor, updated by solving a normal means problem."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixshrink.core.estimator import name_of
from mixshrink.core.posterior import Prior
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.normal_means.family import Family, FittedPrior
from mixshrink.normal_means.parametric.base import SlabFamily
from mixshrink.numerics.arrays import Floats

# A row with no data has this share of the least of the others' precisions, and so gets the prior.
_NO_DATA = 1e-20


class Vector(NamedTuple):
    """Posterior moments, their divergence KL(q ‖ g) from the prior, and the solver's state."""

    mean: Floats
    variance: Floats
    divergence: float = 0.0
    state: Any = None


@dataclass(frozen=True)
class Solver:
    """A prior family at work on one side of the factorisation."""

    family: Family

    @cached_property
    def sign(self) -> int:
        """1 if the family allows no negative values, -1 if no positive ones, or else 0."""
        x = np.linspace(-9, 9, 12)
        mean = self._fitted(x, np.ones(len(x)), None).mean
        return 1 if mean.min() >= 0 else -1 if mean.max() <= 0 else 0

    def solve(self, pull: Floats, precision: Any, state: Any, afresh: bool) -> Vector:
        """Raise Σ (pull · Eθ − precision · Eθ² / 2) − KL, which is the bound's share of a vector.

        That is the normal means problem with x = pull / precision and s² = 1 / precision, and the
        divergence follows from its log-likelihood. `precision` is an array or one number.
        """
        seen = np.greater(precision, 0)
        if not seen.any():
            return Vector(np.zeros(len(pull)), np.zeros(len(pull)))
        if not seen.all():
            pull = np.where(seen, pull, 0)
            precision = np.where(seen, precision, _NO_DATA * precision[seen].min())
        x, s = pull / precision, precision**-0.5
        if isinstance(self.family, SlabFamily):
            state, value, mean, variance = self.family.update(x, s, state, afresh)
        else:
            state, value, mean, variance = self._update(x, np.full(len(x), s), state, afresh)
        misfit = x - mean
        log_s = np.log(s).sum() if np.ndim(s) else len(x) * math.log(s)
        expected = -log_s - 0.5 * ((misfit * misfit + variance) * precision).sum()
        return Vector(mean, variance, float(expected - value), state)

    def prior(self, state: Any) -> Prior:
        return self.family.prior_at(state) if isinstance(self.family, SlabFamily) else state

    def _update(
        self, x: Floats, s: Floats, start: Prior | None, afresh: bool
    ) -> tuple[Prior, float, Floats, Floats]:
        """Any family. A grid is kept from `start`, so now and then a new one is tried."""
        starts = [start, None] if afresh and start is not None else [start]
        priors = [self._prior(x, s, prior) for prior in starts]
        # Not every family maximises the likelihood, and the bound must not fall.
        priors += [] if start is None else [start]
        units = Estimates.of(x, s)
        prior, best = max(((g, g.posterior(units)) for g in priors), key=lambda p: p[1].loglik)
        return prior, best.loglik + len(x) * math.log(2 * math.pi) / 2, best.mean, best.sd**2

    def _prior(self, x: Floats, s: Floats, start: Prior | None) -> Prior:
        fitted = self.family.fit(x, s, start)
        if not isinstance(fitted, FittedPrior):
            raise InputError(
                f"{name_of(self.family)}.fit must return ms.priors.FittedPrior(prior)."
            )
        return fitted.prior

    def _fitted(self, x: Floats, s: Floats, start: Prior | None) -> Any:
        posterior = self._prior(x, s, start).posterior(Estimates.of(x, s))
        if np.isnan(posterior.loglik):
            raise InputError(
                f"The {name_of(self.family)} family has no marginal likelihood, so it cannot "
                'choose a rank. For weak shrinkage, use priors="normal".'
            )
        return posterior
