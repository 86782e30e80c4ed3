"""A gamma regression with a log link, which is how sample variances are regressed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.newton import maximise


@dataclass(frozen=True, eq=False)
class LogLinear:
    """E[y] = exp(`intercept` + `slopes` · (x − `centre`)), with x held within `low` and `high`."""

    intercept: float
    slopes: Floats
    centre: Floats
    low: Floats
    high: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, weights: Floats, precision: Floats | float) -> Self:
        """`x` has a row for each predictor, and the slopes have normal priors of this precision.

        `y` may hold zeros, but not only zeros.
        """
        centre, unit = x @ weights / weights.sum(), np.average(y, weights=weights)
        design, y = np.vstack([np.ones(len(y)), x - centre[:, None]]), y / unit
        ridge = np.append(0, np.broadcast_to(precision, len(x)))

        def loglik(beta: Floats) -> float:
            eta = np.clip(beta @ design, -300, 300)
            return -float(weights @ (y * np.exp(-eta) + eta) + ridge @ beta**2 / 2)

        # Fisher scoring: with this link the information does not depend on the coefficients.
        information = (design * weights) @ design.T + np.diag(ridge)

        def derivatives(beta: Floats) -> tuple[Floats, Floats]:
            return design @ (weights * (y * np.exp(-beta @ design) - 1)) - ridge * beta, information

        beta = maximise(loglik, derivatives, np.zeros(len(design)), 1e-14 * weights.sum()).point
        return cls(float(beta[0] + np.log(unit)), beta[1:], centre, x.min(axis=1), x.max(axis=1))

    def __call__(self, x: Floats) -> Floats:
        held = np.clip(x, self.low[:, None], self.high[:, None])
        return np.exp(self.intercept + self.slopes @ (held - self.centre[:, None]))

    def times(self, factor: float) -> Self:
        return replace(self, intercept=self.intercept + float(np.log(factor)))
