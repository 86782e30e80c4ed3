"""What `shrink` gives for method "mixed"."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixshrink.core.intervals.robust import robust_interval
from mixshrink.core.method import as_seen_by
from mixshrink.core.units import Counts
from mixshrink.linear.morris import Morris
from mixshrink.linear.regression_fit import Regression, RegressionFit
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class MixedShrinkFit(RegressionFit):
    """For counts, `coefficients` and `tau2` are on the logit or log scale."""

    @property
    def _regression(self) -> Regression:
        posterior: Any = self.posterior
        rule = posterior.rule
        return Regression(rule.coefficients, np.sqrt(np.diag(rule.covariance)), rule.sd**2)

    def _robust(self, level: float) -> tuple[Floats, Floats]:
        """The guarantee is for a linear rule, so for counts it is that of Morris's rule."""
        if not isinstance(self.units, Counts):
            return super()._robust(level)
        units = as_seen_by(Morris(), self.units, self._dispersion)
        return robust_interval(units, Morris().fit(units), level)
