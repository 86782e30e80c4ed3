"""The two ends of shrinkage: every unit on its own, and all units as one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, stdtrit

from mixshrink.core.linear import NormalPrior
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Estimates, Measurements, Proportions, Rates, Units, ratio
from mixshrink.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Separate(Posterior):
    """The raw estimates, with t intervals, or Jeffreys intervals for counts."""

    units: Units

    @cached_property
    def mean(self) -> Floats:
        return self.units.raw

    @cached_property
    def sd(self) -> Floats:
        return self.units.raw_se

    @cached_property
    def shrinkage(self) -> Floats:
        return np.zeros(len(self.units))

    def quantile(self, q: float | Floats) -> Floats:
        units, low = self.units, np.less(q, 0.5)
        if isinstance(units, Proportions):
            failures = units.trials - units.successes
            inner = betaincinv(units.successes + 0.5, failures + 0.5, q)
            # The interval must reach an estimate that lies on the boundary.
            return np.select(
                [low & (units.successes == 0), ~low & (failures == 0)], [0.0, 1.0], inner
            )
        if isinstance(units, Rates):
            inner = ratio(gammaincinv(units.count + 0.5, q), units.exposure, np.inf)
            return np.where(low & (units.count == 0), 0.0, inner)
        if isinstance(units, Measurements):
            df = np.where(units.squares > 0, units.df, units.df.sum())
        elif isinstance(units, Estimates) and units.df is not None:
            df = np.minimum(units.df, 1e15)
        else:
            return super().quantile(q)
        with np.errstate(invalid="ignore"):
            return self.mean + stdtrit(df, q) * self.sd

    def predict(self, units: Units) -> Posterior:
        return Separate(units)


@dataclass(frozen=True, eq=False)
class Pooled(Posterior):
    """One level for all units. Its uncertainty is that of `whole`: all the data as one unit."""

    units: Units
    whole: Units
    loglik: float = np.nan
    notes: tuple[str, ...] = ()
    parameters = 1

    @cached_property
    def prior(self) -> NormalPrior:
        return NormalPrior(float(self.whole.raw[0]), 0.0)

    @cached_property
    def shrinkage(self) -> Floats:
        exact = (self.units.raw_se == 0) & isinstance(self.units, Estimates)
        return np.where(exact, 0.0, 1.0)

    @cached_property
    def mean(self) -> Floats:
        return np.where(self.shrinkage, self.whole.raw, self.units.raw)

    @cached_property
    def sd(self) -> Floats:
        return np.where(self.shrinkage, self.whole.raw_se, 0.0)

    def quantile(self, q: float | Floats) -> Floats:
        copies = self.whole.take(np.zeros(np.size(q), dtype=int))
        return np.where(self.shrinkage, Separate(copies).quantile(q), self.units.raw)

    def predict(self, units: Units) -> Posterior:
        return Pooled(units, self.whole)


def as_one(units: Units) -> Units:
    """All the data as a single unit."""
    return units.merged(np.zeros(len(units), dtype=np.intp), pd.RangeIndex(1))
