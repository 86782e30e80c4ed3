"""What is assumed (a prior) and what follows (a posterior): the two interfaces."""

from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from mixshrink.core.units import Units
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats


class Rule(Protocol):
    """Whatever a fit learned that can be applied to new units. Every prior is one."""

    def posterior(self, units: Any) -> "Posterior": ...


class Prior:
    """A distribution of true levels. `str(prior)` describes it in a line."""

    def cdf(self, value: ArrayLike) -> Floats:
        """The share of units whose true level is at most `value`."""
        raise NotImplementedError

    def posterior(self, units: Any) -> "Posterior":
        """What follows for these units under this prior."""
        raise NotImplementedError


def has_cdf(prior: Prior | None) -> TypeGuard[Prior]:
    return prior is not None and type(prior).cdf is not Prior.cdf


class Posterior:
    """What is known of each unit's true level. Every array has one entry for each unit.

    A subclass gives `mean` and `sd`, as fields or cached properties. It is taken to be normal
    unless it also overrides `quantile`. The other members have defaults that claim nothing.

    Attributes
    ----------
    prior
        The fitted prior, or None.
    shrinkage
        The weight on the centre. None unless the rule is linear.
    loglik
        The marginal log-likelihood with all constants, or NaN.
    parameters
        How many parameters of the prior were estimated, or None.
    converged
        Whether the fit met its own test of convergence.
    notes
        Sentences that the summary shows.
    """

    if TYPE_CHECKING:

        @property
        def mean(self) -> Floats: ...
        @property
        def sd(self) -> Floats: ...
        @property
        def prior(self) -> Prior | None: ...
        @property
        def shrinkage(self) -> Floats | None: ...
        @property
        def loglik(self) -> float: ...
        @property
        def parameters(self) -> int | None: ...
        @property
        def converged(self) -> bool: ...
        @property
        def notes(self) -> tuple[str, ...]: ...

    else:
        # `prior` has no default here, so that a dataclass can make it a required field.
        shrinkage, loglik, parameters, converged, notes = None, np.nan, None, True, ()

    def quantile(self, q: float | Floats) -> Floats:
        """Each unit's quantile at `q` in (0, 1): one probability, or one for each unit."""
        z = ndtri(q)
        return self.mean + np.multiply(z, self.sd, out=np.zeros(len(self.sd)), where=z != 0)

    def cdf(self, value: ArrayLike) -> Floats:
        """P(θ_i ≤ value), at one value or at one for each unit. Here, by inverting `quantile`."""
        low, high = np.full((2, len(self.mean)), [[-8.0], [8.0]])
        for _ in range(36):
            middle = (low + high) / 2
            reached = self.quantile(ndtr(middle)) <= value
            low, high = np.where(reached, middle, low), np.where(reached, high, middle)
        share = np.select([low == -8, high == 8], [0.0, 1.0], ndtr(low))
        return np.where(np.isnan(self.sd), np.nan, share)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws of the true levels, a row for each draw."""
        out = np.empty((draws, len(self.mean)))
        for row in out:
            row[:] = self.quantile(np.maximum(rng.random(row.size), 1e-300))
        return out

    def equal_tailed(self, level: float) -> tuple[Floats, Floats]:
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        """The shortest interval that holds `level`. This search suits a single mode."""
        spare = 1 - level
        low, high = np.zeros(len(self.mean)), np.full(len(self.mean), spare)
        for _ in range(30):
            middle, step = (low + high) / 2, (high - low) / 100
            with np.errstate(invalid="ignore"):
                left, right = (
                    self.quantile(tail + level) - self.quantile(tail)
                    for tail in (middle - step, middle + step)
                )
            low, high = (
                np.where(left > right, middle - step, low),
                np.where(left < right, middle + step, high),
            )
        tail = (low + high) / 2
        return self.quantile(tail), self.quantile(tail + level)

    def predict(self, units: Any) -> "Posterior":
        """The posterior of new units, with nothing refitted."""
        if (prior := prior_of(self)) is None:
            raise InputError("This method fits no prior, so it cannot be applied to new units.")
        return prior.posterior(units)


def prior_of(posterior: Posterior) -> Prior | None:
    return getattr(posterior, "prior", None)


def shrinkage_of(units: Units, posterior: Posterior) -> Floats:
    """The weight on the centre for a linear rule, and otherwise 1 − sd² / raw_se²."""
    if posterior.shrinkage is not None:
        return posterior.shrinkage
    with np.errstate(divide="ignore", invalid="ignore"):
        shrinkage = np.clip(1 - (posterior.sd / units.raw_se) ** 2, 0, 1)
    return np.where(units.raw_se == 0, 0.0, shrinkage)


def normal_cdf(mean: Floats, sd: Floats, value: ArrayLike) -> Floats:
    """An sd of 0 is a point mass."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(sd == 0, mean <= value, ndtr((value - mean) / sd))
