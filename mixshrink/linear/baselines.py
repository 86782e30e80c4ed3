"""The two baselines: no shrinkage, and complete pooling."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from mixshrink.core.estimator import require_units
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Measurements, Units
from mixshrink.core.unshrunk import Pooled, Separate, as_one


@dataclass(frozen=True)
class MLE(Method):
    """Each unit's raw estimate (B = 0), with a t interval, or a Jeffreys interval for counts.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.shrink(successes=[1, 3], trials=4, method=ms.MLE()).estimate.tolist()
    [0.25, 0.75]
    """

    name: ClassVar[str] = "mle"

    @property
    def uncertainty(self) -> Uncertainty:
        return "as_given"

    def cautions(self, units: Units, posterior: Posterior) -> tuple[str, ...]:
        return ()

    def fit(self, units: Units) -> Separate:
        return Separate(units)


@dataclass(frozen=True)
class Mean(Method):
    """The overall mean for every unit (B = 1). Its interval assumes that units do not differ.

    Parameters
    ----------
    weighted
        Whether to pool all the data, which weights units by size or precision. If not, the mean
        is the plain average of the raw estimates.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.shrink(successes=[1, 3], trials=[2, 8], method=ms.Mean()).estimate.tolist()
    [0.4, 0.4]
    """

    name: ClassVar[str] = "mean"
    weighted: bool = True

    @property
    def uncertainty(self) -> Uncertainty:
        return "as_given"

    @property
    def discounts_counts(self) -> bool:
        return False

    def fit(self, units: Units) -> Pooled:
        require_units(units, 1, self.name)
        seen = units.take(units.informative)
        exact = isinstance(seen, Estimates) and (seen.se == 0).any()
        if self.weighted and not exact:
            return Pooled(units, as_one(seen))
        if self.weighted:
            seen = seen.take(seen.raw_se == 0)
        # The raw estimates, as measurements of the one level.
        codes = np.zeros(len(seen), dtype=np.intp)
        whole = Measurements.of(seen.raw, codes, pd.RangeIndex(1))
        return Pooled(units, whole if len(seen) > 1 else seen)
