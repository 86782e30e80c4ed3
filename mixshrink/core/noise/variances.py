"""Shrink the units' variances towards each other, before their means are shrunk.

A sample variance on ν degrees of freedom is s² ~ σ² χ²_ν / ν, so
z = log s² − ψ(ν/2) + log(ν/2) has mean log σ² and variance ψ′(ν/2).
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel

VariancePriorName: TypeAlias = Literal["lognormal", "zhao", "inverse_gamma"]


@dataclass(frozen=True)
class LogNormalVariances:
    """log σ² ~ N(`centre`, `spread`). Zhao's form is the posterior median of σ², not its mean."""

    centre: float
    spread: float
    median: bool = False

    def moderate(self, variance: Floats, df: Floats) -> Floats:
        seen = df > 0
        z, noise = log_variances(variance[seen], df[seen])
        own = self.spread / (self.spread + noise)
        location, left = np.full(len(df), self.centre), np.full(len(df), self.spread)
        location[seen] += own * (z - self.centre)
        left[seen] = own * noise
        return np.exp(location if self.median else location + left / 2)

    def __str__(self) -> str:
        if self.spread == 0:
            return str(InverseGammaVariances(float(np.exp(self.centre)), np.inf))
        return (
            f"Variances of single measurements: log-normal, with median "
            f"{np.exp(self.centre):.4g} and log-scale sd {np.sqrt(self.spread):.3g}."
        )


@dataclass(frozen=True)
class InverseGammaVariances:
    """σ² ~ `scale` · `df` / χ²_df (Smyth 2004). Infinite `df` is one variance for all."""

    scale: float
    df: float

    def moderate(self, variance: Floats, df: Floats) -> Floats:
        own = df / (df + self.df)
        return own * variance + (1 - own) * self.scale

    def __str__(self) -> str:
        if np.isinf(self.df):
            return f"Variance of single measurements: {self.scale:.4g} in every unit."
        return (
            f"Variances of single measurements: inverse gamma, with scale {self.scale:.4g} "
            f"on {self.df:.3g} degrees of freedom."
        )


VariancePrior: TypeAlias = LogNormalVariances | InverseGammaVariances


def log_variances(variance: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Unbiased estimates of log σ², and their sampling variances."""
    codes, half = pd.factorize(df / 2)
    return np.log(variance) - (digamma(half) - np.log(half))[codes], polygamma(1, half)[codes]


def t_inflation(df: float) -> float:
    """The variance of a t distribution, which is what an estimated variance costs. At most 3."""
    return float(df / max(df - 2, df / 3))


def tie_bound(variance: Floats, df: Floats) -> float:
    """The sum of squares below which rounding would have shown a unit's measurements as equal.

    Values rounded to a step h differ by at least h² / 2 in that sum, and two of them tie when they
    lie within about h / 2, which is a quarter of that. The floor is for unrounded data, where the
    smallest sum can be as small as chance makes it.
    """
    varied = variance > 0
    return float(max((variance * df)[varied].min() / 4, np.median(variance[varied]) / 100))


def untied(variance: Floats, df: Floats, bound: float) -> Floats:
    """Replace each s² = 0 by the geometric mean of s², given a sum of squares below `bound`."""
    tied = (variance == 0) & (df > 0)
    filled = variance.copy()
    filled[tied] = bound / df[tied] * np.exp(-2 / df[tied])
    return filled


def fit_variance_prior(variance: Floats, df: Floats, name: VariancePriorName) -> VariancePrior:
    """Fit a prior to positive sample variances."""
    if len(variance) < 3:
        return InverseGammaVariances(float(np.average(variance, weights=df)), np.inf)
    if name == "inverse_gamma":
        return _inverse_gamma(variance, df)
    model = NormalModel.of(*log_variances(variance, df))
    spread = model.best_variance()
    return LogNormalVariances(
        float(model.profile(spread).coefficients[0, 0]), spread, name == "zhao"
    )


def _inverse_gamma(variance: Floats, df: Floats) -> InverseGammaVariances:
    """Match the mean and variance of z, with limma's floor on very small variances."""
    variance = np.maximum(variance, 1e-5 * np.median(variance))
    z, noise = log_variances(variance, df)
    excess = z.var(ddof=1) - noise.mean()
    if excess <= 0:
        return InverseGammaVariances(float(variance.mean()), np.inf)
    half = np.exp(brentq(lambda t: np.log(polygamma(1, np.exp(t)) / excess), -20, 60, xtol=1e-14))
    return InverseGammaVariances(float(np.exp(z.mean() + digamma(half) - np.log(half))), 2 * half)
