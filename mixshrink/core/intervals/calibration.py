"""The posterior that a fit reports: one that allows for the prior having been estimated.

The estimates stay the method's own. What stands around them depends on the kind of fit:

- Most linear rules already average their error over the prior's mean and variance.
- Other fits with a simple prior take their error from the full Bayes model for their data.
- A flexible prior is blurred by as much as the data cannot resolve (see `smoothed`).

Where the noise follows the level, so does that error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixshrink.core.intervals.count_model import CountModel, OverdispersedModel
from mixshrink.core.intervals.level_model import LevelModel
from mixshrink.core.intervals.matched import Clipped, Matched
from mixshrink.core.intervals.smoothed import SmoothedPrior
from mixshrink.core.linear import Hyperposterior
from mixshrink.core.method import Uncertainty
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior, prior_of, shrinkage_of
from mixshrink.core.residuals import Residuals
from mixshrink.core.scales import Moderated, Rescaled, Scale, unwrap, working_scale
from mixshrink.core.units import Counts, Estimates, Measurements, Units

# With Σ (1 − B)² at this, the prior's variance is known to 3%, and its error no longer matters.
_WELL_DETERMINED = 2000


@dataclass(frozen=True, eq=False)
class Calibration:
    """What was learned from the fitted `units`, to be applied to them or to new ones."""

    uncertainty: Uncertainty
    units: Units
    posterior: Posterior
    dispersion: Dispersion | None

    def apply(self, units: Units, posterior: Posterior) -> Posterior:
        """`posterior` is the method's own for `units`."""
        if self.uncertainty == "as_given":
            return posterior
        if isinstance(units, Counts):
            return self._of_counts(units, posterior)
        assert isinstance(units, Measurements | Estimates)
        bounds = self.units.bounds.holding(units.raw)
        if self.uncertainty != "complete" and self.scale.follows_level:
            estimate = bounds.clip(posterior.mean)
            return Matched(estimate, self._by_level.error(units, estimate), bounds)
        if self.uncertainty == "flexible":
            posterior = self._smoothed(posterior)
        elif self.uncertainty == "plug_in":
            error = self._hyperposterior.error(self.scale.estimates(units), posterior.mean)
            posterior = Matched(posterior.mean, error, type(bounds)())
        return Clipped(posterior, bounds)

    @cached_property
    def scale(self) -> Scale:
        own = unwrap(self.posterior)[1]
        return own if isinstance(own, Moderated) else working_scale(self.units)

    @cached_property
    def _hyperposterior(self) -> Hyperposterior:
        return Hyperposterior.fit(self.scale.estimates(self.units))

    @cached_property
    def _by_level(self) -> LevelModel:
        assert isinstance(self.scale, Moderated)
        assert isinstance(self.units, Measurements | Estimates)
        # A sample of skewed values more often understates the spread than overstates it.
        noise = np.median(self.scale.estimates(self.units).se[self.units.informative]) ** 2
        spreads = self._hyperposterior.favouring_large_spreads(float(noise))
        return LevelModel(self.units, self.scale, spreads)

    def _of_counts(self, units: Counts, posterior: Posterior) -> Posterior:
        transformed = bool(unwrap(self.posterior)[1].name)
        if self.dispersion is not None:
            return Matched(
                posterior.mean, self._overdispersed.error(units, posterior.mean), units.bounds
            )
        if self.uncertainty == "flexible":
            return self._smoothed(posterior)
        if transformed or self._well_determined:
            return posterior
        return Matched(posterior.mean, self._count_model.error(units, posterior.mean), units.bounds)

    @cached_property
    def _well_determined(self) -> bool:
        kept = 1 - shrinkage_of(self.units, self.posterior)
        return bool(np.nansum(kept**2) > _WELL_DETERMINED * self.units.design.shape[1] ** 0.5)

    @cached_property
    def _count_model(self) -> CountModel:
        assert isinstance(self.units, Counts)
        return CountModel.fit(self.units)

    @cached_property
    def _overdispersed(self) -> OverdispersedModel:
        assert isinstance(self.units, Counts) and self.dispersion is not None
        return OverdispersedModel.fit(self.units, self.dispersion)

    def _smoothed(self, posterior: Posterior) -> Posterior:
        """The same posterior, with the prior of its innermost part blurred."""
        if isinstance(posterior, Rescaled | Residuals):
            return replace(posterior, inner=self._smoothed(posterior.inner))
        prior = self._smoothed_prior
        return posterior if prior is None else prior.posterior(self._seen_by(posterior))

    def _seen_by(self, posterior: Any) -> Any:
        """Its units. Where it has a t likelihood, shrunk standard errors stand in for that."""
        units = posterior.units
        has_df = isinstance(units, Estimates) and units.df is not None
        return self.scale.estimates(units) if has_df else units

    @cached_property
    def _smoothed_prior(self) -> SmoothedPrior | None:
        inner = self.posterior
        while isinstance(inner, Rescaled | Residuals):
            inner = inner.inner
        return SmoothedPrior.of(prior_of(inner), self._seen_by(inner))
