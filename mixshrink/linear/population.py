"""What the rules with one centre share: the REML fit that their uncertainty comes from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixshrink.core.linear import Hyperposterior, LinearPosterior, NormalPrior
from mixshrink.core.posterior import Rule
from mixshrink.core.units import Estimates
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.normal_model import NormalModel


@dataclass(frozen=True, eq=False)
class Population:
    """A normal prior fitted by REML, with what the data leave open about it."""

    prior: NormalPrior
    hyperposterior: Hyperposterior

    @classmethod
    def of(cls, units: Estimates) -> Self:
        return cls.from_model(NormalModel.of(units.estimate, units.se**2))

    @classmethod
    def from_model(cls, model: NormalModel, known_centre: float | None = None) -> Self:
        """With a known centre, `model` is of the distances from it and has no coefficient."""
        variance = model.best_variance()
        open_ = Hyperposterior.of(model, variance)
        if known_centre is None:
            centre = float(model.profile(variance).coefficients[0, 0])
        else:
            centre, nodes = known_centre, len(open_.mass)
            fixed = np.full((nodes, 1), known_centre)
            open_ = replace(open_, coefficients=fixed, covariance=np.zeros((nodes, 1, 1)))
        return cls(NormalPrior(centre, float(np.sqrt(variance))), open_)

    def shrink(
        self, units: Estimates, centre: float, factor: float | Floats, rule: Rule
    ) -> LinearPosterior:
        """Apply a rule's centre and factors. The sd is that estimate's error under this model."""
        flat = "The units differ no more than noise would make them: the prior's sd is 0."
        return LinearPosterior(
            units,
            centre,
            factor,
            hyperposterior=self.hyperposterior,
            prior=self.prior,
            rule=rule,
            parameters=1 + int(self.hyperposterior.covariance.any()),
            notes=() if self.prior.sd else (flat,),
        )
