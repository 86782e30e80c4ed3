"""A fit that can show the regression that it shrank towards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixshrink.core.fit import Fit
from mixshrink.core.scales import unwrap
from mixshrink.core.summary import Summary
from mixshrink.core.trend import Trend
from mixshrink.io.registry import saved


@saved("linear.regression_fit")
@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """A `Fit` with the prior's `coefficients` and `tau2`, both on the working scale."""

    @property
    def tau2(self) -> float:
        """The prior's variance. By precision, its value at the average log precision."""
        return self._trend.prior_variance

    @property
    def coefficients(self) -> pd.DataFrame:
        """`estimate`, `sd`, `lower` and `upper` for each term of the prior's mean, given `tau2`.

        The term `(Precision)` is the unit's standardised log precision.
        """
        trend = self._trend
        terms = ["(Intercept)"] if self._design is None else list(self._design.names)
        terms += ["(Precision)"] if trend.regressors.precision else []
        estimate, sd = trend.coefficients, np.sqrt(np.diag(trend.covariance))
        reach = ndtri((1 + self.level) / 2) * sd
        ends = {"lower": estimate - reach, "upper": estimate + reach}
        table = pd.DataFrame({"estimate": estimate, "sd": sd} | ends, index=terms)
        return table[trend.regressors.basis.any(axis=1)]

    def summary(self) -> Summary:
        """The usual summary, and then the coefficients if there is more than an intercept."""
        if len(table := self.coefficients) < 2:
            return super().summary()
        text = table.to_string(float_format="{:.4g}".format)
        return Summary(f"{super().summary()}\n\nCoefficients of the prior's mean:\n{text}")

    @property
    def _trend(self) -> Trend:
        posterior: Any = unwrap(self.posterior)[0]
        return posterior.trend
