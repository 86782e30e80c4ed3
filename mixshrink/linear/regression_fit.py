"""A fit that can show the regression that it shrank towards."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixshrink.core.fit import Fit
from mixshrink.core.scales import unwrap
from mixshrink.core.trend import Trend
from mixshrink.numerics.arrays import Floats
from mixshrink.results.summary import Summary


class Regression(NamedTuple):
    """A coefficient that the others make redundant is NaN."""

    estimate: Floats
    sd: Floats
    prior_variance: float


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """A `Fit` with the prior's `coefficients` and `tau2`, both on the working scale."""

    @property
    def tau2(self) -> float:
        """The prior's variance. By precision, its value at the average log precision."""
        return self._regression.prior_variance

    @property
    def coefficients(self) -> pd.DataFrame:
        """`estimate`, `sd`, `lower` and `upper` for each term of the prior's mean, given `tau2`.

        The term `(Precision)` is the unit's standardised log precision.
        """
        estimate, sd, _ = self._regression
        terms = ["(Intercept)"] if self._design is None else list(self._design.names)
        terms += ["(Precision)"] * (len(estimate) - len(terms))
        reach = ndtri((1 + self.level) / 2) * sd
        ends = {"lower": estimate - reach, "upper": estimate + reach}
        table = pd.DataFrame({"estimate": estimate, "sd": sd} | ends, index=terms)
        return table.dropna()

    def summary(self) -> Summary:
        """The usual summary, and then the coefficients if there is more than an intercept."""
        if len(table := self.coefficients) < 2:
            return super().summary()
        text = table.to_string(float_format="{:.4g}".format)
        return Summary(f"{super().summary()}\n\nCoefficients of the prior's mean:\n{text}")

    @property
    def _regression(self) -> Regression:
        posterior: Any = unwrap(self.posterior)[0]
        trend: Trend = posterior.trend
        estimate = np.where(trend.regressors.basis.any(axis=1), trend.coefficients, np.nan)
        return Regression(estimate, np.sqrt(np.diag(trend.covariance)), trend.prior_variance)
