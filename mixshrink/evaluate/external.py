"""Results that another program computed, as a posterior that a `Fit` can show and save.

The R bridge fills these in. They live here so that its saved fits load without it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, stdtrit

from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class External(Posterior):
    """Every field is the other program's own number. The posterior is taken to be normal."""

    mean: Floats
    sd: Floats
    prior: Prior | None = None
    shrinkage: Floats | None = None
    loglik: float = np.nan
    parameters: int | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalRegression(External):
    """A normal prior whose mean is a regression, with `centre` its value at each unit."""

    prior_variance: float | Floats
    coefficients: Floats
    covariance: Floats
    centre: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalStudent(ExternalRegression):
    """The same with Student's t in place of the normal. `sd` is its scale, as R prints it."""

    df: float

    def quantile(self, q: float | Floats) -> Floats:
        t = stdtrit(self.df, q)
        return self.mean + np.multiply(t, self.sd, out=np.zeros(len(self.sd)), where=self.sd != 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalMixture(External):
    """Quantiles and draws are ours, under the other program's prior."""

    units: Estimates
    lfsr: Floats

    @cached_property
    def _ours(self) -> Posterior:
        return self.predict(self.units)

    def quantile(self, q: float | Floats) -> Floats:
        return self._ours.quantile(q)

    def narrowest(self, level: float) -> tuple[Floats, Floats]:
        return self._ours.narrowest(level)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        return self._ours.sample(draws, rng)


@dataclass(frozen=True)
class ScaledInverseChiSquared(Prior):
    """σ² ~ `scale` · `df` / χ²_df. Infinite `df` is a point mass."""

    scale: float
    df: float

    def cdf(self, value: ArrayLike) -> Floats:
        value = np.maximum(np.asarray(value, dtype=float), 0)
        if np.isinf(self.df):
            return np.heaviside(value - self.scale, 1.0)
        with np.errstate(divide="ignore"):
            return gammaincc(self.df / 2, self.df * self.scale / (2 * value))

    def posterior(self, units: Units) -> Posterior:
        raise InputError("A fit of variances cannot be applied to new units. Fit them together.")

    def __str__(self) -> str:
        return f"inverse gamma, with scale {self.scale:.4g} on {self.df:.3g} degrees of freedom"
