"""The improper flat prior, which shrinks nothing: a baseline for the other families."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mixshrink.core.posterior import Posterior, Prior, normal_cdf
from mixshrink.core.units import Estimates
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True)
class FlatPrior(Prior):
    """Uniform on the whole line. It has no distribution function and no marginal likelihood."""

    def cdf(self, value: ArrayLike) -> Floats:
        return np.full(np.shape(value), np.nan)

    def posterior(self, units: Estimates) -> Posterior:
        return _AsObserved(units.estimate, units.se)

    def __str__(self) -> str:
        return "flat"


@dataclass(frozen=True, eq=False)
class _AsObserved(Posterior):
    mean: Floats
    sd: Floats

    def cdf(self, value: ArrayLike) -> Floats:
        return normal_cdf(self.mean, self.sd, value)

    @cached_property
    def lfsr(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.sd > 0, ndtr(-np.abs(self.mean) / self.sd), self.mean == 0)


@dataclass(frozen=True)
class Flat:
    """The posterior is N(x, s²). The mode and scale play no part."""

    name: ClassVar[str] = "flat"
    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        return FittedPrior(FlatPrior(), 0)
