"""James–Stein: one shrinkage factor for all units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mixshrink.core.estimator import NormalTheory
from mixshrink.core.exact_inverse import BACK_TRANSFORMS, BackTransform, mapped_back
from mixshrink.core.linear import LinearPosterior
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Scale, working_scale
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import check_choice
from mixshrink.linear.population import Population

_OFFSETS = {"brown": 0.25, "plain": 0.0}


@dataclass(frozen=True)
class JamesStein(NormalTheory):
    """B = min(1, (k − 3) / Σ (x_i − μ)² / D_i), where μ is the mean weighted by 1 / D_i.

    This is the form for unequal variances in Brentnall, Crowder and Hand's ARMS paper. Exact units
    keep their values, and take no part in μ or B.

    Parameters
    ----------
    transform
        For counts. `"plain"` is arcsin √(H / N), the paper's Stein 1. `"brown"` is
        arcsin √((H + ¼) / (N + ½)), its Stein 2. Rates take the square root likewise.
    back_transform
        For counts. `"asymptotic"` maps x back as sin² x. `"exact"` inverts the transform with its
        offsets, as (sin² x · (N + ½) − ¼) / N: see section 4.4 of the ARMS paper.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(estimate=[-2, -1, 0, 1, 2], se=1, method=ms.JamesStein())
    >>> fit.estimate.round(6).tolist()
    [-1.6, -0.8, 0.0, 0.8, 1.6]
    """

    name = "james_stein"
    _min_units = 4
    _weights_by_variance = False
    transform: Literal["brown", "plain"] = "brown"
    back_transform: BackTransform = "asymptotic"

    def __post_init__(self) -> None:
        check_choice("back_transform", self.back_transform, BACK_TRANSFORMS)
        check_choice("transform", self.transform, _OFFSETS)

    def fit(self, units: Units) -> Posterior:
        return mapped_back(super().fit(units), units, self.back_transform)

    def _scale(self, units: Units) -> Scale:
        return working_scale(units, offset=_OFFSETS[self.transform])

    def _fit_normal(self, units: Estimates) -> LinearPosterior:
        population = Population.of(units)
        noisy = units.informative & (units.se > 0)
        x, precision = units.estimate[noisy], units.se[noisy] ** -2.0
        centre, factor = population.prior.mean, 0.0
        if len(x) > 3:
            centre = float(np.average(x, weights=precision))
            factor = (len(x) - 3) / max(float(precision @ (x - centre) ** 2), len(x) - 3)
        return _Rule(population, centre, float(factor)).posterior(units)


@dataclass(frozen=True)
class _Rule:
    population: Population
    centre: float
    factor: float

    def posterior(self, units: Estimates) -> LinearPosterior:
        return self.population.shrink(units, self.centre, self.factor, self)
