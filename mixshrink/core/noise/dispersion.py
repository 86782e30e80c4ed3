"""Overdispersion: rows of one unit that differ by more than binomial or Poisson noise.

A unit's variance is multiplied by φ, so its counts tell only as much as counts φ times smaller
would. φ may grow with the size of a row and with the unit's level, as it does for beta-binomial
and negative binomial rows.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from scipy.special import chdtrc

from mixshrink.core.units import Counts, Proportions, ratio
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.log_linear import LogLinear
from mixshrink.numerics.moments import credibility

C = TypeVar("C", bound=Counts)

# φ goes as powers of the row size and the level that lie between 0 and 1. Each has a prior sd of ½.
_PRECISION_OF_POWERS = 4.0


@dataclass(frozen=True, eq=False)
class Dispersion:
    """φ by row size alone (`by_size`), and by row size and level (`by_level`).

    `factor` is φ for all the rows together, on `df` degrees of freedom.
    """

    factor: float
    df: float
    by_size: LogLinear
    by_level: LogLinear
    stretch: float = 1.0

    @classmethod
    def fit(cls, units: Counts) -> Self | None:
        """None unless some units have several rows, and those rows are overdispersed."""
        if units.rows is None:
            return None
        # Rows of one trial, and units with one outcome throughout, cannot show it.
        variance = units.variance_at(units.raw)
        able = (units.rows > 1) & (variance > 0)
        if isinstance(units, Proportions):
            able &= units.row_size > 1
            variance *= ratio(units.n, units.n - 1)
        if not able.any():
            return None
        everyone, units, variance = units, units.take(able), variance[able]
        assert units.rows is not None and units.squares is not None
        df = units.rows - 1
        pearson = units.squares / (df * variance)
        if not _overdispersed(float(np.average(pearson, weights=df)), float(df.sum())):
            return None
        x = np.log([units.row_size, variance])
        weights = 1 / (2 / df + 0.25)
        by_size = LogLinear.fit(x[:1], pearson, weights, _PRECISION_OF_POWERS)
        by_level = LogLinear.fit(x, pearson, weights, _PRECISION_OF_POWERS)
        # Pearson's statistic is biased for sparse counts, and a ratio of totals is not.
        total = units.squares.sum()
        by_size = by_size.times(total / (df * variance @ by_size(x[:1])))
        found = cls(float(total / (df @ variance)), float(df.sum()), by_size, by_level)
        return found._matching_total(everyone.take(everyone.informative), total)

    def _matching_total(self, units: Counts, total: float) -> Self:
        """Stretch φ − 1, so that at shrunk levels it accounts for all the squares within units."""
        assert units.rows is not None
        overall = units.variance_at(np.array([units.events.sum() / units.n.sum()]))
        level = credibility(units.raw, overall * self.expected(units) / units.n)
        counting = (units.rows - 1) * units.variance_at(level)
        excess = counting @ (self.at(units, level, units.row_size) - 1)
        stretch = (total - counting.sum()) / excess if excess > 0 else 1.0
        return replace(self, stretch=float(np.clip(stretch, 1, 3)))

    def at(self, units: Counts, level: Floats, row_size: Floats) -> Floats:
        """φ for rows of this size, of units at these levels."""
        x = np.log(np.maximum([row_size, units.variance_at(level)], 1e-300))
        return _possible(1 + self.stretch * (self.by_level(x) - 1), units, row_size)

    def pooled(self, units: Counts) -> Floats:
        """φ whatever the unit's level. Weights that followed its own data would be biased."""
        return _possible(self.by_size(np.log(units.row_size)[None]), units, units.row_size)

    def expected(self, units: Counts) -> Floats:
        """The pooled φ, or less where a unit's data rule out every level with so large a one."""
        size, pooled = units.row_size, self.pooled(units)
        factor = pooled
        nearest = np.nan_to_num(units.raw)
        if isinstance(units, Proportions):
            nearest = np.minimum(nearest, 1 - nearest)
        for _ in range(4):
            # On the square-root scale a count's standard error is √(φ / 4n), whatever its level.
            upper = (np.sqrt(nearest) + 1.5 * np.sqrt(ratio(factor, units.n, 1e100))) ** 2
            upper = np.minimum(upper, 0.5) if isinstance(units, Proportions) else upper
            factor = np.minimum(pooled, self.at(units, upper, size))
        return factor

    def effective(self, units: C) -> C:
        """Counts with the same raw estimates, and the precision that these really have."""
        return units.scaled(1 / self.expected(units))

    def __str__(self) -> str:
        return (
            f"Rows of the same unit vary {self.factor:.3g} times as much as counting noise alone "
            "would make them (overdispersion)."
        )


def _overdispersed(pearson: float, df: float) -> bool:
    """With few rows the test is weak and a miss is costly, so a large φ needs less evidence."""
    p = chdtrc(df, pearson * df)
    return bool(p < 0.01 or (p < 0.2 and pearson > 1.3))


def _possible(factor: Floats, units: Counts, row_size: Floats) -> Floats:
    """At the most, all the trials of a row have one outcome."""
    most = np.maximum(row_size, 1) if isinstance(units, Proportions) else np.inf
    return np.clip(factor, 1, most)
