"""The posterior under a fitted prior, with what the fit found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Estimates
from mixshrink.errors import InputError
from mixshrink.normal_means.student import StudentPosterior, follows_t, is_uniform_mixture
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Solution(Posterior):
    """Whatever the prior gives for these units. Only the units and the prior are stored."""

    units: Estimates
    prior: Prior
    parameters: int | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()

    @cached_property
    def inner(self) -> Any:
        if is_uniform_mixture(self.prior) and follows_t(self.units.se, self.units.df).any():
            return StudentPosterior(self.units, self.prior)
        posterior = self.prior.posterior(self.units)
        if not isinstance(posterior, Posterior):
            raise InputError(f"{type(self.prior).__name__}.posterior must return a Posterior.")
        return posterior

    @property
    def mean(self) -> Floats:
        return self.inner.mean

    @property
    def sd(self) -> Floats:
        return self.inner.sd

    @property
    def loglik(self) -> float:
        return self.inner.loglik

    @property
    def lfsr(self) -> Floats:
        """NaN if a user's posterior does not give it."""
        return getattr(self.inner, "lfsr", np.full(len(self.units), np.nan))

    def cdf(self, value: ArrayLike) -> Floats:
        return self.inner.cdf(value)

    def quantile(self, q: float | Floats) -> Floats:
        return self.inner.quantile(q)

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        return self.inner.equal_tailed(level)

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        return self.inner.narrowest(level)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self.inner.sample(draws, rng)

    def predict(self, units: Estimates) -> "Solution":
        return Solution(units, self.prior)
