"""Robbins's formula: for Poisson counts, E[θ | y] = (y + 1) f(y + 1) / f(y) under any prior."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import isotonic_regression

from mixshrink.core.estimator import require_units
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import Rates
from mixshrink.errors import InputError, counted
from mixshrink.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Robbins(Method):
    """(y + 1) N(y + 1) / N(y) / exposure, where N(y) is the number of units with count y.

    This is the rule of Robbins (1956). It needs one exposure for all units, and many units at
    each count. Where no unit has the next count the formula gives 0, and the raw rate is kept
    instead. It fits no prior, so `sd`, `lower`, `upper` and `shrinkage` are NaN.

    Parameters
    ----------
    monotone
        Smooth the estimates so that they never fall as the count rises, as a posterior mean
        cannot. This is an isotonic regression with weights N(y).

    Examples
    --------
    >>> import mixshrink as ms
    >>> claims = [0] * 60 + [1] * 24 + [2] * 9 + [3] * 3
    >>> ms.shrink(count=claims, method=ms.Robbins()).estimate.unique().tolist()
    [0.4, 0.75, 1.0, 3.0]
    """

    name: ClassVar[str] = "robbins"
    kinds: ClassVar[tuple[str, ...]] = ("rates",)
    monotone: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.monotone, bool | np.bool_):
            raise InputError(f"monotone must be True or False. Got {self.monotone!r}.")

    @property
    def uncertainty(self) -> Uncertainty:
        return "as_given"

    @property
    def discounts_counts(self) -> bool:
        return False

    def fit(self, units: Rates) -> Posterior:
        require_units(units, 2, self.name)
        seen = units.take(units.informative)
        counts, frequency = np.unique(seen.count, return_counts=True)
        exposure = float(np.median(seen.exposure))
        return _Frequencies(counts, frequency, exposure, bool(self.monotone)).posterior(units)


@dataclass(frozen=True, eq=False)
class _Frequencies:
    """How many of the fitted units had each of the distinct `counts`."""

    counts: Floats
    frequency: Ints
    exposure: float
    monotone: bool

    def posterior(self, units: Rates) -> "_Ratios":
        # Exposures summed from rows may differ in their last digits.
        odd = units.informative & ~np.isclose(units.exposure, self.exposure, rtol=1e-9, atol=0)
        if odd.any():
            first = np.flatnonzero(odd)[0]
            raise InputError(
                f"Method 'robbins' needs the same exposure in every unit, but unit "
                f"{units.labels.tolist()[first]!r} has {units.exposure[first]:.10g} and not "
                f"{self.exposure:.10g}. Use method 'npml' or 'gamma_poisson'."
            )
        return _Ratios(units, self)

    def at(self, count: Floats) -> Ints:
        """N(count)."""
        place = np.minimum(np.searchsorted(self.counts, count), len(self.counts) - 1)
        return np.where(self.counts[place] == count, self.frequency[place], 0)

    def ratio(self, count: Floats) -> Floats:
        """The formula. A count that no fitted unit had is that of one more unit."""
        above = self.at(count + 1)
        return np.where(above > 0, (count + 1) * above / np.maximum(self.at(count), 1), count)

    def expected(self, count: Floats) -> Floats:
        if not self.monotone:
            return self.ratio(count)
        smooth = isotonic_regression(self.ratio(self.counts), weights=self.frequency).x
        inside = np.interp(count, self.counts, smooth)
        return np.where(count > self.counts[-1], np.maximum(count, inside), inside)


@dataclass(frozen=True, eq=False)
class _Ratios(Posterior):
    units: Rates
    frequencies: _Frequencies

    @cached_property
    def mean(self) -> Floats:
        table = self.frequencies
        overall = np.average(table.counts, weights=table.frequency)
        expected = np.where(self.units.informative, table.expected(self.units.count), overall)
        return expected / table.exposure

    @cached_property
    def sd(self) -> Floats:
        return np.full(len(self.units), np.nan)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        notes = ["This rule fits no prior, so it gives estimates without their uncertainty."]
        stranded = self.units.informative & (self.frequencies.at(self.units.count + 1) == 0)
        if stranded.any():
            notes.append(
                f"For {counted(int(stranded.sum()), 'unit')} no other unit has the next count up, "
                "so the raw rate stands in for the formula."
            )
        return tuple(notes)

    def predict(self, units: Rates) -> Posterior:
        return self.frequencies.posterior(units)
